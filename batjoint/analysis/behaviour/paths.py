"""Repeated flight paths (Forli et al. 2025, Processing positional data during behaviour)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pydantic import Field

from batjoint.analysis.stats.smoothing import smooth_known
from batjoint.errors import InputError
from batjoint.specs.base import MAX_COUNT, MAX_M, Params
from batjoint.timeseries import Floats, Intervals, Ints, Track

MAX_FLIGHTS = 3000
N_SHAPE_POINTS = 101
_PAIRS_AT_ONCE = 20_000
_OVERSHOOT_FRACTION = 0.03  # a flight this little beyond an end of its path is still at that end


class FlightPathParams(Params):
    """How flights are grouped into repeated paths. The defaults are those of Forli et al. 2025."""

    n_points: int = Field(7, ge=2, le=30)
    """Flights are compared at this many points, evenly spaced from take-off to landing."""
    linkage: Literal["single", "average", "complete"] = "single"
    """The distance between two groups of flights: that of their nearest, average or farthest pair."""
    max_distance_m: float = Field(0.6, ge=1e-6, le=MAX_M)
    """Groups within this Frechet distance are joined. The paper chose 0.6 to 1.5 by eye for each day."""
    max_distance_fraction: float = Field(0.15, ge=1e-6, le=1_000_000)
    """Nor may the distance exceed this share of the flights' length, which keeps short runs apart."""
    min_flights: int = Field(5, ge=2, le=MAX_COUNT)
    """A path has at least this many flights."""
    min_length_m: float = Field(0.5, ge=0, le=MAX_M)
    """Shorter flights belong to no path."""
    align_ends: bool = True
    """Place each flight's ends where they fall on the mean path, so that a flight that starts late or was
    tracked late is not stretched. False scales every flight to the whole path, as the authors' code does."""
    curvature_sigma_s: float = Field(0.024, ge=0, le=10)
    """Gaussian smoothing of curvature: the paper's 0.12 s window."""
    tail_fraction: float = Field(0.25, ge=0, lt=0.5)
    """Curvature is ignored in this share of the path at each end."""
    min_loop_curvature_per_m: float = Field(1.0, gt=0, le=1_000_000)
    """A path that curves more than this is a loop; otherwise it is straight."""
    max_feeder_distance_m: float = Field(0.75, gt=0, le=MAX_M)
    """A path ends at a feeder if it lands within this distance of one that has no radius of its own."""


@dataclass(frozen=True, eq=False)
class RepeatedPath:
    """The flights of one path, in time order, and the animal's linear position on them."""

    path_id: int
    flight_ids: Ints
    flights: Intervals
    track: Track
    align_ends: bool = True

    def __len__(self) -> int:
        return len(self.flights)

    @cached_property
    def _traces(self) -> list[_Trace]:
        return [_trace(self.track, start_s, stop_s) for start_s, stop_s in self.flights]

    @cached_property
    def length_m(self) -> float:
        """The mean length of the flights."""
        return float(np.mean([trace.flown_m[-1] for trace in self._traces]))

    @cached_property
    def points_m(self) -> Floats:
        """The mean flight: points x axes, evenly spaced from take-off to landing."""
        return np.mean([trace.resampled(N_SHAPE_POINTS) for trace in self._traces], axis=0)

    @cached_property
    def _linear(self) -> tuple[Floats, Floats]:
        """The time and the fraction of the path of every tracked frame."""
        fractions = []
        for trace in self._traces:
            first, last = 0.0, 1.0
            if self.align_ends:
                first = _head_start(trace.position_m[0], self.points_m)
                last = 1 - _head_start(trace.position_m[-1], self.points_m[::-1])
            fractions.append(first + (last - first) * trace.fraction)
        return np.concatenate([trace.time_s for trace in self._traces]), np.concatenate(fractions)

    def fraction_at(self, time_s: ArrayLike) -> Floats:
        """How far along the path the animal is, from 0 to 1. NaN when it is off the path or untracked."""
        times = np.asarray(time_s, dtype=float)
        flight = self.flights.index(times)
        # Held at the flight's first and last frame, so that nothing is interpolated across a rest.
        ends_s = np.array([trace.time_s[[0, -1]] for trace in self._traces])[flight]
        fraction = np.interp(np.clip(times, ends_s[..., 0], ends_s[..., 1]), *self._linear)
        on_path = (flight >= 0) & (np.abs(fraction - 0.5) <= 0.5 + _OVERSHOOT_FRACTION)
        return np.where(on_path & self.track.valid.contains(times), np.clip(fraction, 0, 1), np.nan)

    def distance_at(self, time_s: ArrayLike) -> Floats:
        """`fraction_at` in metres of the mean path."""
        return self.fraction_at(time_s) * self.length_m


@dataclass(frozen=True, eq=False)
class _Trace:
    """The tracked frames of one flight. A lost stretch counts as a straight line."""

    time_s: Floats
    position_m: Floats
    flown_m: Floats

    @property
    def fraction(self) -> Floats:
        return self.flown_m / max(self.flown_m[-1], 1e-12)

    def resampled(self, n_points: int) -> Floats:
        at = np.linspace(0, 1, n_points)
        return np.column_stack([np.interp(at, self.fraction, axis) for axis in self.position_m.T])


def _trace(track: Track, start_s: float, stop_s: float) -> _Trace:
    frames = slice(*np.searchsorted(track.time_s, (start_s, stop_s)))
    seen = np.isfinite(track.position_m[frames]).all(axis=1)
    position = track.position_m[frames][seen]
    steps_m = np.linalg.norm(np.diff(position, axis=0), axis=1)
    return _Trace(track.time_s[frames][seen], position, np.r_[0.0, np.cumsum(steps_m)])


def _head_start(point_m: Floats, path_m: Floats) -> float:
    """How far along the first third of a path a point lies, as a fraction; negative before its start."""
    n_steps = len(path_m) - 1
    nearest = int(np.linalg.norm(path_m[: n_steps // 3] - point_m, axis=1).argmin())
    step_m = (path_m[nearest + 5] - path_m[nearest]) / 5
    return float(nearest + (point_m - path_m[nearest]) @ step_m / max(step_m @ step_m, 1e-12)) / n_steps


def frechet_distance(a: Floats, b: Floats) -> Floats:
    """The discrete Frechet distance between curves given as ... x points x axes."""
    apart = np.linalg.norm(a[..., :, None, :] - b[..., None, :, :], axis=-1)
    n, m = apart.shape[-2:]
    leash = np.full((n + 1, m + 1, *apart.shape[:-2]), np.inf)
    leash[0, 0] = 0
    for i in range(n):
        for j in range(m):
            shortest = np.minimum(np.minimum(leash[i, j], leash[i, j + 1]), leash[i + 1, j])
            leash[i + 1, j + 1] = np.maximum(shortest, apart[..., i, j])
    return leash[n, m]


def cluster_flights(track: Track, flights: Intervals, params: FlightPathParams) -> Ints:
    """Each flight's path, numbered from 1 by falling number of flights, or 0 if it is not repeated."""
    from scipy.cluster.hierarchy import fcluster, linkage

    if len(flights) > MAX_FLIGHTS:
        raise InputError(
            f"{len(flights)} flights are more than the {MAX_FLIGHTS} that can be clustered. "
            "Raise flight.min_length_m or flight.min_speed_mps, or split the session."
        )
    path_ids = np.zeros(len(flights), dtype=int)
    traces = [_trace(track, start_s, stop_s) for start_s, stop_s in flights]
    usable = np.flatnonzero([trace.flown_m[-1] > params.min_length_m for trace in traces])
    if len(usable) < params.min_flights:
        return path_ids
    points = np.array([traces[i].resampled(params.n_points) for i in usable])
    length_m = np.array([traces[i].flown_m[-1] for i in usable])
    a, b = np.triu_indices(len(usable), 1)
    blocks = [slice(first, first + _PAIRS_AT_ONCE) for first in range(0, len(a), _PAIRS_AT_ONCE)]
    distance_m = np.concatenate([frechet_distance(points[a[block]], points[b[block]]) for block in blocks])
    cut_m = np.minimum(params.max_distance_m, params.max_distance_fraction * (length_m[a] + length_m[b]) / 2)
    groups = fcluster(linkage(distance_m / cut_m, params.linkage), 1.0, "distance")

    labels, first_flight, sizes = np.unique(groups, return_index=True, return_counts=True)
    for path_id, group in enumerate(np.lexsort((first_flight, -sizes)), start=1):
        if sizes[group] >= params.min_flights:
            path_ids[usable[groups == labels[group]]] = path_id
    return path_ids


def repeated_paths(track: Track, members: pd.DataFrame, align_ends: bool = True) -> list[RepeatedPath]:
    """The paths of a table of flights with `flight_id`, `path_id`, `start_s` and `stop_s`."""
    return [
        RepeatedPath(
            int(path_id), rows.flight_id.to_numpy(), Intervals(rows.start_s, rows.stop_s), track, align_ends
        )
        for path_id, rows in members[members.path_id > 0].sort_values("start_s").groupby("path_id")
    ]


def describe_path(path: RepeatedPath, sites: pd.DataFrame | None, params: FlightPathParams) -> dict:
    """Size, shape and goal of a path. The goal is unknown without the room's landing `sites`."""
    profiles = np.array([_curvature(trace, path.track.step_s, params) for trace in path._traces])
    curvature = np.median(profiles, axis=0)
    is_loop = bool(curvature.max() > params.min_loop_curvature_per_m)
    ends_at_feeder = None
    if sites is not None and len(sites):
        sites_m = sites[["x_m", "y_m", "z_m"][: path.track.n_dims]].to_numpy(float)
        reach_m = sites.radius_m.astype(float).fillna(params.max_feeder_distance_m)
        lands_there = np.linalg.norm(sites_m - path.points_m[-1], axis=1) <= reach_m
        ends_at_feeder = bool((lands_there & sites.is_feeder).any())
    return {
        "path_id": path.path_id,
        "n_flights": len(path),
        "length_m": path.length_m,
        "flight_duration_s": float(path.flights.durations_s.mean()),
        "max_curvature_per_m": float(curvature.max()),
        "turn_fraction": curvature.argmax() / (N_SHAPE_POINTS - 1) if is_loop else np.nan,
        "shape": "loop" if is_loop else "straight",
        "ends_at_feeder": ends_at_feeder,
        "points_m": path.points_m,
    }


def describe_flights(path: RepeatedPath, params: FlightPathParams) -> list[dict]:
    """How far each flight strays from the mean path, and when it turns."""
    mean = _Trace(np.empty(0), path.points_m, np.arange(N_SHAPE_POINTS)).resampled(params.n_points)
    rows = []
    for flight_id, trace in zip(path.flight_ids, path._traces, strict=True):
        curvature = _curvature(trace, path.track.step_s, params)
        turn_s = np.interp(curvature.argmax() / (N_SHAPE_POINTS - 1), trace.fraction, trace.time_s)
        rows.append(
            {
                "flight_id": flight_id,
                "path_id": path.path_id,
                "deviation_m": float(frechet_distance(trace.resampled(params.n_points), mean)),
                "turn_s": turn_s if curvature.max() > params.min_loop_curvature_per_m else np.nan,
            }
        )
    return rows


def _curvature(trace: _Trace, step_s: float, params: FlightPathParams) -> Floats:
    """Smoothed curvature at even steps along one flight, with zero in the tails."""
    at = np.linspace(0, 1, N_SHAPE_POINTS)
    if len(trace.time_s) < 3:
        return np.zeros(len(at))
    sigma = params.curvature_sigma_s / step_s
    velocity = smooth_known(np.gradient(trace.position_m, trace.time_s, axis=0), sigma, axes=(0,))
    speed = np.maximum(np.linalg.norm(velocity, axis=1), 1e-6)
    turning = np.gradient(velocity / speed[:, None], trace.time_s, axis=0)
    curvature = smooth_known(np.linalg.norm(turning, axis=1) / speed, sigma)
    return np.where(
        np.abs(at - 0.5) <= 0.5 - params.tail_fraction, np.interp(at, trace.fraction, curvature), 0
    )
