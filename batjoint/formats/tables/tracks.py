"""A table with a row for each frame, as a track."""

import re
from collections.abc import Callable

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.base import listing, needed_rate, position_of, warn
from batjoint.formats.gaps import rising_rows
from batjoint.formats.quantities import value_scale
from batjoint.formats.tables.columns import AXES, Column, Found, guess_columns, marker_axis, missing_column
from batjoint.formats.tables.table import Table, plain_name
from batjoint.formats.tracker_frames import confident, frame_times, lost_as_nan
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Floats, Markers

_CONFIDENCE = ("likelihood", "confidence", "score")
_TAG = re.compile(r"(tag|animal|bat|subject|individual|marker|serial|track|object)(_?(id|name|number))?|id")
_FRAME = re.compile(r"frames?(_?(no|nr|num|number|id|idx|index))?")
_MAX_TAGS = 100


def table_markers(
    table: Table, found: Found, times: Callable[[Table], Floats], options: ReadOptions
) -> Markers:
    """`times` gives the seconds in the time column of the table, or of some of its rows."""
    by_marker: dict[str, dict[str, Column]] = {}
    for name, column in found.items():
        if parts := marker_axis(name):
            by_marker.setdefault(parts[0], {})[parts[1]] = column
    if "time_s" not in found and not (options.rate_hz or table.rate_hz):
        raise missing_column(table, "tracking", "time_s", found)
    if not by_marker:
        raise missing_column(table, "tracking", "x_m", found)
    names = tuple(name or "body" for name in by_marker)
    if len(names) == 1 and (tags := interleaved_tags(table)):
        tag = _chosen_tag(table, *tags, options)
        table, names = table.take(table.texts(tags[0]) == tag), (tag,)
    n_axes = 1 + max(AXES.index(axis) for columns in by_marker.values() for axis in columns)
    positions = []
    for marker, columns in by_marker.items():
        for axis in AXES[:n_axes]:
            if axis not in columns:
                raise missing_column(table, "tracking", f"{marker}_{axis}_m".lstrip("_"), found)
        stored = np.column_stack([table.numbers(columns[axis].position) for axis in AXES[:n_axes]])
        scale = [value_scale(table.path, "tracking", options, columns[axis].unit) for axis in AXES[:n_axes]]
        positions.append(lost_as_nan(stored, options.missing) * scale)
    if n_axes < 3 and table.has_header and not options.columns:
        unread = guess_columns(table, "tracking").get(f"{AXES[n_axes]}_m")
        if unread:
            warn(
                table.path,
                f'"{unread}" was not read. If it is an axis, add columns: {{{AXES[n_axes]}_m: {unread}}}',
            )
    position_m = np.stack(positions, axis=1)
    if "time_s" in found:
        time_s = frame_times(table.path, times(table), options)
    else:
        time_s = _frames(table, len(position_m)) / needed_rate(table.path, table.rate_hz, options)
    confidence = [_confidence(table, columns["x"], len(time_s)) for columns in by_marker.values()]
    markers = confident(table.path, Markers(time_s, position_m, names), np.column_stack(confidence), options)
    rows = rising_rows(table.path, time_s, options, table.place)
    return markers.take(rows)


def interleaved_tags(table: Table) -> tuple[int, list[str]] | None:
    """The column, and its values, by which rows of several animals or tags take turns."""
    for column, name in enumerate(table.names):
        if _TAG.fullmatch(plain_name(name)):
            cells = table.texts(column)
            cells = cells[cells != ""]
            tags = sorted(set(cells.tolist()))
            if 1 < len(tags) <= _MAX_TAGS and (cells[1:] != cells[:-1]).sum() > 3 * len(tags):
                return column, tags
    return None


def _chosen_tag(table: Table, column: int, tags: list[str], options: ReadOptions) -> str:
    wanted = list(options.markers.values()) if isinstance(options.markers, dict) else options.markers or []
    if len(wanted) != 1 or not isinstance(wanted[0], str) and str(wanted[0]) not in tags:
        raise InputError(
            f"{table.path}: the rows of {listing(tags)} take turns in {table.title(column)}. Name the animal's, "
            f'as in markers: ["{tags[0]}"].'
        )
    return tags[position_of(str(wanted[0]), tags, "tag", table.path)]


def _frames(table: Table, n_rows: int) -> Floats:
    """Each row's frame, from 0. A column of frame numbers shows the frames that were left out."""
    for column, name in enumerate(table.names):
        values = table.columns[column]
        if _FRAME.fullmatch(plain_name(name)) and len(values) == n_rows > 0 and values.dtype.kind in "iuf":
            frames = values.astype(float)
            if (frames % 1 == 0).all() and (np.diff(frames) > 0).all():
                if frames[0] > 1:
                    warn(
                        table.path,
                        f"its first frame, {frames[0]:.0f}, was taken as time zero; to count from frame 0, add "
                        f"columns: {{time_s: {name}}}",
                    )
                return frames - frames[0]
            warn(table.path, f"{table.title(column)} does not count upward, so the rows were taken as frames")
    return np.arange(n_rows, dtype=float)


def _confidence(table: Table, x: Column, n_rows: int) -> Floats:
    """From the column beside a marker's: nose_likelihood for nose_x, and likelihood for any."""
    owner = re.sub(r"_?x(_[a-z]+)?$", "", plain_name(table.names[x.position]))
    headers = [plain_name(name) for name in table.names]
    for name in (*(f"{owner}_{word}" for word in _CONFIDENCE), *_CONFIDENCE):
        values = table.columns[headers.index(name)] if name in headers else np.empty(0)
        if len(values) == n_rows and values.dtype.kind in "iuf":
            return values.astype(float)
    return np.full(n_rows, np.nan)
