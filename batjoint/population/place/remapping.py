"""Remapping across sessions, by region and cell type (Geva-Sagiv et al. 2016).

A directional cell counts once per direction, as in the paper.
"""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from batjoint.analysis.stats.hierarchy import evidence
from batjoint.population.base import GROUP, days_of, per_group, summary
from batjoint.population.place.cell_shuffle import at_most, beside_partners, cell_shuffle
from batjoint.population.place.comparisons import (
    between_groups,
    indexed_cells,
    matched_evidence,
    mean_and_rank_tests,
    published_tests,
)
from batjoint.schemas.place.remapping import RemappingIndex
from batjoint.timeseries import Floats, Ints

_AGAINST_SHUFFLE = "remapping index less that with other cells' test maps"


@summary(RemappingIndex, effects={"": _AGAINST_SHUFFLE, "ks_": "rank among those indices, less one half"})
def remapping_against_shuffle(restriction: Any = None) -> pd.DataFrame:
    """Remapping indices against those of pairs of different cells, which global remapping would give.

    Both are the paper's index, from the same maps, so few spikes raise them alike. A negative effect means that
    the cells keep some of their maps.
    """

    def describe(cells: pd.DataFrame) -> dict[str, Any]:
        pairs = cell_shuffle(cells)
        shuffled, paired = pd.Series(pairs[np.isfinite(pairs)]), beside_partners(at_most(cells), pairs)
        means = evidence(paired, "remapping_index", chance="partner_index")
        return {
            "n_cells": len(cells),
            "median_index": cells.remapping_index.median(),
            "mean_index": cells.remapping_index.mean(),
            "mean_matched_index": cells.matched_remapping_index.astype(float).mean(),
            "n_pairs": len(shuffled),
            "median_shuffled_index": shuffled.median(),
            "mean_shuffled_index": shuffled.mean(),
            **means,
            "t_p_value": means["p_value"],
            **evidence(paired, "rank", prefix="ks_"),
            **published_tests(cells.remapping_index.to_numpy(), shuffled.to_numpy()),
        }

    return per_group(indexed_cells(restriction), describe)


@summary(RemappingIndex, effects={"": f"{_AGAINST_SHUFFLE}, with each stretch of the flyway counted once"})
def uniform_field_control(
    restriction: Any = None, n_subsets: int = 1000, n_bins: int = 25, alpha: float = 0.05, seed: int = 0
) -> pd.DataFrame:
    """The cell shuffle again, with the fields spread evenly along the flyway.

    A cell lies in one of `n_bins` stretches, by its peak in the reference condition. Each stretch that holds any of
    an animal's cells counts once. That is one test, so the median and the least p-value are both its own.

    The `published_` columns come from subsets of one cell from each stretch, each compared with its own pairs
    by the Kolmogorov-Smirnov test.
    """

    def describe(cells: pd.DataFrame) -> dict[str, Any]:
        cells = at_most(cells, seed).sample(frac=1, random_state=seed)
        shuffled = cell_shuffle(cells)
        stretch = np.clip(cells.peak_fraction.to_numpy() * n_bins, 0, n_bins - 1).astype(int)
        cells = beside_partners(cells, shuffled).assign(stretch=stretch)
        weight = 1 / cells.groupby(["subject_id", "stretch"]).stretch.transform("size")
        test = evidence(cells, "remapping_index", chance="partner_index", weight=weight)
        published = _subset_p_values(cells.remapping_index.to_numpy(), shuffled, stretch, n_subsets, seed)
        return {
            "n_cells": len(cells),
            "n_filled_bins": len(set(stretch)),
            **test,
            **_spread(pd.Series([test["p_value"]]), alpha),
            **_spread(published, alpha, "published_"),
        }

    return per_group(indexed_cells(restriction).dropna(subset="peak_fraction"), describe)


def _subset_p_values(index: Floats, shuffled: Floats, stretch: Ints, n_subsets: int, seed: int) -> pd.Series:
    rng, p_values = np.random.default_rng(seed), np.full(n_subsets, np.nan)
    subsets = np.column_stack(
        [rng.choice(np.flatnonzero(stretch == s), n_subsets) for s in np.unique(stretch)]
    )
    for draw, chosen in enumerate(subsets):
        pairs = shuffled[np.ix_(chosen, chosen)]
        if np.isfinite(pairs).sum() > 1:
            p_values[draw] = scipy.stats.ks_2samp(
                index[chosen], pairs[np.isfinite(pairs)], method="asymp"
            ).pvalue
    return pd.Series(p_values)


def _spread(p_values: pd.Series, alpha: float, prefix: str = "") -> dict[str, float]:
    known = p_values.dropna()
    return {
        f"{prefix}median_p_value": known.median(),
        f"{prefix}min_p_value": known.min(),
        f"{prefix}significant_fraction": (known <= alpha).mean(),
    }


@summary(
    RemappingIndex,
    effects={
        "": "matched remapping index of the first group less the second's",
        "ks_": "the same as mean ranks (share of the cells)",
    },
)
def remapping_between_groups(restriction: Any = None) -> pd.DataFrame:
    """Matched remapping indices compared between regions, cell types or experiments of one analysis."""

    def compare(cells: pd.DataFrame, is_first: Any) -> dict[str, Any]:
        matched, published = (
            cells.matched_remapping_index.astype(float),
            cells.remapping_index.to_numpy(float),
        )
        return {
            "first_mean_index": matched[is_first].mean(),
            "second_mean_index": matched[~is_first].mean(),
            **mean_and_rank_tests(cells, matched, is_first, matched_evidence),
            "published_first_mean_index": published[is_first].mean(),
            "published_second_mean_index": published[~is_first].mean(),
            **published_tests(published[is_first], published[~is_first]),
        }

    return between_groups(indexed_cells(restriction), compare)


def with_velocity(cells: pd.DataFrame) -> pd.DataFrame:
    """Each cell with the velocity-change index of its day and direction."""
    return cells.merge((RemappingIndex.Velocity & days_of(cells)).frame(), how="left")


@summary(RemappingIndex, effects={"": "correlation with the matched remapping index"})
def remapping_correlates(restriction: Any = None) -> pd.DataFrame:
    """Correlations of the matched remapping index with matched sharpening, and with the change of velocity.

    The effect is a correlation within days for sharpening, and of the days' means for velocity.
    `correlation` pools all cells.
    """

    def describe(cells: pd.DataFrame) -> dict[str, Any]:
        is_of_days = cells.against.iloc[0] == "velocity_change_index"
        matched = "value" if is_of_days else "matched_sharpening_index"
        published = _pooled_correlation(cells[["remapping_index", "value"]])
        options = {"against": matched, "across_days": is_of_days, "standardised": True}
        return {
            "n_cells": len(cells),
            "correlation": _pooled_correlation(cells[["matched_remapping_index", matched]])[0],
            **matched_evidence(cells, "matched_remapping_index", **options),
            "published_correlation": published[0],
            "published_p_value": published[1],
        }

    cells, names = with_velocity(indexed_cells(restriction)), ["sharpening_index", "velocity_change_index"]
    long = cells.melt(list(cells.columns.drop(names)), names, "against")
    return per_group(long.dropna(subset="value"), describe, [*GROUP, "against"])


def _pooled_correlation(pairs: pd.DataFrame) -> tuple[float, float]:
    pairs = pairs.astype(float).dropna()
    if len(pairs) < 3 or pairs.nunique().min() < 2:
        return np.nan, np.nan
    r, p_value = scipy.stats.pearsonr(*pairs.to_numpy().T)
    return r, p_value
