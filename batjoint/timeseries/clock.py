"""The relation between a device's clock and the session clock."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from batjoint.timeseries.arrays import Floats
from batjoint.timeseries.signal import Signal

_MAX_SLIP_S = 0.00025


@dataclass(frozen=True, eq=False)
class Clock:
    """Session time is `offset_s + scale * t`, plus a wander that is interpolated between knots."""

    offset_s: float = 0.0
    scale: float = 1.0
    knots_s: Floats = field(default_factory=lambda: np.empty(0))  # on the device's clock
    wander_s: Floats = field(default_factory=lambda: np.empty(0))

    @property
    def drift_ppm(self) -> float:
        """Positive when the device's clock runs slow."""
        return (self.scale - 1) * 1e6

    def __call__(self, own_s: ArrayLike) -> Floats:
        times = np.asarray(own_s, dtype=float)
        line = self.offset_s + self.scale * times
        return line + np.interp(times, self.knots_s, self.wander_s) if len(self.knots_s) else line

    def retime(self, signal: Signal) -> Signal:
        """The same samples on the session clock.

        A signal has one rate. So under a wandering clock a new segment starts wherever it would otherwise
        slip by 0.25 ms, or by half a sample if that is more.
        """
        rows = signal.segment_rows
        if len(self.knots_s):
            travel_s = np.r_[0, np.cumsum(np.abs(np.diff(self.wander_s)))]
            slips_s = np.arange(0, travel_s[-1], max(_MAX_SLIP_S, 0.5 / signal.rate_hz))[1:]
            cuts = signal.row_of(np.interp(slips_s, travel_s, self.knots_s))
            rows = np.union1d(rows, cuts[cuts >= 0])
        starts_s = self(signal.time_of(rows))
        return replace(
            signal, rate_hz=signal.rate_hz / self.scale, segment_starts_s=starts_s, segment_rows=rows
        )
