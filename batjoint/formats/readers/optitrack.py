"""The CSV export of OptiTrack's Motive: rigid bodies and markers under a header of several rows."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.base import Contents, listing, needed_rate, truncated, warn
from batjoint.formats.gaps import rising_rows
from batjoint.formats.quantities import value_scale
from batjoint.formats.readers.spreadsheets import layout_reader
from batjoint.formats.tables.delimited import load_under_header, top_rows
from batjoint.formats.tables.table import to_number
from batjoint.formats.tracker_frames import confident, lost_as_nan, warn_of_subjects
from batjoint.specs.reader_keys import ReadOptions
from batjoint.text import decode
from batjoint.timeseries import Markers

_TYPE = re.compile(r"(?i)(rigid body|bone)( marker)?|marker")


class _Point(NamedTuple):
    name: str
    kind: str  # Rigid Body, Rigid Body Marker, Marker, Bone...
    column: int  # of its X
    quality: int | None


def _header(path: Path, options: ReadOptions) -> tuple[dict[str, str], list[_Point]]:
    rows = [row for row in top_rows(path, options, "frame") if any(row)]
    about = next(i for i, row in enumerate(rows) if row[0].casefold() == "format version")
    settings = dict(zip((key.casefold() for key in rows[about][::2]), rows[about][1::2], strict=False))
    axes = [axis.upper() for axis in rows[-1]]
    top = next((i for i, row in enumerate(rows) if _TYPE.fullmatch("".join(row[2:3]))), len(rows))
    if len(rows) - top < 4 or not all(rows[top + 1][2:3] or [""]):
        raise InputError(
            f"{path} lacks the header rows with each column's type, name and measure. Export it again."
        )
    kinds, names, *_, measures = ([*row, *[""] * (len(axes) + 1)] for row in rows[top:-1])
    points: list[_Point] = []
    for i in range(2, len(axes)):
        if measures[i].casefold() == "position" and axes[i : i + 3] == ["X", "Y", "Z"]:
            quality = i + 3 if measures[i + 3].casefold() == "marker quality" else None
            points.append(_Point(names[i], kinds[i].title(), i, quality))
    seen = {point.name for point in points if point.kind == "Marker"}
    # Where a body's model puts a marker may have the same name as the marker that was seen.
    return settings, [
        p._replace(name=f"{p.name} (model)") if p.kind != "Marker" and p.name in seen else p for p in points
    ]


def _usual(points: list[_Point]) -> list[_Point]:
    """The rigid bodies; or else the markers with a name; or else all."""
    named = [p for p in points if p.kind == "Marker" and not re.match(r"(?i)unlabeled|marker_\d+$", p.name)]
    return [point for point in points if point.kind == "Rigid Body"] or named or points


def _markers(path: Path, options: ReadOptions) -> Markers:
    settings, points = _header(path, options)
    if not points:
        raise InputError(f"{path} has no positions. Export it again with markers or rigid bodies.")
    if not options.markers:
        usual = _usual(points)
        if len(usual) > 1 and usual[0].kind == "Rigid Body":
            raise InputError(
                f"{path} has the rigid bodies {listing([p.name for p in usual])}. Name the animal's, as in "
                f'markers: ["{usual[0].name}"].'
            )
        if len(usual) < len(points):
            warn(
                path,
                f"{listing([p.name for p in usual], 4)} was read, of {len(points)} points; markers: chooses others",
            )
        points = usual
    table = load_under_header(path, options, "frame")
    frames, printed_s = table.numbers(0), table.numbers(1)
    stated = {
        name: to_number(settings.get(name, "").replace(",", "."), ".")
        for name in ("total exported frames", "export frame rate")
    }
    if len(frames) < (stated["total exported frames"] or 0):
        raise truncated(path, f"it has {len(frames)} of its {stated['total exported frames']:.0f} frames")
    time_s = (
        printed_s
        if np.isfinite(printed_s).all()
        else frames / needed_rate(path, stated["export frame rate"], options)
    )
    if options.rate_hz:
        needed_rate(path, stated["export frame rate"], options)
    if "length units" not in settings and not (options.unit or options.gain):
        warn(path, "it states no Length Units, so metres were assumed; unit: says otherwise")
    if settings.get("coordinate space", "global").casefold() != "global":
        warn(path, "its Coordinate Space is not Global, so a part's position may count from its parent's")
    if not options.axes:
        warn(path, "y is up in Motive unless it was set otherwise; if so, add axes: [x, -z, y]")
    warn_of_subjects(path, [point.name for point in points], options)
    stored = np.array(
        [[table.numbers(point.column + axis) for axis in range(3)] for point in points]
    ).transpose(2, 0, 1)
    position_m = lost_as_nan(stored, options.missing or 0) * value_scale(
        path, "tracking", options, settings.get("length units")
    )
    quality = [
        np.full(len(frames), np.nan) if p.quality is None else table.numbers(p.quality) for p in points
    ]
    names = tuple(point.name for point in points)
    markers = confident(path, Markers(time_s, position_m, names), np.column_stack(quality), options)
    rows = rising_rows(path, time_s, options, table.place)
    return markers.take(rows)


def _contents(path: Path) -> Contents:
    settings, points = _header(path, ReadOptions())
    bodies = [point.name for point in points if point.kind == "Rigid Body"]
    facts = {"take": settings.get("take name", ""), "points": listing([point.name for point in points], 40)}
    return Contents(
        facts, [{"kind": "tracking", "markers": [name]} for name in bodies] or [{"kind": "tracking"}]
    )


OPTITRACK = layout_reader(
    "optitrack",
    "an OptiTrack export",
    lambda path, head: bool(re.search(r"(?im)^\W*Format Version\W.*Take Name", decode(head)[0])),
    _markers,
    _contents,
)
