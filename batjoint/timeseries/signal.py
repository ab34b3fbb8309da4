"""Sampled signals that may be far larger than memory, and may have gaps."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from batjoint.timeseries.arrays import Array, Floats, Ints
from batjoint.timeseries.intervals import Intervals

Channels = Sequence[int] | Ints | None
_BLOCK_BYTES = 1 << 25


class Samples(Protocol):
    """Samples x channels that can be read by a slice of rows. A NumPy array is one.

    One that reads a few channels faster than all of them also has `columns(rows, channels)`.
    """

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def __getitem__(self, rows: slice, /) -> Array: ...


class BinaryFile:
    """Interleaved samples in a file. Unlike a memory map, it keeps nothing resident between reads."""

    def __init__(self, path: Path, dtype: DTypeLike, shape: tuple[int, int], offset: int = 0) -> None:
        self.path, self.dtype, self.shape, self.offset = path, np.dtype(dtype), shape, offset

    def __getitem__(self, rows: slice) -> Array:
        first, stop, _ = rows.indices(self.shape[0])
        count, width = max(stop - first, 0), self.shape[1]
        offset = self.offset + first * width * self.dtype.itemsize
        return np.fromfile(self.path, self.dtype, count * width, offset=offset).reshape(count, width)


def _columns(samples: Samples, rows: slice, channels: Ints | None) -> Array:
    if channels is None:
        return samples[rows]
    if hasattr(samples, "columns"):
        return samples.columns(rows, channels)
    block = max(_BLOCK_BYTES // (samples.shape[1] * samples.dtype.itemsize), 1)
    first, stop, _ = rows.indices(samples.shape[0])
    values = np.empty((max(stop - first, 0), len(channels)), dtype=samples.dtype)
    for row in range(first, stop, block):
        values[row - first : row - first + block] = samples[row : min(row + block, stop)][:, channels]
    return values


class _SomeChannels:
    def __init__(self, samples: Samples, channels: Ints) -> None:
        self.samples, self.channels = samples, channels
        self.shape, self.dtype = (samples.shape[0], len(channels)), samples.dtype

    def __getitem__(self, rows: slice) -> Array:
        return _columns(self.samples, rows, self.channels)

    def columns(self, rows: slice, channels: Ints) -> Array:
        return _columns(self.samples, rows, self.channels[channels])


@dataclass(frozen=True, eq=False)
class Chunk:
    """A gap-free piece of a signal. The `core` rows of successive chunks tile the signal exactly."""

    values: Floats  # samples x channels, with the margins
    start_s: float
    rate_hz: float
    first_row: int
    core: slice

    @property
    def time_s(self) -> Floats:
        return self.start_s + np.arange(len(self.values)) / self.rate_hz


@dataclass(frozen=True, eq=False)
class Signal:
    """Evenly sampled channels in one or more segments, with gaps between the segments.

    Segment `k` starts at row `segment_rows[k]` of `samples` and at time `segment_starts_s[k]`. Values
    are `samples * gain + offset`: microvolts, g, or full scale for sound.
    """

    samples: Samples
    rate_hz: float
    segment_starts_s: Floats = field(default_factory=lambda: np.zeros(1))
    segment_rows: Ints = field(default_factory=lambda: np.zeros(1, dtype=np.int64))
    gain: Floats | float = 1.0  # one value, or one per channel
    offset: Floats | float = 0.0
    channel_names: tuple[str, ...] | None = None
    positions_um: Floats | None = None  # channels x 2, across and along the probe

    @property
    def n_samples(self) -> int:
        return int(self.samples.shape[0])

    @property
    def n_channels(self) -> int:
        return int(self.samples.shape[1])

    @property
    def segment_stops(self) -> Ints:
        """One past each segment's last row."""
        return np.r_[self.segment_rows[1:], self.n_samples]

    @property
    def valid(self) -> Intervals:
        lengths_s = (self.segment_stops - self.segment_rows) / self.rate_hz
        return Intervals(self.segment_starts_s, self.segment_starts_s + lengths_s)

    def retimed(self, offset_s: float, scale: float = 1.0) -> Signal:
        """The same samples on the clock `offset_s + scale * t`."""
        starts_s = offset_s + scale * self.segment_starts_s
        return replace(self, rate_hz=self.rate_hz / scale, segment_starts_s=starts_s)

    def take(self, channels: Sequence[int] | Ints) -> Signal:
        """Only these channels, counted from 0. Nothing is read yet."""
        chosen = np.arange(self.n_channels)[np.asarray(channels, dtype=int)]
        names, positions_um = self.channel_names, self.positions_um
        return replace(
            self,
            samples=_SomeChannels(self.samples, chosen),
            gain=np.broadcast_to(self.gain, self.n_channels)[chosen],
            offset=np.broadcast_to(self.offset, self.n_channels)[chosen],
            channel_names=None if names is None else tuple(names[i] for i in chosen),
            positions_um=None if positions_um is None else positions_um[chosen],
        )

    def time_of(self, rows: ArrayLike) -> Floats:
        """The time of each row, which may be fractional."""
        at = np.asarray(rows)
        segment = np.maximum(np.searchsorted(self.segment_rows, at, side="right") - 1, 0)
        return self.segment_starts_s[segment] + (at - self.segment_rows[segment]) / self.rate_hz

    def row_of(self, time_s: ArrayLike) -> Ints:
        """The row nearest each time, or -1 in a gap or outside the signal."""
        times = np.asarray(time_s, dtype=float) + 0.5 / self.rate_hz
        segment = np.maximum(np.searchsorted(self.segment_starts_s, times, side="right") - 1, 0)
        within = np.floor((times - self.segment_starts_s[segment]) * self.rate_hz)
        rows = self.segment_rows[segment] + within
        return np.where((within >= 0) & (rows < self.segment_stops[segment]), rows, -1).astype(np.int64)

    def read(self, first: int = 0, stop: int | None = None, channels: Channels = None) -> Floats:
        """Rows x channels as float32, regardless of gaps. Memory goes by the channels asked for."""
        first, stop, _ = slice(first, stop).indices(self.n_samples)
        chosen = None if channels is None else np.asarray(channels, dtype=int)
        gain, offset = (
            np.broadcast_to(np.asarray(value, dtype=np.float32), self.n_channels)[
                slice(None) if chosen is None else chosen
            ]
            for value in (self.gain, self.offset)
        )
        values = np.empty((max(stop - first, 0), len(gain)), dtype=np.float32)
        block = max(_BLOCK_BYTES // (max(len(gain), 1) * self.samples.dtype.itemsize), 1)
        for row in range(first, stop, block):
            raw = _columns(self.samples, slice(row, min(row + block, stop)), chosen)
            np.multiply(raw, gain, out=values[row - first : row - first + len(raw)], casting="unsafe")
        if offset.any():
            values += offset
        return values

    def window(self, start_s: float, n_samples: int, channels: Channels = None) -> Floats:
        """`n_samples` x channels from the sample nearest `start_s`, with NaN where nothing was recorded."""
        rows = self.row_of(start_s + np.arange(n_samples) / self.rate_hz)
        width = self.n_channels if channels is None else len(channels)
        values = np.full((n_samples, width), np.nan, dtype=np.float32)
        found = rows[rows >= 0]
        if len(found):
            values[rows >= 0] = self.read(found.min(), found.max() + 1, channels)[found - found.min()]
        return values

    def chunks(self, length_s: float, margin_s: float = 0.0, channels: Channels = None) -> Iterator[Chunk]:
        """The signal piece by piece, each with up to `margin_s` more on both sides. None spans a gap."""
        length, margin = max(round(length_s * self.rate_hz), 1), round(margin_s * self.rate_hz)
        for begin, end in zip(self.segment_rows.tolist(), self.segment_stops.tolist(), strict=True):
            for row in range(begin, end, length):
                first, stop = max(row - margin, begin), min(row + length + margin, end)
                core = slice(row - first, min(row + length, end) - first)
                start_s = float(self.time_of(first))
                yield Chunk(self.read(first, stop, channels), start_s, self.rate_hz, first, core)
