"""The rows and counts that the summaries of rhythms share."""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from batjoint.analysis.stats import circular
from batjoint.analysis.stats.hierarchy import evidence, mean_direction
from batjoint.population.base import days_of, with_alpha
from batjoint.population.units.cells import UNIT, described
from batjoint.schemas.jobs import master_of
from batjoint.schemas.place.path_fields import PathField
from batjoint.schemas.sessions import Session

ANALYSIS = ["experiment_id", "analysis_id"]
VERDICTS = ("p_value", "is_significant", "meets_published")
PASSING = "share of the cells that are significant, less alpha"


def rows_of(table: Any, restriction: Any, *columns: str) -> pd.DataFrame:
    """These columns of a table's restricted rows, each with its experiment."""
    query = table & ({} if restriction is None else restriction)
    return query.frame(*columns).merge((Session & query.proj()).frame("experiment_id"))


def tested_cells(part: Any, restriction: Any, *columns: str) -> pd.DataFrame:
    """The cells with a calibrated test, with their region, cell type, `is_place_cell` and the step's `alpha`."""
    return judged_cells(part & "p_value is not null", part, restriction, *columns)


def judged_cells(rows: Any, part: Any, restriction: Any, *columns: str) -> pd.DataFrame:
    """The same for any `rows` of a part. A cell without a calibrated test is not significant."""
    query = rows & ({} if restriction is None else restriction)
    cells = described(query.proj(*VERDICTS, *columns))
    days = days_of(cells)
    fields = (PathField.Cell & days & "is_place_cell").frame("is_place_cell")[UNIT].drop_duplicates()
    cells = with_alpha(cells, master_of(part)).merge(fields, how="left", indicator="is_place_cell")
    is_significant = cells.is_significant.astype("boolean").fillna(False).astype(bool)
    return cells.assign(is_place_cell=cells.is_place_cell == "both", is_significant=is_significant)


def mean_phase(rows: pd.DataFrame, column: str) -> dict[str, float]:
    """The mean direction of a column of angles, each animal counted once, with its 95% interval.

    The interval is over animals, or over the days of a single one. `vector_length` and `published_phase_rad`
    are those of all the angles pooled.
    """
    pooled_rad, length = circular.mean_vector(rows[column].dropna().to_numpy(float))
    mean, low, high = mean_direction(rows, column)
    return {
        "phase_rad": mean,
        "vector_length": length,
        "phase_low_rad": low,
        "phase_high_rad": high,
        "published_phase_rad": pooled_rad,
    }


def median_detectable(cells: pd.DataFrame, column: str) -> dict[str, Any]:
    """What the typical cell that is not significant could have shown, from its `detectable_` column."""
    values = cells[column][~cells.is_significant].astype(float)
    why = "every cell is significant" if values.empty else None
    if values.isna().any():
        why = "some rows are of an earlier method; run `batjoint populate --refresh`"
    return {f"median_{column}": np.nan if why else values.median(), f"{column}_reason": why}


def passing_fractions(cells: pd.DataFrame) -> dict[str, Any]:
    """Counts of the cells that pass, and the test over animals that their share exceeds `alpha`."""
    n_passed, place = int(cells.is_significant.sum()), cells[cells.is_place_cell]
    tested = evidence(cells, "is_significant", chance="alpha", tail="greater")
    pooled = scipy.stats.binomtest(n_passed, len(cells), cells.alpha.max(), "greater")
    return {
        "n_cells": len(cells),
        "n_significant": n_passed,
        "significant_fraction": n_passed / len(cells),
        "chance_fraction": cells.alpha.mean(),
        "binomial_p_value": tested["p_value"],
        "published_binomial_p_value": pooled.pvalue,
        "published_fraction": cells.meets_published.astype(float).mean(),
        "n_place_cells": len(place),
        "place_significant_fraction": place.is_significant.mean(),
        "place_published_fraction": place.meets_published.astype(float).mean(),
    } | tested
