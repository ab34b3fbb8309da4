"""A Gaussian on a baseline, for tuning curves, latency histograms and envelopes."""

from collections.abc import Callable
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

    def solve(shape: Floats) -> tuple[Floats, Floats]:
        mean = shape @ w if baseline is None else np.zeros(len(shape))
        overlap = shape @ (w * (y - level))
        height = overlap / np.maximum(shape**2 @ w - mean**2, 1e-6)
        return height, np.where(height > 0, height * overlap, 0)

    peak, shape = _search(x, solve, centres)
    variance = w @ (y - w @ y) ** 2
    if peak.height <= 0 or variance <= 1e-20 * (w @ y**2):
        return Gaussian()
    floor = level - peak.height * (shape @ w if baseline is None else 0)
    r_squared = 1 - w @ (y - floor - peak.height * shape) ** 2 / variance
    return peak._replace(baseline=float(floor), r_squared=float(r_squared))


def fit_gaussian_to_counts(x: Floats, counts: Floats, exposure: Floats, background: Floats) -> Gaussian:
    """The likeliest peak in Poisson counts of mean `background + exposure * bump(x)`; all NaN if there is none.

    Least squares would let one count in a bin of little exposure pass for a high peak.
    """
    known = exposure > 0
    x, counts, exposure, background = (values[known] for values in (x, counts, exposure, background))
    if len(x) < _MIN_POINTS or counts.sum() <= background.sum():
        return Gaussian()
    seen = counts > 0

    def solve(shape: Floats) -> tuple[Floats, Floats]:
        total, evoked = shape @ exposure, (shape * exposure)[:, seen]
        height = counts.sum() / total
        for _ in range(5):  # each step leaves to the background its share of the counts
            height *= (evoked / (background[seen] + height[:, None] * evoked)) @ counts[seen] / total
        return height, np.log(background[seen] + height[:, None] * evoked) @ counts[seen] - height * total

    return _search(x, solve)[0]


def _search(
    x: Floats, solve: Callable[[Floats], tuple[Floats, Floats]], centres: tuple[float, float] | None = None
) -> tuple[Gaussian, Floats]:
    """The best peak on a shrinking grid, and its shape. `solve` gives the height and merit of each shape."""
    step = np.diff(x).min()
    limits = np.array([centres or (x[0], x[-1]), np.log([step / 2, x[-1] - x[0]])])
    box, sizes = limits, (int(np.clip(np.ptp(limits[0]) / step / 2, 15, 60)), 8)
    for _ in range(7):
        grid = np.meshgrid(
            *(np.linspace(low, high, size) for (low, high), size in zip(box, sizes, strict=True))
        )
        centre, log_sigma = (axis.ravel() for axis in grid)
        shape = np.exp(-np.minimum(0.5 * ((x - centre[:, None]) / np.exp(log_sigma)[:, None]) ** 2, 50))
        height, merit = solve(shape)
        best = np.argmax(merit)
        reach = 1.2 * np.ptp(box, axis=1) / (np.array(sizes) - 1)
        box = np.array([centre[best], log_sigma[best]])[:, None] + reach[:, None] * [-1, 1]
        box, sizes = np.clip(box, limits[:, :1], limits[:, 1:]), (7, 7)
    return Gaussian(*map(float, (centre[best], np.exp(log_sigma[best]), height[best]))), shape[best]
