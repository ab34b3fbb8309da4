"""Units whose file states when each of them could be seen."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from pathlib import Path

import numpy as np

from batjoint.formats.base import listing, warn
from batjoint.specs.streams import StreamSpec
from batjoint.timeseries import Intervals, SortedUnit

_WORTH_A_WARNING = 0.01  # of the time in which any unit was observed


def _all_and_any(units: Sequence[SortedUnit]) -> tuple[Intervals, Intervals] | None:
    own = [unit.observed for unit in units if unit.observed is not None]
    return (reduce(Intervals.__and__, own), reduce(Intervals.__or__, own)) if own else None


def observed_time(units: Sequence[SortedUnit]) -> Intervals | None:
    """When all of them were observed, so that none counts as silent while it could not be seen.

    If there is no such time, when any was. None where no unit says.
    """
    both = _all_and_any(units)
    return (both[0] or both[1]) if both else None


def as_observed(path: Path, spec: StreamSpec, units: list[SortedUnit]) -> list[SortedUnit]:
    """Units on the session clock, within the stream's `recorded_s`. Without it, a warning says what time is lost."""
    if spec.recorded_s:
        stated = Intervals(*np.transpose(spec.recorded_s))
        return [replace(unit, observed=(unit.observed and unit.observed & stated) or None) for unit in units]
    if not (both := _all_and_any(units)) or both[0].total_s >= (1 - _WORTH_A_WARNING) * both[1].total_s:
        return units
    common, whole = both
    short = sorted(
        (unit for unit in units if unit.observed), key=lambda unit: (unit.observed or whole).total_s
    )
    names = [unit.unit_id for unit in short if (whole - (unit.observed or whole)).total_s > 1e-6]
    spans = listing([f"[{start_s:.12g}, {stop_s:.12g}]" for start_s, stop_s in whole], 1000)
    if len(common):
        warn(
            path,
            f"unit {listing(names)} was not observed throughout, so analyses use the {common.total_s:.6g} s of "
            f"{whole.total_s:.6g} s in which all units were. To use it all, exclude those units and add "
            f"recorded_s: [{spans}]",
        )
    else:
        warn(
            path,
            "its units were never all observed together, so in analyses each counts as silent outside its own "
            "intervals. Choose a stretch with recorded_s:, and exclude the units that were not observed in it",
        )
    return units
