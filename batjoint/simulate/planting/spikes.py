"""Moving real spikes and events in time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import tau

import numpy as np

from batjoint.timeseries import Floats, Intervals, Ints

BURST_INTERVAL_S = 0.015
_IDENTITY_BLOCK_S = 2.0


def time_at(intervals: Intervals, elapsed_s: Floats) -> Floats:
    """The inverse of `intervals.elapsed`."""
    begins_s = np.cumsum(intervals.durations_s) - intervals.durations_s
    span = np.searchsorted(begins_s, elapsed_s, side="right") - 1
    return intervals.start_s[span] + elapsed_s - begins_s[span]


def shifted(time_s: Floats, intervals: Intervals, rng: np.random.Generator) -> Floats:
    """The times within the intervals, moved together by 10 to 90% of the intervals laid end to end."""
    elapsed_s, total_s = intervals.elapsed(time_s[intervals.contains(time_s)]), intervals.total_s
    return np.sort(time_at(intervals, (elapsed_s + rng.uniform(0.1, 0.9) * total_s) % total_s))


def rotated(time_s: Floats, intervals: Intervals, rng: np.random.Generator) -> Floats:
    """The times within the intervals, moved round each interval by a shift of its own."""
    time_s = time_s[intervals.contains(time_s)]
    span = intervals.index(time_s)
    start_s, length_s = intervals.start_s[span], intervals.durations_s[span]
    return np.sort(start_s + (time_s - start_s + rng.random(len(intervals))[span] * length_s) % length_s)


def scattered(time_s: Floats, intervals: Intervals, rng: np.random.Generator) -> Floats:
    """Shifted and then rotated. A shift alone would only move a field if all flights last equally long."""
    return rotated(shifted(time_s, intervals, rng), intervals, rng)


@dataclass(frozen=True, eq=False)
class Bursts:
    """A train as bursts, to be moved whole. A lone spike is a burst of one."""

    time_s: Floats  # the mean of each burst
    burst: Ints  # of each spike
    lag_s: Floats  # of each spike, from that mean

    @classmethod
    def of(cls, train: Floats) -> "Bursts":
        burst = np.cumsum(np.diff(train, prepend=-np.inf) > BURST_INTERVAL_S) - 1
        time_s = np.bincount(burst, train) / np.bincount(burst)
        return cls(time_s, burst, train - time_s[burst])

    def at(self, time_s: Floats) -> Floats:
        """The spikes, with the bursts at these times."""
        return np.sort(time_s[self.burst] + self.lag_s)


def locked(
    train: Floats,
    knots: tuple[Floats, Floats],
    vector_length: float,
    rng: np.random.Generator,
    advance: Callable[[Floats], Floats] = np.zeros_like,
) -> Floats:
    """Each burst moved by up to half a cycle, so that the phases have this vector length about a random one.

    `knots` are times and the count of cycles at them. `advance` gives, for any times, by how many cycles the
    preferred phase is earlier then. The new phase ignores the old, so it says nothing about where a spike was.
    """
    bursts = Bursts.of(train)
    spread = (1 - vector_length) / (1 + vector_length)  # of a wrapped Cauchy distribution
    drawn = 2 * np.arctan(spread * np.tan(np.pi * (rng.random(len(bursts.time_s)) - 0.5))) / tau
    wanted, cycles, time_s = drawn + rng.random(), np.interp(bursts.time_s, *knots), bursts.time_s
    for _ in range(3):  # the advance is that at the new time
        step = (wanted - np.nan_to_num(advance(time_s)) - cycles + 0.5) % 1 - 0.5
        time_s = np.interp(cycles + step, knots[1], knots[0])
    return bursts.at(
        np.where((bursts.time_s > knots[0][0]) & (bursts.time_s < knots[0][-1]), time_s, bursts.time_s)
    )


def with_permuted_identities(
    trains: Sequence[Floats], rest: Intervals, rng: np.random.Generator
) -> list[Floats]:
    """The spikes at rest, handed to other cells anew at the longest silence of every two seconds.

    One permutation for the whole day would turn all replays of a path into the same wrong order.
    """
    trains = [train[rest.contains(train)] for train in trains]
    time_s, cell = np.concatenate(trains), np.repeat(np.arange(len(trains)), [len(t) for t in trains])
    if not len(time_s):
        return trains
    order = np.argsort(time_s, kind="stable")
    time_s, cell = time_s[order], cell[order]
    window = (time_s - time_s[0]) // _IDENTITY_BLOCK_S
    by_silence = np.lexsort((-np.diff(time_s, prepend=-np.inf), window))
    is_cut = np.zeros(len(time_s), dtype=bool)
    is_cut[by_silence[np.unique(window, return_index=True)[1]]] = True
    identities = rng.permuted(np.tile(np.arange(len(trains)), (is_cut.sum(), 1)), axis=1)
    cell = identities[np.cumsum(is_cut) - 1, cell]
    return [time_s[cell == one] for one in range(len(trains))]


def joined(*trains: Floats) -> Floats:
    return np.sort(np.concatenate(trains))
