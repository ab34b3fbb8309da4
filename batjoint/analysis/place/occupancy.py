"""Where the animal was in each short step of time, in one to three dimensions, and a cell's rate there."""

import numpy as np

from batjoint.analysis.place.spatial_bins import bin_index
from batjoint.analysis.stats.limits import MAX_VALUES, check_size
from batjoint.analysis.stats.smoothing import smooth
from batjoint.timeseries import Floats, Intervals, Ints, Track

MIN_BIN_M, BIN_TIME_S, MAX_BINS, SIGMA_BINS = 0.03, 0.03, 40_000, 1.5
_MAX_TRACK_WIDTH = 0.2  # of its length, for a room to count as linear
_MIN_PEAK_SHARE = 0.2  # of the median visited bin's smoothed time


class Visits:
    """The steps of `step_s` within the intervals, each in a cubic bin of space.

    By default a bin is what the animal covers in 30 ms at its usual speed, and at least 3 cm. It grows if
    the room would need over 40,000. Steps without a position share one further bin. On a linear track or
    in a tunnel, the two directions have maps of their own.
    """

    def __init__(
        self, track: Track | None, intervals: Intervals, step_s: float, bin_m: float | None = None
    ) -> None:
        what = f"steps of {step_s:g} s"
        check_size(intervals.total_s / step_s, what, "Analyse less time or longer steps", MAX_VALUES / 4)
        self.origin_s, self.step_s = float(intervals.start_s[0]), step_s
        ends = np.ceil((np.c_[intervals.start_s, intervals.stop_s] - self.origin_s) / step_s - 0.5).astype(
            int
        )
        self.steps = np.concatenate([np.arange(first, max(stop, first + 1)) for first, stop in ends])
        self.time_s = self.origin_s + (self.steps + 0.5) * step_s
        self.position_m = np.full((len(self.steps), 1), np.nan) if track is None else track.at(self.time_s)
        known = np.isfinite(self.position_m[:, 0])
        places = self.position_m[known] if known.any() else np.zeros((1, 1))
        if bin_m is None and track is not None and known.any():
            speed_mps = np.nan_to_num(track.sample(track.speed_mps, self.time_s[known]))
            bin_m = max(float(np.median(speed_mps)) * BIN_TIME_S, MIN_BIN_M)
        self.bin_m = bin_m or MIN_BIN_M
        while np.prod(np.ptp(places, axis=0) / self.bin_m + 2) > MAX_BINS:
            self.bin_m *= 1.1
        index = bin_index(places - places.min(axis=0), self.bin_m)
        index = np.c_[_is_returning(places), index]
        self._shape = tuple(index.max(axis=0) + 1)
        self._n_bins = int(np.prod(self._shape))
        self._bin = np.full(len(self.steps), self._n_bins)
        self._bin[known] = np.ravel_multi_index(tuple(index.T), self._shape)
        self._time_s = self._smoothed(self._bin) * step_s
        visited = np.unique(self._bin[known])
        usual_s = np.median(self._time_s[visited]) if len(visited) else 0
        self._well_visited = visited[self._time_s[visited] >= _MIN_PEAK_SHARE * usual_s]

    def step_of(self, time_s: Floats) -> Ints:
        """Steps since the first interval began, counting those between intervals too."""
        return np.floor((time_s - self.origin_s) / self.step_s + 1e-4).astype(np.int64)

    def expected_hz(self, spikes_s: Floats) -> Floats:
        """The rate map of spikes within the intervals, read out along the trajectory: one rate per step."""
        return self._rate_map(spikes_s)[self._bin]

    def peak_m(self, spikes_s: Floats) -> Floats | None:
        """The mean position in the bin with the highest rate, of those that the animal often visited."""
        if not len(self._well_visited):
            return None
        peak = self._well_visited[np.argmax(self._rate_map(spikes_s)[self._well_visited])]
        return self.position_m[self._bin == peak].mean(axis=0)

    def _rate_map(self, spikes_s: Floats) -> Floats:
        at = np.minimum(np.searchsorted(self.steps, self.step_of(spikes_s)), len(self.steps) - 1)
        return self._smoothed(self._bin[at]) / np.maximum(self._time_s, 1e-12)

    def _smoothed(self, bins: Ints) -> Floats:
        counts = np.bincount(bins, minlength=self._n_bins + 1)
        room = smooth(counts[:-1].reshape(self._shape), SIGMA_BINS, range(1, len(self._shape)))
        return np.r_[room.ravel(), counts[-1]]


def _is_returning(places_m: Floats) -> Ints:
    """1 where successive places run backward along the one long axis of their spread, if it has one."""
    centred = places_m - places_m.mean(axis=0)
    variances, axes = np.linalg.eigh(centred.T @ centred)
    if len(centred) < 2 or variances[:-1].sum() > _MAX_TRACK_WIDTH**2 * variances[-1]:
        return np.zeros(len(centred), dtype=int)
    return (np.gradient(centred @ axes[:, -1]) < 0).astype(int)
