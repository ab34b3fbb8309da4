"""Sweeps across sessions: their phase, frequency and circumstances, and a classifier from a lab's labels."""

import json
from typing import Any

import numpy as np
import pandas as pd
import scipy

from batjoint.analysis.rhythms import sweep_events
from batjoint.analysis.rhythms.phase import PhaseReference
from batjoint.analysis.rhythms.sweep_parameters import FEATURES
from batjoint.analysis.stats import circular
from batjoint.analysis.stats.inference import pearson, signed_rank_p
from batjoint.errors import InputError
from batjoint.population.base import DAY, per_group, summary
from batjoint.population.rhythms.cells import ANALYSIS, mean_phase, rows_of
from batjoint.schemas.behaviour.flights import Flight
from batjoint.schemas.behaviour.paths import FlightPath
from batjoint.schemas.rhythms.sweeps import Sweep
from batjoint.schemas.rhythms.wingbeat import Wingbeat
from batjoint.timeseries import Floats, Ints

FLIGHT = [*DAY, "flight_id"]
TURN_EDGES_S = np.linspace(-1, 1, 11)


@summary(Sweep)
def sweep_phases(restriction: Any = None) -> pd.DataFrame:
    """The days with sweeps, and the wing-beat phase of single sweeps.

    The 95% interval of the phase comes from resampling whole flights.
    """
    days = rows_of(Sweep, restriction, "is_significant", "meets_published")
    events = (Sweep.Event & days[DAY].to_dict("records") & "wingbeat_phase_rad is not null").frame(
        "flight_id", "wingbeat_phase_rad", "extent_m"
    )

    def describe(group: pd.DataFrame) -> dict[str, Any]:
        found = events.merge(group[DAY])
        return {
            "n_sessions": group.is_significant.notna().sum(),
            "n_significant": group.is_significant.eq(True).sum(),
            "n_published": group.meets_published.eq(True).sum(),
            "n_sweeps": len(found),
            "mean_extent_m": found.extent_m.mean(),
        } | mean_phase(found, "wingbeat_phase_rad")

    return per_group(days, describe, ANALYSIS)


@summary(Sweep)
def sweep_references(restriction: Any = None) -> pd.DataFrame:
    """The decoding error at the trough of the wing beat against that of the LFP, on the same flights.

    Each is in standard deviations of its shifted cycles. The test is a signed-rank test over sessions.
    """
    rows = rows_of(Sweep.Average & "shared_centre_z is not null", restriction, "shared_centre_z")

    def describe(group: pd.DataFrame) -> dict[str, Any]:
        z = (
            group.pivot(index=DAY, columns="reference", values="shared_centre_z")
            .reindex(columns=["wingbeat", "lfp"])
            .dropna()
        )
        return {
            "n_sessions": len(z),
            "wingbeat_z": z.wingbeat.mean(),
            "lfp_z": z.lfp.mean(),
            "p_value": signed_rank_p(z.wingbeat - z.lfp),
        }

    return per_group(rows, describe, ANALYSIS)


@summary(Sweep)
def pooled_decoding_error(restriction: Any = None) -> pd.DataFrame:
    """The decoding error at each phase of the cycle, pooled over the cycles of all sessions.

    The p-value is the paper's, against shifted cycles and not corrected for the number of phases.
    """
    rows = rows_of(Sweep.Average & "error_curves_m is not null", restriction, "n_cycles", "error_curves_m")
    by = [*ANALYSIS, "reference"]
    tables = [
        pd.DataFrame(dict(zip(by, names, strict=True)) | pooled_curves(group))
        for names, group in rows.groupby(by)
    ]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=by)


def pooled_curves(days: pd.DataFrame) -> dict[str, Any]:
    """The days' curves weighted by their cycles. Days are shifted independently, so those variances add."""
    mean_m, error_m, shifted_m, spread_m = np.array(list(days.error_curves_m), dtype=float).swapaxes(0, 1)
    n_cycles = days.n_cycles.to_numpy(float)
    weight = n_cycles / n_cycles.sum()
    pooled_m, null_m, null_sd_m = weight @ mean_m, weight @ shifted_m, np.sqrt(weight**2 @ spread_m**2)
    between = weight @ (mean_m - pooled_m) ** 2 / n_cycles.sum()
    return {
        "phase_rad": circular.bin_centres(len(pooled_m)),
        "n_sessions": len(days),
        "n_cycles": int(n_cycles.sum()),
        "error_m": pooled_m,
        "standard_error_m": np.sqrt(weight**2 @ error_m**2 + between),
        "shifted_error_m": null_m,
        "shifted_sd_m": null_sd_m,
        "shift_p_value": scipy.special.ndtr((null_m - pooled_m) / np.where(null_sd_m > 0, null_sd_m, np.nan)),
    }


def flight_frequencies(restriction: Any = None) -> pd.DataFrame:
    """Each used flight's wing beat, the peak of its error's spectrum, and its sweeps' median frequency."""
    flights = rows_of(Sweep.Decoding & "is_used", restriction, "error_frequency_hz")
    days = flights[DAY].drop_duplicates().to_dict("records")
    events = (Sweep.Event & days & "instant_frequency_hz is not null").frame(
        "flight_id", "instant_frequency_hz"
    )
    flights = flights.merge((Wingbeat.Frequency & days).frame("hilbert_frequency_hz"))
    return flights.merge(events.groupby(FLIGHT, as_index=False).instant_frequency_hz.median(), how="left")


@summary(Sweep)
def sweep_frequencies(restriction: Any = None) -> pd.DataFrame:
    """The frequency of sweeps by both measures, and its correlation over flights with the wing beat's."""
    return per_group(
        flight_frequencies(restriction),
        lambda group: {
            "n_flights": len(group),
            "wingbeat_frequency_hz": group.hilbert_frequency_hz.dropna().median(),
            "error_frequency_hz": group.error_frequency_hz.dropna().median(),
            "instant_frequency_hz": group.instant_frequency_hz.dropna().median(),
            "error_r": float(pearson(group.error_frequency_hz, group.hilbert_frequency_hz)),
            "instant_r": float(pearson(group.instant_frequency_hz, group.hilbert_frequency_hz)),
        },
        ANALYSIS,
    )


@summary(Sweep)
def sweep_frequencies_within_flights(restriction: Any = None) -> pd.DataFrame:
    """The frequency of consecutive sweeps against the wing beat's in the time between them.

    `spearman_rho` pools all pairs of sweeps, as the paper does. `within_r` first removes each flight's means.
    """
    columns = ("flight_id", "time_s", "instant_frequency_hz")
    pairs = rows_of(Sweep.Event & "instant_frequency_hz is not null", restriction, *columns)
    pairs["wingbeat_frequency_hz"] = np.nan
    for names, day in pairs.groupby(DAY):
        if beat := Wingbeat & dict(zip(DAY, names, strict=True)):
            stop_s = day.time_s.to_numpy(float)
            start_s = stop_s - 1 / day.instant_frequency_hz.to_numpy(float)
            pairs.loc[day.index, "wingbeat_frequency_hz"] = mean_frequency_hz(
                beat.reference(), start_s, stop_s
            )
    return per_group(pairs.dropna(subset="wingbeat_frequency_hz"), frequency_correlations, ANALYSIS)


def mean_frequency_hz(reference: PhaseReference, start_s: Floats, stop_s: Floats) -> Floats:
    """Cycles per second from each start to its stop; NaN unless there is a phase throughout."""
    is_unbroken = reference.valid.index(start_s) == reference.valid.index(stop_s)
    cycles = reference.cycles_at(stop_s) - reference.cycles_at(start_s)
    return np.where(is_unbroken, cycles / (stop_s - start_s), np.nan)


def frequency_correlations(pairs: pd.DataFrame) -> dict[str, Any]:
    """Both correlations with their two-sided p-values, which take the pairs as independent."""
    both, flight = (
        pairs[["instant_frequency_hz", "wingbeat_frequency_hz"]].astype(float),
        _flight_numbers(pairs),
    )
    rho = float(pearson(*both.rank().to_numpy().T))
    within = float(pearson(*(both - both.groupby(flight).transform("mean")).round(9).to_numpy().T))

    def p_value(r: float, n_free: int) -> float:
        return float(scipy.special.betainc(n_free / 2, 0.5, 1 - r**2)) if n_free > 0 else np.nan

    n_flights = len(np.unique(flight))
    return {
        "n_pairs": len(pairs),
        "n_flights": n_flights,
        "spearman_rho": rho,
        "spearman_p_value": p_value(rho, len(pairs) - 2),
        "within_r": within,
        "within_p_value": p_value(within, len(pairs) - n_flights - 1),
    }


@summary(Sweep)
def sweeps_around_turns(restriction: Any = None) -> pd.DataFrame:
    """The rate of sweeps within a second of a turn, per second flown at each lag."""
    flights = rows_of(Sweep.Decoding & "is_used", restriction, "is_used")
    days = flights[DAY].drop_duplicates().to_dict("records")
    flights = flights.merge((FlightPath.Member & days & "turn_s is not null").frame("turn_s"))
    flights = flights.merge((Flight.Event & days).frame("start_s", "stop_s"))
    events, tables = (Sweep.Event & days).frame("flight_id", "turn_lag_s"), []
    for names, group in flights.groupby(ANALYSIS):
        ends_s = group[["start_s", "stop_s"]].to_numpy() - group[["turn_s"]].to_numpy()
        flown_s = np.diff(np.clip(TURN_EDGES_S, ends_s[:, :1], ends_s[:, 1:])).sum(axis=0)
        counts = np.histogram(events.merge(group[FLIGHT]).turn_lag_s.to_numpy(float), TURN_EDGES_S)[0]
        columns = {
            "lag_s": (TURN_EDGES_S[1:] + TURN_EDGES_S[:-1]) / 2,
            "n_sweeps": counts,
            "flown_s": flown_s,
        }
        columns["rate_hz"] = counts / np.where(flown_s > 0, flown_s, np.nan)
        tables.append(pd.DataFrame(dict(zip(ANALYSIS, names, strict=True)) | columns))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=ANALYSIS)


@summary(Sweep)
def sweeps_and_calls(restriction: Any = None) -> pd.DataFrame:
    """The call rate at sweeps against that in flight, and the error's cycle with and without calls.

    Both tests are signed-rank tests over sessions.
    """
    days = rows_of(
        Sweep & "flight_call_rate_hz is not null", restriction, "sweep_call_rate_hz", "flight_call_rate_hz"
    )
    for calls in ("with", "without"):
        chosen = Sweep.CallAverage & days[DAY].to_dict("records") & {"calls": calls, "stretch": "whole"}
        days = days.merge(
            chosen.frame("error_amplitude_m")[[*DAY, "error_amplitude_m"]].rename(
                columns={"error_amplitude_m": f"{calls}_m"}
            ),
            how="left",
        )
    return per_group(
        days,
        lambda group: {
            "n_sessions": len(group),
            "sweep_call_rate_hz": group.sweep_call_rate_hz.mean(),
            "flight_call_rate_hz": group.flight_call_rate_hz.mean(),
            "rate_p_value": signed_rank_p(group.sweep_call_rate_hz - group.flight_call_rate_hz),
            "amplitude_with_calls_m": group.with_m.mean(),
            "amplitude_without_calls_m": group.without_m.mean(),
            "amplitude_p_value": signed_rank_p(group.with_m - group.without_m),
        },
        ANALYSIS,
    )


@summary(Sweep)
def sweep_classifier(restriction: Any = None) -> pd.DataFrame:
    """A classifier of sweeps, trained on the labels in the session specs.

    `held_out_accuracy` is balanced over good and noise, on flights that the model did not see. To use the
    model, paste `classifier` under `sweep` in the experiment spec.
    """
    columns = ("flight_id", "is_labelled_good", *FEATURES)
    tables = [
        rows_of(part & "is_labelled_good is not null", restriction, *columns)
        for part in (Sweep.Event, Sweep.Rejected)
    ]

    def describe(group: pd.DataFrame) -> dict[str, Any]:
        is_good = group.is_labelled_good.to_numpy(bool)
        row = {"n_good": is_good.sum(), "n_noise": (~is_good).sum()}
        try:
            weights, accuracy = sweep_events.train_classifier(group, is_good, _flight_numbers(group))
        except InputError as error:
            return row | {"held_out_accuracy": np.nan, "classifier": None, "reason": str(error)}
        return row | {"held_out_accuracy": accuracy, "classifier": json.dumps(weights), "reason": None}

    labelled = pd.concat([table for table in tables if len(table)] or tables[:1])
    return per_group(labelled.sort_values([*DAY, "sweep_id"]), describe, ANALYSIS)


def _flight_numbers(rows: pd.DataFrame) -> Ints:
    return rows.groupby(FLIGHT).ngroup().to_numpy()
