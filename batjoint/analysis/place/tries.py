"""A cell's verdict over several maps, and the faintest field that its shuffles could show."""

import numpy as np
import pandas as pd
import scipy

from batjoint.analysis.stats.hierarchy import POWER
from batjoint.analysis.stats.inference import permutation_p
from batjoint.analysis.stats.limits import check_size
from batjoint.timeseries import Floats


class Tries:
    """Corrects each unit's tests for their number, by Westfall and Young's smallest p-value.

    A try is compared with the best of all the unit's tries in each shuffle. Equal ranks are ordered by z-score,
    so that more tries need no more shuffles.
    """

    def __init__(self, n_units: int, n_shuffles: int) -> None:
        check_size(n_units * n_shuffles, "shuffles of all units", "Lower n_shuffles")
        self._best = np.full((n_units, n_shuffles), -np.inf)
        self.count = np.zeros(n_units, dtype=int)

    def add(self, unit: int, values: Floats) -> float:
        """Enter one try: its statistic, and then those of its shuffles. Returns its score, for `p_value`."""
        z = (values - values.mean()) / (values.std() or 1.0)
        score = np.searchsorted(np.sort(values), values) + np.arctan(z) / np.pi
        # Shuffles that came sorted, or were shared between tries, would pair like with like.
        order = np.random.default_rng(self.count[unit]).permutation(len(values) - 1)
        self._best[unit] = np.maximum(self._best[unit], score[1:][order])
        self.count[unit] += 1
        return float(score[0])

    def p_value(self, scores: Floats) -> Floats:
        """The corrected p-value of one score for each unit, once all tries are in. NaN stays NaN."""
        return permutation_p(scores, self._best)


def can_pass(n_shuffles: int, alpha: float) -> bool:
    """Whether so many shuffles can give a p-value as small as `alpha`."""
    return 1 / (n_shuffles + 1) <= alpha


def moments(bits: Floats) -> tuple[float, float, float]:
    """The mean, variance and third central moment of a map's shuffles, for `detectable_bits`."""
    deviation = bits - bits.mean()
    return bits.mean(), np.mean(deviation**2), np.mean(deviation**3)


def detectable_bits(of_shuffles: Floats, leak: float, level: Floats | float) -> Floats:
    """The true information of a smoothed map that would pass 80% of the time. NaN if no field would.

    `of_shuffles` is units x `moments`. The shuffles' information is close to a scaled chi-square, which a field makes
    non-central. The shuffles keep the share `leak` of a field's information, which raises the bar in turn.
    """
    mean, variance, third = np.where(of_shuffles[..., 1:2] > 0, of_shuffles, np.nan).T
    scale = np.maximum(third / (4 * variance), variance / (2 * mean))
    n_free = variance / (2 * scale**2)
    bar = scipy.special.chdtri(n_free, level)
    needed, raised = (scipy.special.chndtrinc(factor * bar, n_free, 1 - POWER) for factor in (1, 2))
    left = 1 - (raised - needed) * leak / n_free  # what is needed grows almost linearly with the bar
    return scale * needed / np.where(left > 0, left, np.nan)


def any_try(cells: pd.DataFrame, units: pd.DataFrame, p_value: str, alpha: float) -> pd.DataFrame:
    """One row for each of `units`, from the rows of its tries. `p_value` names their corrected p-value."""
    of_unit = units.reset_index(names="row").merge(cells).groupby("row")
    least = of_unit[p_value].min()
    return units.assign(
        n_tested=of_unit[p_value].count(),
        p_value=least,
        is_significant=least <= alpha,
        is_place_cell=of_unit.is_place_cell.any(),
        meets_published=of_unit.meets_published.any(),
    )
