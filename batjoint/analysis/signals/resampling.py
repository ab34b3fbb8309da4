"""Changing a signal's sampling rate, without aliasing and without delay."""

from functools import lru_cache
from math import ceil

import numpy as np
from numba import njit

from batjoint.timeseries import Floats, Ints, Signal
from batjoint.timeseries.signal import Channels

# A Kaiser-windowed sinc, in units of the lower of the two rates: flat to 0.4, and 60 dB down from 0.5.
_CUTOFF, _HALF_WIDTH, _KAISER_BETA = 0.45, 19, 5.9
_PHASES = 2048  # kernel positions tabulated per sample of the lower rate
_BLOCK_VALUES = 1 << 21
_FEW_CHANNELS = 16


def resample(signal: Signal, rate_hz: float, channels: Channels = None) -> Signal:
    """The signal at exactly `rate_hz`, computed as it is read. Any ratio of rates will do.

    Frequencies up to 0.4 of the lower rate keep their amplitude within 0.2%, and those above half of it
    lose 60 dB. Each segment keeps its start time and is filtered alone, so nothing crosses a gap. A segment
    shorter than one new sample is left out.
    """
    source = signal if channels is None else signal.take(channels)
    if rate_hz == source.rate_hz:
        return source
    samples = _Resampled(source, source.rate_hz / rate_hz)
    return Signal(
        samples,
        rate_hz,
        source.segment_starts_s[samples.segments],
        samples.edges[:-1],
        channel_names=source.channel_names,
        positions_um=source.positions_um,
    )


class _Resampled:
    """Samples taken every `step` rows of a signal, through the low-pass kernel."""

    dtype = np.dtype(np.float32)

    def __init__(self, source: Signal, step: float) -> None:
        lengths = np.floor((source.segment_stops - source.segment_rows) / step + 1e-6).astype(np.int64)
        self.source, self.step = source, step
        self.segments = np.flatnonzero(lengths) if lengths.any() else np.zeros(1, dtype=np.int64)
        self.edges = np.r_[0, np.cumsum(lengths[self.segments])]
        self.shape = (int(self.edges[-1]), source.n_channels)

    def __getitem__(self, rows: slice) -> Floats:
        return self.columns(rows, None)

    def columns(self, rows: slice, channels: Ints | None) -> Floats:
        first, stop, _ = rows.indices(self.shape[0])
        width = self.shape[1] if channels is None else len(channels)
        values = np.zeros((max(stop - first, 0), width), dtype=np.float32)
        block = max(int(_BLOCK_VALUES / max(width, 1) / max(self.step, 1)), 16 * _HALF_WIDTH)
        row = first
        while row < stop:
            piece = int(np.searchsorted(self.edges, row, side="right")) - 1
            end = min(row + block, stop, int(self.edges[piece + 1]))
            self._fill(values[row - first : end - first], piece, row - int(self.edges[piece]), channels)
            row = end
        return values

    def _fill(self, values: Floats, piece: int, first: int, channels: Ints | None) -> None:
        """Computes the rows from `first` of one segment, mirroring the source at the segment's ends."""
        table = _kernel_table(self.step)
        segment = self.segments[piece]
        begin, end = int(self.source.segment_rows[segment]), int(self.source.segment_stops[segment])
        rows, phases = np.divmod(
            np.rint(np.arange(first, first + len(values)) * (self.step * len(table))).astype(np.int64),
            len(table),
        )
        low = begin + int(rows[0]) - table.shape[1] // 2 + 1
        high = low + int(rows[-1] - rows[0]) + table.shape[1]
        if low >= begin and high <= end:
            source = self.source.read(low, high, channels)
        else:
            period = max(2 * (end - begin - 1), 1)
            folded = (np.arange(low, high) - begin) % period
            mirrored = begin + np.minimum(folded, period - folded)
            source = self.source.read(mirrored.min(), mirrored.max() + 1, channels)[mirrored - mirrored.min()]
        if values.shape[1] < _FEW_CHANNELS:
            _filter_each(np.ascontiguousarray(source.T), table, rows - rows[0], phases, values)
        else:
            _filter_together(source, table, rows - rows[0], phases, values)


@lru_cache(maxsize=8)
def _kernel_table(step: float) -> Floats:
    """Weights, phases x taps, for a new sample that lies `phase / phases` of a row after the middle tap."""
    stretch = max(step, 1.0)
    n_phases, reach = ceil(_PHASES / stretch), 4 * ceil(_HALF_WIDTH * stretch / 4)
    lag = (np.arange(1 - reach, reach + 1) - np.arange(n_phases)[:, None] / n_phases) / stretch
    inside = np.maximum(1 - (lag / _HALF_WIDTH) ** 2, 0)
    weights = np.sinc(2 * _CUTOFF * lag) * np.i0(_KAISER_BETA * np.sqrt(inside)) * (inside > 0)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


@njit(cache=True, fastmath={"reassoc", "contract"})
def _filter_each(source: Floats, table: Floats, rows: Ints, phases: Ints, values: Floats) -> None:
    """For few channels, given as channels x samples: the processor's vectors run along the taps."""
    for channel in range(source.shape[0]):
        for i in range(len(rows)):
            weights, window = table[phases[i]], source[channel, rows[i] :]
            total = np.float32(0)
            for tap in range(len(weights)):
                total += weights[tap] * window[tap]
            values[i, channel] = total


@njit(cache=True, fastmath={"reassoc", "contract"})
def _filter_together(source: Floats, table: Floats, rows: Ints, phases: Ints, values: Floats) -> None:
    """For many channels, given as samples x channels: the vectors run along the channels."""
    for i in range(len(rows)):
        total = values[i]
        for tap in range(0, table.shape[1], 8):
            w, x = table[phases[i], tap : tap + 8], source[rows[i] + tap : rows[i] + tap + 8]
            w0, w1, w2, w3, w4, w5, w6, w7 = w[0], w[1], w[2], w[3], w[4], w[5], w[6], w[7]
            for c in range(len(total)):
                early = w0 * x[0, c] + w1 * x[1, c] + w2 * x[2, c] + w3 * x[3, c]
                total[c] += early + w4 * x[4, c] + w5 * x[5, c] + w6 * x[6, c] + w7 * x[7, c]
