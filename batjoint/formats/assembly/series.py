"""Signals that were recorded one after the other as separate streams, as one signal."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from batjoint.formats.assembly.pieces import in_time
from batjoint.formats.samples import Lazy, pick_rows
from batjoint.timeseries import Array, Signal

_MAX_OVERLAP = 0.1  # of the shorter of two signals; with more they are other channels of the same time


def _span_s(signal: Signal) -> tuple[float, float]:
    return float(signal.segment_starts_s[0]), float(signal.time_of(signal.n_samples))


def follows(earlier_s: tuple[float, float], later_s: tuple[float, float]) -> bool:
    """Whether two spans of time are apart, or overlap only at their ends."""
    shorter_s = min(earlier_s[1] - earlier_s[0], later_s[1] - later_s[0])
    return earlier_s[1] - later_s[0] <= _MAX_OVERLAP * shorter_s


def _is_alike(one: Signal, other: Signal) -> bool:
    """Whether they are the same channels, as far as each tells."""
    names, places = (one.channel_names, other.channel_names), (one.positions_um, other.positions_um)
    return (
        one.n_channels == other.n_channels
        and abs(one.rate_hz / other.rate_hz - 1) < 5e-3
        and (None in names or names[0] == names[1])
        and (places[0] is None or places[1] is None or np.array_equal(places[0], places[1], equal_nan=True))
    )


def series(signals: Mapping[str, Signal]) -> list[list[str]]:
    """The signals in sets that have the same channels and follow each other, each in the order of time."""
    found: list[list[str]] = []
    for name in sorted(signals, key=lambda name: (_span_s(signals[name])[0], name)):
        signal = signals[name]
        lasts = ((names, signals[names[-1]]) for names in found)
        earlier = next(
            (n for n, last in lasts if _is_alike(last, signal) and follows(_span_s(last), _span_s(signal))),
            None,
        )
        if earlier is None:
            found.append([name])
        else:
            earlier.append(name)
    return found


def series_by_group(signals: Mapping[str, Signal], groups: Mapping[str, str | None]) -> list[list[str]]:
    """As `series`, within each group. A signal of no group stays alone."""
    found: list[list[str]] = []
    for group in dict.fromkeys(groups[name] for name in signals):
        own = {name: signal for name, signal in signals.items() if groups[name] == group}
        found += series(own) if group else [[name] for name in own]
    return found


def _at_rate(signal: Signal, rate_hz: float) -> Signal:
    """The nearest sample at each step of a slightly different rate, as when two clocks drift differently."""
    step, lengths = signal.rate_hz / rate_hz, signal.segment_stops - signal.segment_rows
    if abs(step - 1) * lengths.max() < 0.5:
        return replace(signal, rate_hz=rate_hz)
    edges = np.r_[0, np.cumsum(np.maximum(np.floor(lengths / step), 1))].astype(np.int64)

    def fetch(first: int, stop: int) -> Array:
        rows = np.arange(first, stop)
        segment = np.searchsorted(edges, rows, side="right") - 1
        within = np.minimum(np.round((rows - edges[segment]) * step).astype(np.int64), lengths[segment] - 1)
        own = signal.segment_rows[segment] + within
        return signal.samples[int(own[0]) : int(own[-1]) + 1][own - own[0]]

    samples = Lazy(fetch, (edges[-1], signal.n_channels), signal.samples.dtype)
    return replace(signal, samples=samples, rate_hz=rate_hz, segment_rows=edges[:-1])


def _after(signal: Signal, start_s: float) -> Signal:
    late = np.ceil(np.maximum(start_s - signal.segment_starts_s, 0) * signal.rate_hz - 0.5).astype(np.int64)
    is_kept = signal.segment_rows + late < signal.segment_stops
    firsts, stops = (signal.segment_rows + late)[is_kept], signal.segment_stops[is_kept]
    return replace(
        signal,
        samples=pick_rows(signal.samples, firsts, stops),
        segment_starts_s=signal.time_of(firsts),
        segment_rows=np.r_[0, np.cumsum(stops - firsts)[:-1]],
    )


def as_one(signals: Mapping[str, Signal]) -> Signal:
    """One of `series`, at the rate of its longest signal. Where two overlap, the earlier is kept."""
    if len(signals) == 1:
        return next(iter(signals.values()))
    rate_hz = max(signals.values(), key=lambda signal: signal.n_samples).rate_hz
    parts: list[Signal] = []
    for signal in signals.values():
        part = _at_rate(signal, rate_hz)
        parts.append(_after(part, _span_s(parts[-1])[1]) if parts else part)
    return in_time([Path(name) for name in signals], parts)
