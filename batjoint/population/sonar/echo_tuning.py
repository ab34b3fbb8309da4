"""Midbrain cells and sonar behaviour across sessions (Kothari et al. 2018, Forli et al. 2025)."""

from typing import Any

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from batjoint.analysis.sonar.echo_tuning import UNITS
from batjoint.population.base import DAY, per_group, summary
from batjoint.population.place.rate_maps import UNIT, described
from batjoint.schemas.sessions import Session
from batjoint.schemas.sonar.call_rates import CallRate
from batjoint.schemas.sonar.echo_tuning import EchoResponse, EchoTuning, SoundGroupTuning
from batjoint.schemas.sonar.echoes import EchoEvent
from batjoint.schemas.sonar.gamma import GammaPower
from batjoint.schemas.sonar.vocalizations import Vocalization
from batjoint.schemas.units.sorting import Unit

ANALYSIS = ["experiment_id", "analysis_id"]
REGION = [*ANALYSIS, "region"]
CLASSES = ("sensory", "sensorimotor", "vocal_premotor", "unclassified")
COMPARISONS = {  # what is compared: its table, then the column for sound groups or last calls, then the other
    "range_sd_m": (SoundGroupTuning.Width, "group_sd_m", "single_sd_m"),
    "best_range_m": (SoundGroupTuning.Shift, "group_range_m", "single_range_m"),
    "gamma_rms_uv": (GammaPower.Cell, "group_rms_uv", "single_rms_uv"),
    "last_call_probability": (SoundGroupTuning.FirstLast, "last_probability", "first_probability"),
    "last_call_range_m": (SoundGroupTuning.FirstLast, "last_range_m", "first_range_m"),
}
_MAX_EXACT_PAIRS = 200


def paired_comparison(values: ArrayLike, reference: ArrayLike) -> dict[str, Any]:
    """Wilcoxon's two-sided signed-rank test over the complete pairs, with the unpaired rank-sum beside it."""
    pairs = np.column_stack([np.asarray(values, dtype=float), np.asarray(reference, dtype=float)])
    a, b = pairs[np.isfinite(pairs).all(axis=1)].T
    change = (a - b)[a != b]
    row: dict[str, Any] = {"n_pairs": len(a), "n_lower": np.sum(change < 0), "n_higher": np.sum(change > 0)}
    row |= {"median": pd.Series(a).median(), "reference_median": pd.Series(b).median()}
    names = ("signed_rank_w", "p_value", "normal_p_value", "rank_sum_p_value")
    if not len(change):
        return row | dict.fromkeys(names, np.nan)
    normal = scipy.stats.wilcoxon(change, method="asymptotic")
    exact = scipy.stats.wilcoxon(change, method="exact") if len(change) <= _MAX_EXACT_PAIRS else normal
    unpaired = scipy.stats.mannwhitneyu(a, b, method="asymptotic")
    return row | dict(
        zip(names, (exact.statistic, exact.pvalue, normal.pvalue, unpaired.pvalue), strict=True)
    )


def by_session(table: Any, restriction: Any = None) -> pd.DataFrame:
    """Rows of a table, each with its experiment."""
    query = table & ({} if restriction is None else restriction)
    return query.frame().merge((Session().proj("experiment_id") & query.proj()).frame(), how="left")


@summary(EchoResponse)
def echo_cell_classes(restriction: Any = None) -> pd.DataFrame:
    """Numbers of sensory, sensorimotor, vocal premotor and unclassified cells."""

    def describe(cells: pd.DataFrame) -> dict[str, Any]:
        sensory = cells[cells.cell_class == "sensory"]
        return (
            {"n_cells": len(cells)}
            | {f"n_{name}": (cells.cell_class == name).sum() for name in CLASSES}
            | {
                "n_untested": cells.reason.count(),
                "n_answering_later_echoes": sensory.answers_later_echoes.sum(),
                "mean_latency_s": sensory.echo_latency_s.mean(),
                "median_spread_s": sensory.echo_spread_s.median(),
            }
        )

    return per_group(described(EchoResponse.Cell, restriction), describe, REGION)


def echo_fields(restriction: Any = None) -> pd.DataFrame:
    """One row per cell and dimension, with `best`, `sd` and `half_width` in the dimension's `unit`."""
    tables = []
    for name, unit in UNITS.items():
        rows = described(getattr(EchoTuning, name.title()), restriction)
        plain = {column: column.removesuffix(f"_{unit}") for column in rows} | {f"best_{name}_{unit}": "best"}
        tables.append(rows.rename(columns=plain).assign(dimension=name, unit=unit))
    return pd.concat(tables, ignore_index=True)


@summary(EchoTuning)
def echo_tuned_dimensions(restriction: Any = None) -> pd.DataFrame:
    """Numbers of cells tuned to each combination of range, azimuth and elevation, by both verdicts.

    A cell that could not be tested in one of the three counts as `untested`.
    """
    fields = echo_fields(restriction)
    verdicts = fields.melt(
        [*UNIT, "experiment_id", "region", "dimension"], ["is_significant", "meets_published"], "verdict"
    )
    verdicts["tuned_to"] = verdicts.dimension.where(verdicts.value.fillna(False).astype(bool))
    verdicts["tuned_to"] = verdicts.tuned_to.mask(verdicts.value.isna(), "untested")
    cells = verdicts.groupby([*UNIT, "experiment_id", "region", "verdict"], as_index=False).tuned_to.agg(
        lambda names: "untested" if "untested" in set(names) else " + ".join(names.dropna()) or "none"
    )
    return per_group(cells, lambda group: {"n_cells": len(group)}, [*REGION, "verdict", "tuned_to"])


@summary(EchoTuning)
def echo_tuning_distributions(restriction: Any = None) -> pd.DataFrame:
    """Quartiles of the best position and half width of significantly tuned cells, and their stability."""

    def describe(fields: pd.DataFrame) -> dict[str, Any]:
        tuned = fields[fields.is_significant.fillna(False).astype(bool)]
        row: dict[str, Any] = {"n_profiled": len(fields), "n_tuned": len(tuned)}
        for name in ("best", "half_width"):
            quartiles = tuned[name].astype(float).quantile([0.25, 0.5, 0.75])
            row |= dict(zip((f"q1_{name}", f"median_{name}", f"q3_{name}"), quartiles, strict=True))
        return row | {
            "n_tuned_in_halves": tuned.is_tuned_in_halves.sum(),
            "n_changed": tuned.has_changed.sum(),
            "median_stability": tuned.stability.median(),
        }

    return per_group(echo_fields(restriction), describe, [*REGION, "dimension", "unit"])


def compared_cells(measure: str, restriction: Any = None) -> pd.DataFrame:
    """The cells in one of the `COMPARISONS`, with `value` and `reference`. Ranges count only if tuned."""
    table, value, reference = COMPARISONS[measure]
    if measure.endswith("_m"):
        table &= (SoundGroupTuning.Cell & {"is_range_tuned": True}).proj()
    cells = described(table, restriction).rename(columns={value: "value", reference: "reference"})
    if measure == "last_call_range_m":
        cells["is_significant"] = pd.NA  # the row's verdict is on spike probability
    return cells.dropna(subset=["value", "reference"]).assign(measure=measure)


@summary(SoundGroupTuning)
def sound_group_effects(restriction: Any = None) -> pd.DataFrame:
    """Sound groups against single calls, and their last calls against their first, paired by cell."""

    def describe(cells: pd.DataFrame) -> dict[str, Any]:
        verdicts = (
            cells.reindex(columns=["is_significant", "meets_published"]).astype("Float64").sum(min_count=1)
        )
        counts = {"n_significant": verdicts.is_significant, "n_published": verdicts.meets_published}
        return paired_comparison(cells.value, cells.reference) | counts

    cells = pd.concat([compared_cells(measure, restriction) for measure in COMPARISONS], ignore_index=True)
    return per_group(cells, describe, [*REGION, "measure"])


@summary(GammaPower)
def gamma_latencies(restriction: Any = None) -> pd.DataFrame:
    """When gamma peaks after echo-evoked spikes, averaged over cells."""
    cells = described(GammaPower.Cell, restriction)
    names = {f"{kind}_peak_latency_s": kind for kind in ("group", "single")}
    long = cells.rename(columns=names).melt(REGION, list(names.values()), "calls").dropna()

    def describe(group: pd.DataFrame) -> dict[str, Any]:
        return {
            "n_cells": len(group),
            "mean_latency_s": group.value.mean(),
            "sd_latency_s": group.value.std(),
        }

    return per_group(long, describe, [*REGION, "calls"])


@summary(EchoTuning)
def echo_tuning_by_depth(restriction: Any = None) -> pd.DataFrame:
    """Spearman correlation of range tuning and gamma gain with a cell's position along its probe.

    Depths compare between sessions only while the probe stays in place, so each session stands alone.
    """
    tuned = described(EchoTuning.Range & {"is_significant": True}, restriction)
    gains = described(GammaPower.Cell, restriction)[[*UNIT, "gain_db"]]
    depths = (Unit & EchoTuning.Range().proj()).frame("site_y_um")
    by = ["experiment_id", *DAY, "group_id"]
    cells = tuned.merge(gains, how="left").merge(depths)
    long = cells.melt([*by, "site_y_um"], ["best_range_m", "sd_m", "gain_db"], "measure").dropna()

    def describe(group: pd.DataFrame) -> dict[str, Any]:
        varies = min(group.site_y_um.nunique(), group.value.nunique()) > 2
        r, p_value = (
            scipy.stats.spearmanr(group.site_y_um, group.value.astype(float)) if varies else (np.nan, np.nan)
        )
        return {"n_cells": len(group), "spearman_r": r, "p_value": p_value}

    return per_group(long, describe, [*by, "measure"])


@summary(EchoEvent)
def calls_by_range(restriction: Any = None, bin_m: float = 0.25) -> pd.DataFrame:
    """Call duration, call interval and the share of calls in sound groups, by the range of the first echo."""
    first = (EchoEvent.Echo & {"arrival_order": 1}).proj("range_m")
    calls = by_session(
        first * Vocalization.Call().proj("duration_s", "interval_s", "in_sound_group"), restriction
    )
    calls["range_m"] = (np.floor(calls.range_m / bin_m) + 0.5) * bin_m

    def describe(group: pd.DataFrame) -> dict[str, Any]:
        return {
            "n_calls": len(group),
            "median_duration_s": group.duration_s.median(),
            "median_interval_s": group.interval_s.median(),
            "sound_group_fraction": group.in_sound_group.mean(),
        }

    return per_group(calls, describe, [*ANALYSIS, "range_m"])


def _over_sessions(curves: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """The mean and standard error over sessions of `rates_hz` at each value of the last column in `by`."""
    points = curves.explode([by[-1], "rates_hz"]).astype({by[-1]: float, "rates_hz": float})
    rates = points.groupby([*ANALYSIS, *by]).rates_hz
    return rates.agg(n_sessions="count", rate_hz="mean", sem_hz="sem").reset_index()


@summary(CallRate)
def call_rate_around_events(restriction: Any = None) -> pd.DataFrame:
    """Call rate around take-off, landing, turns, replays and random rest, averaged over sessions."""
    curves = by_session(CallRate.Around, restriction).rename(columns={"lags_s": "lag_s"})
    return _over_sessions(curves, ["event", "lag_s"])


@summary(CallRate)
def call_rate_along_flights(restriction: Any = None) -> pd.DataFrame:
    """Call rate from take-off to landing, for straight flights and loops, averaged over sessions."""
    curves = by_session(CallRate.Along, restriction)
    phases = [(np.arange(len(rates)) + 0.5) / len(rates) for rates in curves.rates_hz]
    return _over_sessions(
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
