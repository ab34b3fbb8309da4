"""Call rates across sessions (Forli et al. 2025)."""

from typing import Any

import numpy as np
import pandas as pd

from batjoint.population.base import DAY, per_group, summary
from batjoint.population.sonar.comparisons import ANALYSIS, by_session, over_sessions, paired_comparison
from batjoint.schemas.sonar.call_rates import CallRate


@summary(CallRate)
def call_rate_around_events(restriction: Any = None) -> pd.DataFrame:
    """Call rate around take-off, landing, turns, replays and random rest, averaged over sessions."""
    curves = by_session(CallRate.Around, restriction).rename(columns={"lags_s": "lag_s"})
    return over_sessions(curves, ["event", "lag_s"])


@summary(CallRate)
def call_rate_along_flights(restriction: Any = None) -> pd.DataFrame:
    """Call rate from take-off to landing, for straight flights and loops, averaged over sessions."""
    curves = by_session(CallRate.Along, restriction)
    phases = [(np.arange(len(rates)) + 0.5) / len(rates) for rates in curves.rates_hz]
    return over_sessions(
        curves.assign(flight_fraction=pd.Series(phases, dtype=object)), ["flight_kind", "flight_fraction"]
    )


@summary(CallRate)
def call_rate_comparisons(restriction: Any = None) -> pd.DataFrame:
    """Call rate in flight and at replays against rest, and at turns against flight, paired by session."""
    days, around = by_session(CallRate, restriction), by_session(CallRate.Around, restriction)
    events = around.merge(days[[*DAY, "flight_rate_hz", "rest_rate_hz"]]).rename(
        columns={"event_rate_hz": "value"}
    )
    turns, replays = (
        events[events.event == "turn"],
        events[events.event.isin(["sequence_replay", "decoded_replay"])],
    )
    pairs = [
        days.assign(event="flight", value=days.flight_rate_hz, against="rest", reference=days.rest_rate_hz),
        turns.assign(against="flight", reference=turns.flight_rate_hz),
        replays.assign(against="rest", reference=replays.rest_rate_hz),
    ]
    by = [*ANALYSIS, "event", "against"]
    return per_group(pd.concat(pairs), lambda group: paired_comparison(group.value, group.reference), by)
