"""Circular statistics. Angles are radians, and results lie in [0, 2 pi)."""

from math import tau

import numpy as np
import scipy
from numpy.typing import ArrayLike

from batjoint.timeseries import Floats, Ints


def wrap(angle_rad: ArrayLike) -> Floats:
    """The same angle in [0, 2 pi). A plain modulus gives 2 pi itself for a tiny negative angle."""
    return np.mod(np.mod(angle_rad, tau), tau)


def difference(angle_rad: ArrayLike, origin_rad: ArrayLike) -> Floats:
    """The shorter way from `origin_rad` to `angle_rad`, in [-pi, pi)."""
    return wrap(np.subtract(angle_rad, origin_rad) + np.pi) - np.pi


def bin_centres(n_bins: int) -> Floats:
    return (np.arange(n_bins) + 0.5) * tau / n_bins


def bin_of(angle_rad: ArrayLike, n_bins: int) -> Ints:
    """Which of `n_bins` equal bins from 0 holds each angle."""
    return np.minimum((wrap(angle_rad) * (n_bins / tau)).astype(int), n_bins - 1)


def mean_vector(angle_rad: ArrayLike, weights: ArrayLike | None = None) -> tuple[float, float]:
    """The direction and the length (0 to 1) of the mean unit vector; NaN for no angles.

    >>> np.round(mean_vector([0.0, np.pi / 2]), 3).tolist()
    [0.785, 0.707]
    """
    angles = np.asarray(angle_rad, dtype=float)
    if not angles.size:
        return np.nan, np.nan
    mean = np.average(np.exp(1j * angles), weights=None if weights is None else np.asarray(weights))
    return float(wrap(np.angle(mean))), min(float(np.abs(mean)), 1.0)


def rayleigh(angle_rad: ArrayLike) -> tuple[float, float]:
    """Rayleigh's z and its p-value by Zar's approximation, for independent angles."""
    n = np.size(angle_rad)
    resultant = n * mean_vector(angle_rad)[1]
    p = np.exp(np.sqrt(1 + 4 * n + 4 * (n**2 - resultant**2)) - (1 + 2 * n))
    return (resultant**2 / n, min(float(p), 1.0)) if n else (np.nan, np.nan)


def hodges_ajne(angle_rad: ArrayLike) -> float:
    """The p-value of the omnibus test, from the fewest angles that any half circle holds."""
    angles = np.sort(wrap(angle_rad))
    n = len(angles)
    if not n:
        return np.nan
    ahead = np.searchsorted(np.r_[angles, angles + tau], angles + np.pi, side="right")
    inside = ahead - np.searchsorted(angles, angles, side="right")
    fewest = int(np.minimum(inside, n - inside).min())
    spare = n - 2 * fewest
    if spare <= 1:
        return 1.0
    # Hodges's exact series. Its first term alone, the textbook formula, holds only in the far tail.
    return min(float(2 * spare * scipy.stats.binom.pmf(np.arange(fewest, -1, -spare), n, 0.5).sum()), 1.0)


def mean_interval(
    angle_rad: ArrayLike,
    rng: np.random.Generator,
    groups: ArrayLike | None = None,
    weights: ArrayLike = 1.0,
    n_resamples: int = 1000,
    confidence: float = 0.95,
) -> tuple[float, float]:
    """A bootstrap interval of the mean direction, running counter-clockwise from the first to the second.

    Angles that share a group, such as a flight or a session, are resampled together.
    """
    angles = np.asarray(angle_rad, dtype=float)
    group = np.arange(len(angles)) if groups is None else np.unique(groups, return_inverse=True)[1]
    vectors = np.asarray(weights) * np.exp(1j * angles)
    sums = np.bincount(group, vectors.real) + 1j * np.bincount(group, vectors.imag)
    if len(sums) < 2:
        return np.nan, np.nan
    batches = np.array_split(np.arange(n_resamples), 1 + len(sums) // 1000)
    means = np.concatenate(
        [sums[rng.integers(len(sums), size=(len(one), len(sums)))].sum(axis=1) for one in batches]
    )
    centre = np.angle(sums.sum())
    spread = np.quantile(difference(np.angle(means), centre), [(1 - confidence) / 2, (1 + confidence) / 2])
    low, high = wrap(centre + spread)
    return float(low), float(high)
