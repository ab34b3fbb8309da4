"""Flights: the stretches of a track in which the animal moves."""

from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
import scipy
from pydantic import Field

from batjoint.analysis.behaviour.tracking import clean_track, smooth_track
from batjoint.analysis.stats.inference import first_failure
from batjoint.specs.base import MAX_M, MAX_S, Params
from batjoint.timeseries import Bools, Floats, Intervals, Ints, Markers, Track
from batjoint.timeseries.intervals import runs

DirectionName: TypeAlias = Literal["both", "outbound", "inbound"]
DIRECTIONS: tuple[DirectionName, ...] = ("both", "outbound", "inbound")
MIN_MOVING_FRACTION = 0.95  # of `min_duration_s`
MEASURES = ("length_m", "mean_speed_mps", "peak_speed_mps", "tracked_fraction", "direction")


class FlightParams(Params):
    """How tracking is cleaned and cut into flights. The defaults are those of Forli et al. 2025."""

    markers: tuple[str, ...] = ()
    """The markers whose centre is the animal's position. Empty means all of them."""
    max_jump_m: float = Field(0.25, gt=0, le=MAX_M)
    """A sighting this far from its neighbours' median, beyond the usual step, is a glitch and is dropped."""
    max_speed_mps: float = Field(20.0, gt=0, le=1_000_000)
    """The track is broken wherever it moves faster than this from one sighting to the next."""
    max_gap_s: float = Field(0.25, ge=0, le=MAX_S)
    """Losses of tracking up to this long are filled by cubic interpolation."""
    smoothing_window_s: float = Field(0.5, ge=0, le=60)
    """Full width of the local linear fit that smooths position. 0 turns smoothing off."""
    min_speed_mps: float = Field(0.5, gt=0, le=100)
    """The animal moves when it is faster than this. Lower it for a rat's runs or a bat's crawls."""
    min_duration_s: float = Field(1.0, gt=0, le=MAX_S)
    """A flight holds a stretch this long in which the animal moves 95% of the time."""
    max_pause_s: float = Field(0.5, ge=0, le=MAX_S)
    """Slow moments shorter than this, and than `min_duration_s`, do not split a flight."""
    max_lost_s: float = Field(2.0, ge=0, le=MAX_S)
    """A flight goes on through a loss of tracking up to this long, if the animal moved on meanwhile."""
    min_length_m: float = Field(0.0, ge=0, le=MAX_M)
    """Movements along a shorter path are not flights."""
    max_hop_m: float = Field(0.0, ge=0, le=MAX_M)
    """A movement that is shorter than this, and also briefer than `max_hop_s`, is a hop and not a flight."""
    max_hop_s: float = Field(2.0, ge=0, le=MAX_S)
    """A movement that lasts this long, such as a crawl, is no hop however short its path."""
    min_direction_fraction: float = Field(0.2, ge=0, le=1)
    """A flight is outbound or inbound if it gains this share of its length along x; else it is `both`."""
    keep_cut_flights: bool = False
    """Keep a flight that is under way in the first or last frame of the tracking."""


def flight_track(markers: Markers, params: FlightParams) -> Track:
    """The cleaned and smoothed position."""
    track = clean_track(markers, params.markers, params.max_jump_m, params.max_speed_mps, params.max_gap_s)
    return smooth_track(track, params.smoothing_window_s)


def find_flights(track: Track, params: FlightParams) -> tuple[pd.DataFrame, Intervals]:
    """The flights, numbered from 1 in time order, and all movement, including what is too brief for one.

    Take-off and landing are where the animal starts and stops moving for most of a centred window.
    """
    lost_first, lost_stop = _unseen_moves(track, params.min_speed_mps)
    moving = track.speed_mps > params.min_speed_mps
    for first, stop in zip(lost_first, lost_stop, strict=True):
        moving[first:stop] = (stop - first) * track.step_s <= params.max_lost_s
    mostly = _share(moving, 2 * min(params.max_pause_s, params.min_duration_s) / track.step_s) > 0.5
    sustained = _share(moving, params.min_duration_s / track.step_s) >= MIN_MOVING_FRACTION

    edges_s = np.r_[track.time_s - track.step_s / 2, track.time_s[-1] + track.step_s / 2]
    rows = [
        {"start_s": edges_s[first], "stop_s": edges_s[stop], "is_cut": first == 0 or stop == len(moving)}
        | _measure(track, slice(first, stop), params)
        for first, stop in zip(*runs(mostly), strict=True)
        if sustained[first:stop].any() and np.isfinite(track.speed_mps[first:stop]).any()
    ]
    flights = pd.DataFrame(rows, columns=["start_s", "stop_s", "is_cut", *MEASURES])
    is_hop = (flights.length_m < params.max_hop_m) & (flights.stop_s - flights.start_s < params.max_hop_s)
    flights = flights[~is_hop & (flights.length_m >= params.min_length_m)].reset_index(drop=True)
    flights.insert(0, "flight_id", np.arange(1, len(flights) + 1))
    unseen = Intervals(edges_s[lost_first], edges_s[lost_stop])
    return flights, (Intervals.from_mask(track.time_s, mostly, track.step_s) | unseen).bridged(1e-6)


def _unseen_moves(track: Track, min_speed_mps: float) -> tuple[Ints, Ints]:
    """The gaps in a track, as frame ranges, across which the animal must have moved at flight speed."""
    first, stop = runs(np.isnan(track.position_m[:, 0]))
    inner = (first > 0) & (stop < len(track.time_s))
    first, stop = first[inner], stop[inner]
    distance_m = np.linalg.norm(track.position_m[stop] - track.position_m[first - 1], axis=1)
    moved = distance_m > min_speed_mps * (stop - first + 1) * track.step_s
    return first[moved], stop[moved]


def _share(mask: Bools, n_frames: float) -> Floats:
    """The share of true frames in a centred window of about `n_frames`."""
    size = min(2 * int(n_frames / 2) + 1, 2 * len(mask) + 1)
    return scipy.ndimage.uniform_filter1d(mask.astype(float), size, mode="constant")


def _measure(track: Track, frames: slice, params: FlightParams) -> dict[str, float | str]:
    """The size, speed and direction of one flight. Lost stretches count as straight lines."""
    position, speed = track.position_m[frames], track.speed_mps[frames]
    seen = np.isfinite(position[:, 0])
    path = position[seen]
    length_m = float(np.linalg.norm(np.diff(path, axis=0), axis=1).sum())
    gain_m = path[-1, 0] - path[0, 0]
    one_way = abs(gain_m) > params.min_direction_fraction * length_m
    return {
        "length_m": length_m,
        "mean_speed_mps": float(np.nanmean(speed)),
        "peak_speed_mps": float(np.nanmax(speed)),
        "tracked_fraction": float(seen.mean()),
        "direction": ("outbound" if gain_m > 0 else "inbound") if one_way else "both",
    }


def spans(flights: pd.DataFrame) -> Intervals:
    """The time of the rows of a table with `start_s` and `stop_s`."""
    return Intervals(flights["start_s"], flights["stop_s"])


def match_exclusions(flights: pd.DataFrame, exclusions: pd.DataFrame) -> Ints:
    """For each exclusion, which has a `time_s` or a `flight_id`, the row of the flight that it names, or -1."""
    by_id = pd.Index(flights["flight_id"].astype(float)).get_indexer(exclusions["flight_id"].astype(float))
    return np.where(by_id >= 0, by_id, spans(flights).index(exclusions["time_s"].astype(float)))


def why_excluded(flights: pd.DataFrame, named: Ints, intervals: Intervals, params: FlightParams) -> pd.Series:
    """For each flight, why it is left out, or None. `named` holds the rows that the session spec names."""
    excluded_s = intervals.elapsed(flights["stop_s"]) - intervals.elapsed(flights["start_s"])
    return first_failure(
        {
            "excluded in the session spec": np.isin(np.arange(len(flights)), named),
            "overlaps an excluded interval": excluded_s > 0,
            "cut by an end of the tracking": flights["is_cut"].to_numpy(bool) & (not params.keep_cut_flights),
        }
    )
