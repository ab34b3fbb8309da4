"""Spatial information under rigid shifts of a spike train.

The samples of the flights are laid end to end in a ring, so a shifted spike always lands in tracked flight.
Or each flight is a ring of its own, which gives far more distinct shuffles, however few or alike the flights are.
"""

import numpy as np
import scipy
from numba import njit

from batjoint.analysis.place.spatial_bins import Bins
from batjoint.analysis.stats.limits import MAX_VALUES, check_size
from batjoint.timeseries import Floats, Ints

MAX_SHUFFLES = 100_000
BLOCK = 128  # shifts handled side by side: long enough for vector instructions, short enough for the cache


def draw_shifts(rng: np.random.Generator, n_samples: int, n_shuffles: int, min_shift: int) -> Ints:
    """No shift, for the data as they are, and then random ones of at least `min_shift` samples either way.

    The minimum is held to a tenth of the ring, so that a short epoch still has shifts to choose from.
    """
    margin = min(min_shift, n_samples // 10)
    return np.r_[0, np.sort(rng.integers(margin, n_samples - margin, n_shuffles))]


def draw_turns(rng: np.random.Generator, flight: Ints, n_shuffles: int) -> Ints:
    """Flights x shifts: none, and then a random one of each flight within itself."""
    length = np.diff(np.flatnonzero(np.r_[True, np.diff(flight), True]))[:, None]
    check_size(len(length) * n_shuffles, "shifts of single flights", "Lower n_shuffles", MAX_VALUES / 4)
    return np.c_[0 * length, (length * rng.random((len(length), n_shuffles))).astype(int)]


def periodicity(flight: Ints) -> float:
    """How nearly flights laid end to end keep one beat: 1 if they last equally long, and near 0 if not.

    `flight` is each sample's flight. In a periodic ring a shift moves a field but does not break it up.
    """
    start, length = _extents(flight)
    progress = (np.arange(len(flight)) - np.repeat(start, length)) / np.repeat(length, length)
    spectrum = scipy.fft.fft(np.exp(2j * np.pi * progress), scipy.fft.next_fast_len(3 * len(flight)))
    return float(np.abs(spectrum).max() / len(flight)) ** 2


def staggered(flight: Ints) -> Ints:
    """Each sample's place in a ring with no beat: every flight is entered at a random point and wraps round."""
    start, length = _extents(flight)
    entry = np.random.default_rng(0).integers(length)  # any points serve, if they ignore the spikes
    start, length, entry = (np.repeat(values, length) for values in (start, length, entry))
    return start + (np.arange(len(flight)) - start + entry) % length


def _extents(flight: Ints) -> tuple[Ints, Ints]:
    return np.unique(flight, return_index=True, return_counts=True)[1:]


class ShiftedInformation:
    """Bits per spike of the smoothed map for each shift of a train, with the work shared between units.

    The ring holds the samples in time order, or at the places that `order` gives. With `flight`, which is each
    sample's flight, every flight is a ring, and takes its own row of shifts.
    """

    def __init__(self, bins: Bins, order: Ints | None = None, flight: Ints | None = None) -> None:
        order = np.arange(len(bins.of_sample)) if order is None else order
        start, length = _extents(np.zeros_like(order) if flight is None else flight)
        self._row = np.repeat(np.arange(len(start)), length)
        self._place = (order + start[self._row]).astype(np.uint32)  # each ring is laid out twice
        first, second = bins.passes
        valid = np.flatnonzero(bins.is_valid)
        to_rate = second[valid].multiply(1 / bins.smooth(bins.occupancy_s)[valid, None]).tocsr()
        self._passes = [
            (matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data.astype(np.float32))
            for matrix in (first, to_rate)
        ]
        self._share = (bins.occupancy_s[valid] / bins.occupancy_s[valid].sum()).astype(np.float32)
        rings = np.split(bins.of_sample[np.argsort(order)], start[1:])
        self._rings = np.concatenate([np.tile(ring, 2) for ring in rings]).astype(np.uint32)
        self._n_bins, self._along = len(bins), bins.index[bins.of_sample, np.ptp(bins.index, axis=0).argmax()]

    def __call__(self, samples: Ints, shifts: Ints) -> Floats:
        """One value per shift, for spikes in these samples. A map left without spikes gives 0."""
        spikes, rows, bits = self._place[samples], self._row[samples], np.empty(shifts.shape[-1])
        for start in range(0, len(bits), BLOCK):
            block = np.ascontiguousarray(np.atleast_2d(shifts)[:, start : start + BLOCK], dtype=np.uint32)
            maps = np.zeros((self._n_bins, block.shape[1]), dtype=np.float32)
            _count(self._rings, spikes, rows, block, maps)
            for matrix in self._passes:
                maps = _multiply(*matrix, maps)
            bits[start : start + BLOCK] = self._information(maps)
        return bits

    def leak(self, shifts: Ints) -> float:
        """The share of its information that a field in the middle third of the map keeps under these shifts."""
        low, high = np.quantile(self._along, [1 / 3, 2 / 3])
        field = np.flatnonzero((self._along >= low) & (self._along <= high))
        bits = self(field[:: 1 + len(field) // 2000], shifts[..., :BLOCK])
        return float(bits[1:].mean() / bits[0]) if bits[0] > 0 else np.nan

    def _information(self, rate: Floats) -> Floats:
        tiny = np.float32(1e-30)
        mean = np.maximum(_weighted_sum(self._share, rate), tiny).astype(np.float32)
        rate /= mean
        rate *= np.log2(rate + tiny)
        return _weighted_sum(self._share, rate)


@njit(cache=True)
def _count(rings: Ints, spikes: Ints, rows: Ints, shifts: Ints, counts: Floats) -> None:
    for index in range(len(spikes)):
        spike, own = spikes[index], shifts[rows[index]]
        for column in range(len(own)):
            counts[rings[spike + own[column]], column] += np.float32(1)


@njit(cache=True, fastmath={"contract"})
def _multiply(row_start: Ints, source: Ints, weight: Floats, maps: Floats) -> Floats:
    """A sparse matrix times bins x shifts."""
    result = np.zeros((len(row_start) - 1, maps.shape[1]), dtype=np.float32)
    for row in range(len(result)):
        total = result[row]
        for entry in range(row_start[row], row_start[row + 1]):
            values, factor = maps[source[entry]], weight[entry]
            for column in range(len(total)):
                total[column] += factor * values[column]
    return result


@njit(cache=True)
def _weighted_sum(share: Floats, maps: Floats) -> Floats:
    """Adds every column in the same order, as BLAS does not, so that equal maps tie exactly."""
    total = np.zeros(maps.shape[1])
    for row in range(len(share)):
        for column in range(len(total)):
            total[column] += share[row] * maps[row, column]
    return total
