"""Positions in an NWB file: series at the same times are markers, and those that follow each other are epochs."""

import os
import re
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.base import listing, name_order, warn
from batjoint.formats.gaps import rising_rows
from batjoint.formats.readers import nwb_file
from batjoint.formats.readers.nwb_file import short_name, text, type_of
from batjoint.formats.tables.columns import AXES, marker_axis
from batjoint.formats.tracker_frames import (
    SLEAP_MIN_CONFIDENCE,
    USUAL_MIN_CONFIDENCE,
    confident,
    frame_times,
    lost_as_nan,
)
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Floats, Markers

_ANIMALS = ("Position", "PoseEstimation")  # containers whose series are on one animal


def epochs_of(all_series: list[Any], options: ReadOptions) -> list[tuple[Floats, list[Any]]] | None:
    """The series that share their times, in time order. None if they cannot be one track."""
    epochs: list[tuple[Floats, list[Any]]] = []
    for series in all_series:
        time_s = nwb_file.times_of(series, options)
        same = next((own for times, own in epochs if np.array_equal(times, time_s, equal_nan=True)), None)
        if same is None:
            epochs.append((time_s, [series]))
        else:
            same.append(series)
    epochs = sorted((e for e in epochs if np.isfinite(e[0]).any()), key=lambda epoch: np.nanmin(epoch[0]))
    is_apart = all(np.nanmax(before) <= np.nanmin(after) for (before, _), (after, _) in pairwise(epochs))
    return epochs if is_apart and len({len(own) for _, own in epochs}) == 1 else None


def is_one_animal(epochs: list[tuple[Floats, list[Any]]] | None) -> bool:
    return epochs is not None and all(
        len(own) == 1 or (len({s.parent.name for s in own}) == 1 and type_of(own[0].parent) in _ANIMALS)
        for _, own in epochs
    )


def read_track(path: Path, objects: dict[str, Any], options: ReadOptions) -> Markers:
    names = nwb_file.candidates(path, objects, "tracking", options.variable)
    epochs = epochs_of([objects[name] for name in names], options)
    if not epochs or not (options.variable or is_one_animal(epochs)):
        raise nwb_file.which_one(path, objects, "tracking", names)
    if len(epochs) > 1:
        epochs = [(time_s, sorted(own, key=lambda series: name_order(series.name))) for time_s, own in epochs]
    positions, confidences, marker_names = [], [], []
    for same in zip(*(own for _, own in epochs), strict=True):
        parts = [
            _positions(path, series, len(t), options) for series, (t, _) in zip(same, epochs, strict=True)
        ]
        if len({values.shape[1:] for values, _ in parts}) > 1:
            raise InputError(f"{path}: {_names(same)} differ in their axes. Name one with variable:.")
        name = _common_name(path, same, options)
        marker_names += [suffix or name if options.columns else name + suffix for suffix in parts[0][1]]
        positions.append(np.concatenate([values for values, _ in parts]))
        confidences += [np.concatenate([_confidence(series) for series in same])] * len(parts[0][1])
    if len({values.shape[2] for values in positions}) > 1:
        raise nwb_file.which_one(path, objects, "tracking", names)
    time_s = frame_times(path, np.concatenate([time_s for time_s, _ in epochs]), options)
    markers = Markers(time_s, np.concatenate(positions, axis=1), tuple(marker_names))
    markers = confident(path, markers, np.column_stack(confidences), options, _usual_cut(epochs[0][1][0]))
    timed = np.flatnonzero(np.isfinite(time_s))
    if len(timed) < len(time_s):
        warn(path, f"dropped {len(time_s) - len(timed)} frames that have no timestamp")
    rows = timed[rising_rows(path, time_s[timed], options)]
    return markers.take(rows)


def _names(same: tuple[Any, ...]) -> str:
    return listing([short_name(series) for series in same], 4)


def _common_name(path: Path, same: tuple[Any, ...], options: ReadOptions) -> str:
    """The name of a marker that has a series in each epoch."""
    names = [short_name(series) for series in same]
    if len(same) == 1:
        return names[0]
    shared = os.path.commonprefix(names)
    name = shared if len(set(names)) == 1 else re.sub(r"[\W_]*\d*$", "", shared) or "body"
    asked = options.markers.values() if isinstance(options.markers, dict) else options.markers or []
    if (set(asked) & set(names)) - {name}:
        raise InputError(
            f"{path}: {_names(same)} follow each other in time, and are joined as one marker. Write markers: [{name}]."
        )
    if not options.variable:
        warn(path, f"{_names(same)} follow each other in time, and were joined as the marker {name}")
    if len({text(series["reference_frame"][()]) for series in same if "reference_frame" in series}) > 1:
        warn(path, f"{_names(same)} state different reference frames, and were joined as they are")
    return name


def _positions(path: Path, series: Any, n_frames: int, options: ReadOptions) -> tuple[Floats, list[str]]:
    """Frames x markers x axes, and what each marker adds to the series' name."""
    stored = series["data"][()]
    if len(stored) != n_frames or stored.dtype.kind not in "iuf":
        raise InputError(
            f"{path}: {series.name} does not have one position for each of its {n_frames} times."
        )
    stored = stored.reshape(n_frames, -1)
    width = stored.shape[1]
    if options.columns:
        layout = _layout(path, width, options)
    elif width <= 3:
        layout = {"": list(range(width))}
    elif width == 4:
        warn(
            path,
            f"the 4 columns of {short_name(series)} were taken as x and y of two markers; columns: overrides that",
        )
        layout = {"_1": [0, 1], "_2": [2, 3]}
    else:
        raise InputError(
            f"{path}: {series.name} has {width} columns. Say which are which, as in columns: {{x_m: 0, y_m: 1}}; "
            "front_x_m and the like name several markers."
        )
    gain, offset = nwb_file.scaling(path, series, "tracking", options)
    return lost_as_nan(stored[:, list(layout.values())], options.missing) * gain + offset, list(layout)


def _layout(path: Path, width: int, options: ReadOptions) -> dict[str, list[int]]:
    by_marker: dict[str, dict[str, int]] = {}
    for ours, theirs in (options.columns or {}).items():
        if not (parts := marker_axis(ours)) or not str(theirs).isdigit() or int(theirs) >= width:
            raise InputError(
                f"{path}: columns: takes axes and their positions from 0 to {width - 1}, as in columns: {{x_m: 0}}."
            )
        by_marker.setdefault(parts[0], {})[parts[1]] = int(theirs)
    axes = AXES[: max(map(len, by_marker.values()))]
    if any(set(columns) != set(axes) for columns in by_marker.values()):
        raise InputError(f"{path}: columns: must give {listing(axes)} for every marker.")
    return {marker: [columns[axis] for axis in axes] for marker, columns in by_marker.items()}


def _confidence(series: Any) -> Floats:
    n_frames = len(series["data"])
    has_one = "confidence" in series and series["confidence"].shape == (n_frames,)
    return series["confidence"][()].astype(float) if has_one else np.full(n_frames, np.nan)


def _usual_cut(series: Any) -> float | None:
    software = series.parent.get("source_software")
    name = "" if software is None else text(software[()]).casefold()
    return USUAL_MIN_CONFIDENCE if "deeplabcut" in name else SLEAP_MIN_CONFIDENCE if "sleap" in name else None
