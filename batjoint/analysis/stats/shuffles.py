"""Shuffles for spikes that are not independent of their neighbours, and shuffles that stop when decided."""

from collections.abc import Callable
from math import tau
from statistics import NormalDist
from typing import Any

import numpy as np
import scipy
from numba import njit

from batjoint.analysis.stats.hierarchy import POWER
from batjoint.analysis.stats.inference import permutation_p
from batjoint.analysis.stats.limits import MAX_VALUES, check_size
from batjoint.timeseries import Array, Floats, Ints

MIN_BLOCKS = 3
POWER_Z = NormalDist().inv_cdf(POWER)  # standard errors by which a detectable effect exceeds the critical one
_FIRST_BATCH, _DOUBT, _FAR_Z = 100, 0.01, 10.0


def block_sums(values: Array, block: Ints) -> Array:
    """The rows of `values` summed within each label of `block`, in the labels' order."""
    order = np.argsort(block, kind="stable")
    first = np.flatnonzero(np.diff(block[order], prepend=block.min(initial=0) - 1))
    return np.add.reduceat(values[order], first) if len(first) else values


def block_lag_counts(values: Floats, block: Ints, step: float, n_lags: int) -> Floats:
    """Blocks x lags: the pairs of sorted `values` at each multiple of `step`, under the earlier one's block."""
    labels, row = np.unique(block, return_inverse=True)
    check_size(len(labels) * n_lags, "lags in all blocks", "Shorten the longest lag, or widen its bins")
    counts = np.zeros((len(labels), n_lags))
    _count_lags(values / step, row, counts)
    return counts


@njit(cache=True)
def _count_lags(values: Floats, row: Ints, counts: Floats) -> None:
    for i in range(len(values)):
        for j in range(i + 1, len(values)):
            lag = int(values[j] - values[i] + 0.500001)
            if lag >= counts.shape[1]:
                break
            counts[row[i], lag] += 1


@njit(cache=True)
def weighted_lag_counts(values: Floats, weights: Floats, step: float, n_lags: int) -> Floats:
    """The pairs of sorted `values` at each multiple of `step`, each counted as the product of its weights."""
    counts = np.zeros(n_lags)
    for i in range(len(values)):
        for j in range(i + 1, len(values)):
            lag = int((values[j] - values[i]) / step + 0.500001)
            if lag >= n_lags:
                break
            counts[lag] += weights[i] * weights[j]
    return counts


class BlockTest:
    """Whether the contributions of separate blocks of time, such as flights, agree.

    Each shuffle turns every block's contribution by a random angle, or flips its sign. What happens within
    a block is left as it was, so bursts, rhythms and rate changes cannot pass for agreement.

    A test takes blocks x statistics. Each statistic is scaled by its own spread across blocks, and the
    largest is compared with each shuffle's largest, which pays for the search among them. One instance
    serves every cell of a session with the same shuffles.
    """

    def __init__(self, rng: np.random.Generator, n_shuffles: int) -> None:
        self._rng = rng
        self._turns = np.empty((0, n_shuffles), dtype=np.complex64)
        self._signs = np.empty((0, n_shuffles), dtype=np.float32)

    def turned(self, sums: Array, column: int | None = None) -> float:
        """The p-value that complex contributions point the same way: in their best column, or in this one."""
        scaled = self._scaled(sums).astype(np.complex64)
        null = np.abs(scaled.T @ self._turns[: len(scaled)]).max(axis=0)
        observed = np.abs(scaled.sum(axis=0)).max() if column is None else np.abs(scaled[:, column].sum())
        return self._p(scaled, observed, null)

    def detectable_length(self, sums: Array, sizes: Floats, alpha: float) -> float:
        """The mean vector that `turned` would find 80% of the time, in blocks of these sizes and this scatter.

        `sums` holds each block's vectors, and `sizes` their number. It is 1 if no shorter length would do.
        """
        scaled, total = self._scaled(sums), sizes.sum()
        critical = np.quantile(np.abs(scaled.T @ self._turns[: len(scaled)]), 1 - alpha)
        unevenness = sizes @ sizes / total**2
        scatter = (np.abs(sums - sizes * sums.sum() / total) ** 2).sum() / total**2 / (1 - unevenness)
        length = np.linspace(0, 1, 1001)
        # Blocks that agree also lengthen the shuffles, so a few blocks can show nothing at all.
        spread = np.sqrt(scatter + unevenness * length**2)
        is_found = np.sqrt(length**2 + scatter / 2) - POWER_Z * np.sqrt(scatter / 2) > critical * spread
        return float(length[is_found.argmax()]) if is_found.any() else 1.0

    def flipped(self, sums: Floats) -> float:
        """The p-value that real contributions are positive."""
        scaled = self._scaled(sums).astype(np.float32)
        return self._p(scaled, scaled.sum(axis=0).max(), (scaled.T @ self._signs[: len(scaled)]).max(axis=0))

    def flipped_norm(self, sums: Floats) -> float:
        """The p-value that real contributions add up to a longer vector than chance would make."""
        scaled = self._scaled(sums, axis=None).astype(np.float32)
        null = np.linalg.norm(scaled.T @ self._signs[: len(scaled)], axis=0)
        return self._p(scaled, np.linalg.norm(scaled.sum(axis=0)), null)

    def _scaled(self, sums: Array, axis: int | None = 0) -> Array:
        table = sums[:, None] if sums.ndim == 1 else sums
        check_size(
            max(table.shape) * self._turns.shape[1], "shuffled blocks", "Lower n_shuffles", MAX_VALUES / 4
        )
        if len(table) > len(self._turns):
            # Drawn row by row, so a block's shuffles do not depend on which cell first needed them.
            extra = self._rng.random((len(table) - len(self._turns), self._turns.shape[1]))
            self._turns = np.r_[self._turns, np.exp(1j * tau * extra).astype(np.complex64)]
            self._signs = np.where(self._turns.real > 0, 1, -1).astype(np.float32)
        spread = np.sqrt((np.abs(table) ** 2).sum(axis=axis))
        return table / np.where(spread > 0, spread, 1)

    @staticmethod
    def _p(scaled: Array, observed: float | np.floating, null: Floats) -> float:
        # The margin keeps ties as ties in single precision.
        return float(permutation_p(observed - 1e-4, null)) if len(scaled) >= MIN_BLOCKS else np.nan


def verdict(p: float, alpha: float, blocks: str) -> dict[str, Any]:
    """The columns of a block test's outcome."""
    if np.isnan(p):
        return {"reason": f"the spikes fall in fewer than {MIN_BLOCKS} {blocks}"}
    return {"p_value": p, "is_significant": p < alpha}


def least_draws(n_shuffles: int, stop_early: bool) -> int:
    """The shuffles that `draw_until_decided` makes whatever the data."""
    return min(_FIRST_BATCH, n_shuffles) if stop_early else n_shuffles


def draw_until_decided(
    observed: Floats, draw: Callable[[int], Floats], n_shuffles: int, level: float, stop_early: bool
) -> Floats:
    """Statistics x shuffles from `draw(n)`: `n_shuffles` of them, or fewer once more would change nothing.

    A statistic is decided when the share of shuffles that reach it is on one side of `level` with 99%
    confidence, or when it lies ten standard deviations above them.
    """
    null = draw(least_draws(n_shuffles, stop_early))
    while (n := null.shape[1]) < n_shuffles:
        reached = (null >= observed[:, None]).sum(axis=1)
        fails = scipy.special.bdtrc(reached - 1, n, level) < _DOUBT
        passes = scipy.special.bdtr(reached, n, level) < _DOUBT
        is_far = observed > null.mean(axis=1) + _FAR_Z * null.std(axis=1)
        if (fails | passes).all() or (is_far & (reached == 0)).any():
            break
        null = np.c_[null, draw(min(n, n_shuffles - n))]
    return null
