"""DLTdv tables, one row per frame: pixels (pt1_cam1_X, ...) or its own reconstruction (pt1_X, ...)."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.base import Contents, Reader, listing, warn
from batjoint.formats.tables.arrays import array_markers
from batjoint.formats.tables.delimited import load_text
from batjoint.formats.tables.table import plain_name
from batjoint.specs.reader_keys import ReadOptions
from batjoint.text import decode
from batjoint.timeseries import Floats, Markers

_COLUMN = re.compile(r"(pt\d+(?:_cam\d+)?)_([xyz])")


def _points(path: Path, options: ReadOptions) -> dict[str, Floats]:
    """Frames x axes of each point, or of each point in each camera."""
    table = load_text(path, options)
    axes: dict[str, dict[str, Floats]] = {}
    for i, name in enumerate(table.names):
        if match := _COLUMN.fullmatch(plain_name(name)):
            axes.setdefault(match[1], {})[match[2]] = table.numbers(i)
    if not axes or any(
        "".join(columns) != ("xy" if "cam" in name else "xyz") for name, columns in axes.items()
    ):
        raise InputError(
            f"{path} needs columns such as pt1_X, pt1_Y, pt1_Z, or pt1_cam1_X, pt1_cam1_Y for each camera."
        )
    return {name: np.column_stack(list(columns.values())) for name, columns in axes.items()}


def _tracked(points: dict[str, Floats]) -> list[str]:
    return list(
        dict.fromkeys(name.partition("_")[0] for name, values in points.items() if np.isfinite(values).any())
    )


def _read(path: Path, kind: str, options: ReadOptions) -> Markers:
    points = _points(path, options)
    if any("cam" in name for name in points) and not options.calibration:
        raise InputError(
            f"{path} holds pixels. Add calibration: with the DLT coefficients, or name the xyzpts file."
        )
    if len(_tracked(points)) > 1 and not options.markers:
        raise InputError(
            f"{path} tracks {listing(_tracked(points))}. Name the animal's, as in markers: [{_tracked(points)[0]}]."
        )
    offsets = path.with_name(path.name.replace("xypts", "offsets"))
    if offsets != path and offsets.is_file():
        table = load_text(offsets, ReadOptions())
        if any(np.nan_to_num(table.numbers(i)).any() for i in range(len(table.columns))):
            warn(
                path,
                f"{offsets.name} shifts the cameras against each other, and each row was taken as one instant; "
                "the xyzpts file has DLTdv's own reconstruction",
            )
    return array_markers(path, np.stack(list(points.values()), axis=1), options, names=tuple(points))


def _contents(path: Path) -> Contents:
    points = _points(path, ReadOptions())
    entry: dict[str, Any] = {
        "kind": "tracking",
        "markers": _tracked(points)[:1],
        "rate_hz": None,
        "unit": None,
    }
    facts = {"frames": f"{len(next(iter(points.values()))):,}", "points": listing(list(points))}
    return Contents(facts, [entry | ({"calibration": None} if any("cam" in name for name in points) else {})])


DLTDV = Reader(
    "dltdv",
    "a DLTdv table",
    lambda path, head: bool(re.match(r'(?i)\s*"?pt\d+_(cam\d+_)?x"?\s*[,;\t]', decode(head)[0])),
    {"tracking": _read},
    contents=_contents,
)
