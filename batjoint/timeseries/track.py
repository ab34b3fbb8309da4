"""Positions over time."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from batjoint.timeseries.arrays import Array, Floats
from batjoint.timeseries.intervals import Intervals

HEAD_MARKERS = ("front", "left", "right")


@dataclass(frozen=True, eq=False)
class Markers:
    """Tracking as recorded. Times rise strictly but may be uneven and may skip."""

    time_s: Floats
    position_m: Floats  # frames x markers x (1, 2 or 3) axes; NaN where a marker was not seen
    names: tuple[str, ...]
    confidence: Floats | None = None  # frames x markers, on the tracker's own scale; NaN where it states none

    def take(self, frames: Array) -> Markers:
        """These frames, by their positions or by a mask."""
        confidence = None if self.confidence is None else self.confidence[frames]
        return Markers(self.time_s[frames], self.position_m[frames], self.names, confidence)


@dataclass(frozen=True, eq=False)
class Track:
    """One position per frame on an even time grid, NaN where the animal was lost."""

    time_s: Floats
    position_m: Floats  # frames x (1, 2 or 3) axes

    @property
    def step_s(self) -> float:
        return float(self.time_s[-1] - self.time_s[0]) / (len(self.time_s) - 1)

    @property
    def n_dims(self) -> int:
        return int(self.position_m.shape[1])

    @cached_property
    def valid(self) -> Intervals:
        """The time in which the position is known: half a frame either side of each tracked frame."""
        return Intervals.from_mask(self.time_s, np.isfinite(self.position_m).all(axis=1), self.step_s)

    @cached_property
    def velocity_mps(self) -> Floats:
        """Frames x axes, by central differences; one-sided beside a gap."""
        steps = np.diff(self.position_m, axis=0, prepend=np.nan, append=np.nan) / self.step_s
        before, after = steps[:-1], steps[1:]
        return np.where(np.isnan(before), after, np.where(np.isnan(after), before, (before + after) / 2))

    @cached_property
    def speed_mps(self) -> Floats:
        return np.linalg.norm(self.velocity_mps, axis=1)

    def sample(self, values: Floats, time_s: ArrayLike) -> Floats:
        """Per-frame `values` at other times: linear between tracked frames, and NaN outside `valid`."""
        frame = (np.atleast_1d(np.asarray(time_s, dtype=float)) - self.time_s[0]) / self.step_s
        last = len(self.time_s) - 1
        inside = (frame >= -0.5) & (frame < last + 0.5)
        frame = np.clip(np.nan_to_num(frame), 0, last)
        low = np.minimum(frame.astype(int), last - 1)
        column = (-1,) + (1,) * (values.ndim - 1)
        blend = values[low] + (values[low + 1] - values[low]) * (frame - low).reshape(column)
        blend = np.where(np.isnan(blend), values[(frame + 0.5).astype(int)], blend)
        return np.where(inside.reshape(column), blend, np.nan)

    def at(self, time_s: ArrayLike) -> Floats:
        """Times x axes."""
        return self.sample(self.position_m, time_s)
