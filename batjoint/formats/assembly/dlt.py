"""The direct linear transform between 3D points and their pixels (Geva-Sagiv et al. 2016, Video recordings).

A camera is 11 coefficients L: u = (L1 x + L2 y + L3 z + L4) / (L9 x + L10 y + L11 z + 1), and v likewise
with L5 to L8.
"""

import numpy as np

from batjoint.timeseries import Floats

MIN_POINTS = 6


def fit_camera(points: Floats, pixels: Floats) -> Floats:
    """The 11 coefficients from points x 3 and their pixels x 2; NaN if the points do not span a volume."""
    is_seen = np.isfinite(pixels).all(axis=1)
    points, pixels = points[is_seen], pixels[is_seen]
    if len(points) < MIN_POINTS:
        return np.full(11, np.nan)
    centre = points.mean(axis=0)
    spread = np.linalg.svd(points - centre, compute_uv=False)
    if spread[-1] <= 0.01 * spread[0]:
        return np.full(11, np.nan)
    # Fitted about the points' centre: the 1 in the denominator fails for an origin beside the camera.
    design = np.zeros((len(points), 2, 11))
    design[:, 0, :4] = design[:, 1, 4:8] = np.column_stack([points - centre, np.ones(len(points))])
    design[:, :, 8:] = -pixels[:, :, None] * (points - centre)[:, None]
    projection = np.r_[np.linalg.lstsq(design.reshape(-1, 11), pixels.ravel())[0], 1].reshape(3, 4)
    projection[:, 3] -= projection[:, :3] @ centre
    return projection.ravel()[:11] / projection[2, 3]


def reconstruct(cameras: Floats, pixels: Floats, centre: Floats | None = None) -> Floats:
    """Points x 3 from points x cameras x 2 by least squares; NaN where fewer than two cameras saw one.

    With the room's `centre`, the cameras weigh alike there. Without it they weigh as in DLTdv.
    """
    weights = np.ones(len(cameras)) if centre is None else 1 / np.abs(cameras[:, 8:] @ centre + 1)
    projection = np.c_[cameras, np.ones(len(cameras))].reshape(-1, 3, 4)
    rows = (pixels[..., None] * projection[:, 2:] - projection[:, :2]) * weights[:, None, None]
    is_seen = np.isfinite(rows).all(axis=(2, 3))
    rows = np.where(is_seen[..., None, None], rows, 0).reshape(len(pixels), 2 * len(cameras), 4)
    points = np.full((len(pixels), 3), np.nan)
    is_solved = is_seen.sum(axis=1) >= 2
    points[is_solved] = (np.linalg.pinv(rows[is_solved, :, :3]) @ -rows[is_solved, :, 3:])[..., 0]
    return points


def fit_cameras(points: Floats, pixels: Floats) -> Floats:
    """Cameras x 11 from points x 3 and points x cameras x 2."""
    return np.array([fit_camera(points, view) for view in pixels.swapaxes(0, 1)])


def leave_one_out_errors(points: Floats, pixels: Floats) -> Floats:
    """How far each known point lands from its place when the cameras are calibrated on the others."""
    errors = np.empty(len(points))
    for i, point in enumerate(points):
        others = np.arange(len(points)) != i
        cameras = fit_cameras(points[others], pixels[others])
        errors[i] = np.linalg.norm(reconstruct(cameras, pixels[i : i + 1], points.mean(axis=0)) - point)
    return errors
