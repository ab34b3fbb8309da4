"""What the trackers of body parts in video share: pixels by frame, each with the tracker's confidence."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.base import Contents, Reader, head_of, listing, needed_rate, position_of, warn
from batjoint.formats.quantities import value_scale
from batjoint.formats.readers.spreadsheets import layout_reader
from batjoint.formats.tracker_frames import confident, lost_as_nan
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Array, Floats, Markers

MAX_FRAMES = 20_000_000
_HDF5 = b"\x89HDF"


@dataclass(frozen=True)
class Pose:
    """One animal."""

    frames: Array
    points: Floats  # frames x parts x axes
    confidence: Floats  # frames x parts
    parts: tuple[str, ...]


Animals = dict[str, Pose]


def _tracked(path: Path, animals: Animals) -> list[str]:
    if not animals:
        raise InputError(f"{path} holds no tracked body part. Export it again.")
    names = [name for name, pose in animals.items() if np.isfinite(pose.points).any()]
    return [name for name in names if name != "single"] or names or list(animals)  # DeepLabCut's landmarks


def _markers(path: Path, animals: Animals, options: ReadOptions, usual_cut: float) -> Markers:
    tracked = _tracked(path, animals)
    if len(tracked) != 1 and options.variable is None:
        raise InputError(
            f"{path} tracks {listing(tracked)}. Name one, as in variable: {json.dumps(tracked[0], ensure_ascii=False)}."
        )
    names = list(animals)
    if options.variable is None and "single" in names and tracked[0] != "single":
        warn(
            path,
            f"left out {listing(animals['single'].parts)}, which are of no animal; variable: single reads them",
        )
    pose = animals[names[position_of(options.variable or tracked[0], names, "animal", path)]]
    if not len(pose.frames) or not (np.diff(pose.frames) > 0).all() or not np.ptp(pose.frames) < MAX_FRAMES:
        raise InputError(
            f"{path}: its frame numbers must rise, over at most {MAX_FRAMES:,} frames. Export it again."
        )
    if options.gain is None and options.unit is None:
        is_flat = pose.points.shape[2] == 2
        raise InputError(
            f"{path} holds pixels. Add gain: with the metres per pixel, or give one file per camera "
            "and a calibration: file."
            if is_flat
            else f"{path} is in the unit of its calibration. Add unit:, or gain: with the metres for each."
        )
    rows = (pose.frames - pose.frames[0]).astype(int)
    position_m = np.full((rows[-1] + 1, *pose.points.shape[1:]), np.nan)  # a frame that is not listed is lost
    confidence = np.full(position_m.shape[:2], np.nan)
    position_m[rows] = lost_as_nan(pose.points, options.missing) * value_scale(path, "tracking", options)
    confidence[rows] = pose.confidence
    time_s = (pose.frames[0] + np.arange(len(position_m))) / needed_rate(path, None, options)
    return confident(path, Markers(time_s, position_m, pose.parts), confidence, options, usual_cut)


def _contents(path: Path, animals: Animals) -> Contents:
    tracked = _tracked(path, animals)
    pose = animals[tracked[0]]
    facts = {
        "frames": f"{len(pose.frames):,}",
        "body parts": f"{listing(pose.parts, 40)}; markers: chooses those on the animal",
    }
    if pose.points.shape[2] == 2:
        facts["up"] = "an image's y points down; axes: [x, -y] keeps left and right as they are from above"
    scale = "gain" if pose.points.shape[2] == 2 else "unit"
    entries = [{"kind": "tracking"} | ({"variable": name} if len(tracked) > 1 else {}) for name in tracked]
    return Contents(facts, [entry | {"rate_hz": None, scale: None} for entry in entries])


def has_inside(path: Path, head: bytes, test: Callable[[Any], bool]) -> bool:
    if not head.startswith(_HDF5):
        return False
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        return test(file)


def pose_reader(
    name: str,
    title: str,
    recognises: Callable[[Path, bytes], bool],
    of_text: Callable[[Path, ReadOptions], Animals],
    of_hdf5: Callable[[Path, Any], Animals],
    usual_cut: float,
) -> Reader:
    """`usual_cut` is the confidence under which the tracker itself doubts a point."""

    def load(path: Path, options: ReadOptions) -> Animals:
        if not head_of(path).startswith(_HDF5):
            return of_text(path, options)
        import h5py

        with h5py.File(path, "r", locking=False) as file:
            return of_hdf5(path, file)

    return layout_reader(
        name,
        title,
        recognises,
        lambda path, options: _markers(path, load(path, options), options, usual_cut),
        lambda path: _contents(path, load(path, ReadOptions())),
    )
