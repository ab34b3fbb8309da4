"""A phase reference: the cycles of the wing beat or of the LFP, against which spikes and sweeps are timed."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from math import tau
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from batjoint.analysis.stats import circular
from batjoint.timeseries import Floats, Intervals, Ints

ReferenceName: TypeAlias = Literal["wingbeat", "lfp"]
During: TypeAlias = Literal["flight", "behaviour"]
GAP_CYCLES = 64  # added to the count at each gap, so that no lag in cycles reaches across one


@dataclass(frozen=True, eq=False)
class PhaseReference:
    """A running count of cycles, whole at each trough and linear between its knots.

    Outside `valid` there is no phase, and every method gives NaN.

    >>> reference = PhaseReference(np.array([0.0, 0.1, 0.5]), np.arange(3.0), Intervals(0, 0.5))
    >>> np.degrees(reference.phase_at([0.05, 0.2, 0.6])).round().tolist()
    [180.0, 90.0, nan]
    """

    knot_s: Floats
    knot_cycles: Floats
    valid: Intervals

    @classmethod
    def joined(cls, stretches: Iterable[tuple[Floats, Floats]], valid: Intervals) -> PhaseReference:
        """One reference from the times and cycle counts of separate stretches, given in time order."""
        times, counts, reached = [], [], -float(GAP_CYCLES)
        for time_s, cycles in stretches:
            if len(time_s) > 1:
                times.append(time_s)
                counts.append(np.maximum.accumulate(cycles) - np.floor(cycles[0]) + reached + GAP_CYCLES)
                reached = np.ceil(counts[-1][-1])
        if not times:
            return cls(np.arange(2.0), np.arange(2.0), Intervals())
        covered = Intervals([time_s[0] for time_s in times], [time_s[-1] for time_s in times])
        return cls(np.concatenate(times), np.concatenate(counts), valid & covered)

    def during(self, intervals: Intervals) -> PhaseReference:
        return PhaseReference(self.knot_s, self.knot_cycles, self.valid & intervals)

    def cycles_at(self, time_s: ArrayLike) -> Floats:
        """The unwrapped phase, in cycles."""
        times = np.asarray(time_s, dtype=float)
        return np.where(self.valid.contains(times), np.interp(times, self.knot_s, self.knot_cycles), np.nan)

    def phase_at(self, time_s: ArrayLike) -> Floats:
        """Radians in [0, 2 pi), with 0 at the trough."""
        return circular.wrap(self.cycles_at(time_s) % 1 * tau)

    def frequency_at(self, time_s: ArrayLike) -> Floats:
        """Cycles per second between the knots on either side."""
        times = np.asarray(time_s, dtype=float)
        after = np.clip(np.searchsorted(self.knot_s, times, side="right"), 1, len(self.knot_s) - 1)
        rise = self.knot_cycles[after] - self.knot_cycles[after - 1]
        return np.where(
            self.valid.contains(times), rise / (self.knot_s[after] - self.knot_s[after - 1]), np.nan
        )

    def time_of(self, cycles: ArrayLike) -> Floats:
        """When the count reaches each value, whether or not the phase is valid there."""
        return np.interp(np.asarray(cycles, dtype=float), self.knot_cycles, self.knot_s)

    def troughs(self) -> Ints:
        """The counts of the troughs that begin at least a little valid time."""
        counts = np.arange(np.ceil(self.knot_cycles[0]), self.knot_cycles[-1]).astype(int)
        return counts[self.valid.contains(self.time_of(counts + 1e-6))]


def block_of(time_s: Floats, intervals: Intervals, block_s: float) -> Ints:
    """For times inside the intervals, a label shared by those too close to count as independent.

    Intervals less than a fifth of `block_s` apart are joined, and long ones cut into equal blocks of at
    most `block_s`. A flight is usually one block.
    """
    spans = intervals.bridged(block_s / 5)
    n_blocks = np.ceil(spans.durations_s / block_s).astype(int)
    span = spans.index(time_s)
    within = (time_s - spans.start_s[span]) / spans.durations_s[span] * n_blocks[span]
    return (np.cumsum(n_blocks) - n_blocks)[span] + within.astype(int)
