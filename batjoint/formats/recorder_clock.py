"""What a reader tells of a recorder's clock: which device it is, and when each row was sampled."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from batjoint.timeseries import Array, Floats, Ints, Signal

_JITTER_S = 1e-4
_SAME_RUN_S = 30.0  # how far the calendar and the sample counter of one run may disagree


@dataclass(frozen=True)
class Timebase:
    """A device's clock. Streams with the same `device` and run need no alignment to each other.

    Where a reader counts from a stream's first sample, `start` names the trigger or recording that holds that
    sample, and `origin_s` is its time since the run began. Otherwise the times are the device's own.
    """

    device: str  # for people: "Neuralynx", "SpikeGLX imec0"
    starts_anywhere: bool = False  # its times need not be near zero when a recording starts
    run: str = ""  # what the devices that were started together have in common
    start: str = ""
    origin_s: float = 0.0
    created_s: float | None = None  # when the first file was opened, by the computer's calendar
    is_spliced: bool = False  # a tool cut out its breaks, so its times are no longer those of the run
    cut_s: float = 0.0  # what a tool left out at the start, which its `origin_s` may or may not include

    def is_same_run(self, other: "Timebase") -> bool:
        if self.is_spliced != other.is_spliced:
            return False
        if self.created_s and other.created_s and self.created_s != other.created_s:
            return abs(self.created_s - other.created_s - self.origin_s + other.origin_s) < _SAME_RUN_S
        return self.run == other.run and (bool(self.run) or self.device == other.device)

    def is_same_clock(self, other: "Timebase") -> bool:
        return self.device == other.device and self.is_same_run(other)

    def lead_s(self, other: "Timebase") -> float:
        """What is added to these times to count them from the zero of another stream of the same run."""
        lead_s = self.origin_s - other.origin_s
        if cut_s := self.cut_s - other.cut_s:
            return lead_s + cut_s if abs(lead_s) < abs(cut_s) / 2 else lead_s
        # Devices open their files at the same moment, but each has counted from its own start.
        is_together = self.start == other.start and (self.device != other.device or abs(lead_s) < 1e-3)
        return 0.0 if is_together else lead_s


@dataclass(frozen=True, eq=False)
class RowTimes:
    """The times of some rows, starting with row 0. After each, rows follow at `rate_hz` until a gap."""

    rows: Ints
    time_s: Floats
    n_rows: int
    rate_hz: float  # the true rate, on the recording's clock

    @classmethod
    def even(cls, start_s: float, n_rows: int, rate_hz: float) -> Self:
        return cls(np.zeros(1, np.int64), np.array([start_s]), n_rows, rate_hz)

    @classmethod
    def of(cls, signal: Signal) -> Self:
        return cls(signal.segment_rows, signal.segment_starts_s, signal.n_samples, signal.rate_hz)

    @classmethod
    def stamped(cls, rows: Ints, time_s: Floats, n_rows: int, rate_hz: float | None = None) -> Self:
        """The rate is measured from the stamps. `rate_hz` stands in where they are too few or far from it."""
        steps_s = np.diff(time_s) / np.diff(rows)
        measured_hz = 1 / float(np.median(steps_s[steps_s > 0])) if (steps_s > 0).any() else None
        if rate_hz and (measured_hz is None or abs(measured_hz / rate_hz - 1) > 0.01):
            measured_hz = rate_hz
        if measured_hz is None:
            raise ValueError("too few samples with different times")
        return cls(rows, time_s, n_rows, measured_hz)

    def shifted(self, by_s: float) -> Self:
        return replace(self, time_s=self.time_s + by_s)

    def after(self, n_skipped: int) -> Self:
        """Without its first rows."""
        later = self.rows > n_skipped
        rows = np.r_[n_skipped, self.rows[later]]
        return replace(self, rows=rows - n_skipped, time_s=self.at(rows), n_rows=self.n_rows - n_skipped)

    @property
    def jumps_s(self) -> Floats:
        """For each stamp but the first, the time that passed before it with no row; negative for an overlap."""
        jumps_s = np.diff(self.time_s) - np.diff(self.rows) / self.rate_hz
        return np.where(np.abs(jumps_s) > max(0.75 / self.rate_hz, _JITTER_S), jumps_s, 0.0)

    def at(self, rows: Array) -> Floats:
        """The time of each row, which may be fractional or lie beyond either end."""
        steps_s = np.r_[(np.diff(self.time_s) - self.jumps_s) / np.diff(self.rows), 1 / self.rate_hz]
        stamp = np.maximum(np.searchsorted(self.rows, rows, side="right") - 1, 0)
        return self.time_s[stamp] + (rows - self.rows[stamp]) * steps_s[stamp]
