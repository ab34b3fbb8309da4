"""The wing beat across sessions."""

from typing import Any

import pandas as pd

from batjoint.analysis.stats.inference import pearson
from batjoint.population.base import DAY, days_of, per_group, summary
from batjoint.population.rhythms.cells import ANALYSIS, rows_of
from batjoint.schemas.behaviour.paths import FlightPath
from batjoint.schemas.rhythms.wingbeat import Wingbeat


@summary(Wingbeat)
def wingbeat_frequencies(restriction: Any = None) -> pd.DataFrame:
    """Each animal's wing beat by both measures, and its variation over all flights and within a path."""
    measures = ("spectral_frequency_hz", "hilbert_frequency_hz")
    flights = rows_of(Wingbeat.Frequency & "spectral_frequency_hz is not null", restriction, *measures)
    flights = flights.merge((FlightPath.Member & days_of(flights)).frame("path_id"), how="left")

    def describe(group: pd.DataFrame) -> dict[str, Any]:
        by_path = group.groupby([*DAY, "path_id"]).spectral_frequency_hz
        return {
            "n_flights": len(group),
            **group[list(measures)].mean(),
            "measures_r": float(pearson(group.spectral_frequency_hz, group.hilbert_frequency_hz)),
            "cv": group.spectral_frequency_hz.std() / group.spectral_frequency_hz.mean(),
            "within_path_cv": (by_path.std() / by_path.mean()).median(),
        }

    return per_group(flights, describe, [*ANALYSIS, "subject_id"])
