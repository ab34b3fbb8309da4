"""Sweeps around turns and calls, across sessions, beside chance."""

from typing import Any

import numpy as np
import pandas as pd

from batjoint.analysis.rhythms.sweep_counts import TURN_EDGES_S, time_around_turns
from batjoint.analysis.stats.hierarchy import evidence
from batjoint.analysis.stats.inference import signed_rank_p
from batjoint.population.base import DAY, days_of, per_group, summary
from batjoint.population.rhythms.cells import ANALYSIS, rows_of
from batjoint.population.rhythms.sweeps import FLIGHT, animals_mean, per_curve, side_by_side
from batjoint.schemas.behaviour.flights import Flight
from batjoint.schemas.behaviour.paths import FlightPath
from batjoint.schemas.rhythms.sweeps import Sweep

TURN_REACH_S = 0.4


def turn_contrasts(bins: pd.DataFrame) -> pd.DataFrame:
    """For each day in these rows of `Sweep.TurnBin`, the rate beyond chance in the turn less that around it."""
    bins = bins.assign(excess=bins.n_sweeps - bins.surrogate_n_sweeps)
    sides = (bins[(bins.turn_lag_s.abs() < TURN_REACH_S) == is_near] for is_near in (True, False))
    near, far = (side.groupby(DAY)[["excess", "flown_s"]].sum().astype(float) for side in sides)
    change_hz = near.excess / near.flown_s - far.excess / far.flown_s.where(far.flown_s > 0)
    return near.assign(change_hz=change_hz).reset_index()


@summary(
    Sweep,
    effects={"": "sweeps beyond chance within 0.4 s of a turn, less those further off (Hz)"},
    along="lag_s",
)
def sweeps_around_turns(restriction: Any = None) -> pd.DataFrame:
    """The rate of sweeps within a second of a turn, per second flown at each lag, beside the surrogates'.

    The one test compares the lags within 0.4 s with the others. Single lags are not tested.
    """
    flights = rows_of(Sweep.Decoding & "is_used", restriction, "is_used")
    days = days_of(flights)
    turning = (FlightPath.Member & days & "turn_s is not null").proj("turn_s") * Flight.Event.proj(
        "start_s", "stop_s"
    )
    flights = flights.merge(turning.frame())
    events = (Sweep.Event & days & "turn_lag_s is not null").frame("flight_id", "turn_lag_s")
    all_bins = (Sweep.TurnBin & days).frame()

    def describe(group: pd.DataFrame) -> dict[str, Any]:
        flown_s = time_around_turns(group[["start_s", "stop_s"]].to_numpy() - group[["turn_s"]].to_numpy())
        counts = np.histogram(events.merge(group[FLIGHT]).turn_lag_s.to_numpy(float), TURN_EDGES_S)[0]
        bins = all_bins.merge(group[DAY].drop_duplicates())
        chance = bins.groupby("bin_id")[["surrogate_n_sweeps", "flown_s"]].sum().astype(float)
        chance = chance.reindex(range(1, len(TURN_EDGES_S)))
        return {
            "lag_s": (TURN_EDGES_S[1:] + TURN_EDGES_S[:-1]) / 2,
            "n_sweeps": counts,
            "flown_s": flown_s,
            "rate_hz": counts / np.where(flown_s > 0, flown_s, np.nan),
            "surrogate_rate_hz": (chance.surrogate_n_sweeps / chance.flown_s).to_numpy(),
        } | evidence(turn_contrasts(bins), "change_hz", weight="flown_s")

    return per_curve(flights, describe, ANALYSIS)


def call_contrasts(restriction: Any = None) -> pd.DataFrame:
    """Each day's call rates, and the size of its mean error in wing beats with and without calls."""
    rates = ("sweep_call_rate_hz", "flight_call_rate_hz", "surrogate_call_rate_hz", "excess_call_rate_hz")
    days = rows_of(Sweep & "flight_call_rate_hz is not null", restriction, *rates).astype(
        dict.fromkeys(rates, float)
    )
    sizes = ("surrogate_error_amplitude_m", "locked_amplitude_m", "n_matched_cycles")
    rows = (Sweep.CallAverage & days[DAY].to_dict("records") & {"stretch": "whole"}).frame(
        "error_amplitude_m", "published_error_amplitude_m", *sizes
    )
    rows = rows.merge(days[[*DAY, "experiment_id"]])
    # A result of the first method holds the paper's figure under the plain name.
    rows["matched_m"] = rows.error_amplitude_m.where(rows.n_matched_cycles.notna())
    rows["published_m"] = rows.published_error_amplitude_m.astype(float).fillna(
        rows.error_amplitude_m.astype(float)
    )
    return days.merge(
        side_by_side(rows, "calls", ("with", "without"), "matched_m", "published_m", *sizes), how="left"
    )


@summary(
    Sweep,
    effects={
        "": "locked amplitude of the error with calls, less that without (m)",
        "rate_": "call rate at sweeps beyond chance, as a share of that in flight",
    },
)
def sweeps_and_calls(restriction: Any = None) -> pd.DataFrame:
    """The error's cycle with and without calls, and the call rate at sweeps, beside the surrogates'.

    Amplitudes are of equal numbers of cycles from the same stretches of the paths. Noise alone gives an
    amplitude, so the test takes the `locked_` ones, which are zero by chance. The call rate is tested against that
    usual at the sweeps' phase and place. The `published_` tests are signed-rank tests over sessions.
    """

    def describe(days: pd.DataFrame) -> dict[str, Any]:
        rates = ("sweep_call_rate_hz", "flight_call_rate_hz", "surrogate_call_rate_hz")
        row, weight = {name: days[name].mean() for name in rates}, "with_n_matched_cycles"
        for calls in ("with", "without"):
            name = f"amplitude_{calls}_calls_m"
            row[name] = animals_mean(days, f"{calls}_matched_m", weight)
            row[f"surrogate_{name}"] = animals_mean(days, f"{calls}_surrogate_error_amplitude_m", weight)
            row[f"locked_{name}"] = animals_mean(days, f"{calls}_locked_amplitude_m", weight)
            row[f"published_{name}"] = days[f"{calls}_published_m"].mean()
        row |= evidence(days, "with_locked_amplitude_m", chance="without_locked_amplitude_m", weight=weight)
        row |= evidence(
            days, days.excess_call_rate_hz / days.flight_call_rate_hz.where(lambda hz: hz > 0), prefix="rate_"
        )
        published = signed_rank_p(days.with_published_m - days.without_published_m)
        return row | {
            "amplitude_p_value": row["p_value"],
            "published_p_value": published,
            "published_amplitude_p_value": published,
            "published_rate_p_value": signed_rank_p(days.sweep_call_rate_hz - days.flight_call_rate_hz),
        }

    return per_group(call_contrasts(restriction), describe, ANALYSIS)
