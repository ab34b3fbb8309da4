"""SLEAP's projects, and its analysis files as HDF5 and CSV."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.base import warn
from batjoint.formats.readers.poses import Animals, Pose, has_inside, pose_reader
from batjoint.formats.tables.delimited import load_under_header
from batjoint.formats.tracker_frames import SLEAP_MIN_CONFIDENCE
from batjoint.specs.reader_keys import ReadOptions
from batjoint.text import decode
from batjoint.timeseries import Array, Floats


def _sleap_text(path: Path, options: ReadOptions) -> Animals:
    table = load_under_header(path, options, "track")
    parts = tuple(name[:-2] for name in table.names if name.casefold().endswith(".x"))
    headers = [name.casefold() for name in table.names]

    def numbers(name: str) -> Floats:
        return (
            table.numbers(headers.index(name.casefold()))
            if name.casefold() in headers
            else np.full(len(table.columns[0]), np.nan)
        )

    points = np.array([[numbers(f"{part}.{axis}") for axis in "xy"] for part in parts]).transpose(2, 0, 1)
    confidence = np.column_stack([numbers(f"{part}.score") for part in parts])
    score = np.nan_to_num(numbers("instance.score"), nan=np.inf)  # a person's own points have none
    return _by_track(path, table.texts(0), score, Pose(numbers("frame_idx"), points, confidence, parts))


def _by_track(path: Path, tracks: Array, score: Floats, found: Pose) -> Animals:
    """From a row for each animal that was found in each frame. Of several in one frame, the best is taken."""
    animals = {}
    for track in dict.fromkeys(tracks.tolist()):
        own = np.flatnonzero(tracks == track)
        own = own[np.lexsort((-score[own], found.frames[own]))]
        rows = own[np.unique(found.frames[own], return_index=True)[1]]
        if n_rivals := len(own) - len(rows):
            warn(
                path,
                f"{n_rivals:,} instances share a frame with a better or corrected one and were left out; "
                "if they are other animals, track them in SLEAP first",
            )
        animals[track or "untracked"] = Pose(
            found.frames[rows], found.points[rows], found.confidence[rows], found.parts
        )
    return animals


def _sleap_project(path: Path, file: Any) -> Animals:
    about, instances, frames = (
        json.loads(file["metadata"].attrs["json"]),
        file["instances"][()],
        file["frames"][()],
    )
    if len(about["skeletons"]) != 1 or not len(instances):
        raise InputError(
            f"{path} needs one skeleton and some instances. Export its analysis file from SLEAP."
        )
    skeleton = about["skeletons"][0].get("nx_graph", about["skeletons"][0])
    parts = tuple(about["nodes"][node["id"]]["name"] for node in skeleton["nodes"])
    points, confidence = (
        np.full((len(instances), len(parts), 2), np.nan),
        np.full((len(instances), len(parts)), np.nan),
    )
    is_predicted = instances["instance_type"] == 1
    for name, rows in (("pred_points", is_predicted), ("points", ~is_predicted)):
        own = file[name][()][instances["point_id_start"][rows].astype(int)[:, None] + np.arange(len(parts))]
        points[rows] = np.where(own["visible"][..., None], np.stack([own["x"], own["y"]], axis=-1), np.nan)
        confidence[rows] = own["score"] if name == "pred_points" else np.nan
    if file["metadata"].attrs["format_id"] < 1.1:
        points -= 0.5  # these counted from a pixel's corner, and later ones from its centre
    frame = frames[
        np.repeat(
            np.arange(len(frames)), (frames["instance_id_end"] - frames["instance_id_start"]).astype(int)
        )
    ]
    names = np.array(
        [*(json.loads(track)[1] for track in file["tracks_json"][()]), "untracked"], dtype=object
    )
    tracks = names[instances["track"]]
    if len(set(frame["video"])) > 1:
        tracks = np.array(
            [f"video{v}/{track}" for v, track in zip(frame["video"], tracks, strict=True)], dtype=object
        )
    score = np.where(is_predicted, instances["score"], np.inf)
    return _by_track(
        path, tracks, score, Pose(frame["frame_idx"].astype(np.int64), points, confidence, parts)
    )


def _by_frame(dataset: Any, axes: tuple[str, ...], file: Any) -> Floats:
    """With these axes. A file that does not name its own has them reversed, for MATLAB, or as they are here."""
    if "dims" in dataset.attrs:
        stated = json.loads(dataset.attrs["dims"])
        return np.transpose(dataset[()], [stated.index(axis) for axis in axes])
    is_reversed = file["tracks"].shape[1:3] == (2, len(file["node_names"]))
    return dataset[()].T if is_reversed else dataset[()]


def _sleap_analysis(path: Path, file: Any) -> Animals:
    parts = tuple(name.decode() for name in file["node_names"][()])
    tracks = _by_frame(file["tracks"], ("frame", "node", "xy", "track"), file)
    scores = (
        _by_frame(file["point_scores"], ("frame", "node", "track"), file) if "point_scores" in file else None
    )
    if tracks.shape[1:3] != (len(parts), 2):
        raise InputError(
            f"{path} has tracks of shape {tracks.shape}. Export it in SLEAP's usual order of axes."
        )
    names = [name.decode() for name in file["track_names"][()]] or ["untracked"]
    scores = np.full((*tracks.shape[:2], len(names)), np.nan) if scores is None else scores
    return {
        name: Pose(np.arange(len(tracks)), tracks[..., i], scores[..., i], parts)
        for i, name in enumerate(names)
    }


def _is_sleap(path: Path, head: bytes) -> bool:
    is_text = re.search(r"(?im)^\W*track\W+frame_idx\W+instance\.score", decode(head)[0])
    return bool(is_text) or has_inside(
        path, head, lambda file: "pred_points" in file or {"tracks", "node_names"} <= set(file)
    )


def _sleap_hdf5(path: Path, file: Any) -> Animals:
    return (_sleap_project if "instances" in file else _sleap_analysis)(path, file)


SLEAP = pose_reader("sleap", "a SLEAP track", _is_sleap, _sleap_text, _sleap_hdf5, SLEAP_MIN_CONFIDENCE)
