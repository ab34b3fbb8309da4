"""All the repeated paths of one day."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from batjoint.analysis.behaviour import paths
from batjoint.analysis.behaviour.arguments import (
    FlightsLike,
    SitesLike,
    as_checked_track,
    as_flights,
    as_sites,
)
from batjoint.analysis.behaviour.flights import spans
from batjoint.analysis.behaviour.paths import FlightPathParams, RepeatedPath
from batjoint.specs.keywords import with_keywords
from batjoint.timeseries.conversion import PositionLike

_PATH_COLUMNS = [
    *("path_id", "n_flights", "length_m", "flight_duration_s", "max_curvature_per_m"),
    *("turn_fraction", "shape", "ends_at_feeder", "points_m"),
]


@dataclass(frozen=True, eq=False)
class FlightPaths:
    """What `cluster_paths` returns.

    `paths` and `members` have the columns of `FlightPath.Path` and `FlightPath.Member`. `repeated` holds an
    object for each path, whose `distance_at(time_s)` is the position along it in metres. `reason` says why
    there is no path, if there is none.
    """

    paths: pd.DataFrame
    members: pd.DataFrame
    repeated: list[RepeatedPath]
    n_unclustered: int
    reason: str | None

    def __repr__(self) -> str:
        return f"FlightPaths({len(self.paths)} paths, {self.n_unclustered} flights in none)"


def cluster_paths(
    position: PositionLike,
    flights: FlightsLike,
    *,
    sites: SitesLike = None,
    params: FlightPathParams | Mapping[str, Any] | None = None,
    **keywords: Any,
) -> FlightPaths:
    """Group flights of like shape into repeated paths (Forli et al. 2025).

    `position` is `(time_s, position_m)` with evenly timed frames x 1 to 3 axes, a `TsdFrame`, or the `track`
    of `find_flights`; it is not cleaned here. `flights` is what `find_flights` returns, or (start, stop) pairs
    in seconds, which are numbered from 1 in time order. `sites` are the feeders, as sites x axes in metres.
    Other keywords are the parameters of `flight_path`.

    >>> import numpy as np, batjoint as bj
    >>> time_s = np.arange(0, 240, 0.01)
    >>> x_m = 2 + np.clip(4 * np.sin(time_s / 2), -2, 2)  # to and fro between two perches
    >>> flights = bj.find_flights((time_s, x_m))
    >>> found = bj.cluster_paths(flights.track, flights, sites=[[4.0]])
    >>> found.paths[["path_id", "n_flights", "length_m", "ends_at_feeder"]].round(1)
       path_id  n_flights  length_m  ends_at_feeder
    0        1         19       3.9           False
    1        2         19       3.9            True
    """
    params, track = with_keywords(FlightPathParams, params, keywords), as_checked_track(position)
    flights, sites = as_flights(flights, track), as_sites(sites, track)

    flights["path_id"] = paths.cluster_flights(track, spans(flights), params)
    repeated = paths.repeated_paths(track, flights, params.align_ends)
    described = [paths.describe_path(path, sites, params) for path in repeated]
    members = [row for path in repeated for row in paths.describe_flights(path, params)]

    reason = f"of {len(flights)} flights, no {params.min_flights} are alike within max_distance_m"
    return FlightPaths(
        pd.DataFrame(described, columns=_PATH_COLUMNS),
        pd.DataFrame(members, columns=["flight_id", "path_id", "deviation_m", "turn_s"]),
        repeated,
        n_unclustered=int((flights.path_id == 0).sum()),
        reason=None if repeated else reason,
    )
