"""What the summaries of remapping share: their cells, and the comparison of two groups of them."""

from collections.abc import Callable, Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import scipy

from batjoint.analysis.stats.hierarchy import evidence
from batjoint.population.units.cells import described
from batjoint.schemas.place.remapping import RemappingIndex
from batjoint.timeseries import Floats

OUTDATED = "these rows come from an earlier method; run `batjoint populate --refresh`"


def indexed_cells(restriction: Any = None) -> pd.DataFrame:
    """The cells that have a remapping index."""
    return described(RemappingIndex.Cell, restriction).dropna(subset="remapping_index")


def active_cells(restriction: Any = None) -> pd.DataFrame:
    """The cells that have a remapping index or remap on/off."""
    return described(RemappingIndex.Cell, restriction).dropna(subset="active_in")


def matched_evidence(cells: pd.DataFrame, value: Any, prefix: str = "", **options: Any) -> dict[str, Any]:
    """`evidence` from the matched columns, which says so if the cells were stored without them."""
    found = evidence(cells, value, prefix=prefix, **options)
    is_outdated = len(cells) and cells.n_matched_spikes.isna().all() and cells.matched_reason.isna().all()
    return found | {f"{prefix}reason": OUTDATED} if is_outdated else found


def published_tests(first: Floats, second: Floats) -> dict[str, float]:
    """Welch's t-test and the Kolmogorov-Smirnov test, which take every value as independent."""
    if min(len(first), len(second)) < 2:
        return {"published_t_p_value": np.nan, "published_ks_p_value": np.nan, "published_p_value": np.nan}
    t_p_value = scipy.stats.ttest_ind(first, second, equal_var=False).pvalue
    return {
        "published_p_value": t_p_value,
        "published_t_p_value": t_p_value,
        "published_ks_p_value": scipy.stats.ks_2samp(first, second, method="asymp").pvalue,
    }


def mean_and_rank_tests(
    cells: pd.DataFrame, value: pd.Series, is_first: Any, test: Callable[..., dict[str, Any]] = evidence
) -> dict[str, Any]:
    """The first cells against the others, over animals: by their means, and under `ks_` by their mean ranks."""
    means = test(cells, value, between=is_first)
    ranks = test(cells, value.rank(pct=True), between=is_first, prefix="ks_")
    return means | {"t_p_value": means["p_value"]} | ranks


def between_groups(
    cells: pd.DataFrame, compare: Callable[[pd.DataFrame, Any], Mapping[str, Any]]
) -> pd.DataFrame:
    """One row for every two groups of cells within an analysis. `compare` takes both, and which are the first."""
    rows = []
    for analysis_id, of_analysis in cells.groupby("analysis_id"):
        groups = of_analysis.groupby(["experiment_id", "region", "cell_type"])
        for (name, first), (other, second) in combinations(groups, 2):
            both = pd.concat([first, second], ignore_index=True)
            rows.append(
                {"analysis_id": analysis_id, "first": " ".join(name), "second": " ".join(other)}
                | {"n_first_cells": len(first), "n_second_cells": len(second)}
                | dict(compare(both, both.index < len(first)))
            )
    return pd.DataFrame(rows, columns=None if rows else ["analysis_id", "first", "second"])
