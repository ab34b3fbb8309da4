"""Sets of time intervals."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from batjoint.timeseries.arrays import Bools, Floats, Ints


def runs(mask: ArrayLike) -> tuple[Ints, Ints]:
    """First index and one-past-last index of each run of true values."""
    edges = np.flatnonzero(np.diff(np.asarray(mask, dtype=bool), prepend=False, append=False))
    return edges[0::2], edges[1::2]


class Intervals:
    """Sorted, disjoint, half-open intervals [start, stop) in seconds.

    Overlapping intervals are joined and empty ones dropped. Intervals that only touch stay apart.

    >>> list(bj.Intervals([0], [10]) - bj.Intervals([2], [3]))
    [(0.0, 2.0), (3.0, 10.0)]
    """

    def __init__(self, start_s: ArrayLike = (), stop_s: ArrayLike = ()) -> None:
        start, stop = (np.atleast_1d(np.asarray(edge, dtype=float)) for edge in (start_s, stop_s))
        if start.shape != stop.shape or np.isnan(start).any() or np.isnan(stop).any():
            raise ValueError("Intervals need as many starts as stops, none of them NaN.")
        keep = np.flatnonzero(stop > start)
        keep = keep[np.argsort(start[keep], kind="stable")]
        start, reach = start[keep], np.maximum.accumulate(stop[keep])
        first = np.ones(len(start), dtype=bool)
        first[1:] = start[1:] >= reach[:-1]
        self.start_s: Floats = start[first]
        self.stop_s: Floats = reach[np.roll(first, -1)]

    @classmethod
    def from_mask(cls, time_s: Floats, mask: ArrayLike, step_s: float) -> Intervals:
        """The time covered by the true samples, each standing for `step_s` around its own time."""
        first, stop = runs(mask)
        return cls(time_s[first] - step_s / 2, time_s[stop - 1] + step_s / 2)

    def __len__(self) -> int:
        return len(self.start_s)

    def __iter__(self) -> Iterator[tuple[float, float]]:
        return zip(self.start_s.tolist(), self.stop_s.tolist(), strict=True)

    def __getitem__(self, index: int | slice | Ints | Bools) -> Intervals:
        return Intervals(self.start_s[index], self.stop_s[index])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Intervals) and list(self) == list(other)

    def __repr__(self) -> str:
        return f"Intervals({len(self)} intervals, {self.total_s:g} s)"

    @property
    def durations_s(self) -> Floats:
        return self.stop_s - self.start_s

    @property
    def edges_s(self) -> Floats:
        """Each start and its stop, in time order."""
        return np.column_stack([self.start_s, self.stop_s]).ravel()

    @property
    def total_s(self) -> float:
        return float(self.durations_s.sum())

    def index(self, time_s: ArrayLike) -> Ints:
        """The interval that holds each time, or -1."""
        times = np.asarray(time_s, dtype=float)
        if not len(self):
            return np.full(times.shape, -1)
        before = np.searchsorted(self.start_s, times, side="right") - 1
        return np.where((before >= 0) & (times < self.stop_s[before]), before, -1)

    def contains(self, time_s: ArrayLike) -> Bools:
        return self.index(time_s) >= 0

    def __or__(self, other: Intervals) -> Intervals:
        return Intervals(np.r_[self.start_s, other.start_s], np.r_[self.stop_s, other.stop_s])

    def __and__(self, other: Intervals) -> Intervals:
        edges = np.unique(np.r_[self.start_s, self.stop_s, other.start_s, other.stop_s])
        both = self.contains(edges[:-1]) & other.contains(edges[:-1])
        return Intervals(edges[:-1][both], edges[1:][both])

    def __sub__(self, other: Intervals) -> Intervals:
        return self & Intervals(np.r_[-np.inf, other.stop_s], np.r_[other.start_s, np.inf])

    def padded(self, margin_s: float) -> Intervals:
        """Each interval grown at both ends, or shrunk by a negative margin."""
        return Intervals(self.start_s - margin_s, self.stop_s + margin_s)

    def bridged(self, max_gap_s: float) -> Intervals:
        """With gaps of up to `max_gap_s` closed."""
        first = np.ones(len(self), dtype=bool)
        first[1:] = self.start_s[1:] - self.stop_s[:-1] > max_gap_s
        return Intervals(self.start_s[first], self.stop_s[np.roll(first, -1)])

    def elapsed(self, time_s: ArrayLike) -> Floats:
        """How much of these intervals lies before each time: the clock of the intervals laid end to end."""
        times = np.asarray(time_s, dtype=float)
        if not len(self):
            return np.zeros(times.shape)
        before = np.maximum(np.searchsorted(self.start_s, times, side="right") - 1, 0)
        passed = np.r_[0.0, np.cumsum(self.durations_s)][before]
        return passed + np.clip(times - self.start_s[before], 0, self.durations_s[before])
