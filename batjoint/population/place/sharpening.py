"""Sharpening across sessions, by region and cell type (Geva-Sagiv et al. 2016)."""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from batjoint.analysis.place.remapping_indices import MATCHED_SHARPENING
from batjoint.analysis.stats.inference import t_test_p
from batjoint.population.base import GROUP, per_group, summary
from batjoint.population.place.comparisons import matched_evidence
from batjoint.population.units.cells import described
from batjoint.schemas.place.remapping import RemappingIndex


@summary(
    RemappingIndex,
    effects={
        "": "matched sharpening index",
        "sign_": "share of cells in which it is positive, less one half",
    },
)
def sharpening_tests(restriction: Any = None) -> pd.DataFrame:
    """Matched sharpening indices against 0, by their mean and their sign, for each measure of compactness."""

    def describe(cells: pd.DataFrame) -> dict[str, Any]:
        column = MATCHED_SHARPENING[cells.measure.iloc[0]]
        matched, published = (cells[name].astype(float) for name in (column, column.removeprefix("matched_")))
        means, published = matched_evidence(cells, matched), published.dropna()
        # Coherence's index is skewed, so the sign of its mean over draws is not even under chance.
        sign = cells.matched_coherence_sign.astype(float) if "coherence" in column else np.sign(matched)
        n_up, n_moved = int((published > 0).sum()), int((published != 0).sum())
        return {
            "n_cells": matched.count(),
            "mean_index": matched.mean(),
            "median_index": matched.dropna().median(),
            **means,
            "t_p_value": means["p_value"],
            **matched_evidence(cells, sign / 2, prefix="sign_"),
            "published_n_cells": len(published),
            "published_mean_index": published.mean(),
            "published_median_index": published.median(),
            **dict.fromkeys(["published_p_value", "published_t_p_value"], t_test_p(published)),
            "published_sign_p_value": scipy.stats.binomtest(n_up, n_moved).pvalue if n_moved else np.nan,
        }

    cells = described(RemappingIndex.Cell, restriction)
    long = [
        cells.dropna(subset=[column, column.removeprefix("matched_")], how="all").assign(measure=measure)
        for measure, column in MATCHED_SHARPENING.items()
    ]
    return per_group(pd.concat(long, ignore_index=True), describe, [*GROUP, "measure"])
