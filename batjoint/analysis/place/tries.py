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
        # The shuffles may come sorted, which would pair like with like across tries.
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


def detectable_bits(mean: Floats, variance: Floats, level: Floats | float) -> Floats:
    """The true information of a smoothed map that would pass 80% of the time, from that of its shuffles.

    Their information is close to a multiple of a chi-square, which a field makes non-central.
    """
    scale = np.where(variance > 0, variance, np.nan) / (2 * mean)
    n_free = mean / scale
    return scale * scipy.special.chndtrinc(scipy.special.chdtri(n_free, level), n_free, 1 - POWER)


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
