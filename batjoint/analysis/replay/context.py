"""Where and when a replay happens, beside the flights (Forli et al. 2025, Figure 2 and Extended Data 5)."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from pydantic import Field

from batjoint.specs.base import Params
from batjoint.timeseries import Floats, Intervals, Track

UNCLUSTERED, UNKNOWN = 0, -1  # the path of a flight that is not repeated, and of one that is excluded
_SIGHTING_MARGIN_S = 0.5  # a bat that hides is last seen as it lands


class ReplayContextParams(Params):
    """What counts as near, in space and in time."""

    max_local_distance_m: float = Field(1.0, gt=0, le=1e6)
    """A replay is local if the animal is this near to where the replay starts. The paper gives no value."""
    near_flight_s: float = Field(30.0, gt=0, le=86_400)
    """Rest within this time of any flight is near flight; the remainder is long rest."""


def nearest_lag_s(time_s: Floats, others_s: Floats) -> Floats:
    """From each time to the nearest of the sorted others: positive if that is later, NaN if there is none."""
    if not len(others_s):
        return np.full(len(time_s), np.nan)
    after = np.minimum(others_s.searchsorted(time_s), len(others_s) - 1)
    earlier, later = others_s[np.maximum(after - 1, 0)] - time_s, others_s[after] - time_s
    return np.where(np.abs(earlier) < np.abs(later), earlier, later)


def resting_position_m(track: Track, rest: Intervals, time_s: Floats) -> Floats:
    """The nearest sighting in time, if it belongs to the same rest; a hanging bat is often hidden."""
    seen_s = track.time_s[np.isfinite(track.position_m).all(axis=1)]
    position = np.full((len(time_s), track.n_dims), np.nan)
    bouts = rest.index(time_s)
    for bout in np.unique(bouts[bouts >= 0]):
        edges_s = rest.start_s[bout] - _SIGHTING_MARGIN_S, rest.stop_s[bout] + _SIGHTING_MARGIN_S
        times = time_s[bouts == bout]
        position[bouts == bout] = track.at(
            times + nearest_lag_s(times, seen_s[slice(*seen_s.searchsorted(edges_s))])
        )
    return position


def chance_in_context(candidates: pd.DataFrame) -> pd.DataFrame:
    """Where and when false replays are expected, by method, path and direction.

    Candidates have their context and `chance_of_passing`, and are listed once in each direction.
    """
    is_local = candidates.is_local.astype("boolean")
    among = {
        "n_expected_false": True,
        "n_near_flight": candidates.is_near_flight,
        "n_local": is_local.fillna(False),
        "n_remote": (~is_local).fillna(False),
        **{f"n_{name}": candidates.relation == name for name in ("previous", "next", "other")},
    }
    counts = {name: candidates.chance_of_passing / 2 * rows for name, rows in among.items()}
    groups = [candidates.method, candidates.path_id, candidates.direction]
    return pd.DataFrame(counts).astype(float).groupby(groups).sum().reset_index()


def place_in_context(
    replays: pd.DataFrame,
    flights: pd.DataFrame,
    points_m: Mapping[int, Floats],
    position_m: Floats,
    params: ReplayContextParams,
) -> pd.DataFrame:
    """The context of replays with `replay_id`, `time_s`, `path_id` and `direction`, seen from `position_m`.

    `flights` has `start_s`, `stop_s` and `path_id`, in time order. A forward replay is set against the
    take-offs of its path, and a reverse replay against the landings.
    """
    time_s, path_id = replays.time_s.to_numpy(float), replays.path_id.to_numpy(int)
    distance_m, lag_s = np.full((2, len(replays)), np.nan)
    for path, points in points_m.items():
        for direction, end, edge in (("forward", 0, "start_s"), ("reverse", -1, "stop_s")):
            rows = (path_id == path) & (replays.direction == direction).to_numpy()
            distance_m[rows] = np.linalg.norm(position_m[rows] - points[end], axis=1)
            lag_s[rows] = nearest_lag_s(time_s[rows], flights[edge][flights.path_id == path].to_numpy(float))

    flown = np.r_[UNKNOWN, flights.path_id, UNKNOWN]
    n_before = flights.start_s.to_numpy(float).searchsorted(time_s)
    previous, following = flown[n_before], flown[n_before + 1]
    relation = np.array(["other", "previous", "next", "both"], dtype=object)[
        (previous == path_id) + 2 * (following == path_id)
    ]
    to_flight_s = np.abs(
        nearest_lag_s(time_s, np.sort(flights[["start_s", "stop_s"]].to_numpy(float), axis=None))
    )
    return pd.DataFrame(
        {
            "replay_id": replays.replay_id.to_numpy(),
            "distance_m": distance_m,
            "is_local": np.where(
                np.isnan(distance_m), np.array(None), distance_m <= params.max_local_distance_m
            ),
            "path_lag_s": lag_s,
            "previous_path_id": np.where(previous > 0, previous, np.array(None)),
            "next_path_id": np.where(following > 0, following, np.array(None)),
            "relation": np.where((previous == UNKNOWN) | (following == UNKNOWN), np.array(None), relation),
            "time_to_flight_s": to_flight_s,
            "is_near_flight": to_flight_s <= params.near_flight_s,
        }
    )
