"""The rows and the paired test that the summaries of sonar share."""

from typing import Any

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from batjoint.analysis.stats.hierarchy import NUMBERS, evidence
from batjoint.schemas.sessions import Session
from batjoint.schemas.units.sorting import ElectrodeGroup

ANALYSIS = ["experiment_id", "analysis_id"]
REGION = [*ANALYSIS, "region"]
_MAX_EXACT_PAIRS = 200


def paired_comparison(values: ArrayLike, reference: ArrayLike) -> dict[str, Any]:
    """Wilcoxon's two-sided signed-rank test over the complete pairs, with the unpaired rank-sum beside it."""
    pairs = np.column_stack([np.asarray(values, dtype=float), np.asarray(reference, dtype=float)])
    a, b = pairs[np.isfinite(pairs).all(axis=1)].T
    change = (a - b)[a != b]
    row: dict[str, Any] = {"n_pairs": len(a), "n_lower": np.sum(change < 0), "n_higher": np.sum(change > 0)}
    row |= {"median": pd.Series(a).median(), "reference_median": pd.Series(b).median()}
    names = ("signed_rank_w", "p_value", "normal_p_value", "rank_sum_p_value")
    if not len(change):
        return row | dict.fromkeys(names, np.nan)
    normal = scipy.stats.wilcoxon(change, method="asymptotic")
    exact = scipy.stats.wilcoxon(change, method="exact") if len(change) <= _MAX_EXACT_PAIRS else normal
    unpaired = scipy.stats.mannwhitneyu(a, b, method="asymptotic")
    return row | dict(
        zip(names, (exact.statistic, exact.pvalue, normal.pvalue, unpaired.pvalue), strict=True)
    )


def paired_evidence(pairs: pd.DataFrame, weight: Any = None, untested: str | None = None) -> dict[str, Any]:
    """The columns of a paired summary, for rows with `value`, `reference` and the `change` to be tested.

    The paper's pooled tests are of `published_value` and `published_reference`. `untested` withholds ours.
    """
    pooled = paired_comparison(pairs.published_value, pairs.published_reference)
    test = evidence(pairs, "change", weight=weight)
    if untested:
        test |= dict.fromkeys(NUMBERS, np.nan) | {"tested_over": None, "reason": untested}
    return (
        paired_comparison(pairs.value, pairs.reference)
        | dict.fromkeys(("normal_p_value", "rank_sum_p_value"), test["p_value"])
        | test
        | {f"published_{name}": value for name, value in pooled.items()}
    )


def by_region(query: Any, *columns: str) -> pd.DataFrame:
    """Rows of cells with these columns, or all, and their experiment and region, from one query."""
    query = query.proj(*columns) if columns else query
    cells = (query * Session().proj("experiment_id") * ElectrodeGroup().proj("region")).frame()
    return cells.assign(region=cells.region.astype(object).fillna("unknown"))


def by_session(table: Any, restriction: Any = None) -> pd.DataFrame:
    """Rows of a table, each with its experiment."""
    query = table & ({} if restriction is None else restriction)
    return (query * Session().proj("experiment_id")).frame()


def over_sessions(curves: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """The mean and standard error of `rates_hz` at each value of the last column in `by`.

    They are taken over sessions, and under `animal_` over the animals' means.
    """
    points = curves.explode([by[-1], "rates_hz"]).astype({by[-1]: float, "rates_hz": float})
    days = points.groupby([*ANALYSIS, *by]).rates_hz.agg(n_sessions="count", rate_hz="mean", sem_hz="sem")
    animals = points.groupby([*ANALYSIS, *by, "subject_id"]).rates_hz.mean().groupby([*ANALYSIS, *by])
    return days.join(
        animals.agg(n_subjects="count", animal_rate_hz="mean", animal_sem_hz="sem")
    ).reset_index()
