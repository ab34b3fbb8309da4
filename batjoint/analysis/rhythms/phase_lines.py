"""A line through phase against position, and the one test of precession that every kind of position shares."""

from math import tau

import numpy as np
import scipy
from numba import njit

from batjoint.analysis.stats import circular
from batjoint.analysis.stats.hierarchy import POWER
from batjoint.analysis.stats.limits import MAX_VALUES, check_size
from batjoint.analysis.stats.shuffles import MIN_BLOCKS, BlockTest
from batjoint.timeseries import Array, Floats, Ints

EACH_POWER = POWER**0.5  # of two claims that must both pass
SPREADS_PER_FIELD = 4.0  # standard deviations of the spikes' positions
_COARSE_STEP, _N_FINE = 0.1, 10  # cycles per field, and the finer steps in each
_NOISE_SLOPES = -np.linspace(3, 5, 5)  # falling too steeply to hold any locking or precession
_N_SEPARATE_SLOPES = 2.5  # the falling slopes overlap, and count as about so many tries
_LENGTHS = np.linspace(0.005, 1, 200)


class PhaseLine:
    """The circular-linear fit of phase on position: the slope at which the phases agree best.

    `across` is each spike's position in widths of the field, so slopes are in cycles per field. `block` labels
    the spikes that are not independent of each other, such as those of one flight.
    """

    def __init__(self, across: Floats, phase: Floats, block: Ints, max_slope_cycles: float) -> None:
        self._across, self._unit = across - across.mean(), np.exp(1j * phase)
        self._row, self._counts = np.unique(block, return_inverse=True, return_counts=True)[1:]
        reach = round(max_slope_cycles / _COARSE_STEP)
        self._slopes = slopes = np.arange(-reach, reach + 1) * _COARSE_STEP
        self._coarse = self._sums(slopes)
        coarse = slopes[np.argmax(np.abs(self._coarse.sum(axis=0)))]
        fine = coarse + np.arange(-_N_FINE, _N_FINE + 1) * (_COARSE_STEP / _N_FINE)
        fine = fine[np.abs(fine) <= slopes[-1] + 1e-9].round(9)
        aligned = self._sums(fine).sum(axis=0) / len(phase)
        best = int(np.argmax(np.abs(aligned)))
        self.slope_cycles, self.vector_length = float(fine[best]), float(np.abs(aligned[best]))
        self.centre_phase_rad = float(circular.wrap(np.angle(aligned[best])))

    def p_value(self, test: BlockTest) -> float:
        """Precession is two claims, so its p-value is the larger of theirs. NaN with too few blocks.

        The first is that the blocks agree on a falling line. Its shuffles turn each block's phases as a whole,
        which leaves a rhythm of the cell's own as it was. The second is that the line does fall, which rules
        out plain locking.
        """
        if len(self._counts) < MIN_BLOCKS:
            return np.nan
        falling = self._coarse[:, self._slopes <= 0]
        return max(test.turned(falling, int(np.argmax(np.abs(falling.sum(axis=0))))), self._falling_p())

    def varying_p(self, test: BlockTest) -> float:
        """The p-value that the blocks agree on any change of the phase vector with position, about its mean."""
        plain, mean = self._sums(self._slopes, np.ones_like(self._unit)), self._unit.mean()
        level = self._slopes == 0
        centred = self._coarse - mean * plain
        return test.turned((centred - centred[:, level] * plain.sum(axis=0) / len(self._unit))[:, ~level])

    def _falling_p(self) -> float:
        """Student's test over the blocks that the line fits better than its mirror image, or than a level line.

        A locked cell fits both signs of a slope equally and a level line best, however the strength of its
        locking varies. The mirror tells a shallow slope. The level line tells a phase that jumps by half a
        cycle in mid-field, as a rat's often does. A locked cell's fitted slope is shallow, and there the mirror
        loses by twice as much as the level line, so the choice between them needs no correction.
        """
        if self.slope_cycles == 0:
            return 0.5
        sums = self._sums(self.slope_cycles * np.array([1.0, 0, -1]))
        # Each block is held against the others' phase, since a rhythm of its own always agrees with itself.
        fits = (sums * np.exp(-1j * np.angle(sums.sum(axis=0) - sums))).real
        gains = fits[:, :1] - fits[:, 1:]
        t = gains.mean(axis=0) * np.sqrt(len(gains)) / np.maximum(gains.std(axis=0, ddof=1), 1e-12)
        return float(scipy.special.stdtr(len(gains) - 1, np.sign(self.slope_cycles) * max(t.max(), 0)))

    def detectable_length(self, alpha: float, n_neighbours: Floats | None = None) -> float:
        """The least vector length about a fall of one cycle a field at which both claims pass 80% of the time.

        It follows from the blocks' numbers of spikes and their noise. NaN if even a length of 1 would not do.
        Where each position is only reckoned from some neighbouring spikes, `n_neighbours` allows for its error.
        """
        counts, n, total = self._counts, len(self._counts), self._counts.sum()
        if n < MIN_BLOCKS:
            return np.nan
        sums = self._sums(_NOISE_SLOPES)
        residuals = sums - np.outer(counts / total, sums.sum(axis=0))
        noise = (np.abs(residuals) ** 2).sum(axis=0).mean() / (1 - ((counts / total) ** 2).sum())
        seen = _LENGTHS
        if n_neighbours is not None:
            n_bursts = np.maximum(n_neighbours * total / max(noise, total), 1)
            seen = _LENGTHS * np.exp(-0.5 * (tau / SPREADS_PER_FIELD) ** 2 / n_bursts).mean()
        signal, scatter = seen * total, noise * (1 - seen**2)
        length, margin = np.sqrt(signal**2 + scatter), scipy.special.ndtri(EACH_POWER) * np.sqrt(scatter / 2)

        chance = np.log(_N_SEPARATE_SLOPES / alpha)
        limit = chance * (1 - (chance - 1) / (2 * max(n, chance)))  # Rayleigh's, for few blocks
        agrees = length - margin > np.sqrt(limit * (scatter + seen**2 * (counts**2).sum()))
        error = np.sqrt(scatter + seen**2 * n * counts.var(ddof=1))
        falls = (
            length - margin - np.sqrt(scatter * np.pi) / 2 > scipy.special.stdtrit(n - 1, 1 - alpha) * error
        )
        return float(_LENGTHS[np.argmax(agrees & falls)]) if (agrees & falls).any() else np.nan

    def _sums(self, slopes: Floats, vectors: Array | None = None) -> Array:
        """Blocks x evenly spaced slopes: the sum of the phase vectors, once that slope is taken out of them."""
        remedy = "Raise phase_precession.block_s, or lower max_slope_cycles"
        check_size(len(self._counts) * len(slopes), "slopes in all blocks", remedy, MAX_VALUES / 8)
        sums = np.zeros((len(self._counts), len(slopes)), dtype=complex)
        vectors = self._unit if vectors is None else vectors
        add_unwound(self._across, vectors, self._row, slopes[0], slopes[1] - slopes[0], sums)
        return sums


@njit(cache=True)
def add_unwound(across: Floats, unit: Array, row: Ints, first: float, step: float, sums: Array) -> None:
    """Adds each spike's vector to its row of `sums`, turned back by the slopes `first`, `first + step`, ..."""
    for spike in range(len(across)):
        vector = unit[spike] * np.exp(-1j * tau * first * across[spike])
        turn = np.exp(-1j * tau * step * across[spike])
        for slope in range(sums.shape[1]):
            sums[row[spike], slope] += vector
            vector *= turn
