"""The head's position and axes from three markers (Kothari et al. 2018, Equations 1 to 3, corrected)."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from batjoint.specs.base import MAX_M, MAX_S, Params
from batjoint.timeseries import HEAD_MARKERS, Bools, Floats, Markers

_FLYING_MPS = 1.0
_Side = Annotated[float, Field(gt=0, le=1)]  # metres; more is a slip of unit


class HeadPoseParams(Params):
    """Head pose from the markers `front`, `left` and `right`."""

    max_marker_error_m: float = Field(0.001, gt=0, le=MAX_M)
    """A frame is left out if a distance between two markers is further than this from its true value."""
    marker_distances_m: tuple[_Side, _Side, _Side] | None = None
    """The true distances front-left, left-right and right-front. By default, the session's medians."""
    max_gap_s: float = Field(0.015, ge=0, le=MAX_S)
    """The pose is interpolated between neighbouring frames, and between valid frames up to this far apart."""


@dataclass(frozen=True, eq=False)
class Poses:
    """The head at some moments. Both arrays are NaN where there is no valid pose."""

    position_m: Floats  # moments x 3: the centroid of the markers
    axes: Floats  # moments x (forward, left, up) x 3: unit vectors in room coordinates

    @property
    def is_valid(self) -> Bools:
        return np.asarray(np.isfinite(self.axes).all(axis=(1, 2)))


def triangles(markers: Markers) -> Floats:
    """Frames x (front, left, right) x 3; all NaN unless the markers were tracked in three dimensions."""
    seen_m = np.asarray(markers.position_m[:, [markers.names.index(name) for name in HEAD_MARKERS]], float)
    return seen_m if seen_m.shape[2] == 3 else np.full((len(seen_m), 3, 3), np.nan)


def rigid_frames(triangle_m: Floats, params: HeadPoseParams) -> tuple[Bools, Floats]:
    """The frames in which all three sides have their true length, and those lengths."""
    sides_m = np.linalg.norm(triangle_m - np.roll(triangle_m, -1, axis=1), axis=2)
    seen = np.isfinite(sides_m).all(axis=1)
    if params.marker_distances_m:
        true_m = np.array(params.marker_distances_m)
    else:
        true_m = np.median(sides_m[seen], axis=0) if seen.any() else np.full(3, np.nan)
    return (np.abs(sides_m - true_m) <= params.max_marker_error_m).all(axis=1), true_m


def poses_of(triangle_m: Floats) -> Poses:
    """Forward runs from the midpoint of the rear markers to the front one; up is normal to all three."""
    front, left, right = np.moveaxis(triangle_m, 1, 0)
    forward, up = _unit(front - (left + right) / 2), _unit(np.cross(left - front, right - front))
    axes = np.stack([forward, np.cross(up, forward), up], axis=1)
    axes[np.isnan(axes).any(axis=(1, 2))] = np.nan
    return Poses(triangle_m.mean(axis=1) + 0 * axes[:, 0], axes)


def _unit(vectors: Floats) -> Floats:
    length = np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors / np.where(length > 1e-12, length, np.nan)  # markers in a line give no pose


def poses_at(markers: Markers, time_s: ArrayLike, params: HeadPoseParams) -> Poses:
    """The pose at any times, from the rigid frames on either side."""
    triangle_m = triangles(markers)
    rigid, _ = rigid_frames(triangle_m, params)
    return poses_of(between_frames(markers.time_s, triangle_m, rigid, time_s, params.max_gap_s))


def between_frames(
    frame_s: Floats, values: Floats, usable: Bools, time_s: ArrayLike, max_gap_s: float
) -> Floats:
    """Per-frame values, linear between usable frames that are neighbours or within `max_gap_s`; else NaN."""
    times, known_s = np.atleast_1d(np.asarray(time_s, dtype=float)), frame_s[usable]
    if not len(known_s):
        return np.full((len(times), *values.shape[1:]), np.nan)
    step_s = float(np.median(np.diff(frame_s))) if len(frame_s) > 1 else 0.0
    slack_s = 1e-3 * step_s  # a time that names a frame may have been rounded
    before = np.searchsorted(known_s, times + slack_s, side="right") - 1
    low, high = np.maximum(before, 0), np.minimum(before + 1, len(known_s) - 1)
    gap_s = known_s[high] - known_s[low]
    bridged = (gap_s > 0) & (gap_s <= max(max_gap_s, 1.5 * step_s))
    share = np.where(bridged, (times - known_s[low]) / np.where(bridged, gap_s, 1), 0.0)
    share[~bridged & (np.abs(times - known_s[low]) > slack_s)] = np.nan
    rows = np.flatnonzero(usable)
    start, end = values[rows[low]], values[rows[high]]
    return start + (end - start) * share.reshape(-1, *[1] * (values.ndim - 1))


def describe(markers: Markers, params: HeadPoseParams) -> dict[str, Any]:
    """How well the markers define a pose, as a table row."""
    triangle_m = triangles(markers)
    rigid, sides_m = rigid_frames(triangle_m, params)
    n_complete = np.isfinite(triangle_m).all(axis=(1, 2)).sum()
    upright = upright_fraction(markers.time_s, np.where(rigid[:, None, None], triangle_m, np.nan))
    reason = None
    if not n_complete:
        reason = "the three head markers are never seen together in three dimensions"
    elif rigid.sum() < n_complete / 2:
        reason = (
            f"the head markers keep their distances in only {rigid.sum()} of {n_complete} frames. Check their "
            "labels, or raise max_marker_error_m of head_pose"
        )
    elif upright < 0.2:
        reason = (
            "the head is upside down in flight. Check that z is up and that left and right are not swapped"
        )
    return dict(zip(("front_left_m", "left_right_m", "right_front_m"), sides_m, strict=True)) | {
        "n_complete_frames": n_complete,
        "n_rigid_frames": rigid.sum(),
        "upright_fraction": upright,
        "reason": reason,
    }


def upright_fraction(frame_s: Floats, triangle_m: Floats) -> float:
    """The share of frames in flight with the head's top upward. Near 0, left and right are swapped."""
    every = max(len(frame_s) // 50_000, 10)  # over single frames, marker noise looks like flight
    poses = poses_of(triangle_m[::every])
    speed_mps = np.linalg.norm(np.diff(poses.position_m, axis=0), axis=1) / np.diff(frame_s[::every])
    up = poses.axes[1:, 2, 2][speed_mps > _FLYING_MPS]
    return float(np.mean(up > 0)) if len(up) else np.nan
