"""How well flights are decoded, across sessions."""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from batjoint.analysis.stats.hierarchy import evidence
from batjoint.population.base import DAY, STUDY, of_days, per_group, summary
from batjoint.schemas.place.path_decoding import PathDecoding


@summary(
    PathDecoding,
    effects={
        "": "error with another path's maps less that with its own (share of the path)",
        "ks_": "the same as mean ranks within the day (share of the decoded flights)",
    },
)
def decoding_by_ensemble(restriction: Any = None) -> pd.DataFrame:
    """The error of decoding a flight with its own path's maps, held out, against another path's.

    The tests are one-sided. A path's own maps lack the decoded flight, so they do a little worse if
    all paths share one map.
    """
    trials = of_days(PathDecoding.Trial, PathDecoding, restriction).dropna(subset="rms_error_fraction")
    return compare_ensembles(trials)


def compare_ensembles(rows: pd.DataFrame) -> pd.DataFrame:
    """`decoding_by_ensemble` of these decoded flights."""

    def describe(trials: pd.DataFrame) -> dict[str, Any]:
        own, other = (trials.rms_error_fraction[trials.is_own_path == side] for side in (True, False))
        is_other = ~trials.is_own_path.astype(bool)
        # A day with one path has nothing to compare, and would set its errors against other days'.
        compared = trials.assign(is_other=is_other)[
            is_other.groupby([trials[name] for name in DAY]).transform("any")
        ]
        rank = compared.groupby(DAY).rms_error_fraction.rank(pct=True)
        return {
            "n_own": len(own),
            "n_other": len(other),
            "median_own_error_fraction": own.median(),
            "median_other_error_fraction": other.median(),
            "published_ks_p_value": scipy.stats.ks_2samp(own, other).pvalue
            if len(own) and len(other)
            else np.nan,
            **evidence(compared, "rms_error_fraction", between="is_other", tail="greater"),
            **evidence(compared, rank, between="is_other", tail="greater", prefix="ks_"),
        }

    return per_group(rows, describe, STUDY)
