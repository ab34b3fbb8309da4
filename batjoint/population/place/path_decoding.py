"""How well flights are decoded, across sessions."""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from batjoint.population.base import STUDY, of_days, per_group, summary
from batjoint.schemas.place.path_decoding import PathDecoding


@summary(PathDecoding)
def decoding_by_ensemble(restriction: Any = None) -> pd.DataFrame:
    """The error of decoding a flight with its own path's maps, held out, against another path's."""
    trials = of_days(PathDecoding.Trial, PathDecoding, restriction).dropna(subset="rms_error_fraction")
    return compare_ensembles(trials)


def compare_ensembles(rows: pd.DataFrame) -> pd.DataFrame:
    """`decoding_by_ensemble` of these decoded flights."""

    def describe(trials: pd.DataFrame) -> dict[str, Any]:
        own, other = (trials.rms_error_fraction[trials.is_own_path == side] for side in (True, False))
        return {
            "n_own": len(own),
            "n_other": len(other),
            "median_own_error_fraction": own.median(),
            "median_other_error_fraction": other.median(),
            "ks_p_value": scipy.stats.ks_2samp(own, other).pvalue if len(own) and len(other) else np.nan,
        }

    return per_group(rows, describe, STUDY)
