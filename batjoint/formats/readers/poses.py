"""Body parts tracked in video by DeepLabCut and SLEAP: pixels by frame, each with the tracker's confidence."""

import json
import pickletools
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.base import Contents, head_of, listing, needed_rate, position_of, warn
from batjoint.formats.frames import SLEAP_MIN_CONFIDENCE, USUAL_MIN_CONFIDENCE, confident, lost_as_nan
from batjoint.formats.quantities import value_scale
from batjoint.formats.readers.spreadsheets import layout_reader
from batjoint.formats.tables.delimited import load_under_header, top_rows
from batjoint.specs.reader_keys import ReadOptions
from batjoint.text import decode
from batjoint.timeseries import Array, Floats, Markers

MAX_FRAMES = 20_000_000
_HDF5 = b"\x89HDF"
_LEVELS = ("scorer", "individuals", "bodyparts", "coords")


@dataclass(frozen=True)
class _Pose:
    """One animal."""

    frames: Array
    points: Floats  # frames x parts x axes
    confidence: Floats  # frames x parts
    parts: tuple[str, ...]


_Animals = dict[str, _Pose]


def _by_columns(path: Path, frames: Array, columns: dict[tuple[str, str, str], Floats]) -> _Animals:
    """From columns that are known by their animal, body part and coordinate."""
    animals = {}
    axes = [axis for axis in "xyz" if any(key[2] == axis for key in columns)]
    for animal in dict.fromkeys(key[0] for key in columns):
        parts = tuple(dict.fromkeys(part for own, part, _ in columns if own == animal))
        if len(axes) < 2 or any((animal, part, axis) not in columns for part in parts for axis in axes):
            raise InputError(f"{path} needs the columns x and y for every body part. Export it again.")
        points = np.array([[columns[animal, part, axis] for axis in axes] for part in parts]).transpose(
            2, 0, 1
        )
        unknown = np.full(len(frames), np.nan)
        confidence = np.column_stack([columns.get((animal, part, "likelihood"), unknown) for part in parts])
        animals[animal] = _Pose(frames, points, confidence, parts)
    return animals


def _deeplabcut_text(path: Path, options: ReadOptions) -> _Animals:
    rows = top_rows(path, options, "coords")
    levels = {row[0].casefold(): row for row in rows if row and row[0].casefold() in _LEVELS}
    if "bodyparts" not in levels:
        raise InputError(f'{path} has no header row that starts with "bodyparts". Export it again.')
    table = load_under_header(path, options, "coords")
    owners = levels.get("individuals", [""] * len(table.names))
    keys = zip(owners, levels["bodyparts"], (name.casefold() for name in levels["coords"]), strict=False)
    columns = {key: table.numbers(i) for i, key in enumerate(keys) if key[2] in ("x", "y", "z", "likelihood")}
    return _by_columns(path, table.numbers(0), columns)


def _pickled_words(data: bytes) -> list[str]:
    """The strings in a pickle, in order. Its instructions are only listed; none is carried out."""
    words: list[str] = []
    memo: dict[int, str | None] = {}
    last: str | None = None
    for code, argument, _ in pickletools.genops(data):
        if code.name.endswith(("PUT", "MEMOIZE")):
            memo[len(memo) if argument is None else argument] = last
            continue
        last = (
            memo.get(argument or 0)
            if code.name.endswith("GET")
            else argument
            if isinstance(argument, str)
            else None
        )
        words += [] if last is None else [last]
    return words


def _frame_group(file: Any) -> Any:
    return next((node for node in file.values() if b"bodyparts" in _level_names(node)), None)


def _level_names(node: Any) -> bytes:
    """What pandas noted of a frame's column levels, in its table format and in its fixed one."""
    if "pandas_type" not in node.attrs:
        return b""
    fixed = [node[name].attrs.get("name", b"") for name in node if name.startswith("axis0_level")]
    return b" ".join(map(bytes, [node.attrs.get("info", b""), *fixed]))


def _deeplabcut_hdf5(path: Path, file: Any) -> _Animals:
    group = _frame_group(file)
    n_levels = 4 if b"individuals" in _level_names(group) else 3
    columns = {}
    if "table" in group:
        rows = group["table"][()]
        frames, blocks = rows["index"], []
        for block in (name for name in rows.dtype.names if name.startswith("values_block")):
            words = _pickled_words(bytes(group["table"].attrs[f"{block}_kind"]))
            blocks.append((np.reshape(words, (-1, n_levels)).tolist(), rows[block]))
    else:
        frames, blocks = group["axis1"][()], []
        for block in (name.removesuffix("_values") for name in group if name.endswith("_values")):
            levels = [
                group[f"{block}_items_level{i}"][()][group[f"{block}_items_label{i}"][()]]
                for i in range(n_levels)
            ]
            blocks.append((np.char.decode(np.transpose(levels)).tolist(), group[f"{block}_values"][()]))
    for keys, values in blocks:
        for key, column in zip(keys, values.T, strict=True):
            columns[key[1] if n_levels == 4 else "", key[-2], key[-1]] = column.astype(float)
    return _by_columns(path, frames, columns)


def _sleap_text(path: Path, options: ReadOptions) -> _Animals:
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
    return _by_track(path, table.texts(0), score, _Pose(numbers("frame_idx"), points, confidence, parts))


def _by_track(path: Path, tracks: Array, score: Floats, found: _Pose) -> _Animals:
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
                "if they are other "
                "animals, track them in SLEAP first",
            )
        animals[track or "untracked"] = _Pose(
            found.frames[rows], found.points[rows], found.confidence[rows], found.parts
        )
    return animals


def _sleap_project(path: Path, file: Any) -> _Animals:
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
    if (
        file["metadata"].attrs["format_id"] < 1.1
    ):  # these counted from a pixel's corner, and later ones from its centre
        points -= 0.5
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
        path, tracks, score, _Pose(frame["frame_idx"].astype(np.int64), points, confidence, parts)
    )


def _sleap_analysis(path: Path, file: Any) -> _Animals:
    parts = tuple(name.decode() for name in file["node_names"][()])
    tracks, scores = file["tracks"][()], file["point_scores"][()] if "point_scores" in file else None
    if tracks.shape[1:3] == (
        2,
        len(parts),
    ):  # tracks x axes x parts x frames, as MATLAB reads it the other way
        tracks, scores = tracks.T, None if scores is None else scores.T
    if tracks.shape[1:3] != (len(parts), 2):
        raise InputError(
            f"{path} has tracks of shape {tracks.shape}. Export it in SLEAP's usual order of axes."
        )
    names = [name.decode() for name in file["track_names"][()]] or ["untracked"]
    scores = np.full((*tracks.shape[:2], len(names)), np.nan) if scores is None else scores
    return {
        name: _Pose(np.arange(len(tracks)), tracks[..., i], scores[..., i], parts)
        for i, name in enumerate(names)
    }


def _load(path: Path, options: ReadOptions, is_sleap: bool) -> _Animals:
    if not head_of(path).startswith(_HDF5):
        return (_sleap_text if is_sleap else _deeplabcut_text)(path, options)
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        if not is_sleap:
            return _deeplabcut_hdf5(path, file)
        return (_sleap_project if "instances" in file else _sleap_analysis)(path, file)


def _tracked(path: Path, animals: _Animals) -> list[str]:
    if not animals:
        raise InputError(f"{path} holds no tracked body part. Export it again.")
    names = [name for name, pose in animals.items() if np.isfinite(pose.points).any()]
    return [name for name in names if name != "single"] or names or list(animals)  # DeepLabCut's landmarks


def _markers(path: Path, options: ReadOptions, is_sleap: bool) -> Markers:
    animals = _load(path, options, is_sleap)
    tracked = _tracked(path, animals)
    if len(tracked) != 1 and options.variable is None:
        raise InputError(
            f"{path} tracks {listing(tracked)}. Name one, as in variable: {json.dumps(tracked[0], ensure_ascii=False)}."
        )
    names = list(animals)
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
    usual = SLEAP_MIN_CONFIDENCE if is_sleap else USUAL_MIN_CONFIDENCE
    return confident(path, Markers(time_s, position_m, pose.parts), confidence, options, usual)


def _contents(path: Path, is_sleap: bool) -> Contents:
    animals = _load(path, ReadOptions(), is_sleap)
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


def _has(path: Path, head: bytes, test: Callable[[Any], bool]) -> bool:
    if not head.startswith(_HDF5):
        return False
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        return test(file)


def _is_deeplabcut(path: Path, head: bytes) -> bool:
    is_text = re.search(
        r"(?im)^\W*bodyparts\b|^\W*scorer\b.*\n\W*individuals\b|\A\W*scorer\W+(DLC|DeepCut)", decode(head)[0]
    )
    return bool(is_text) or _has(path, head, lambda file: _frame_group(file) is not None)


def _is_sleap(path: Path, head: bytes) -> bool:
    is_text = re.search(r"(?im)^\W*track\W+frame_idx\W+instance\.score", decode(head)[0])
    return bool(is_text) or _has(
        path, head, lambda file: "pred_points" in file or {"tracks", "node_names"} <= set(file)
    )


DEEPLABCUT = layout_reader(
    "deeplabcut",
    "a DeepLabCut track",
    _is_deeplabcut,
    lambda path, options: _markers(path, options, False),
    lambda path: _contents(path, False),
)
SLEAP = layout_reader(
    "sleap",
    "a SLEAP track",
    _is_sleap,
    lambda path, options: _markers(path, options, True),
    lambda path: _contents(path, True),
)
