"""Place fields against the length of a path (Forli et al. 2025)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy

from batjoint.analysis.stats.hierarchy import evidence
from batjoint.population.base import DAY, STUDY, of_days, per_group, summary
from batjoint.schemas.behaviour.paths import FlightPath
from batjoint.schemas.place.path_fields import PathField

LENGTH_GROUPS_M = (3.0, 7.0, 13.0)  # the paper's short and long flights lie between these
FIELD_MEASURES = ["mean_width_m", "mean_spacing_m", "n_place_cells"]
LENGTH_EFFECTS = {
    "": "slope on path length within days (the measure's unit per m)",
    "rank_sum_": "mean rank of long paths less that of short ones (share of the paths)",
}


def fields_by_path(restriction: Any = None) -> pd.DataFrame:
    """Each path's length, and the number, width and spacing of its place fields."""
    return of_days(PathField.Path * FlightPath.Path.proj("length_m"), PathField, restriction)


def compare_lengths(
    paths: pd.DataFrame, measures: list[str], by: list[str], groups_m: Sequence[float]
) -> pd.DataFrame:
    """Each measure of these paths against their length, with the tests of `LENGTH_EFFECTS`.

    `slope_per_m`, `correlation` and the `published_` p-values pool the paths of all days, as the paper does.
    """

    def describe(rows: pd.DataFrame) -> dict[str, Any]:
        rows = rows.astype({"value": float})
        short, long = (rows.value[rows.length_m.between(*groups_m[i : i + 2], "left")] for i in (0, 1))
        fit, compared = _regression(rows), rows.loc[short.index.union(long.index)]
        is_long = compared.index.isin(long.index)
        return {
            "n_paths": len(rows),
            "slope_per_m": fit[0],
            "correlation": fit[1],
            "published_p_value": fit[2],
            "median_session_correlation": pd.Series([_regression(day)[1] for _, day in rows.groupby(DAY)])
            .dropna()
            .median(),
            "n_short": len(short),
            "n_long": len(long),
            "median_short": short.median(),
            "median_long": long.median(),
            "published_rank_sum_p_value": scipy.stats.mannwhitneyu(short, long).pvalue
            if len(short) and len(long)
            else np.nan,
            **evidence(rows, "value", against="length_m"),
            **evidence(compared, compared.value.rank(pct=True), between=is_long, prefix="rank_sum_"),
        }

    long_form = paths.melt(list(dict.fromkeys([*by, *DAY, "length_m"])), measures, "measure").dropna()
    return per_group(long_form, describe, [*by, "measure"])


def _regression(rows: pd.DataFrame) -> tuple[float, float, float]:
    """Slope, correlation and p-value of `value` on length. Two points fit any line, so they have no p-value."""
    if min(rows.length_m.nunique(), rows.value.nunique()) < 2:
        return np.nan, np.nan, np.nan
    fit = scipy.stats.linregress(rows.length_m, rows.value)
    return fit.slope, fit.rvalue, fit.pvalue if len(rows) > 2 else np.nan


@summary(PathField, effects=LENGTH_EFFECTS)
def fields_against_length(
    restriction: Any = None, groups_m: Sequence[float] = LENGTH_GROUPS_M
) -> pd.DataFrame:
    """Field width, field spacing and the number of place cells against path length."""
    return compare_lengths(fields_by_path(restriction), FIELD_MEASURES, STUDY, groups_m)
