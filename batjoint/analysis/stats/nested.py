"""The error of an estimate from days that are nested in animals.

It is a parametric hierarchical bootstrap. A new study is imagined by drawing rows within days, days within
animals, and animals, each from a normal law with the spread seen at that level. The spread between animals is
itself drawn, since a few animals measure it poorly. The draws have a closed form, so they are integrated, and
no seed is needed. Resampling the animals themselves would not do: three of them give ten distinct samples.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from batjoint.timeseries import Floats, Ints

_N_NODES = 200


@dataclass(frozen=True)
class ErrorLaw:
    """Normal errors, whose variance is `variance * n_free / chi-square` but never under `floor`.

    `variance` is what the units of evidence show, and `floor` what the levels below them imply. With no floor
    this is Student's t. The floor keeps units that agree by luck from passing for certainty.
    """

    variance: float
    n_free: float
    floor: float

    @cached_property
    def _floored(self) -> tuple[float, Floats]:
        """The share of the draws that the floor lifts, and their standard deviations before it does."""
        if self.floor <= 0:
            return 0.0, np.ones(1)
        share = float(scipy.special.chdtrc(self.n_free, self.variance * self.n_free / self.floor))
        nodes = scipy.special.chdtri(self.n_free, max(share, 1e-12) * (np.arange(_N_NODES) + 0.5) / _N_NODES)
        return share, np.sqrt(self.variance * self.n_free / nodes)

    def beyond(self, error: float) -> float:
        """The chance of an error above this one."""
        if error < 0:
            return 1 - self.beyond(-error)
        if self.variance <= 0:
            return float(scipy.special.ndtr(-error / np.sqrt(self.floor)))
        tail = scipy.special.stdtr(self.n_free, -error / np.sqrt(self.variance))
        share, sds = self._floored
        if share:
            lifted = scipy.special.ndtr(-error / np.sqrt(self.floor))
            tail += share * (lifted - scipy.special.ndtr(-error / sds).mean())
        return float(np.clip(tail, 0, 0.5))

    def exceeded_by(self, share: float) -> float:
        """The error that this share of studies, under a half, would exceed."""
        largest = -2 * scipy.special.stdtrit(self.n_free, share / 2) * np.sqrt(self.variance + self.floor)
        return float(largest * scipy.optimize.brentq(lambda x: self.beyond(x * largest) - share, 0, 1))


@dataclass(frozen=True)
class Points:
    """One value for each day, or for each day and group."""

    value: Floats
    weight: Floats
    variance: Floats
    """Of each value, from the scatter of its rows."""
    day: Ints
    animal: Ints
    family: Ints
    """The same for points that differ only by day: an animal, or an animal and a group."""


def fit(points: Points, predictor: Floats | None, unit: Ints) -> tuple[float, ErrorLaw | None]:
    """The weighted mean, or the slope on `predictor`, and the law of its error over independent units.

    The variance is the bias-reduced one for clusters, with the degrees of freedom of Bell and McCaffrey (2002).
    For a mean, for paired groups and for separate groups, these are the familiar t-tests on the units' means.
    There is no law if the estimate rests on a single unit.
    """
    root = np.sqrt(points.weight)
    design = root[:, None] if predictor is None else np.c_[root, root * (predictor - predictor.mean())]
    basis, solver = np.linalg.qr(design)[0], np.linalg.pinv(design)[-1]
    response = root * points.value
    estimate, residual = float(solver @ response), response - basis @ (basis.T @ response)

    n_units = unit.max() + 1
    loads = np.zeros((len(unit), n_units))
    for index in range(n_units):
        own = unit == index
        directions, strength, _ = np.linalg.svd(basis[own], full_matrices=False)
        if strength[0] ** 2 > 1 - 1e-9:
            return estimate, None
        gain = (1 - strength**2) ** -0.5 - 1
        loads[own, index] = solver[own] + directions @ (gain * (directions.T @ solver[own]))
    variance = float(((residual @ loads) ** 2).sum())
    loads -= basis @ (basis.T @ loads)
    overlap = loads.T @ loads
    n_free = float(np.trace(overlap) ** 2 / (overlap**2).sum())

    share = solver * root
    of_days = _day_variance(points, share, residual / root) if unit is points.animal else 0.0
    return estimate, ErrorLaw(variance, n_free, max(of_days, float(share**2 @ points.variance)))


def _day_variance(points: Points, share: Floats, residual: Floats) -> float:
    """The variance that the estimate would have if animals differed only as their days do."""
    family = points.family
    part = points.weight / np.bincount(family, points.weight)[family]
    deviation = residual - np.bincount(family, part * residual)[family]
    return float(
        (np.bincount(points.day, share * deviation / np.sqrt(np.maximum(1 - part, 1e-9))) ** 2).sum()
    )
