"""Replays against the length of a path (Forli et al. 2025, Figure 2g-i, Extended Data 4 and 6-8)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from batjoint.analysis.stats.hierarchy import COLUMNS
from batjoint.errors import InputError, did_you_mean
from batjoint.population.base import DAY, STUDY, of_days, per_group, summary
from batjoint.population.place.path_fields import LENGTH_EFFECTS, LENGTH_GROUPS_M, compare_lengths
from batjoint.population.replay.events import GROUP, NO_REAL_DAY, SEARCH, replays, searched_paths
from batjoint.schemas.behaviour.paths import FlightPath
from batjoint.schemas.place.path_fields import PathField
from batjoint.schemas.replay.events import Replay
from batjoint.schemas.units.ensemble import Ensemble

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
MEASURES = ("flight_duration_s", *REPLAY_MEASURES)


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
        events["speed_mps"] = events.published_speed_mps.fillna(
            events.length_m / events.published_duration_s
        ).fillna(events.speed_mps)
    return events


def replays_by_path(restriction: Any = None, verdict: str = "is_significant", **limits: Any) -> pd.DataFrame:
    """Each path's length, and the means over its `clear_forward_replays`.

    Except under the paper's verdict, duration and speed are medians, which a few false replays do not move.
    """
    events = clear_forward_replays(restriction, verdict, **limits)
    averages = dict.fromkeys([*REPLAY_MEASURES, "exceeds_chance"], "mean")
    if verdict != "meets_published":
        averages |= {"duration_s": "median", "speed_mps": "median"}
    return searched_paths(restriction, events).merge(events.groupby(SEARCH, as_index=False).agg(averages))


@summary(Replay, effects=LENGTH_EFFECTS)
def replay_against_length(
    restriction: Any = None,
    verdict: str = "is_significant",
    groups_m: Sequence[float] = LENGTH_GROUPS_M,
    *,
    measures: Sequence[str] = MEASURES,
    **limits: Any,
) -> pd.DataFrame:
    """Replay duration, speed and quality against path length: a regression, and short against long paths.

    Only days that exceed chance are tested. A false replay lasts as long as its burst, so false replays alone
    would give a constant duration, and a speed that grows with the path. `measures` chooses the rows.
    """
    chosen = [measures] if isinstance(measures, str) else list(measures)
    for name in set(chosen) - set(MEASURES):
        raise InputError(f'There is no measure "{name}".{did_you_mean(name, MEASURES)}')
    return compare_replay_lengths(replays_by_path(restriction, verdict, **limits), chosen, groups_m)


def compare_replay_lengths(
    paths: pd.DataFrame, measures: list[str], groups_m: Sequence[float] = LENGTH_GROUPS_M
) -> pd.DataFrame:
    """`replay_against_length` of these paths."""
    names = [*GROUP, "measure"]
    found, is_real = compare_lengths(paths, measures, GROUP, groups_m), paths.exceeds_chance == 1
    if is_real.all():
        return found
    tests = [prefix + name for prefix in LENGTH_EFFECTS for name in COLUMNS]
    tested = compare_lengths(paths[is_real], measures, GROUP, groups_m).reindex(columns=[*names, *tests])
    found = found.drop(columns=tests).merge(tested.astype(dict.fromkeys(names, object)), how="left")
    is_untested = found.n_sessions.isna()
    for prefix in LENGTH_EFFECTS:
        found[f"{prefix}reason"] = found[f"{prefix}reason"].astype(object).mask(is_untested, NO_REAL_DAY)
        found = found.fillna({f"{prefix}n_subjects": 0, f"{prefix}n_sessions": 0})
    return found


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
            start_s, stop_s = (
                rows[f"published_{edge}"].fillna(rows[edge]).to_numpy(float) for edge in ("start_s", "stop_s")
            )
            first_s = np.array([train[train.searchsorted(start_s)] for train in trains]) - start_s
            fired = first_s < stop_s - start_s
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
