"""Two epochs' maps from equally many flights and spikes.

Few spikes inflate information, lower coherence and lower every correlation. So the epoch with more flights gives
up whole flights, each bin gives up the time that it has in one epoch only, and each unit's busier epoch gives up
spikes, until the two maps are equally noisy.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from batjoint.analysis.behaviour.flight_samples import FlightSamples
from batjoint.analysis.place import rate_maps, spatial_bins
from batjoint.analysis.place.rate_maps import RateMapParams
from batjoint.analysis.place.remapping import mean_known
from batjoint.analysis.place.spatial_bins import Bins
from batjoint.analysis.stats.inference import pearson
from batjoint.analysis.stats.limits import MAX_VALUES, check_size
from batjoint.timeseries import Bools, Floats, Ints

MIN_FLIGHTS = 4
MEASURES = ("information", "sparsity", "coherence", "overlap")
CORRELATIONS = ("reference", "test", "between")


def burst_ids(time_s: Floats, gap_s: float, rng: np.random.Generator) -> Ints:
    """Number a train's bursts from 0. A lone spike is a burst of one.

    Spikes also fall within `gap_s` of each other by chance, as often as they do in the next `gap_s`. So only the
    excess share of the short gaps is joined, and a fast cell that does not burst is left as single spikes.
    """
    gaps_s = np.diff(time_s, prepend=-np.inf)
    is_short = gaps_s < gap_s
    if not is_short.any():
        return np.arange(len(time_s))
    short, chance = is_short.mean(), (gaps_s[~is_short] < 2 * gap_s).mean()
    excess = (short - chance) / (short * (1 - chance))
    return np.cumsum(~is_short | (rng.random(len(time_s)) >= excess)) - 1


def signed_contrast(reference: Floats, test: Floats) -> Floats:
    """The difference over the sum of the sizes, which stays within 1 if a coherence is negative."""
    total = np.abs(reference) + np.abs(test)
    return (reference - test) / np.where(total > 0, total, np.nan)


def excess_change(within: Floats, between: Floats) -> Floats:
    """1 less the ratio of the correlations between and within conditions: 0 if unchanged, and 1 if unrelated.

    Noise lowers both alike. Dividing by the larger keeps it from pulling the mean of faint maps below 0.
    """
    larger = np.maximum(np.abs(within), np.abs(between))
    return (within - between) / np.where(larger > 0, larger, np.nan)


@dataclass(frozen=True)
class _Draw:
    """The samples and spikes that count, each with its slot: 0 and 1 are the first epoch's halves, or -1."""

    of_sample: Ints
    of_spike: Ints


class MatchedEpochs:
    """Draws of two epochs, the reference and then the test, for several units."""

    def __init__(
        self,
        epochs: Sequence[FlightSamples],
        trains: Sequence[Floats],
        planes: Sequence[str],
        burst_gap_s: float,
        rng: np.random.Generator,
        params: RateMapParams,
    ) -> None:
        self._rng, self._n_units, self._compared = rng, len(trains), planes
        index = spatial_bins.bin_index(np.concatenate([e.position_m for e in epochs]), params.bin_m)
        self._step_s, self._voxel = epochs[0].step_s, spatial_bins.distinct(index)[1]
        self._planes = {
            plane: Bins(
                index[:, rate_maps.axes_of(plane)], self._step_s, params.sigma_bins, params.min_occupancy_s
            )
            for plane in dict.fromkeys(["xy", *planes])
        }
        n_values = 4.0 * len(trains) * max(map(len, self._planes.values()))
        check_size(n_values, "bins in all units' matched maps", spatial_bins.LARGER_BINS, MAX_VALUES)

        ways = epochs[0].flight_direction
        self._flight = np.concatenate([e.flight + side * len(ways) for side, e in enumerate(epochs)])
        self._flown = [np.unique(e.flight) + side * len(ways) for side, e in enumerate(epochs)]
        self._way = np.tile(ways, 2)

        samples, bursts = [], []
        for first, epoch in zip((0, len(epochs[0])), epochs, strict=True):
            for train in trains:
                samples.append(first + epoch.locate(train))
                bursts.append(burst_ids(train[epoch.holds(train)], burst_gap_s, rng))
        # A train is one unit in one epoch. The spikes are in order of train, and then of time.
        self._sample, lengths = np.concatenate(samples), [len(own) for own in samples]
        self._train = np.repeat(np.arange(len(samples)), lengths)
        self._burst_start = np.flatnonzero(np.concatenate([np.diff(ids, prepend=-1) for ids in bursts]))
        self._burst_size = np.diff(self._burst_start, append=len(self._sample))

    @property
    def n_flights(self) -> int:
        """How many flights each epoch keeps."""
        return sum(min(map(len, sides)) for sides in self._by_direction())

    def compare(self, min_voxel_s: float) -> Floats:
        """One draw, as rows x units: the contrasts of `MEASURES`, the `CORRELATIONS`, and the spikes of each map."""
        of_sample, order = self._deal_flights()[self._flight], self._shuffled_bursts()
        draw, xy = self._thinned(of_sample, order), self._planes["xy"]
        correlations = mean_known(self._correlations(self._planes[p], draw) for p in self._compared)

        passes = np.argsort(self._rng.permutation(len(self._way))[self._flight], kind="stable")
        draw = self._thinned(self._same_time(of_sample, passes, xy.of_sample, 0), order)
        overlap = self._thinned(self._same_time(of_sample, passes, self._voxel, min_voxel_s), order)
        measures = [*self._measures(xy, draw), next(self._measures(xy, overlap))]
        n_spikes = np.bincount(self._train[draw.of_spike >= 0], minlength=self._n_units)[: self._n_units]
        return np.array([*(signed_contrast(*sides) for sides in measures), *correlations, n_spikes])

    def _by_direction(self) -> list[list[Ints]]:
        return [[own[self._way[own] == way] for own in self._flown] for way in np.unique(self._way)]

    def _deal_flights(self) -> Ints:
        """Each flight's slot. Both epochs keep equally many flights in each direction."""
        slot, n_dealt = np.full(len(self._way), -1), 0
        for sides in self._by_direction():
            n_kept = min(map(len, sides))
            for side, flights in enumerate(sides):
                slot[self._rng.permutation(flights)[:n_kept]] = 2 * side + (n_dealt + np.arange(n_kept)) % 2
            n_dealt += n_kept
        return slot

    def _shuffled_bursts(self) -> Ints:
        """The spikes in order of train, and within it in a random order that keeps each burst together."""
        order = np.argsort(self._train[self._burst_start] + self._rng.random(len(self._burst_start)))
        start, size = self._burst_start[order], self._burst_size[order]
        return np.arange(len(self._sample)) + np.repeat(start - np.cumsum(size) + size, size)

    def _thinned(self, of_sample: Ints, order: Ints) -> _Draw:
        """Each unit's first spikes in `order`, as many in both epochs."""
        order = order[of_sample[self._sample[order]] >= 0]
        kept = order[_in_both(self._train[order], self._n_units)]
        of_spike = np.full(len(self._sample), -1)
        of_spike[kept] = of_sample[self._sample[kept]]
        return _Draw(of_sample, of_spike)

    def _same_time(self, of_sample: Ints, order: Ints, place: Ints, min_s: float) -> Ints:
        """The slots of each place's first samples in `order`, as many in both epochs; of none, if under `min_s`."""
        order, n_places = order[of_sample[order] >= 0], place.max() + 1
        stay = of_sample[order] // 2 * n_places + place[order]
        by_stay = np.argsort(stay, kind="stable")
        kept = order[by_stay][_in_both(stay[by_stay], n_places, min_s / self._step_s - 1e-6)]
        slots = np.full(len(of_sample), -1)
        slots[kept] = of_sample[kept]
        return slots

    def _count(self, bins: Bins, draw: _Draw) -> tuple[Floats, Floats]:
        """Epochs x halves x units x bins of spikes, and the same of time, with one row for all units."""
        flown, fired = draw.of_sample >= 0, draw.of_spike >= 0
        row = draw.of_spike[fired] * self._n_units + self._train[fired] % self._n_units
        spikes = np.bincount(
            row * len(bins) + bins.of_sample[self._sample[fired]], minlength=4 * self._n_units * len(bins)
        )
        steps = np.bincount(
            draw.of_sample[flown] * len(bins) + bins.of_sample[flown], minlength=4 * len(bins)
        )
        return spikes.reshape(2, 2, -1, len(bins)).astype(float), steps.reshape(2, 2, 1, -1) * self._step_s

    def _measures(self, bins: Bins, draw: _Draw) -> Iterator[Floats]:
        """Information, sparsity and coherence, each as epochs x units."""
        spikes, time_s = self._count(bins, draw)
        shared = _shared(bins, time_s)
        spikes, time_s = spikes.sum(axis=1), time_s.sum(axis=1)
        rate_hz, weight = _rates(bins, spikes, time_s)[..., shared], time_s.sum(axis=(0, 1))[shared]
        yield spatial_bins.information_bits(rate_hz, weight)
        yield spatial_bins.sparsity(rate_hz, weight)
        unsmoothed = (spikes[..., shared] / time_s[..., shared]).reshape(2 * self._n_units, len(weight))
        yield spatial_bins.coherence(bins.index[shared], unsmoothed).reshape(2, -1)

    def _correlations(self, bins: Bins, draw: _Draw) -> Floats:
        """Between the halves of each epoch, and the mean between halves of different epochs."""
        spikes, time_s = self._count(bins, draw)
        (a, b), (c, d) = _rates(bins, spikes, time_s)[..., _shared(bins, time_s)]
        r = pearson([a, c, a, a, b, b], [b, d, c, d, c, d])
        return np.array([r[0], r[1], r[2:].mean(axis=0)])


def _in_both(label: Ints, n_labels: int, least: float = 0) -> Bools:
    """Which items are kept, of sorted labels that run through `n_labels` for one epoch and then for the other.

    Each label keeps as many of its first items as it has in both epochs, unless those are fewer than `least`.
    """
    counts = np.bincount(label, minlength=2 * n_labels)
    common = np.tile(counts.reshape(2, -1).min(axis=0), 2)
    stop = np.cumsum(counts) - counts + np.where(common >= least, common, 0)
    return np.arange(len(label)) < stop[label]


def _shared(bins: Bins, time_s: Floats) -> Bools:
    """The bins that are well sampled in both epochs."""
    return time_s.sum(axis=(1, 2)).min(axis=0) >= bins.min_occupancy_s


def _rates(bins: Bins, spikes: Floats, time_s: Floats) -> Floats:
    spikes, time_s = (bins.smooth(v.reshape(-1, len(bins))).reshape(v.shape) for v in (spikes, time_s))
    return spikes / np.where(time_s > 0, time_s, np.nan)
