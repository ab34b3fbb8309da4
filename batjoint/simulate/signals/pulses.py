"""Sync pulses as two imperfect devices would record them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from batjoint.timeseries import Floats

Pattern = Literal["regular", "cyclic", "random"]


@dataclass(frozen=True, eq=False)
class SimulatedPulses:
    """Pulse times on two clocks, where session time is `offset_s + scale * own time`."""

    own_s: Floats
    reference_s: Floats
    offset_s: float
    scale: float


def simulate_pulses(
    rng: np.random.Generator,
    pattern: Pattern = "random",
    duration_s: float = 1800.0,
    drift_ppm: float = 100.0,
    fault_fraction: float = 0.05,
    rate_hz: float = 30000.0,
) -> SimulatedPulses:
    """Each device misses `fault_fraction` of the pulses and adds as many. One samples at `rate_hz`."""
    n = int(duration_s)
    intervals_s = {
        "regular": np.full(n, 3.0),
        "cyclic": np.resize([21.0, 13.0, 8.0, 5.0, 4.0], n),
        "random": rng.uniform(0.5, 4.0, n),
    }[pattern]
    true_s = np.cumsum(intervals_s)
    true_s = true_s[true_s < duration_s]
    offset_s, scale = rng.uniform(-500, 500), 1 + drift_ppm * 1e-6

    def record(times_s: Floats, rate_hz: float) -> Floats:
        stray_s = rng.uniform(times_s[0] - 5, times_s[-1] + 5, round(fault_fraction * len(times_s)))
        seen_s = np.r_[times_s[rng.random(len(times_s)) >= fault_fraction], stray_s]
        return np.unique(np.round(seen_s * rate_hz)) / rate_hz

    return SimulatedPulses(
        record((true_s - offset_s) / scale, rate_hz), record(true_s, 30000.0), offset_s, scale
    )


def square_wave(onsets_s: Floats, duration_s: float, rate_hz: float, width_s: float = 0.05) -> Floats:
    """A line sampled from time zero that is 1 during each pulse and 0 otherwise."""
    time_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    begun, ended = (
        np.searchsorted(edges_s, time_s, side="right") for edges_s in (onsets_s, onsets_s + width_s)
    )
    return (begun > ended).astype(np.float32)
