"""Theta across sessions."""

from typing import Any

import pandas as pd

from batjoint.analysis.stats.inference import signed_rank_p
from batjoint.population.base import DAY, per_group, summary
from batjoint.population.rhythms.cells import ANALYSIS, rows_of
from batjoint.schemas.rhythms.theta import ThetaBout


@summary(ThetaBout)
def theta_in_flight(restriction: Any = None) -> pd.DataFrame:
    """Flights with theta, where bouts fall, and relative theta power in bouts against flight (signed-rank)."""
    days = rows_of(ThetaBout, restriction, "bout_theta_fraction", "flight_theta_fraction")
    keys = days[DAY].to_dict("records")
    flights = (ThetaBout.Takeoff & keys).frame("is_significant", "meets_published")
    bouts = (ThetaBout.Event & keys).frame("start_s", "stop_s", "flight_fraction")

    def describe(group: pd.DataFrame) -> dict[str, Any]:
        flown, found = flights.merge(group[DAY]), bouts.merge(group[DAY])
        return {
            "n_sessions": len(group),
            "n_flights": flown.meets_published.notna().sum(),
            "significant_fraction": flown.is_significant.astype(float).mean(),
            "published_fraction": flown.meets_published.astype(float).mean(),
            "n_bouts": len(found),
            "mean_bout_s": (found.stop_s - found.start_s).mean(),
            "rest_bout_fraction": (found.flight_fraction.dropna() < 0.5).mean(),
            "bout_theta_fraction": group.bout_theta_fraction.mean(),
            "flight_theta_fraction": group.flight_theta_fraction.mean(),
            "p_value": signed_rank_p(group.bout_theta_fraction - group.flight_theta_fraction),
        }

    return per_group(days, describe, ANALYSIS)
