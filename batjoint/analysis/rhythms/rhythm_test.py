"""The calibrated test for a rhythm in a spike train.

A cell that follows irregular cycles also has a side peak in its autocorrelogram, and so a broad excess of
power that a spectral test will detect, given enough spikes. A rhythm needs cycles of a steady length. That
shows as peaks that persist beyond the first or, where a field is crossed too quickly for later peaks, as a
first peak that is sharp.
"""

from math import tau

import numpy as np

from batjoint.analysis.stats.shuffles import BlockTest
from batjoint.timeseries import Floats

FIRST_CYCLES, LATE_CYCLES, LONG_CYCLES = (0.25, 1.75), (1.25, 4.25), (1.25, 12.0)
_STEP_HZ, _MIN_BINS_PER_CYCLE = 0.1, 4


class _Depths:
    """Weights, as lags x frequencies, that measure a cosine's amplitude within a range of its cycles."""

    def __init__(self, lag_s: Floats, frequency_hz: Floats, cycles: tuple[float, float]) -> None:
        first_s, last_s = cycles[0] / frequency_hz, np.minimum(cycles[1] / frequency_hz, lag_s[-1])
        within = np.clip((lag_s - first_s[:, None]) / (last_s - first_s)[:, None], 0, 1)
        taper = np.sin(np.pi * within) ** 2
        # A constant and a straight trend are fitted with the cosine, so that they add nothing to it.
        design = np.stack(
            [np.cos(tau * frequency_hz[:, None] * lag_s), np.ones(within.shape), within], axis=1
        )
        weighted = design * taper[:, None]
        self.depth = (np.linalg.pinv(weighted @ design.transpose(0, 2, 1)) @ weighted)[:, 0].T
        self.level = (taper / taper.sum(axis=1, keepdims=True)).T
        self.noise = np.linalg.norm(self.depth, axis=0)


class PersistenceTest:
    """Tests autocorrelograms that share their lags, given block by block."""

    def __init__(
        self, lag_s: Floats, band_hz: tuple[float, float], min_persistence: float, test: BlockTest
    ) -> None:
        self.frequency_hz = np.round(np.arange(band_hz[0], band_hz[1] + 1e-9, _STEP_HZ), 6)
        self._test, self._kept = test, min_persistence
        self._first = _Depths(lag_s, self.frequency_hz, FIRST_CYCLES)
        self._later = [_Depths(lag_s, self.frequency_hz, cycles) for cycles in (LATE_CYCLES, LONG_CYCLES)]
        self._harmonic = _Depths(lag_s, 2 * self.frequency_hz, LATE_CYCLES)
        self._has_harmonic = 2 * self.frequency_hz * lag_s[1] * _MIN_BINS_PER_CYCLE <= 1
        decay = min_persistence ** np.maximum(lag_s[:, None] * self.frequency_hz - 1, 0)
        self._carried = [(window.level * decay).sum(axis=0) for window in self._later]
        # A broad first peak leaks into the later cycles of frequencies up to twice its own.
        ratio = self.frequency_hz[:, None] / self.frequency_hz
        self._sources = (ratio >= 0.9) & (ratio <= 2)

    def __call__(self, counts: Floats, expected: Floats, alpha: float) -> tuple[float, float]:
        """The best frequency and the p-value, from counts as blocks x lags and the shape expected of them."""
        total = counts.sum(axis=0)
        excess = counts - counts[:, 1:].sum(axis=1, keepdims=True) * expected / max(expected[1:].sum(), 1e-9)
        floor = max(0.05 * total[1:].max(), 1.0)

        def measured(window: _Depths) -> tuple[Floats, Floats]:
            """Each block's depth, and the pooled depth over its Poisson noise."""
            # Behaviour can make a bump, and so can an imperfect model of it: a rhythm must show either way.
            raw, corrected = counts @ window.depth, excess @ window.depth
            depths = np.where(raw.sum(axis=0) < corrected.sum(axis=0), raw, corrected)
            # As a share of the counts around it, so that the end of a field is not the end of a rhythm.
            level = np.maximum(total @ window.level, floor)
            return depths / level, depths.sum(axis=0) / window.noise / np.sqrt(level)

        first, first_z = measured(self._first)
        later, later_z = zip(*map(measured, self._later), strict=True)
        depth = first.sum(axis=0)
        source = np.where(self._sources, depth, -np.inf).argmax(axis=1)
        carried = first[:, source] * (depth[source] > 0)
        beyond = np.hstack([late - share * carried for late, share in zip(later, self._carried, strict=True)])
        p_persists, p_sharp = self._test.flipped(beyond), 1.0

        peak = int(np.argmax(first_z))
        if self._has_harmonic[peak] and depth[peak] > 0:
            p_sharp = self._test.flipped(
                measured(self._harmonic)[0][:, peak] - self._kept**3 * first[:, peak]
            )

        match = first_z + np.max(later_z, axis=0)
        if p_persists < alpha / 2:
            lasting = np.argmax(np.where(beyond.sum(axis=0) > 0, np.concatenate(later_z), -np.inf)) % len(
                match
            )
            match[np.abs(np.log2(self.frequency_hz / self.frequency_hz[lasting])) > 1.1] = -np.inf
        return float(self.frequency_hz[np.argmax(match)]), float(
            np.minimum(2 * np.minimum(p_persists, p_sharp), 1)
        )
