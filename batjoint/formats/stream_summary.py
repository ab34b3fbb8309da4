"""A few lines on a stream that has been read."""

from collections import Counter

import numpy as np

from batjoint.formats.base import Stream, listing
from batjoint.timeseries import Events, Markers, Signal


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _span(first_s: float, last_s: float) -> str:
    return f"from {first_s:.3f} to {last_s:.3f} s"


def summary(stream: Stream) -> list[str]:
    """A few lines on a stream that has been read."""
    if isinstance(stream, Markers):
        time_s, position_m = stream.time_s, stream.position_m
        is_seen = np.isfinite(position_m[:, :, 0])
        rate_hz = 1 / np.mean(np.diff(time_s)[np.diff(time_s) < 2.5 * np.median(np.diff(time_s))])
        lines = [
            f"{len(time_s):,} frames at {rate_hz:.4g} Hz, {_span(*time_s[[0, -1]])}; "
            f"tracked in {is_seen.any(axis=1).mean():.1%}",
            f"markers: {listing(stream.names, 50)}",
        ]
        ranges = zip("xyz", position_m[is_seen].T, strict=False) if is_seen.any() else ()
        return lines + [f"{axis} from {values.min():.2f} to {values.max():.2f} m" for axis, values in ranges]
    if isinstance(stream, Signal):
        n_gaps, span = len(stream.segment_rows) - 1, _span(*stream.time_of([0, stream.n_samples]))
        shape = f"{stream.n_samples:,} samples x {_count(stream.n_channels, 'channel')} at {stream.rate_hz:.7g} Hz"
        names = [f"channels: {listing(stream.channel_names)}"] if stream.channel_names else []
        placed = ["contact positions are known"] if stream.positions_um is not None else []
        return [f"{shape}, {span}, with {_count(n_gaps, 'gap')}", *names, *placed]
    if isinstance(stream, Events):
        counts = Counter(() if stream.label is None else stream.label.tolist()).most_common()
        labels = (
            [f"labels: {listing([f'{label} ({count})' for label, count in counts], 6)}"] if counts else []
        )
        return [
            _count(len(stream), "event") + (f", {_span(*stream.time_s[[0, -1]])}" if len(stream) else ""),
            *labels,
        ]
    time_s = np.concatenate([unit.time_s for unit in stream])
    counts = Counter(unit.label or "unlabelled" for unit in stream).most_common()
    span = f", {_span(time_s.min(), time_s.max())}" if len(time_s) else ""
    verdicts = listing([f"{count} {label}" for label, count in counts])
    return [f"{_count(len(stream), 'unit')} ({verdicts}), {len(time_s):,} spikes{span}"]
