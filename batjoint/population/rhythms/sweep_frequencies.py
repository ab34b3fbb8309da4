"""The frequency of sweeps across sessions, and whether it follows the wing beat's, beside chance."""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from batjoint.analysis.rhythms.sweep_frequencies import beat_between_hz, pair_correlations
from batjoint.analysis.stats.hierarchy import evidence
from batjoint.analysis.stats.inference import pearson
from batjoint.population.base import DAY, days_of, per_group, summary
from batjoint.population.rhythms.cells import ANALYSIS, rows_of
from batjoint.population.rhythms.sweeps import FLIGHT, animals_mean, beyond_chance, flight_numbers
from batjoint.schemas.rhythms.sweeps import Sweep
from batjoint.schemas.rhythms.wingbeat import Wingbeat

_GATES = {"error": "rhythm_p_value", "instant": "count_p_value"}
_DAY_COLUMNS = (
    *("error_frequency_hz", "surrogate_error_frequency_hz", "excess_power_ratio"),
    *("instant_frequency_hz", "surrogate_instant_frequency_hz", *_GATES.values()),
)


def flight_frequencies(restriction: Any = None) -> pd.DataFrame:
    """Each used flight's wing beat, the peak of its error's spectrum, and its sweeps' median frequency."""
    flights = rows_of(Sweep.Decoding & "is_used", restriction, "error_frequency_hz")
    days = days_of(flights)
    events = (Sweep.Event & days & "instant_frequency_hz is not null").frame(
        "flight_id", "instant_frequency_hz"
    )
    flights = flights.merge((Wingbeat.Frequency & days).frame("hilbert_frequency_hz"))
    return flights.merge(events.groupby(FLIGHT, as_index=False).instant_frequency_hz.median(), how="left")


def _correlations(rows: pd.DataFrame) -> pd.DataFrame:
    """The correlations that both a day of these rows and its surrogates have."""
    days = days_of(rows)
    return (Sweep.Correlation & days & "r is not null and surrogate_r is not null").frame()


@summary(Sweep, effects={"": "the error's relative power at the wing beat's frequency, less the surrogates'"})
def sweep_frequencies(restriction: Any = None) -> pd.DataFrame:
    """The frequency of sweeps by both measures, and its correlation over flights with the wing beat's.

    Each stands beside the surrogates', and is NaN if chance explains the error's spectrum, or the count of
    sweeps. The correlations are within days. The `published_` columns pool all flights, whatever chance gives.
    """
    flights = flight_frequencies(restriction)
    all_days = (Sweep & days_of(flights)).frame(*_DAY_COLUMNS)
    correlations = _correlations(flights)

    def describe(group: pd.DataFrame) -> dict[str, Any]:
        days = all_days.merge(group[DAY].drop_duplicates())
        row = {"n_flights": len(group), "wingbeat_frequency_hz": group.hilbert_frequency_hz.dropna().median()}
        for measure, p_value in _GATES.items():
            shown, name = beyond_chance(days, p_value), f"{measure}_frequency_hz"
            own = correlations[correlations.measure == measure]
            row |= {
                name: shown[name].astype(float).groupby(shown.subject_id).median().dropna().median(),
                f"surrogate_{name}": animals_mean(days, f"surrogate_{name}"),
                f"published_{name}": group[name].dropna().median(),
                f"{measure}_r": animals_mean(own.merge(shown[DAY]), "r", "n_values"),
                f"surrogate_{measure}_r": animals_mean(own.merge(days[DAY]), "surrogate_r", "n_values"),
                f"published_{measure}_r": float(pearson(group[name], group.hilbert_frequency_hz)),
            }
        return row | evidence(days, "excess_power_ratio", tail="greater")

    return per_group(flights, describe, ANALYSIS)


@summary(
    Sweep,
    effects={
        "": "Spearman's correlation with the wing beat's frequency, less the surrogates'",
        "within_": "the correlation within flights, less the surrogates'",
    },
)
def sweep_frequencies_within_flights(restriction: Any = None) -> pd.DataFrame:
    """The frequency of consecutive sweeps against the wing beat's in the time between them.

    `spearman_rho` is over a day's pairs of sweeps, and `within_r` first removes each flight's means. Both are
    tested against the surrogates', since chance sweeps keep time with the wing beat too. The `published_`
    columns pool the pairs of all days, and take them as independent.
    """
    columns = ("flight_id", "time_s", "instant_frequency_hz", "wingbeat_frequency_hz")
    pairs = rows_of(Sweep.Event & "instant_frequency_hz is not null", restriction, *columns)
    pairs = pairs.astype({"wingbeat_frequency_hz": float})
    for names, day in pairs.groupby(DAY):
        # The first method did not store the wing beat's frequency.
        if day.wingbeat_frequency_hz.isna().all() and (beat := Wingbeat & dict(zip(DAY, names, strict=True))):
            pairs.loc[day.index, "wingbeat_frequency_hz"] = beat_between_hz(day, beat.reference())
    correlations = _correlations(pairs)

    def describe(group: pd.DataFrame) -> dict[str, Any]:
        days, row = correlations.merge(group[DAY].drop_duplicates()), pooled_pairs(group)
        for measure, name, prefix in (("pairs", "spearman_rho", ""), ("within", "within_r", "within_")):
            own = days[days.measure == measure]
            row[name] = animals_mean(own, "r", "n_values")
            row[f"surrogate_{name}"] = animals_mean(own, "surrogate_r", "n_values")
            row |= evidence(own, "r", chance="surrogate_r", weight="n_values", prefix=prefix)
        return row | {
            "spearman_p_value": row["p_value"],
            "published_p_value": row["published_spearman_p_value"],
        }

    return per_group(pairs.dropna(subset="wingbeat_frequency_hz"), describe, ANALYSIS)


def pooled_pairs(pairs: pd.DataFrame) -> dict[str, Any]:
    """Both correlations with their two-sided p-values, which take the pairs as independent."""
    flight = flight_numbers(pairs)
    sweep_hz, beat_hz = pairs[["instant_frequency_hz", "wingbeat_frequency_hz"]].to_numpy(float).T
    (rho, within), n_flights = pair_correlations(sweep_hz, beat_hz, flight), len(np.unique(flight))

    def p_value(r: float, n_free: int) -> float:
        return float(scipy.special.betainc(n_free / 2, 0.5, 1 - r**2)) if n_free > 0 else np.nan

    return {
        "n_pairs": len(pairs),
        "n_flights": n_flights,
        "published_spearman_rho": rho,
        "published_spearman_p_value": p_value(rho, len(pairs) - 2),
        "published_within_r": within,
        "published_within_p_value": p_value(within, len(pairs) - n_flights - 1),
    }
