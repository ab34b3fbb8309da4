"""The shapes that steady cycles, irregular cycles and a cell's own dynamics give an autocorrelogram.

A shape is the share by which the pairs at each lag exceed their slow envelope, at its largest possible size.
"""

from math import tau
from typing import NamedTuple

import numpy as np

from batjoint.timeseries import Floats

MAX_LENGTH = 0.9  # of a cell's mean vector
MAX_DEPTH = 2 * MAX_LENGTH
# Persistence and fading as powers of `min_persistence`, then the vector length. At its default, the steady cycles vary
# in length by 6% (in short runs or long) or by 14%, and the irregular ones by 34 or 43%.
_STEADY = ((0.08, 0.92, 0.8), (0.4, 0.0, 0.3), (0.4, 0.0, 0.7), (0.08, 0.0, 0.6))
_IRREGULAR = ((2.5, 0.0, 0.3), (2.5, 0.0, 0.85), (4.0, 0.0, 0.3), (4.0, 0.0, 0.85))
_OWN_DECAYS_S = np.geomspace(0.02, 0.15, 8)
_LATE_CYCLES = (2.0, 4.0)
_MAX_STEP, _MIN_PERSISTENCE = 0.04, 0.01


class Cycling(NamedTuple):
    """Spikes locked to cycles whose phase wanders at random."""

    persistence: float  # the share of the swing that the wandering leaves after each cycle
    fading: float  # the share of runs of cycles that go on for another
    length: float  # of the spikes' mean vector, which sets how sharp the peaks are

    def shapes(self, lag_s: Floats, frequency_hz: Floats | list[float]) -> Floats:
        """Lags x frequencies."""
        cycles, per_bin = np.outer(lag_s, frequency_hz), np.multiply(frequency_hz, lag_s[1] - lag_s[0])
        harmonics = [
            (self.length ** (2 * m**2 - 2) * (m * per_bin < 0.4))
            * (self.fading * self.persistence ** (m**2)) ** cycles
            * np.cos(tau * m * cycles)
            for m in (1, 2, 3)
        ]
        return 2 * MAX_LENGTH**2 * np.sum(harmonics, axis=0)


class Shapes:
    """All the candidates, as lags x shapes: `steady` ones, the `late` cycles alone of the steadiest, and `other`s.

    The others are irregular cycles, and a dip or an excess of pairs that fades after each spike.
    """

    def __init__(self, lag_s: Floats, band_hz: tuple[float, float], min_persistence: float) -> None:
        least = max(min_persistence, _MIN_PERSISTENCE)
        steady, irregular = (
            [Cycling(least**wander, least**fade, length) for wander, fade, length in powers]
            for powers in (_STEADY, _IRREGULAR)
        )
        grids = {kind: _frequencies(band_hz, kind.persistence * kind.fading, lag_s[-1]) for kind in steady}
        self.steady_kinds = [(hz, kind) for kind, grid in grids.items() for hz in grid]
        self.steady = np.hstack([kind.shapes(lag_s, grid) for kind, grid in grids.items()], dtype=np.float32)

        steadiest, grid = grids.popitem()
        self.late_kinds = [(hz, steadiest) for hz in grid]
        ramp = np.interp(np.outer(lag_s, grid), _LATE_CYCLES, (0, 1))
        self.late = (steadiest.shapes(lag_s, grid) * ramp).astype(np.float32)

        wide_hz = np.geomspace(min(band_hz[0] / 1.5, 1), 1.25 * max(band_hz[1], 0.2 / np.diff(lag_s)[0]), 40)
        age = lag_s[:, None] / _OWN_DECAYS_S
        own = [-np.exp(-age), -np.exp(-(age**2)), 3 * np.exp(-age)]
        self.other = np.hstack([kind.shapes(lag_s, wide_hz) for kind in irregular] + own, dtype=np.float32)


def _frequencies(band_hz: tuple[float, float], persistence: float, max_lag_s: float) -> list[float]:
    """Across the band, in steps of half the width of such a rhythm's spectral peak."""
    step, found = min(-np.log(persistence) / tau, _MAX_STEP), [band_hz[0]]
    while found[-1] < band_hz[1]:
        found.append(min(found[-1] + max(step * found[-1], 0.2 / max_lag_s), band_hz[1]))
    return found
