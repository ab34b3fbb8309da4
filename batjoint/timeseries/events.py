"""Marked moments: calls, rewards, light switches, edges of a digital input."""

from dataclasses import dataclass

from batjoint.timeseries.arrays import Array, Floats


@dataclass(frozen=True, eq=False)
class Events:
    """Sorted times, each with an optional duration and an optional text label."""

    time_s: Floats
    duration_s: Floats | None = None
    label: Array | None = None

    def __len__(self) -> int:
        return len(self.time_s)
