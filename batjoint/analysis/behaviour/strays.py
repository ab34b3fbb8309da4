"""Tracking that no animal could have made: points far outside the room, and wrong units."""

import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from batjoint.errors import InputError
from batjoint.timeseries import Bools, Floats, Markers
from batjoint.timeseries.intervals import runs

_MAX_SPEED_MPS, _MIN_EMPTY_M, _MAX_ISLAND_SHARE = 30.0, 2.0, 0.25
_MIN_FRAMES = 20  # fewer show no pattern
_STRIDE_S, _MAX_FAST_SHARE = 0.2, 0.02
_IF_RIGHT = "If the numbers are right, give check_scale=False."


def check_units(markers: Markers, if_right: str) -> None:
    """Refuses times that cannot be seconds, and positions that cannot be metres."""
    step_s = float(np.median(np.diff(markers.time_s)))
    if step_s >= 1 and len(markers.time_s) >= _MIN_FRAMES:
        raise InputError(
            f"The frames of position are {step_s:g} s apart. Give its times in seconds. {if_right}"
        )
    stride = max(round(_STRIDE_S / step_s), 1)
    speed_mps = np.linalg.norm(np.diff(markers.position_m[::stride], axis=0), axis=2)
    speed_mps /= np.diff(markers.time_s[::stride])[:, None]
    n_fast = np.sum(speed_mps > _MAX_SPEED_MPS)
    if n_fast > max(_MAX_FAST_SHARE * np.isfinite(speed_mps).sum(), 2):
        raise InputError(
            f"position often moves at over {_MAX_SPEED_MPS:g} m/s. Give it in metres. {if_right}"
        )


def checked_markers(markers: Markers) -> Markers:
    """Tracking that did not come through ingest, without its stray points. Refuses a wrong unit."""
    check_units(markers, _IF_RIGHT)
    if (is_stray := stray_markers(markers)).any():
        logging.getLogger("batjoint").warning(
            "Left out %d points of position that jump far outside the rest of it. %s",
            is_stray.sum(),
            _IF_RIGHT,
        )
    return replace(markers, position_m=np.where(is_stray[:, :, None], np.nan, markers.position_m))


def stray_markers(markers: Markers) -> Bools:
    """Frames x markers: the `stray_points` of each marker."""
    return np.column_stack(
        [stray_points(markers.time_s, one) for one in markers.position_m.transpose(1, 0, 2)]
    )


def stray_points(time_s: Floats, position_m: Floats) -> Bools:
    """The frames in which one marker is on an island, and came or left faster than any animal flies.

    An island is a range of one axis that 2 m of never-visited space part from most of the movement.
    """
    frames = np.flatnonzero(np.isfinite(position_m).all(axis=1))
    is_stray = np.zeros(len(time_s), dtype=bool)
    if len(frames) < _MIN_FRAMES:
        return is_stray
    with np.errstate(over="ignore"):
        steps_m = np.linalg.norm(np.diff(position_m[frames], axis=0), axis=1)
    is_jump = np.r_[
        False, steps_m > np.maximum(_MAX_SPEED_MPS * np.diff(time_s[frames]), _MIN_EMPTY_M), False
    ]
    # A tracker may write one fixed value for most of the day, so frames count by whether they move.
    weight = np.r_[False, (steps_m > 0) & ~is_jump[1:-1]] + 1e-9
    for on_island in _islands(position_m[frames], weight):
        for first, stop in zip(*runs(on_island), strict=True):
            if is_jump[first : stop + 1].any():
                is_stray[frames[first:stop]] = True
    return is_stray


def _islands(position_m: Floats, weight: Floats) -> Iterator[Bools]:
    """For each axis that has islands, the points on them."""
    for values_m in position_m.T:
        ordered_m = np.sort(values_m)
        shores_m = ordered_m[1:][np.diff(ordered_m) > _MIN_EMPTY_M]
        if len(shores_m):
            part = np.searchsorted(shores_m, values_m, side="right")
            share = np.bincount(part, weight) / weight.sum()
            yield (share < _MAX_ISLAND_SHARE * share.max())[part]
