"""One file's own timestamps: wraps, repeats, steps back, and the even grid and gaps behind them."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.base import warn
from batjoint.formats.samples import pick_rows
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Array, Floats, Ints, Samples, Signal

Place = Callable[[int], str]
WRAP = 2**32
MAX_DRIFT_S = 5e-4  # how far a sample may lie from its timestamp, unless one sample is longer
_BLOCK = 1 << 21


def record_place(row: int) -> str:
    return f"record {row + 1}"


def unwrapped(ticks: Array, period: float = WRAP) -> Array:
    """Times that keep rising where a counter overflowed: only a fall of nearly the whole period counts."""
    times = ticks.astype(np.int64 if ticks.dtype.kind in "iu" else float)
    falls = -np.diff(times, prepend=times[:1]) / period
    wraps = (falls > 0.9) & (falls <= 1 + 1e-9)
    return times + np.cumsum(wraps) * period if wraps.any() else times


def _stepped_back(path: Path, place: str, from_s: float, to_s: float, remedy: str) -> InputError:
    return InputError(
        f"{path}, {place}: the clock steps back by {from_s - to_s:.6g} s, from {from_s:.6f} to {to_s:.6f} s. "
        f"If it was reset, make two streams or sessions of the parts. {remedy}"
    )


def rising_rows(path: Path, time_s: Floats, options: ReadOptions, place: Place = record_place) -> Ints:
    """The rows to keep, in order, so that time rises strictly.

    A repeated time and a single stray row are dropped with a warning. A clock that steps back and
    carries on from there leaves every later time in doubt, so that is left to `step_back:`.
    """
    rows = np.argsort(time_s, kind="stable") if options.step_back == "sort" else np.arange(len(time_s))
    times = time_s[rows]
    if (np.diff(times) > 0).all():
        return rows
    padded = np.r_[-np.inf, times, np.inf]
    before, after = padded[:-2], padded[2:]
    stray = (before < after) & ((times < before) | (times > after))
    stray[1:] &= ~stray[:-1]  # of two swapped rows, one is enough
    if 0 < stray.sum() <= max(len(times) // 100, 1):
        warn(path, f"dropped {stray.sum()} rows with a time out of order, first at {place(rows[stray][0])}")
        rows, times = rows[~stray], times[~stray]
    back = np.flatnonzero(np.diff(times) < 0)
    if len(back) and options.step_back == "refuse":
        remedy = (
            "step_back: drop leaves out the overlap; step_back: sort is for rows that are only out of order."
        )
        raise _stepped_back(path, place(rows[back[0] + 1]), times[back[0]], times[back[0] + 1], remedy)
    keep = np.r_[True, times[1:] > np.maximum.accumulate(times)[:-1]]
    if not keep.all():
        first = place(rows[~keep][0])
        if not len(back) and (~keep).sum() > max(0.45 * len(keep), 2):
            raise InputError(
                f"{path}, {first}: the time repeats in {(~keep).sum()} of {len(keep)} rows. Give each frame "
                "one row, and write times with enough decimals."
            )
        why = "after the clock stepped back" if len(back) else "whose time repeats"
        warn(path, f"dropped {(~keep).sum()} rows {why}, first at {first}")
    return rows[keep]


def _step_and_breaks(rows: Ints, time_s: Floats, step_s: float | None) -> tuple[float, float, Ints]:
    """The sampling period, the timestamps' jitter, and the stamps that do not follow from the one before."""
    spans, elapsed = np.diff(rows), np.diff(time_s)
    periods = elapsed / spans
    typical = float(np.median(periods[periods > 0])) if (periods > 0).any() or not step_s else step_s
    if step_s and abs(typical / step_s - 1) > 0.01:
        typical = step_s  # too few records for their median to mean anything
    even = np.abs(elapsed - spans * typical) < 1.5 * typical
    step, tolerance = typical, typical / 2
    for attempt in range(3):
        if attempt or len(spans) > 20:
            step = float(elapsed[even].sum() / spans[even].sum()) if elapsed[even].sum() > 0 else typical
        jumps = np.abs(elapsed - spans * step)
        jitter = 1.25 * float(np.quantile(jumps, 0.9, method="lower")) if len(spans) > 20 else 0.0
        tolerance = min(max(step / 2, jitter), 1.5 * typical)
        even = jumps <= tolerance
    return step, tolerance, np.flatnonzero(~even) + 1


def _pieces(origins_s: Floats, breaks: Ints, tolerance_s: float, drift_s: float) -> list[tuple[int, float]]:
    """The first stamp of each stretch that one grid fits, and the time that it implies for row 0."""
    pieces: list[tuple[int, float]] = []
    edges = [0, *breaks.tolist(), len(origins_s)]
    for first, stop in zip(edges, edges[1:], strict=False):
        is_inside = first > 0 and stop < len(origins_s)
        if stop - first == 1 and is_inside and abs(origins_s[stop] - pieces[-1][1]) <= tolerance_s:
            continue  # one wrong stamp, and the clock carries on as before
        pending = [(first, stop)]
        while pending:
            low, high = pending.pop()
            origin = float(origins_s[low:high].mean())
            if np.abs(origins_s[low:high] - origin).max() > drift_s:
                pending += [((low + high) // 2, high), (low, (low + high) // 2)]
            elif not pieces or abs(origin - pieces[-1][1]) > tolerance_s:
                exact = abs(origins_s[low] - origin) < tolerance_s / 20
                pieces.append((low, float(origins_s[low]) if exact else origin))
    return pieces


def stamped(
    path: Path,
    samples: Samples,
    rows: Ints,
    time_s: Floats,
    options: ReadOptions,
    rate_hz: float | None = None,
) -> Signal:
    """A signal from the times of some of its rows, starting with row 0. Its gaps become segments.

    The rate is measured from the stamps, since a converter never runs at exactly its nominal `rate_hz`.
    """
    if not len(rows) or (rate_hz is None and not (np.diff(time_s) > 0).any()):
        raise InputError(f"{path} holds too few samples with different times to give a sampling rate.")
    if len(rows) == 1 and rate_hz:
        return Signal(samples, rate_hz, time_s.astype(float))
    step, tolerance, breaks = _step_and_breaks(rows, time_s, rate_hz and 1 / rate_hz)
    # The nominal or a round rate is taken where the stamps cannot tell it from the measured one.
    rates_hz = [
        *([rate_hz] if rate_hz else []),
        *(float(f"{1 / step:.{digits}g}") for digits in range(1, 17)),
    ]
    slack = (
        min(0.2 / max(rows[-1], 1), 1e-4) if np.ptp(time_s - rows * step) > step / 1e3 or rate_hz else 1e-9
    )
    rate_hz = next((rate for rate in rates_hz if abs(rate * step - 1) <= slack), 1 / step)
    step = 1 / rate_hz
    pieces = _pieces(time_s - rows * step, breaks, tolerance, max(step, tolerance, MAX_DRIFT_S))
    edges = [*(int(rows[stamp]) for stamp, _ in pieces), samples.shape[0]]
    kept: list[tuple[int, int, float]] = []
    end_s, n_dropped, may_drop = -np.inf, 0, options.step_back != "refuse"
    for (_, origin), first, stop in zip(pieces, edges, edges[1:], strict=False):
        overlap = int(np.ceil(max(end_s - (origin + first * step), 0) / step - 0.01))
        if overlap * step > max(2.5 * step, 4 * MAX_DRIFT_S) and not may_drop:
            remedy = "step_back: drop leaves out the overlap."
            raise _stepped_back(path, f"sample {first + 1}", end_s, origin + first * step, remedy)
        n_dropped += min(overlap, stop - first)
        if first + overlap < stop:
            kept.append((first + overlap, stop, origin + (first + overlap) * step))
            end_s = origin + stop * step
    if n_dropped:
        warn(path, f"dropped {n_dropped} samples whose time repeats or steps back")
    firsts, stops, starts_s = (np.array(column) for column in zip(*kept, strict=True))
    begins = np.r_[0, np.cumsum(stops - firsts)[:-1]]
    has_gap = np.r_[True, np.diff(starts_s - begins * step) > step / 100]
    return Signal(pick_rows(samples, firsts, stops), rate_hz, starts_s[has_gap], begins[has_gap])


def sparse_stamps(ticks: Samples) -> tuple[Ints, Array]:
    """Of one timestamp per sample, the few that describe all: those around any unusual step.

    Hours of 30 kHz timestamps are read in blocks. A 32-bit counter is unwrapped.
    """
    rows, kept, n_rows = [np.empty(0, np.int64)], [np.empty(0, ticks.dtype)], ticks.shape[0]
    for first in range(0, n_rows, _BLOCK):
        block = ticks[first : min(first + _BLOCK, n_rows)][:, 0]
        steps = np.diff(block.astype(np.int64 if block.dtype.kind in "iu" else float, copy=False))
        usual = np.median(steps[:10001]) if len(steps) else 0
        odd = np.flatnonzero(np.abs(steps - usual) > abs(usual) / 4)
        regular = np.arange(0, len(block), min(max(n_rows // (100 + 50 * len(odd)), 1), 1024))
        chosen = np.unique(np.r_[regular, odd, odd + 1, len(block) - 1])
        rows.append(first + chosen)
        kept.append(block[chosen])
    stamps = np.concatenate(kept)
    return np.concatenate(rows), unwrapped(stamps) if stamps.dtype.kind in "iu" else stamps


def evenly_sampled(path: Path, time_s: Floats, values: Array, options: ReadOptions, place: Place) -> Signal:
    """A signal from rows in memory with a time each. Uneven times are interpolated onto an even grid."""
    if options.step_back != "refuse" or (np.diff(time_s) < 0).any():
        rows = rising_rows(path, time_s, options, place)
        time_s, values = time_s[rows], values[rows]
    signal = stamped(
        path, values, np.arange(len(time_s)), time_s, options.model_copy(update={"step_back": "drop"})
    )
    if len(signal.segment_rows) <= max(len(time_s) / 200, 20):
        return signal
    step = 1 / signal.rate_hz
    warn(path, f"the sample times are uneven; interpolated to {signal.rate_hz:.6g} Hz across up to 5 samples")
    runs = np.split(np.arange(len(time_s)), np.flatnonzero(np.diff(time_s) > 5.5 * step) + 1)
    grids = [time_s[run[0]] + step * np.arange(int(np.ptp(time_s[run]) / step + 1e-6) + 1) for run in runs]
    grid = np.concatenate(grids)
    even = np.column_stack([np.interp(grid, time_s, channel) for channel in values.T])
    begins = np.r_[0, np.cumsum([len(part) for part in grids])[:-1]]
    return Signal(even, signal.rate_hz, grid[begins], begins)
