"""A 3D track from the pixel tracks of two or more calibrated cameras."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.assembly import dlt
from batjoint.formats.base import listing, parsing, warn
from batjoint.formats.quantities import value_scale
from batjoint.formats.readers.spreadsheets import load_table
from batjoint.formats.tables.columns import match_columns
from batjoint.formats.tables.table import Table, plain_name
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Floats, Markers

MAX_KNOWN_POINTS = 2000
_PIXEL_COLUMN = re.compile(r"cam(?:era)?_?(\d{1,3})_([xyuv])(?:_px)?")


@dataclass(frozen=True)
class Calibration:
    cameras: Floats  # cameras x 11
    metres_per_unit: float
    centre: Floats | None = None  # of the known points
    errors_m: Floats | None = None  # leave-one-out, per known point

    def accuracy(self) -> str:
        if self.errors_m is None or not np.isfinite(self.errors_m).any():
            return "unknown; it takes at least 7 known points that two cameras see"
        errors_mm = self.errors_m[np.isfinite(self.errors_m)] * 1000
        return f"{errors_mm.mean():.1f} mm on average, {errors_mm.max():.1f} mm at most, over {len(errors_mm)} points"


def pixel_columns(table: Table) -> dict[tuple[int, int], int]:
    """The position of each column such as cam1_x, by camera and axis."""
    matches = ((i, _PIXEL_COLUMN.fullmatch(plain_name(name))) for i, name in enumerate(table.names))
    return {(int(match[1]), int(match[2] in "yv")): i for i, match in matches if match}


def read_calibration(path: Path, options: ReadOptions) -> Calibration:
    """11 rows of coefficients with a column per camera, or known points: x_m, y_m, z_m, cam1_x, cam1_y, ..."""
    with parsing(path, "a calibration"):
        table = load_table(path)
    columns = pixel_columns(table)
    if not columns:
        numbers = np.array([table.numbers(i) for i in range(len(table.names))])
        numbers = numbers[np.isfinite(numbers).any(axis=1)][:, np.isfinite(numbers).any(axis=0)]
        cameras = numbers if numbers.shape[1] == 11 else numbers.T
        if cameras.shape[1] != 11 or not np.isfinite(cameras).all():
            raise InputError(
                f"{path} is no calibration. It needs 11 rows of DLT coefficients with a column per camera, or known "
                "points under the header x_m, y_m, z_m, cam1_x, cam1_y, cam2_x, cam2_y."
            )
        return Calibration(cameras, value_scale(path, "tracking", options))
    found = match_columns(table, "tracking", ReadOptions())
    ids = sorted({camera for camera, _ in columns})
    if len(columns) != 2 * len(ids) or not {"x_m", "y_m", "z_m"} <= set(found):
        raise InputError(
            f"{path} needs x_m, y_m, z_m, and x and y for each camera (found: {listing(table.names)})."
        )
    axes = [found[name] for name in ("x_m", "y_m", "z_m")]
    points_m = np.column_stack(
        [table.numbers(c.position) * value_scale(path, "tracking", options, c.unit) for c in axes]
    )
    pixels = np.array(
        [[table.numbers(columns[camera, axis]) for axis in (0, 1)] for camera in ids]
    ).transpose(2, 0, 1)
    is_known = np.isfinite(points_m).all(axis=1)
    points_m, pixels = points_m[is_known], pixels[is_known]
    if len(points_m) > MAX_KNOWN_POINTS:
        raise InputError(f"{path} has {len(points_m)} known points; the limit is {MAX_KNOWN_POINTS}.")
    cameras = dlt.fit_cameras(points_m, pixels)
    for camera, coefficients in zip(ids, cameras, strict=True):
        if not np.isfinite(coefficients).all():
            raise InputError(
                f"{path}: camera {camera} must see {dlt.MIN_POINTS} known points that are not in one plane."
            )
    return Calibration(cameras, 1.0, points_m.mean(axis=0), dlt.leave_one_out_errors(points_m, pixels))


def _at(view: Markers, time_s: Floats) -> Floats:
    """A camera's pixels at another's frame times, where it has a frame that close on both sides."""
    step_s = float(np.median(np.diff(view.time_s)))
    after = np.clip(np.searchsorted(view.time_s, time_s), 1, len(view.time_s) - 1)
    span_s = view.time_s[after] - view.time_s[after - 1]
    share = ((time_s - view.time_s[after - 1]) / span_s)[:, None, None]
    low, high = view.position_m[after - 1], view.position_m[after]
    is_between = (share >= 0) & (share <= 1) & (span_s < 1.5 * step_s)[:, None, None]
    blend = np.where(is_between, low + share * (high - low), np.nan)
    near = (0.01 * step_s / span_s)[:, None, None]
    return np.where(np.abs(share) < near, low, np.where(np.abs(share - 1) < near, high, blend))


def _split_cameras(view: Markers) -> list[Markers]:
    """One file with markers such as pt1_cam1 and pt1_cam2, as one view per camera."""
    by_camera: dict[int, dict[str, int]] = {}
    for i, name in enumerate(view.names):
        if match := re.fullmatch(r"(?:(.+)_)?cam(\d{1,3})", name):
            by_camera.setdefault(int(match[2]), {})[match[1] or "body"] = i
    return [
        Markers(view.time_s, view.position_m[:, list(markers.values())], tuple(markers))
        for _, markers in sorted(by_camera.items())
    ] or [view]


def from_cameras(paths: Sequence[Path], views: Sequence[Markers], options: ReadOptions) -> Markers:
    """Pixel tracks, one file per camera in name order or one file for all, on the first camera's frames."""
    path = Path(options.calibration or "")
    calibration = read_calibration(path, options)
    views = _split_cameras(views[0]) if len(views) == 1 else views
    if len(views) != len(calibration.cameras) or len(views) < 2:
        raise InputError(
            f"{path} calibrates {len(calibration.cameras)} cameras, and {listing([p.name for p in paths], 4)} "
            f"hold {len(views)}. They must be the same two or more."
        )
    if any(
        view.names != views[0].names or view.position_m.shape[2] != 2 or len(view.time_s) < 2
        for view in views
    ):
        raise InputError(
            f"{listing(paths, 4)}: each camera needs two frames or more of x and y for the same markers."
        )
    time_s, names = views[0].time_s, views[0].names
    pixels = np.stack([_at(view, time_s) for view in views], axis=2)
    points = dlt.reconstruct(calibration.cameras, pixels.reshape(-1, len(views), 2), calibration.centre)
    if np.isfinite(pixels).any() and not np.isfinite(points).any():
        raise InputError(
            f"{listing(paths, 4)}: no two cameras ever see a marker at once. Are they on one clock?"
        )
    if calibration.errors_m is not None:
        warn(path, f"the calibration's leave-one-out error is {calibration.accuracy()}")
    return Markers(time_s, points.reshape(len(time_s), len(names), 3) * calibration.metres_per_unit, names)
