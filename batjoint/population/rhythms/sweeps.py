"""Sweeps across sessions: their count and phase, and the decoding error over the cycle, beside chance."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy

from batjoint.analysis.stats import circular
from batjoint.analysis.stats.hierarchy import ALPHA, evidence, mean_direction
from batjoint.analysis.stats.inference import signed_rank_p
from batjoint.population.base import DAY, per_group, summary
from batjoint.population.rhythms.cells import ANALYSIS, rows_of
from batjoint.schemas.rhythms.sweeps import Sweep
from batjoint.timeseries import Ints

FLIGHT = [*DAY, "flight_id"]
_SHOWN_BELOW_P = 0.01


def beyond_chance(days: pd.DataFrame, p_value: str) -> pd.DataFrame:
    """These days if their own p-values pass together, by Fisher's method; otherwise none of them.

    Noise has a phase and a frequency too, and one day in twenty passes by luck. This decides only whether there
    is anything to describe on these days. What holds for the species is tested over animals.
    """
    known = days[p_value].dropna().to_numpy(float)
    return days if len(known) and scipy.stats.combine_pvalues(known).pvalue < _SHOWN_BELOW_P else days[:0]


def per_flight(days: pd.DataFrame, column: str) -> pd.Series:
    return days[column].astype(float) / days.n_flights.where(days.n_flights > 0)


def animals_mean(rows: pd.DataFrame, values: Any, weight: Any = None) -> float:
    """The mean of the animals' means of their days."""
    return evidence(rows, values, weight=weight)["effect"]


def flight_numbers(rows: pd.DataFrame) -> Ints:
    return rows.groupby(FLIGHT).ngroup().to_numpy()


def per_curve(
    rows: pd.DataFrame, describe: Callable[[pd.DataFrame], Mapping[str, Any]], by: list[str]
) -> pd.DataFrame:
    """For each group, the rows of the curve that `describe` gives as columns."""
    tables = [
        pd.DataFrame({**dict(zip(by, names, strict=True)), **describe(group)})
        for names, group in rows.groupby(by)
    ]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=by)


@summary(
    Sweep,
    effects={
        "": "single sweeps per flight, less the surrogates'",
        "phase_": "summed phase vectors per flight, beyond the surrogates'",
    },
)
def sweep_phases(restriction: Any = None) -> pd.DataFrame:
    """The count and the wing-beat phase of single sweeps, beside those of surrogates without sweeps.

    `phase_rad` is that of the sweeps beyond chance, with its 95% interval over animals. It is NaN if chance
    explains their phases. `published_phase_rad` pools all single sweeps, and resamples flights for its interval.
    """
    counts = ("n_flights", "n_sweeps", "surrogate_n_sweeps", "excess_n_sweeps", "excess_resultant")
    phases = ("sweep_phase_rad", "sweep_vector_length", "surrogate_phase_rad", "surrogate_vector_length")
    days = rows_of(
        Sweep,
        restriction,
        "is_significant",
        "meets_published",
        "count_p_value",
        "phase_p_value",
        *counts,
        *phases,
    )
    events = (Sweep.Event & days[DAY].to_dict("records") & "wingbeat_phase_rad is not null").frame(
        "flight_id", "wingbeat_phase_rad", "extent_m"
    )

    def describe(group: pd.DataFrame) -> dict[str, Any]:
        found, shown = events.merge(group[DAY]), beyond_chance(group, "phase_p_value")
        phase_rad, chance = (
            found.wingbeat_phase_rad.to_numpy(float),
            group.dropna(subset="surrogate_phase_rad"),
        )
        has_chance = group.surrogate_n_sweeps[group.n_flights > 0].notna().all()
        weights = chance.surrogate_n_sweeps.to_numpy(float)
        vectors = chance.surrogate_vector_length.to_numpy(float) * np.exp(
            1j * chance.surrogate_phase_rad.to_numpy(float)
        )
        surrogate = np.average(vectors, weights=weights) if len(chance) else np.nan
        published = (
            *circular.mean_vector(phase_rad),
            *circular.mean_interval(phase_rad, np.random.default_rng(0), flight_numbers(found)),
        )
        names = ("phase_rad", "phase_low_rad", "phase_high_rad")
        published_names = (f"published_{name}" for name in ("phase_rad", "vector_length", *names[1:]))
        return {
            "n_significant": group.is_significant.eq(True).sum(),
            "n_published": group.meets_published.eq(True).sum(),
            "n_sweeps": group.n_sweeps.sum(),
            "n_sweeps_with_phase": len(found),
            "surrogate_n_sweeps": group.surrogate_n_sweeps.sum() if has_chance else np.nan,
            "sweeps_per_flight": animals_mean(group, per_flight(group, "n_sweeps")),
            "surrogate_sweeps_per_flight": animals_mean(group, per_flight(group, "surrogate_n_sweeps")),
            "mean_extent_m": found.extent_m.mean(),
            **dict(zip(names, mean_direction(shown, "sweep_phase_rad"), strict=True)),
            "vector_length": animals_mean(shown, "sweep_vector_length"),
            "surrogate_phase_rad": float(circular.wrap(np.angle(surrogate))),
            "surrogate_vector_length": abs(surrogate),
            **dict(zip(published_names, published, strict=True)),
            **evidence(group, per_flight(group, "excess_n_sweeps"), tail="greater"),
            **evidence(group, per_flight(group, "excess_resultant"), tail="greater", prefix="phase_"),
        }

    return per_group(days, describe, ANALYSIS)


def side_by_side(rows: pd.DataFrame, kind: str, kinds: tuple[str, str], *columns: str) -> pd.DataFrame:
    """One row for each day, with `<kind>_<column>` for both kinds of row."""
    index = [*DAY, "experiment_id"]
    sides = [
        rows[rows[kind] == name].set_index(index)[list(columns)].astype(float).add_prefix(f"{name}_")
        for name in kinds
    ]
    return sides[0].join(sides[1], how="inner").reset_index()


def reference_pairs(restriction: Any = None) -> pd.DataFrame:
    """Each day's locking of the decoding error to the wing beat and to the LFP."""
    columns = ("n_matched_cycles", "shared_excess_m", "shared_centre_z", "published_shared_centre_z")
    rows = rows_of(Sweep.Average, restriction, *columns)
    # A result of the first method holds the paper's figure under the plain name.
    is_old = rows.n_matched_cycles.isna()
    rows["published_z"] = rows.shared_centre_z.where(is_old, rows.published_shared_centre_z)
    rows["z"] = rows.shared_centre_z.mask(is_old)
    days = side_by_side(rows, "reference", ("wingbeat", "lfp"), "shared_excess_m", "z", "published_z")
    return days.dropna(subset=["wingbeat_published_z", "lfp_published_z"])


@summary(Sweep, effects={"": "locking of the error to the wing beat, less that to the LFP (m)"})
def sweep_references(restriction: Any = None) -> pd.DataFrame:
    """The locking of the decoding error to the wing beat against that to the LFP.

    Both are beyond the surrogates', on equal numbers of cycles from the same flights. The test takes the
    error's amplitude at any phase. `wingbeat_z` and `lfp_z` are the error at the trough, in SDs of chance.
    """

    def describe(days: pd.DataFrame) -> dict[str, Any]:
        return {
            "wingbeat_z": animals_mean(days, "wingbeat_z"),
            "lfp_z": animals_mean(days, "lfp_z"),
            "wingbeat_excess_m": animals_mean(days, "wingbeat_shared_excess_m"),
            "lfp_excess_m": animals_mean(days, "lfp_shared_excess_m"),
            "published_wingbeat_z": days.wingbeat_published_z.mean(),
            "published_lfp_z": days.lfp_published_z.mean(),
            "published_p_value": signed_rank_p(days.wingbeat_published_z - days.lfp_published_z),
        } | evidence(days, "wingbeat_shared_excess_m", chance="lfp_shared_excess_m")

    return per_group(reference_pairs(restriction), describe, ANALYSIS)


def cycle_averages(restriction: Any = None) -> pd.DataFrame:
    """Each day's mean error over the cycle of each reference."""
    columns = ("n_cycles", "error_curves_m", "surrogate_curve_m", "excess_amplitude_m")
    return rows_of(Sweep.Average & "error_curves_m is not null", restriction, *columns)


@summary(
    Sweep,
    effects={"": "amplitude of the error over the cycle, beyond the surrogates' (m)"},
    along="phase_rad",
)
def pooled_decoding_error(restriction: Any = None) -> pd.DataFrame:
    """The decoding error at each phase of the cycle, pooled over the cycles of all sessions, beside chance.

    `p_value` tests the whole curve. If it passes, `shift_p_value` says at which phases the error leads the
    surrogates'. It is never below `p_value`, and has no other correction for the number of phases.
    `published_shift_p_value` is the paper's, against shifted cycles.
    """
    return per_curve(
        cycle_averages(restriction),
        lambda days: pooled_curves(days) | curves_beside_chance(days),
        [*ANALYSIS, "reference"],
    )


def curves_beside_chance(days: pd.DataFrame) -> dict[str, Any]:
    """The surrogates' pooled error, the test of the whole curve, and that of each phase."""
    test = evidence(days, "excess_amplitude_m", tail="greater")
    if (days := days.dropna(subset="excess_amplitude_m")).empty:
        return {"surrogate_error_m": np.nan, "shift_p_value": np.nan} | test
    chance_m, p_value = np.array(list(days.surrogate_curve_m), dtype=float), test["p_value"]
    if p_value < ALPHA:
        lead_m = np.array([curves[0] for curves in days.error_curves_m]) - chance_m
        lead_m -= lead_m.mean(axis=1, keepdims=True)
        p_value = np.maximum(p_value, [evidence(days, one, tail="greater")["p_value"] for one in lead_m.T])
    pooled_m = np.average(chance_m, axis=0, weights=days.n_cycles.to_numpy(float))
    return {"surrogate_error_m": pooled_m, "shift_p_value": p_value} | test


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
        "published_shift_p_value": scipy.special.ndtr(
            (null_m - pooled_m) / np.where(null_sd_m > 0, null_sd_m, np.nan)
        ),
    }
