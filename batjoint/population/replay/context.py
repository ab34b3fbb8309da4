"""Replay against the animal's place and flights, across sessions (Forli et al. 2025, Figure 2)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from batjoint.analysis.stats.inference import signed_rank_p
from batjoint.population.base import DAY, of_days, per_group, summary
from batjoint.population.replay.events import GROUP, SEARCH, replays, searched_paths
from batjoint.schemas.replay.context import ReplayContext


def rates_by_path(restriction: Any = None, verdict: str = "is_significant") -> pd.DataFrame:
    """Each path's replays per minute of rest, near flights and in long rest."""
    events = replays(restriction, verdict, ReplayContext)
    paths = searched_paths(restriction, events, ReplayContext, n_near=events.is_near_flight.astype(int))
    paths = paths.merge(
        of_days(ReplayContext.proj("near_flight_rest_s", "long_rest_s"), ReplayContext, restriction)
    )
    return paths.assign(
        near_flight_per_min=60 * paths.n_near / paths.near_flight_rest_s.replace(0, np.nan),
        long_rest_per_min=60 * (paths.n_replays - paths.n_near) / paths.long_rest_s.replace(0, np.nan),
    )


@summary(ReplayContext)
def replay_rates(restriction: Any = None, verdict: str = "is_significant") -> pd.DataFrame:
    """Replay rate in long rest against near flights, paired by path."""
    rates = rates_by_path(restriction, verdict).dropna(subset=["long_rest_per_min", "near_flight_per_min"])
    return compare_rates(rates)


def compare_rates(rows: pd.DataFrame) -> pd.DataFrame:
    """`replay_rates` of these paths."""

    def describe(paths: pd.DataFrame) -> dict[str, Any]:
        return {
            "n_paths": len(paths),
            "long_rest_per_min": paths.long_rest_per_min.mean(),
            "long_rest_sem": paths.long_rest_per_min.sem(),
            "near_flight_per_min": paths.near_flight_per_min.mean(),
            "near_flight_sem": paths.near_flight_per_min.sem(),
            "p_value": signed_rank_p(paths.long_rest_per_min - paths.near_flight_per_min),
        }

    return per_group(rows, describe, GROUP)


@summary(ReplayContext)
def remote_replays(restriction: Any = None, verdict: str = "is_significant") -> pd.DataFrame:
    """The share of replays that start far from the animal, with sessions tested against one half."""
    events = replays(restriction, verdict, ReplayContext).dropna(subset="distance_m")
    return compare_remoteness(events)


def compare_remoteness(rows: pd.DataFrame) -> pd.DataFrame:
    """`remote_replays` of these replays."""

    def describe(events: pd.DataFrame) -> dict[str, Any]:
        remote = 1 - events.astype({"is_local": float}).groupby(DAY).is_local.mean()
        return {
            "n_sessions": len(remote),
            "n_replays": len(events),
            "median_remote_fraction": remote.median(),
            "p_value": signed_rank_p(remote - 0.5),
        }

    return per_group(rows, describe, [*GROUP, "direction"])


@summary(ReplayContext)
def proximal_replays(
    restriction: Any = None,
    verdict: str = "is_significant",
    distances_m: Sequence[float] = (0.5, 1.0, 2.0),
    lags_s: Sequence[float] = (5.0, 30.0, 60.0),
) -> pd.DataFrame:
    """The share of replays that are near the replayed flight in both space and time, for several limits."""

    def describe(events: pd.DataFrame) -> dict[str, Any]:
        near = (events.distance_m <= events.max_distance_m) & (events.path_lag_s.abs() <= events.max_lag_s)
        return {"n_replays": len(events), "proximal_fraction": near.mean()}

    limits = pd.MultiIndex.from_product([distances_m, lags_s], names=["max_distance_m", "max_lag_s"])
    events = replays(restriction, verdict, ReplayContext).dropna(subset="distance_m")
    events = events[[*GROUP, "direction", "distance_m", "path_lag_s"]].merge(
        limits.to_frame(index=False), how="cross"
    )
    return per_group(events, describe, [*GROUP, "direction", *limits.names])


@summary(ReplayContext)
def replay_by_recency(
    restriction: Any = None, verdict: str = "is_significant", min_replays: int = 11
) -> pd.DataFrame:
    """Is the previous or the next flight replayed? Each session's shares against chance.

    It takes the paths replayed `min_replays` times, and leaves out replays that match both neighbouring
    flights or lack one. Chance is what the session's replays would give if their paths were dealt out at
    random. The paper's chance, one over the number of paths, ignores which paths are flown and replayed most.
    """
    return compare_recency(replays(restriction, verdict, ReplayContext), min_replays)


def compare_recency(events: pd.DataFrame, min_replays: int) -> pd.DataFrame:
    """`replay_by_recency` of these replays."""
    events = events[events.groupby(SEARCH).replay_id.transform("size") >= min_replays]
    rows = []
    for name, day in events.dropna(subset="relation").groupby(["subject_id", "session_id", *GROUP]):
        share, known = day.path_id.value_counts(normalize=True), day.relation[day.relation != "both"]
        if len(share) < 2 or not len(known):
            continue
        previous, following = (ids.map(share).fillna(0) for ids in (day.previous_path_id, day.next_path_id))
        both = previous * (day.previous_path_id == day.next_path_id)
        expected = np.array([(previous - both).sum(), (following - both).sum()]) / (1 - both).sum()
        chances = zip(
            [*expected, 1 - expected.sum()], np.array([1, 1, len(share) - 2]) / len(share), strict=True
        )
        for relation, chance in zip(("previous", "next", "other"), chances, strict=True):
            rows.append((*name[2:], relation, (known == relation).mean(), *chance))

    def describe(days: pd.DataFrame) -> dict[str, Any]:
        return {
            "n_sessions": len(days),
            "replay_fraction": days.share.mean(),
            "chance_fraction": days.chance.mean(),
            "p_value": signed_rank_p(days.share - days.chance),
            "published_chance_fraction": days.published.mean(),
            "published_p_value": signed_rank_p(days.share - days.published),
        }

    shares = pd.DataFrame(rows, columns=[*GROUP, "relation", "share", "chance", "published"])
    return per_group(shares, describe, [*GROUP, "relation"])
