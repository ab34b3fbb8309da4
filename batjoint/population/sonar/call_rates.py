"""Call rates across sessions (Forli et al. 2025)."""

from typing import Any

import numpy as np
import pandas as pd

from batjoint.population.base import DAY, per_group, summary
from batjoint.population.sonar.comparisons import ANALYSIS, by_session, over_sessions, paired_evidence
from batjoint.schemas.sonar.call_rates import CallRate

MIN_EXPECTED_CALLS = 5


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


def compared_rates(restriction: Any = None) -> pd.DataFrame:
    """For each day and `event`, its rate as `value`, the `reference` rate, and their relative `change`."""
    days, around = by_session(CallRate, restriction), by_session(CallRate.Around, restriction)
    days["bin_s"] = [parameters["bin_s"] for parameters in days.parameters]
    events = around.merge(days[[*DAY, "flight_rate_hz", "rest_rate_hz", "bin_s"]])
    events = events[events.event.isin(["turn", "sequence_replay", "decoded_replay"])]
    is_turn = events.event == "turn"
    events = events.assign(
        against=np.where(is_turn, "flight", "rest"),
        value=events.event_rate_hz,
        reference=events.flight_rate_hz.where(is_turn, events.rest_rate_hz),
    )
    # Few calls fall on events. Only a change that is linear in their number is zero by chance.
    events["change"] = events.value / events.reference.where(events.reference > 0) - 1
    events["weight"] = events.reference * events.n_events * events.bin_s  # the calls expected
    days = days.assign(event="flight", against="rest", value=days.flight_rate_hz, reference=days.rest_rate_hz)
    days = days.assign(change=2 * (days.value - days.reference) / (days.value + days.reference), weight=1.0)
    columns = [*DAY, "experiment_id", "event", "against", "value", "reference", "change", "weight"]
    pairs = pd.concat([days[columns], events[columns]], ignore_index=True)
    return pairs.assign(published_value=pairs.value, published_reference=pairs.reference)


def rate_evidence(pairs: pd.DataFrame) -> dict[str, Any]:
    """The test of one event's `compared_rates`. A bat that rarely calls is silent at most events by chance."""
    unit = "subject_id" if pairs.subject_id.nunique() > 1 else "session_id"
    n_expected, untested = pairs.groupby(unit).weight.sum().median(), None
    if (pairs.event != "flight").all() and n_expected < MIN_EXPECTED_CALLS:
        whose = "an animal" if unit == "subject_id" else "a day"
        untested = (
            f"chance puts {n_expected:.1f} calls of {whose} at these events, and a test takes "
            f"{MIN_EXPECTED_CALLS}; raise call_rate.bin_s"
        )
    return paired_evidence(pairs, "weight", untested)


@summary(
    CallRate, effects={"": "call rate less the reference, over the reference; for flight, over their mean"}
)
def call_rate_comparisons(restriction: Any = None) -> pd.DataFrame:
    """Call rate in flight and at replays against rest, and at turns against flight, paired by session."""
    return per_group(compared_rates(restriction), rate_evidence, [*ANALYSIS, "event", "against"])
