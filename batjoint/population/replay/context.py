"""Replay against the animal's place and flights, across sessions (Forli et al. 2025, Figure 2)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from batjoint.analysis.stats.hierarchy import evidence
from batjoint.analysis.stats.inference import signed_rank_p
from batjoint.population.base import DAY, of_days, per_group, summary
from batjoint.population.replay.events import GROUP, METHOD_DAY, SEARCH, mixed, replays, searched_paths, tally
from batjoint.schemas.replay.context import ReplayContext

RELATIONS = ("previous", "next", "other")


def _with_chance(
    rows: pd.DataFrame, restriction: Any, by: list[str], parts: Sequence[str], whole: Sequence[str]
) -> pd.DataFrame:
    """Adds `false_<part>`: among the false replays of the same `by`, the share of `whole` that `n_<part>` takes."""
    chance = of_days(ReplayContext.Chance, ReplayContext, restriction)
    counts = chance.groupby(by)[list({f"n_{name}" for name in (*parts, *whole)})].sum().astype(float)
    total = counts[[f"n_{name}" for name in whole]].sum(axis=1).replace(0, np.nan)
    shares = pd.DataFrame({f"false_{name}": counts[f"n_{name}"] / total for name in parts})
    return rows.merge(shares.reset_index(), how="left", on=by)


def rates_by_path(restriction: Any = None, verdict: str = "is_significant") -> pd.DataFrame:
    """Each path's replays per minute of rest, near flights and in long rest."""
    events = replays(restriction, verdict, ReplayContext)
    paths = searched_paths(restriction, events, ReplayContext, n_near=events.is_near_flight.astype(int))
    paths = paths.merge(
        of_days(ReplayContext.proj("near_flight_rest_s", "long_rest_s"), ReplayContext, restriction)
    )
    paths = _with_chance(paths, restriction, SEARCH, ["near_flight"], ["expected_false"])
    near_min, long_min = (
        paths[name].replace(0, np.nan) / 60 for name in ("near_flight_rest_s", "long_rest_s")
    )
    return paths.assign(
        near_flight_per_min=paths.n_near / near_min,
        long_rest_per_min=(paths.n_replays - paths.n_near) / long_min,
        chance_near_flight_per_min=paths.n_expected_false * paths.false_near_flight / near_min,
        chance_long_rest_per_min=paths.n_expected_false * (1 - paths.false_near_flight) / long_min,
    )


@summary(
    ReplayContext,
    effects={
        "": "rate in long rest less that near flights, as a share of the mean rate; false replays taken out"
    },
)
def replay_rates(restriction: Any = None, verdict: str = "is_significant") -> pd.DataFrame:
    """Replay rate in long rest against near flights, paired by path."""
    rates = rates_by_path(restriction, verdict).dropna(subset=["long_rest_per_min", "near_flight_per_min"])
    return compare_rates(rates)


def compare_rates(rows: pd.DataFrame) -> pd.DataFrame:
    """`replay_rates` of these paths."""

    def describe(paths: pd.DataFrame) -> dict[str, Any]:
        near = paths.near_flight_rest_s / (paths.near_flight_rest_s + paths.long_rest_s)
        weight = (paths.n_replays * near * (1 - near)).replace(0, np.nan)
        shortfall = paths.n_replays * mixed(paths, paths.false_near_flight, near) - paths.n_near
        return {
            "n_paths": len(paths),
            "long_rest_per_min": paths.long_rest_per_min.mean(),
            "long_rest_sem": paths.long_rest_per_min.sem(),
            "near_flight_per_min": paths.near_flight_per_min.mean(),
            "near_flight_sem": paths.near_flight_per_min.sem(),
            "chance_long_rest_per_min": paths.chance_long_rest_per_min.mean(),
            "chance_near_flight_per_min": paths.chance_near_flight_per_min.mean(),
            "published_p_value": signed_rank_p(paths.long_rest_per_min - paths.near_flight_per_min),
            **evidence(paths, shortfall / weight, weight=weight),
        }

    return per_group(rows, describe, GROUP)


@summary(
    ReplayContext, effects={"": "share of replays that are remote, less one half; false replays taken out"}
)
def remote_replays(restriction: Any = None, verdict: str = "is_significant") -> pd.DataFrame:
    """The share of replays that start far from the animal, tested against one half.

    Most paths start elsewhere, so this share is high without any preference for remote places.
    `chance_remote_fraction` is that of the candidates.
    """
    events = replays(restriction, verdict, ReplayContext).dropna(subset="distance_m")
    by = [*METHOD_DAY, "direction"]
    return compare_remoteness(_with_chance(events, restriction, by, ["remote"], ["remote", "local"]))


def compare_remoteness(rows: pd.DataFrame) -> pd.DataFrame:
    """`remote_replays` of these replays."""

    def describe(events: pd.DataFrame) -> dict[str, Any]:
        events = events.assign(is_remote=1 - events.is_local.astype(float))
        days = events.groupby(DAY)[["is_remote", "false_remote"]].mean()
        return {
            **tally(events),
            "median_remote_fraction": days.is_remote.median(),
            "chance_remote_fraction": days.false_remote.dropna().median(),
            "published_p_value": signed_rank_p(days.is_remote - 0.5),
            **evidence(events, "is_remote", chance=mixed(events, events.false_remote, 0.5), weight=1),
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
        return {**tally(events), "proximal_fraction": near.mean()}

    limits = pd.MultiIndex.from_product([distances_m, lags_s], names=["max_distance_m", "max_lag_s"])
    events = replays(restriction, verdict, ReplayContext).dropna(subset="distance_m")
    events = events[[*GROUP, "direction", "distance_m", "path_lag_s", "expected_false_fraction"]].merge(
        limits.to_frame(index=False), how="cross"
    )
    return per_group(events, describe, [*GROUP, "direction", *limits.names])


@summary(ReplayContext, effects={"": "share of replays less chance"})
def replay_by_recency(
    restriction: Any = None, verdict: str = "is_significant", min_replays: int = 11
) -> pd.DataFrame:
    """Is the previous or the next flight replayed? Each session's shares against chance.

    It takes the paths replayed `min_replays` times, and leaves out replays that match both neighbouring
    flights or lack one. Chance is what the session's real replays would give if their paths were dealt out at
    random, and its false ones as the candidates do. The paper's chance, one over the number of paths, ignores
    which paths are flown and replayed most.
    """
    events = replays(restriction, verdict, ReplayContext)
    return compare_recency(_with_chance(events, restriction, METHOD_DAY, RELATIONS, RELATIONS), min_replays)


def compare_recency(events: pd.DataFrame, min_replays: int) -> pd.DataFrame:
    """`replay_by_recency` of these replays."""
    events = events[events.groupby(SEARCH).replay_id.transform("size") >= min_replays]
    events = events.dropna(subset="relation")
    day = events.groupby(METHOD_DAY).ngroup()
    shares = events.groupby(day).path_id.value_counts(normalize=True)
    previous, following = (
        shares.reindex(pd.MultiIndex.from_arrays([day, ids.astype(float).fillna(0).astype(int)]))
        .fillna(0)
        .to_numpy()
        for ids in (events.previous_path_id, events.next_path_id)
    )
    both = previous * (events.previous_path_id == events.next_path_id)
    dealt = pd.DataFrame(
        {"previous": previous - both, "next": following - both, "other": 1 - previous - following + both}
    )
    dealt = dealt.groupby(day).transform("sum")
    dealt = dealt.div(dealt.sum(axis=1), axis=0)
    n_paths = events.groupby(day).path_id.transform("nunique")
    rows = pd.concat(
        events[[*GROUP, "subject_id", "session_id"]].assign(
            relation=name,
            share=(events.relation == name).astype(float),
            chance=mixed(events, events[f"false_{name}"], dealt[name]),
            published=(n_paths - 2 if name == "other" else 1) / n_paths,
        )[(n_paths > 1) & (events.relation != "both")]
        for name in RELATIONS
    )

    def describe(known: pd.DataFrame) -> dict[str, Any]:
        days = known.groupby(DAY)[["share", "chance", "published"]].mean()
        return {
            "replay_fraction": days.share.mean(),
            "chance_fraction": days.chance.mean(),
            "published_chance_fraction": days.published.mean(),
            "published_p_value": signed_rank_p(days.share - days.published),
            **evidence(known, "share", chance="chance", weight=1),
        }

    return per_group(rows, describe, [*GROUP, "relation"])
