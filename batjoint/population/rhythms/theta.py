"""Theta across sessions."""

from typing import Any

import pandas as pd

from batjoint.analysis.stats.hierarchy import evidence
from batjoint.analysis.stats.inference import signed_rank_p
from batjoint.population.base import DAY, per_group, summary
from batjoint.population.rhythms.cells import ANALYSIS, rows_of
from batjoint.schemas.rhythms.theta import ThetaBout

EFFECTS = {
    "": "theta's share of the power in bouts, less that in flight",
    "takeoff_": "share of the take-offs with a significant rise, less alpha",
}


@summary(ThetaBout, effects=EFFECTS)
def theta_in_flight(restriction: Any = None) -> pd.DataFrame:
    """Flights with theta, where bouts fall, and relative theta power in bouts against flight.

    Bouts are chosen for their theta, so the main test says only that flight has less than they do. The test
    `takeoff_` asks whether theta rises at more take-offs than chance. Each share has its chance beside it.
    """
    columns = ("bout_theta_fraction", "flight_theta_fraction", "flight_time_s", "searched_s")
    days = rows_of(ThetaBout, restriction, "parameters", *columns).astype(dict.fromkeys(columns, float))
    days["alpha"] = [parameters["alpha"] for parameters in days.parameters]
    days["rest_share"] = 1 - days.flight_time_s / days.searched_s
    keys = days[DAY].to_dict("records")
    flights = (ThetaBout.Takeoff & keys).frame("is_significant", "meets_published", "detectable_gain")
    bouts = (ThetaBout.Event & keys).frame("start_s", "stop_s", "flight_fraction")

    def describe(group: pd.DataFrame) -> dict[str, Any]:
        flown, found = flights.merge(group[[*DAY, "alpha"]]), bouts.merge(group[[*DAY, "rest_share"]])
        placed = found.dropna(subset="flight_fraction")
        return {
            "n_searched_sessions": len(group),
            "n_flights": flown.meets_published.notna().sum(),
            "significant_fraction": flown.is_significant.astype(float).mean(),
            "chance_fraction": flown.alpha.mean(),
            "median_detectable_gain": flown.detectable_gain.astype(float).dropna().median(),
            "published_fraction": flown.meets_published.astype(float).mean(),
            "n_bouts": len(found),
            "mean_bout_s": (found.stop_s - found.start_s).mean(),
            "rest_bout_fraction": (placed.flight_fraction < 0.5).mean(),
            "chance_rest_bout_fraction": placed.rest_share.mean(skipna=False),
            "bout_theta_fraction": group.bout_theta_fraction.mean(),
            "flight_theta_fraction": group.flight_theta_fraction.mean(),
            "published_p_value": signed_rank_p(group.bout_theta_fraction - group.flight_theta_fraction),
            **evidence(group, "bout_theta_fraction", chance="flight_theta_fraction"),
            **evidence(flown, "is_significant", chance="alpha", tail="greater", prefix="takeoff_"),
        }

    return per_group(days, describe, ANALYSIS)
