"""Finding sync pulses on a digital, analog or audio channel."""

from collections.abc import Iterator

import numpy as np

from batjoint.timeseries import Floats, Intervals, Ints, Signal
from batjoint.timeseries.intervals import runs

_BLOCK_S = 0.004
_READ_ROWS = 1 << 20
_N_PARTS = 16


def find_edges(channel: Signal, rising: bool = True, threshold: float | None = None) -> Floats:
    """The times at which a one-channel signal crosses the threshold, interpolated between samples.

    By default the threshold lies halfway between the resting level and a typical pulse. The signal must go
    halfway back to rest before it can cross again. A pulse that is under way when a segment starts has no
    edge. The channel is read once in full, and then only around the pulses.
    """
    sign = 1 if rising else -1
    rows, lows, highs = _envelope(channel)
    if not rising:
        lows, highs = -highs, -lows
    levels = _levels(lows[np.isfinite(lows)], highs[np.isfinite(lows)])
    if threshold is not None:
        cross = sign * threshold
        rearm = (cross + levels[0]) / 2 if levels and levels[0] < cross else cross
    elif levels:
        cross, rearm = (levels[0] + levels[1]) / 2, (3 * levels[0] + levels[1]) / 4
    else:
        return np.empty(0)
    first, stop = runs(highs > rearm)
    active = Intervals(rows[first] - 1, rows[stop]).bridged(_READ_ROWS // 256)
    stretches = active & Intervals(channel.segment_rows, channel.segment_stops)
    found = [
        crossings
        for begin, end in stretches
        for crossings in _crossings(channel, int(begin), int(end), sign, cross, rearm)
    ]
    return channel.time_of(np.concatenate([np.empty(0), *found]))


def debounce(time_s: Floats, min_interval_s: float) -> Floats:
    """The first edge of each burst, so that a bouncing contact or a tone counts once."""
    return time_s[np.diff(time_s, prepend=-np.inf) > min_interval_s]


def pulse_train(intervals_s: tuple[float, ...], start_s: float, stop_s: float) -> Floats:
    """The times of a generator that starts at `start_s` and repeats these intervals until past `stop_s`."""
    n_cycles = max(int((stop_s - start_s) / sum(intervals_s)), 0) + 2
    within_s = np.cumsum((0.0, *intervals_s[:-1]))
    return (start_s + np.arange(n_cycles)[:, None] * sum(intervals_s) + within_s).ravel()


def _envelope(channel: Signal) -> tuple[Ints, Floats, Floats]:
    """The row edges of short blocks, with each block's least and greatest value."""
    block = max(int(_BLOCK_S * channel.rate_hz), 1)
    step = block * max(_READ_ROWS // block, 1)
    lows, highs = [np.empty(0, np.float32)], [np.empty(0, np.float32)]
    for row in range(0, channel.n_samples, step):
        values = channel.read(row, row + step)[:, 0]
        starts = np.arange(0, len(values), block)
        lows.append(np.fmin.reduceat(values, starts))
        highs.append(np.fmax.reduceat(values, starts))
    rows = np.r_[np.arange(0, channel.n_samples, block), channel.n_samples]
    return rows, np.concatenate(lows), np.concatenate(highs)


def _levels(lows: Floats, highs: Floats) -> tuple[float, float] | None:
    """The lower and upper level of the pulses, or None if nothing stands out of the noise."""
    if len(lows) < 2:
        return None
    floor, ceiling = (float(np.quantile(values, 0.5, method="lower")) for values in (lows, highs))
    noise = float(np.median(np.abs(np.diff(highs))))
    up, down = _typical_peak(highs - ceiling, noise), _typical_peak(floor - lows, noise)
    if not up and not down:
        # A fast square wave reaches both levels in most blocks.
        return (floor, ceiling) if ceiling - floor > 100 * noise else None
    rest = (floor + ceiling) / 2
    # A sound card turns a pulse into a spike up and a spike down; a line that rests high has only dips.
    return (rest, ceiling + up) if up > down / 4 else (floor - down, rest)


def _typical_peak(excess: Floats, noise: float) -> float:
    """The median peak of those parts of the recording that have one, so that a glitch does not set it."""
    peaks = np.array([part.max() for part in np.array_split(excess, min(_N_PARTS, len(excess)))])
    peaks = peaks[peaks > max(12 * noise, peaks.max() / 20)]
    return float(np.quantile(peaks, 0.5, method="lower")) if len(peaks) else 0.0


def _crossings(
    channel: Signal, begin: int, end: int, sign: int, cross: float, rearm: float
) -> Iterator[Floats]:
    """Fractional rows of the upward crossings in a gap-free stretch."""
    armed = False
    for row in range(begin, end, _READ_ROWS):
        first = max(row - 1, begin)
        values = sign * channel.read(first, min(row + _READ_ROWS, end))[:, 0]
        decided = np.flatnonzero((values > cross) | ~(values > rearm))
        is_low = np.r_[armed, values[decided] <= rearm]
        edges = decided[is_low[:-1] & (values[decided] > cross)]
        armed = bool(is_low[-1])
        before, after = values[edges - 1].astype(float), values[edges].astype(float)
        yield first + edges - (after - cross) / (after - before)
