"""Place fields against the length of a path (Forli et al. 2025)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy

from batjoint.analysis.stats.hierarchy import evidence
from batjoint.population.base import DAY, STUDY, days_of, of_days, per_group, summary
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


def significant_fields(paths: pd.DataFrame) -> pd.DataFrame:
    """`FIELD_MEASURES` of these paths, from all their significant single fields.

    The paper's rule of stability rejects more fields the longer the path, which by itself spreads the rest apart.
    Widths are from the middle half of the path, since its ends cut off more of a short path's fields.
    """
    names = [*DAY, "path_id"]
    query = PathField.Cell & days_of(paths) & {"is_significant": True} & "second_peak_ratio = 0"
    cells = query.frame("peak_m", "peak_fraction", "width_m")
    cells["width_m"] = cells.width_m.astype(float).where(cells.peak_fraction.between(0.25, 0.75))
    fields = cells.astype({"peak_m": float}).groupby(names)
    counts, span_m = fields.size(), fields.peak_m.max() - fields.peak_m.min()
    measures = [fields.width_m.mean(), span_m / (counts - 1).where(counts > 1), counts]
    found = paths[names].join(pd.concat(measures, axis=1, keys=FIELD_MEASURES), on=names)
    is_tested = paths.published_n_place_cells.notna()  # rows of the first method have no test
    return found.assign(n_place_cells=found.n_place_cells.fillna(0).where(is_tested))


def compare_lengths(
    paths: pd.DataFrame,
    measures: list[str],
    by: list[str],
    groups_m: Sequence[float],
    tested: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Each measure of these paths against their length, with the tests of `LENGTH_EFFECTS`.

    `slope_per_m`, `correlation` and the `published_` p-values pool the paths of all days, as the paper does.
    The tests take their values from `tested`, which has a row for each path, if it is given.
    """

    def describe(all_rows: pd.DataFrame) -> dict[str, Any]:
        rows = all_rows.dropna(subset="value")
        short, long = (rows.value[rows.length_m.between(*groups_m[i : i + 2], "left")] for i in (0, 1))
        fit, compared = (
            _regression(rows),
            all_rows[all_rows.length_m.between(groups_m[0], groups_m[2], "left")],
        )
        is_long = compared.length_m >= groups_m[1]
        return {
            "n_paths": len(rows),
            "slope_per_m": fit[0],
            "correlation": fit[1],
            "median_session_correlation": pd.Series([_regression(day)[1] for _, day in rows.groupby(DAY)])
            .dropna()
            .median(),
            "n_short": len(short),
            "n_long": len(long),
            "median_short": short.median(),
            "median_long": long.median(),
            **evidence(all_rows, "tested", against="length_m"),
            **evidence(compared, compared.tested.rank(pct=True), between=is_long, prefix="rank_sum_"),
            "published_p_value": fit[2],
            "published_rank_sum_p_value": scipy.stats.mannwhitneyu(short, long).pvalue
            if len(short) and len(long)
            else np.nan,
        }

    long_form = paths.melt(list(dict.fromkeys([*by, *DAY, "length_m"])), measures, "measure")
    long_form["tested"] = (paths if tested is None else tested).melt([], measures).value
    long_form = long_form.astype({"value": float, "tested": float}).dropna(
        subset=["value", "tested"], how="all"
    )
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
    """Field width, field spacing and the number of place cells against path length.

    The pooled columns describe the place cells. The tests are of all significant single fields, because the paper's
    rule of stability depends on the length of the path.
    """
    paths = fields_by_path(restriction)
    return compare_lengths(paths, FIELD_MEASURES, STUDY, groups_m, significant_fields(paths))
