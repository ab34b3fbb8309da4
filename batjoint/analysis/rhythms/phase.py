"""A phase reference: the cycles of the wing beat or of the LFP, against which spikes and sweeps are timed."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from math import tau
from typing import Any, ClassVar, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from batjoint.analysis.stats import circular
from batjoint.errors import InputError
from batjoint.timeseries import Floats, Intervals, Ints
from batjoint.timeseries.conversion import (
    as_signal,
)

During: TypeAlias = Literal["flight", "behaviour"]
PhaseLike: TypeAlias = Any
"""What `as_cycles` takes."""
EPOCH_PARAMS = ("during", "rest_conditions")  # on arrays, intervals take their place
MIN_PHASE_S = 1.0  # of a reference, while spikes were recorded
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


NO_PHASE = PhaseReference.joined([], Intervals())


@dataclass(frozen=True, eq=False)
class Cycles:
    """A phase reference, and the time in which its cycles were sought."""

    name: ClassVar[str] = "phase"
    reference: PhaseReference = field(repr=False)
    searched: Intervals


def as_cycles(source: PhaseLike, name: str = "reference") -> Cycles:
    """From what `find_wingbeat` or `find_lfp_cycles` gives, a `PhaseReference`, or a phase of one's own.

    That is a pair `(time_s, phase_rad)` or a `Tsd`, evenly sampled and rising through each cycle, with NaN
    where there is no phase.
    """
    if isinstance(source, Cycles):
        return source
    if isinstance(source, PhaseReference):
        return Cycles(source, source.valid)
    if not (isinstance(source, tuple | list | pd.DataFrame) or hasattr(source, "time_support")):
        raise InputError(
            f"{name} must come from find_wingbeat or find_lfp_cycles, or be (time_s, phase_rad)."
        )
    signal = as_signal(source, name=name)
    phase = np.asarray(signal.samples[:], dtype=float)
    if signal.n_channels != 1 or np.diff(phase[:, 0]).min(initial=0) < -1.001 * tau:
        raise InputError(f"{name} must be one phase in radians. Convert degrees with numpy.radians.")
    stretches = [
        (signal.time_of(np.arange(first, stop)), np.unwrap(phase[first:stop, 0]) / tau)
        for first, stop in zip(signal.segment_rows, signal.segment_stops, strict=True)
    ]
    rise, travel = (sum(size(np.diff(cycles)).sum() for _, cycles in stretches) for size in (np.real, np.abs))
    if not rise > travel / 2:
        raise InputError(
            f"{name} does not rise through each cycle, as a phase does. Give a phase, not a signal."
        )
    reference = PhaseReference.joined(stretches, signal.valid)
    return Cycles(reference, reference.valid)


def named_cycles(sources: PhaseLike, within: Intervals) -> dict[str, Cycles]:
    """One reference or a dict of them, by name. Each must have a phase `within` the analysed time."""
    if not isinstance(sources, Mapping):
        sources = {(cycles := as_cycles(sources)).name: cycles}
    named = {name: as_cycles(source, f"reference[{name!r}]") for name, source in sources.items()}
    for name, cycles in named.items():
        if (cycles.reference.valid & within).total_s < MIN_PHASE_S:
            why = (
                getattr(cycles, "reason", None) or "check that it is on the clock of the spikes and intervals"
            )
            raise InputError(
                f'The reference "{name}" has under {MIN_PHASE_S:g} s of phase to analyse: {why}.'
            )
    return named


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
