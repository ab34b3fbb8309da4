"""Spikes that follow the animal's real positions."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy

from batjoint.simulate.planting.spikes import Bursts, joined, time_at
from batjoint.timeseries import Floats, Intervals, Ints, Track

_MIN_STEP_S, _MAX_STEPS = 0.005, 100_000
_N_BINS = 60  # of a map, along the longest axis
_BLOCK_S = 5.0


class Route:
    """Some intervals as short, even steps, with the position at each where there is a track."""

    def __init__(self, intervals: Intervals, track: Track | None) -> None:
        self.intervals, self.track = intervals, track
        self.step_s = max(_MIN_STEP_S, intervals.total_s / _MAX_STEPS)
        self.time_s = time_at(intervals, np.arange(self.step_s / 2, intervals.total_s, self.step_s))
        self.span = np.maximum(intervals.index(self.time_s), 0)
        self.position_m = track.at(self.time_s) if track else np.full((len(self.time_s), 1), np.nan)
        self.is_tracked = np.isfinite(self.position_m).all(axis=1)

    def counts(self, time_s: Floats) -> Floats:
        """How many of the times fall in each step."""
        step = self.intervals.elapsed(time_s[self.intervals.contains(time_s)]) // self.step_s
        return np.bincount(np.minimum(step.astype(int), len(self.time_s) - 1), minlength=len(self.time_s))

    def draw(self, weights: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Independent times, in no order, at a rate that follows the steps' weights."""
        reached = np.cumsum(weights)
        step = np.searchsorted(reached, rng.random(count) * reached[-1])
        return time_at(self.intervals, (step + rng.random(count)) * self.step_s)

    @cached_property
    def _grid(self) -> tuple[Floats, Callable[[Floats], Floats], Floats]:
        """Axes x tracked steps in bins, the smoothed map of any values at those steps, and that of time."""
        seen_m = self.position_m[self.is_tracked]
        place = ((seen_m - seen_m.min(axis=0)) / (np.ptp(seen_m, axis=0).max() or 1) * _N_BINS).T
        shape = np.ceil(place.max(axis=1)).astype(int) + 1
        flat = np.ravel_multi_index(tuple(np.rint(place).astype(int)), shape)

        def mapped(values: Floats) -> Floats:
            sums = np.bincount(flat, values, shape.prod()).reshape(shape)
            return scipy.ndimage.gaussian_filter(sums, 1.0, mode="constant")

        return place, mapped, mapped(np.ones(len(flat)))

    def expected(self, time_s: Floats) -> Floats:
        """The spikes expected in each step from the place alone; from the mean rate where it is not known."""
        counts = self.counts(time_s)
        expected = np.full(len(counts), counts.mean())
        if self.is_tracked.any():
            place, mapped, visits = self._grid
            rate = mapped(counts[self.is_tracked]) / np.maximum(visits, 1e-12)
            expected[self.is_tracked] = scipy.ndimage.map_coordinates(rate, place, order=1, mode="nearest")
        return expected


def with_field(train: Floats, route: Route, bump: Floats, rise: float, rng: np.random.Generator) -> Floats:
    """As many spikes, at a rate that is 1 + `rise` times as high where `bump` is 1 as where it is 0."""
    excess = rise * bump.mean()
    is_moved = route.intervals.contains(train) & (rng.random(len(train)) < excess / (1 + excess))
    return joined(train[~is_moved], route.draw(bump, is_moved.sum(), rng))


def gaussian_bump(position_m: Floats, sd_m: float, rng: np.random.Generator) -> Floats:
    """A field of height 1 around one of these positions, which are steps x axes. It is 0 where they are NaN."""
    centre_m = rng.choice(position_m[np.isfinite(position_m).all(axis=1)])
    return np.nan_to_num(np.exp(-0.5 * ((position_m - centre_m) ** 2).sum(axis=1) / sd_m**2))


def by_place(train: Floats, route: Route, side: Ints, contrast: float, rng: np.random.Generator) -> Floats:
    """The bursts drawn anew from the cell's map, with each interval as excitable as a random real one.

    `side` is 0 or 1 for each interval. The rates on the two sides differ by `contrast` times their sum.
    """
    bursts = Bursts.of(train[route.intervals.contains(train)])
    counts = np.bincount(route.span, route.counts(bursts.time_s), len(side))
    usual = (np.bincount(side, counts) / np.maximum(np.bincount(side), 1))[side]
    gain = rng.permutation((counts + 1) / (usual + 1)) * (1 + contrast * rng.choice([-1, 1]) * (2 * side - 1))
    return bursts.at(route.draw(route.expected(bursts.time_s) * gain[route.span], len(bursts.time_s), rng))


def without_rhythm(train: Floats, route: Route, rng: np.random.Generator) -> Floats:
    """The bursts drawn anew from the cell's map, at the real rate of each flight or block of five seconds."""
    bursts = Bursts.of(train[route.intervals.contains(train)])
    within = (route.time_s - route.intervals.start_s[route.span]) // _BLOCK_S
    block = np.cumsum((np.diff(route.span, prepend=0) != 0) | (np.diff(within, prepend=0) != 0))
    expected = route.expected(bursts.time_s)
    gain = np.bincount(block, route.counts(bursts.time_s)) / np.maximum(np.bincount(block, expected), 1e-12)
    return bursts.at(route.draw(expected * gain[block], len(bursts.time_s), rng))


def past_peak(train: Floats, route: Route) -> Callable[[Floats], Floats]:
    """A function of time: how many metres the animal is past the cell's best place, along its heading."""
    track = route.track
    assert track is not None
    peak_m = route.position_m[np.argmax(np.where(route.is_tracked, route.expected(train), -1))]

    def distance_m(time_s: Floats) -> Floats:
        velocity = track.sample(track.velocity_mps, time_s)
        speed = np.maximum(np.linalg.norm(velocity, axis=1), 1e-9)
        return ((track.at(time_s) - peak_m) * velocity).sum(axis=1) / speed

    return distance_m


def fired_at(rate_hz: Floats, time_s: Floats, bins: Ints, rng: np.random.Generator) -> list[Floats]:
    """Each time handed to a cell, by the cells' rates (cells x bins) in the bin that is represented then."""
    reached = np.cumsum(rate_hz, axis=0)[:, bins]
    cell = (reached < rng.random(len(bins)) * reached[-1]).sum(axis=0)
    return [time_s[cell == one] for one in range(len(rate_hz))]


def replayed(
    rate_hz: Floats, start_s: float, duration_s: float, n_spikes: int, rng: np.random.Generator
) -> list[Floats]:
    """One run through the fields (cells x bins), forward or in reverse, as each cell's spikes."""
    total = rate_hz.sum(axis=0)
    bins = rng.choice(len(total), n_spikes, p=total / total.sum())
    fraction = (bins + rng.random(n_spikes)) / len(total)
    return fired_at(
        rate_hz, start_s + duration_s * (fraction if rng.random() < 0.5 else 1 - fraction), bins, rng
    )


def representing(rate_hz: Floats, route: Route, fraction: Floats, rng: np.random.Generator) -> list[Floats]:
    """Poisson spikes of cells with these fields (cells x bins), for the fraction of the path at each step."""
    n_bins = rate_hz.shape[1]
    bins = np.clip(np.nan_to_num(fraction) * n_bins, 0, n_bins - 1).astype(int)
    counts = rng.poisson(rate_hz.sum(axis=0)[bins] * route.step_s * np.isfinite(fraction))
    step = np.repeat(np.arange(len(bins)), counts)
    time_s = route.time_s[step] + route.step_s * (rng.random(len(step)) - 0.5)
    return fired_at(rate_hz, time_s, bins[step], rng)
