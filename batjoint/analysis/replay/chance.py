"""What chance gives: for one candidate, allowing for the paths tried, and for the whole day.

A candidate's first shuffles are not its own. Each is one permutation of the cells for all candidates of the
day, and so makes a *surrogate day*. Cells that join every burst in an order of their own make many events agree
with a path by luck, and they do the same in the surrogate days.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from batjoint.analysis.replay.parameters import ReplayParams
from batjoint.analysis.stats.hierarchy import POWER
from batjoint.analysis.stats.inference import permutation_p
from batjoint.analysis.stats.limits import MAX_VALUES, check_size
from batjoint.timeseries import Bools, Floats, Ints

_BATCH, _ENOUGH = 100, 20  # shuffling stops early once this many shuffles have matched the event
_RESOLUTION = 5  # shuffles beyond the corrected level
_MOST_SURROGATES = 1000
_N_PROBES, _OUT_OF_REACH_Z = 15, 4.0  # a floor this far above the first few surrogate days spares the rest


def permutations(rng: np.random.Generator, n_cells: int, n_shuffles: int) -> Ints:
    return rng.random((n_shuffles, n_cells)).argsort(axis=1)


def surrogate_days(rng: np.random.Generator, n_cells: int, params: ReplayParams) -> Ints:
    """Days x cells: the cell whose place each cell takes. They resolve half of alpha, for the two methods."""
    n_days = max(min(params.n_shuffles // 5, _MOST_SURROGATES), math.ceil(2 / params.alpha))
    check_size(float(n_days) * n_cells, "cells of surrogate days", "Raise replay.alpha", MAX_VALUES / 100)
    return permutations(rng, n_cells, n_days)


class Shuffles:
    """The shuffles of one path's candidates. `cells` are its place cells in field order, as columns of `days`."""

    def __init__(
        self, days: Ints, cells: Ints, n_paths: int, params: ReplayParams, rng: np.random.Generator
    ) -> None:
        self.n_paths, self.alpha, self.level = n_paths, params.alpha, params.alpha / n_paths
        self.n_most = max(params.n_shuffles, math.ceil(_RESOLUTION / self.level))
        self.evidence = np.zeros(1 + len(days))
        """The candidates so far that pass on the real day, and then on each surrogate day, against the others."""
        self._n_top = max(math.floor(self.level * len(self.evidence)), 1)
        self._rng, self._rank = rng, np.vstack([np.arange(len(cells)), _rank_among(days, cells)])

    def __call__(
        self, statistic: Callable[[Ints], Floats], active: Ints, floor: float = 0.0
    ) -> tuple[float, Floats]:
        """A candidate's statistic and its shuffles. Under `floor` it cannot pass, and gets no more of them.

        `statistic` takes rows that each list the `active` cells, by their index there, in the order of their
        fields. Stopping early (Besag and Clifford 1991) spares the events without order.
        """
        first, is_in_reach = 1 + _N_PROBES if floor else len(self._rank), True
        values = statistic(self._rank[:first, active].argsort(axis=1))
        if floor:
            # Most decoded candidates are background. The real day has no say in which are left out.
            is_in_reach = values[1:].mean() + _OUT_OF_REACH_Z * values[1:].std() >= floor
            if is_in_reach:
                values = np.concatenate([values, statistic(self._rank[first:, active].argsort(axis=1))])
        values = _tied(values, values[0])
        if is_in_reach and values.max() >= floor:
            self.evidence += (values > np.sort(values)[-1 - self._n_top]) & (values >= floor)
        observed, null = float(values[0]), values[1:]
        while observed >= floor and len(null) < self.n_most and (null >= observed).sum() < _ENOUGH:
            orders = permutations(self._rng, len(active), min(_BATCH, self.n_most - len(null)))
            null = np.r_[null, _tied(statistic(orders), observed)]
        return observed, null

    def verdict(self, observed: float, null: Floats, floor: float = 0.0) -> dict:
        """The p-value on this path, and Bonferroni's over all the paths that are searched."""
        if observed < floor:
            return {"path_p_value": 1.0, "p_value": 1.0, "is_significant": False}
        path_p_value = float(permutation_p(observed, null))
        p_value = min(self.n_paths * path_p_value, 1.0)
        return {
            "path_p_value": path_p_value,
            "p_value": p_value,
            "is_significant": p_value <= self.alpha,
            "order_z": (observed - null.mean()) / (null.std() or np.nan),
        }


def judge_day(evidence: Sequence[Floats], alpha: float) -> dict:
    """Whether more candidates pass on the real day than on the surrogate days, from each path's `evidence`."""
    total = np.sum(evidence, axis=0)
    p_value = float(permutation_p(total[0], total[1:]))
    shortfall = np.quantile(total[1:], 1 - alpha, method="higher") - np.quantile(total[1:], 1 - POWER)
    return {
        "chance_p_value": p_value,
        "exceeds_chance": p_value <= alpha,
        "detectable_n_replays": math.floor(shortfall) + 1,
    }


def q_values(p_value: Floats, is_counted: Bools, reach: Floats, n_paths: int) -> Floats:
    """The least expected share of false replays in a count that takes in each of these tested candidates.

    It is Benjamini and Hochberg's. `is_counted` marks one candidate for each event, and `reach` is each one's
    chance to reach its floor, which caps its chance to pass.
    """
    levels, at = np.unique(p_value, return_inverse=True)
    reach = np.sort(reach)
    n_capped = reach.searchsorted(levels / n_paths)
    n_false = np.r_[0, np.cumsum(reach)][n_capped] + (len(reach) - n_capped) * levels / n_paths
    n_counted = np.sort(p_value[is_counted]).searchsorted(levels, side="right")
    share = np.where(levels < 1, n_false / np.maximum(n_counted, 1), 1)
    return np.clip(np.minimum.accumulate(share[::-1])[::-1], levels, 1)[at]


def _rank_among(days: Ints, cells: Ints) -> Ints:
    """Each permutation as one of `cells` alone: a cell that is sent elsewhere is sent on until it is back."""
    rank = np.full(days.shape[1], -1)
    rank[cells] = np.arange(len(cells))
    sent = days[:, cells]
    while (is_away := rank[sent] < 0).any():
        sent = np.where(is_away, np.take_along_axis(days, sent, axis=1), sent)
    return rank[sent]


def _tied(values: Floats, observed: float) -> Floats:
    """Single precision must not break ties."""
    return np.where(np.abs(values - observed) <= 1e-5 * (1 + abs(observed)), observed, values).astype(float)
