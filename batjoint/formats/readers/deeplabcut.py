"""DeepLabCut's tracks of one or several animals, as CSV and as the HDF5 that pandas writes."""

import pickletools
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.readers.poses import Animals, Pose, has_inside, pose_reader
from batjoint.formats.tables.delimited import load_under_header, top_rows
from batjoint.formats.tracker_frames import USUAL_MIN_CONFIDENCE
from batjoint.specs.reader_keys import ReadOptions
from batjoint.text import decode
from batjoint.timeseries import Array, Floats

_LEVELS = ("scorer", "individuals", "bodyparts", "coords")


def _by_columns(path: Path, frames: Array, listed: list[tuple[tuple[str, str, str], Floats]]) -> Animals:
    """From columns that are known by their animal, body part and coordinate."""
    columns = dict(listed)
    if len(columns) < len(listed):
        part = Counter(key for key, _ in listed).most_common(1)[0][0][1]
        raise InputError(
            f'{path} has the body part "{part}" twice, as when the tracks of two scorers or cameras are merged. '
            "Give each a file of its own."
        )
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
        animals[animal] = Pose(frames, points, confidence, parts)
    return animals


def _deeplabcut_text(path: Path, options: ReadOptions) -> Animals:
    rows = top_rows(path, options, "coords")
    levels = {row[0].casefold(): row for row in rows if row and row[0].casefold() in _LEVELS}
    if "bodyparts" not in levels:
        raise InputError(f'{path} has no header row that starts with "bodyparts". Export it again.')
    table = load_under_header(path, options, "coords")
    owners = levels.get("individuals", [""] * len(table.names))
    keys = zip(owners, levels["bodyparts"], (name.casefold() for name in levels["coords"]), strict=False)
    columns = [
        (key, table.numbers(i)) for i, key in enumerate(keys) if key[2] in ("x", "y", "z", "likelihood")
    ]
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


def _deeplabcut_hdf5(path: Path, file: Any) -> Animals:
    group = _frame_group(file)
    n_levels = 4 if b"individuals" in _level_names(group) else 3
    columns = []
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
            columns.append(((key[1] if n_levels == 4 else "", key[-2], key[-1]), column.astype(float)))
    return _by_columns(path, frames, columns)


def _is_deeplabcut(path: Path, head: bytes) -> bool:
    is_text = re.search(
        r"(?im)^\W*bodyparts\b|^\W*scorer\b.*\n\W*individuals\b|\A\W*scorer\W+(DLC|DeepCut)", decode(head)[0]
    )
    return bool(is_text) or has_inside(path, head, lambda file: _frame_group(file) is not None)


DEEPLABCUT = pose_reader(
    "deeplabcut",
    "a DeepLabCut track",
    _is_deeplabcut,
    _deeplabcut_text,
    _deeplabcut_hdf5,
    USUAL_MIN_CONFIDENCE,
)
