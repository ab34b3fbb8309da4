"""Replays and fields against the length of a path (Forli et al. 2025, Figure 2g-i, Extended Data 4 and 6-8)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy

from batjoint.population.base import DAY, per_group, summary
from batjoint.population.replay.events import GROUP, SEARCH, STUDY, of_days, replays, searched_paths
from batjoint.schemas.behaviour.paths import FlightPath, PathDecoding, PathField
from batjoint.schemas.replay.events import Replay
from batjoint.schemas.units.ensemble import Ensemble

LENGTH_GROUPS_M = (3.0, 7.0, 13.0)  # the paper's short and long flights lie between these
REPLAY_MEASURES = [
    "duration_s",
    "speed_mps",
    "active_fraction",
    "rank_correlation",
    "weighted_correlation",
    "replay_score",
    "posterior_spread",
    "coverage_fraction",
]
FIELD_MEASURES = ["mean_width_m", "mean_spacing_m", "n_place_cells"]


def clear_forward_replays(
    restriction: Any = None,
    verdict: str = "is_significant",
    min_rank_correlation: float = 0.4,
    min_active_cells: int = 7,
    min_active_fraction: float = 0.3,
    min_coverage_fraction: float = 0.7,
) -> pd.DataFrame:
    """The forward replays whose duration the paper trusts. Its verdict brings its own duration and speed."""
    events = replays(restriction, verdict)
    sequence = (
        (events.rank_correlation >= min_rank_correlation)
        & (events.n_active_cells >= min_active_cells)
        & (events.active_fraction >= min_active_fraction)
    )
    events = events[
        (events.direction == "forward") & (sequence | (events.coverage_fraction > min_coverage_fraction))
    ]
    events = events.merge(of_days(FlightPath.Path.proj("length_m"), Replay, restriction))
    if verdict == "meets_published":
        events["duration_s"] = events.published_duration_s.fillna(events.duration_s)
        events["speed_mps"] = (events.length_m / events.published_duration_s).fillna(events.speed_mps)
    return events


def replays_by_path(restriction: Any = None, verdict: str = "is_significant", **limits: Any) -> pd.DataFrame:
    """Each path's length, and the means over its `clear_forward_replays`."""
    events = clear_forward_replays(restriction, verdict, **limits)
    return searched_paths(restriction, events).merge(
        events.groupby(SEARCH, as_index=False)[REPLAY_MEASURES].mean()
    )


def fields_by_path(restriction: Any = None) -> pd.DataFrame:
    """Each path's length, and the number, width and spacing of its place fields."""
    return of_days(PathField.Path * FlightPath.Path.proj("length_m"), PathField, restriction)


def compare_lengths(
    paths: pd.DataFrame, measures: list[str], by: list[str], groups_m: Sequence[float]
) -> pd.DataFrame:
    """Each measure of these paths against their length."""

    def describe(rows: pd.DataFrame) -> dict[str, Any]:
        rows = rows.astype({"value": float})
        short, long = (rows.value[rows.length_m.between(*groups_m[i : i + 2], "left")] for i in (0, 1))
        fit = _regression(rows)
        return {
            "n_paths": len(rows),
            "slope_per_m": fit[0],
            "correlation": fit[1],
            "p_value": fit[2],
            "median_session_correlation": pd.Series([_regression(day)[1] for _, day in rows.groupby(DAY)])
            .dropna()
            .median(),
            "n_short": len(short),
            "n_long": len(long),
            "median_short": short.median(),
            "median_long": long.median(),
            "rank_sum_p_value": scipy.stats.mannwhitneyu(short, long).pvalue
            if len(short) and len(long)
            else np.nan,
        }

    long_form = paths.melt(list(dict.fromkeys([*by, *DAY, "length_m"])), measures, "measure").dropna()
    return per_group(long_form, describe, [*by, "measure"])


def _regression(rows: pd.DataFrame) -> tuple[float, float, float]:
    """Slope, correlation and p-value of `value` on length. Two points fit any line, so they have no p-value."""
    if min(rows.length_m.nunique(), rows.value.nunique()) < 2:
        return np.nan, np.nan, np.nan
    fit = scipy.stats.linregress(rows.length_m, rows.value)
    return fit.slope, fit.rvalue, fit.pvalue if len(rows) > 2 else np.nan


@summary(Replay)
def replay_against_length(
    restriction: Any = None,
    verdict: str = "is_significant",
    groups_m: Sequence[float] = LENGTH_GROUPS_M,
    **limits: Any,
) -> pd.DataFrame:
    """Replay duration, speed and quality against path length: a regression, and short against long paths."""
    paths = replays_by_path(restriction, verdict, **limits)
    return compare_lengths(paths, ["flight_duration_s", *REPLAY_MEASURES], GROUP, groups_m)


@summary(PathField)
def fields_against_length(
    restriction: Any = None, groups_m: Sequence[float] = LENGTH_GROUPS_M
) -> pd.DataFrame:
    """Field width, field spacing and the number of place cells against path length."""
    return compare_lengths(fields_by_path(restriction), FIELD_MEASURES, STUDY, groups_m)


@summary(Replay)
def replay_pair_timing(
    restriction: Any = None, verdict: str = "is_significant", bin_m: float = 0.5, **limits: Any
) -> pd.DataFrame:
    """The time between two cells' first spikes in a forward sequence, against the distance between their fields.

    The interval is positive when the cell with the earlier field fires first. Each pair of cells counts once,
    with its mean over the replays in which both fire.
    """
    events = clear_forward_replays(restriction, verdict, **limits)
    pairs = [pd.DataFrame(columns=[*STUDY, "distance_m", "interval_s"])]
    for (experiment_id, *day), of_day in events[events.method == "sequence"].groupby(["experiment_id", *DAY]):
        key = dict(zip(DAY, day, strict=True))
        spikes = (Ensemble & key).spikes()
        for path_id, rows in of_day.groupby("path_id"):
            fields = (PathField & key).fields(path_id)
            trains = [np.r_[spikes[fields.ids[cell]], np.inf] for cell in fields.place_order]
            first_s = (
                np.array([train[train.searchsorted(rows.start_s)] for train in trains])
                - rows.start_s.to_numpy()
            )
            fired = first_s < rows.duration_s.to_numpy()
            lead_s = np.where(fired, first_s, 0) @ fired.T
            n_shared = fired.astype(float) @ fired.T
            a, b = np.nonzero(np.triu(n_shared, 1))
            peaks_m = fields.cells.peak_m.to_numpy()[fields.place_order]
            found = {
                "distance_m": ((peaks_m[b] - peaks_m[a]) // bin_m + 0.5) * bin_m,
                "interval_s": (lead_s.T - lead_s)[a, b] / n_shared[a, b],
            }
            pairs.append(
                pd.DataFrame(found).assign(experiment_id=experiment_id, analysis_id=key["analysis_id"])
            )

    def describe(rows: pd.DataFrame) -> dict[str, Any]:
        return {
            "n_pairs": len(rows),
            "mean_interval_s": rows.interval_s.mean(),
            "sem_s": rows.interval_s.sem(),
        }

    return per_group(pd.concat(pairs[1:] or pairs), describe, [*STUDY, "distance_m"])


@summary(PathDecoding)
def decoding_by_ensemble(restriction: Any = None) -> pd.DataFrame:
    """The error of decoding a flight with its own path's maps, held out, against another path's."""
    trials = of_days(PathDecoding.Trial, PathDecoding, restriction).dropna(subset="rms_error_fraction")
    return compare_ensembles(trials)


def compare_ensembles(rows: pd.DataFrame) -> pd.DataFrame:
    """`decoding_by_ensemble` of these decoded flights."""

    def describe(trials: pd.DataFrame) -> dict[str, Any]:
        own, other = (trials.rms_error_fraction[trials.is_own_path == side] for side in (True, False))
        return {
            "n_own": len(own),
            "n_other": len(other),
            "median_own_error_fraction": own.median(),
            "median_other_error_fraction": other.median(),
            "ks_p_value": scipy.stats.ks_2samp(own, other).pvalue if len(own) and len(other) else np.nan,
        }

    return per_group(rows, describe, STUDY)
