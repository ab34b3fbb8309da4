"""A least-squares Gaussian on a baseline, for tuning curves, latency histograms and envelopes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from batjoint.timeseries import Floats

_MIN_POINTS = 4


class Gaussian(NamedTuple):
    centre: float = np.nan
    sigma: float = np.nan
    height: float = np.nan  # above the baseline
    baseline: float = np.nan
    r_squared: float = np.nan

    def bump(self, x: Floats) -> Floats:
        return self.height * np.exp(-0.5 * ((x - self.centre) / self.sigma) ** 2)


def fit_gaussian(
    x: Floats,
    y: Floats,
    weights: ArrayLike = 1.0,
    baseline: float | None = None,
    centres: tuple[float, float] | None = None,
) -> Gaussian:
    """The best peak with its centre among the data, or within `centres`; all NaN if there is none.

    `x` rises, and NaN in `y` is left out. The baseline is fitted unless given. Height and baseline are
    solved for exactly on a shrinking grid of centres and widths, so no starting value can mislead the fit.
    """
    w = np.broadcast_to(np.asarray(weights, dtype=float), x.shape)
    known = np.isfinite(y) & (w > 0)
    if known.sum() < _MIN_POINTS:
        return Gaussian()
    x, y, w = x[known], y[known], w[known] / w[known].sum()
    level = w @ y if baseline is None else baseline
    step = np.diff(x).min()
    limits = np.array([centres or (x[0], x[-1]), np.log([step / 2, x[-1] - x[0]])])
    box, sizes = limits, (int(np.clip(np.ptp(limits[0]) / step / 2, 15, 60)), 8)
    for _ in range(7):
        grid = np.meshgrid(
            *(np.linspace(low, high, size) for (low, high), size in zip(box, sizes, strict=True))
        )
        centre, log_sigma = (axis.ravel() for axis in grid)
        shape = np.exp(-np.minimum(0.5 * ((x - centre[:, None]) / np.exp(log_sigma)[:, None]) ** 2, 50))
        mean = shape @ w if baseline is None else np.zeros(len(shape))
        overlap = shape @ (w * (y - level))
        height = overlap / np.maximum(shape**2 @ w - mean**2, 1e-6)
        best = np.argmax(np.where(height > 0, height * overlap, 0))
        reach = 1.2 * np.ptp(box, axis=1) / (np.array(sizes) - 1)
        box = np.array([centre[best], log_sigma[best]])[:, None] + reach[:, None] * [-1, 1]
        box, sizes = np.clip(box, limits[:, :1], limits[:, 1:]), (7, 7)
    variance = w @ (y - w @ y) ** 2
    if height[best] <= 0 or variance <= 1e-20 * (w @ y**2):
        return Gaussian()
    floor = level - height[best] * mean[best]
    r_squared = 1 - w @ (y - floor - height[best] * shape[best]) ** 2 / variance
    return Gaussian(*map(float, (centre[best], np.exp(log_sigma[best]), height[best], floor, r_squared)))
