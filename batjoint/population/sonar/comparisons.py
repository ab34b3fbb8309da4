"""The rows and the paired test that the summaries of sonar share."""

from typing import Any

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from batjoint.schemas.sessions import Session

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


def by_session(table: Any, restriction: Any = None) -> pd.DataFrame:
    """Rows of a table, each with its experiment."""
    query = table & ({} if restriction is None else restriction)
    return query.frame().merge((Session().proj("experiment_id") & query.proj()).frame(), how="left")


def over_sessions(curves: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """The mean and standard error over sessions of `rates_hz` at each value of the last column in `by`."""
    points = curves.explode([by[-1], "rates_hz"]).astype({by[-1]: float, "rates_hz": float})
    rates = points.groupby([*ANALYSIS, *by]).rates_hz
    return rates.agg(n_sessions="count", rate_hz="mean", sem_hz="sem").reset_index()
