"""Simulated calls, head movements and objects, on the flights of real bats."""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy.spatial.transform import Rotation

from batjoint.simulate.sonar import day

RATE_HZ, MIN_S, MAX_S, N_OBJECTS = 120, 1.5, 3.5, 5


def read_flights(path):
    """The well-tracked flights of a Cortex file (`Markers`: frames x markers x 3, in mm, 0 where lost)."""
    markers = scipy.io.loadmat(path)["Markers"].astype(float)
    n_seen = (markers != 0).all(axis=2).sum(axis=1)
    frames = np.flatnonzero(n_seen)
    seen_m = markers[frames].sum(axis=1) / n_seen[frames, None] / 1000
    place_m = np.column_stack([np.interp(np.arange(len(markers)), frames, axis) for axis in seen_m.T])
    place_m = scipy.ndimage.gaussian_filter1d(place_m, 8, axis=0)
    is_fast = np.linalg.norm(np.gradient(place_m, axis=0), axis=1) * RATE_HZ > 0.8
    runs = [run for (run,) in scipy.ndimage.find_objects(scipy.ndimage.label(is_fast)[0])]
    runs = [run for run in runs if run.stop - run.start > MIN_S * RATE_HZ and (n_seen[run] > 0).mean() > 0.6]
    return [place_m[run][: round(MAX_S * RATE_HZ)] for run in runs]


@dataclass(frozen=True, eq=False)
class Flown(day.Trials):
    """Trials along real flights. The head sways about the direction of flight."""

    paths_m: tuple = ()
    poles_m: np.ndarray = None

    @property
    def objects_m(self):
        return self.poles_m

    @property
    def flights(self):
        start_s = super().flights.start_s
        return day.Intervals(start_s, start_s + [(len(path) - 1) / RATE_HZ for path in self.paths_m])

    def head(self, time_s):
        flight = np.clip((time_s // day.TRIAL_S).astype(int), 0, len(self.paths_m) - 1)
        since_s = time_s - self.flights.start_s[flight]
        state = np.zeros((len(time_s), 6))
        for index in np.unique(flight):
            path, own = self.paths_m[index], flight == index
            columns = np.c_[path, np.gradient(path, axis=0)].T
            state[own] = np.transpose(
                [np.interp(since_s[own] * RATE_HZ, range(len(path)), c) for c in columns]
            )
        angles = np.sin(2 * np.pi * self.sway[flight, :, 0] * since_s[:, None] + self.sway[flight, :, 1])
        angles *= np.radians([14, 16, 20])
        angles[:, 0] += np.arctan2(state[:, 4], state[:, 3])
        return state[:, :3], Rotation.from_euler("ZYX", angles)


def flown_trials(rng, flights, n_flights, groups_near_objects):
    """Some of a bat's flights, with objects about 40 cm beside their paths."""
    paths_m = [flights[index] for index in rng.choice(len(flights), n_flights, n_flights > len(flights))]
    poles_m = rng.choice(np.concatenate(paths_m), N_OBJECTS) + rng.normal(0, [0.3, 0.3, 0.1], (N_OBJECTS, 3))
    sway = np.stack([rng.uniform(1.5, 3.5, (n_flights, 3)), rng.uniform(0, 6.3, (n_flights, 3))], axis=2)
    none = np.empty(0)
    silent = Flown(np.zeros((n_flights, 3, 3)), sway, none, none, none, tuple(paths_m), poles_m)
    return day.with_calls(silent, rng, groups_near_objects)
