"""Events in an NWB file: tables of intervals or moments, annotations, and series of levels."""

from pathlib import Path
from typing import Any

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.base import listing, position_of, warn
from batjoint.formats.digital import pulses
from batjoint.formats.readers.nwb_file import (
    TIME_COLUMNS,
    in_seconds,
    ragged,
    short_name,
    text,
    times_of,
    type_of,
)
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Array, Events, Floats

_OURS = ("time_s", "stop_s", "duration_s", "label")
_LABELS = ("label", "annotation", "event_name", "event_type", "ttl_type", "pulse_value", "tags")


def read_events(path: Path, node: Any, options: ReadOptions) -> Events:
    is_table = bool(set(TIME_COLUMNS) & set(node))
    if options.columns and not is_table:
        raise InputError(f"{path}: {node.name} is no table, so columns: would do nothing. Remove it.")
    time_s, duration_s, labels = _rows(path, node, options) if is_table else _series(path, node, options)
    label = np.array(
        [short_name(node)] * len(time_s) if labels is None else list(map(text, labels)), dtype=object
    )
    is_timed = np.isfinite(time_s)
    if not is_timed.all():
        warn(path, f"left out {(~is_timed).sum()} rows of {short_name(node)} that have no time")
    return Events(time_s[is_timed], None if duration_s is None else duration_s[is_timed], label[is_timed])


def _rows(path: Path, table: Any, options: ReadOptions) -> tuple[Floats, Floats | None, Array | None]:
    names = [name for name in table if not name.endswith("_index")]
    if unknown := set(options.columns or ()) - set(_OURS):
        raise InputError(f'{path}: "{min(unknown)}" under columns: is not one of {listing(_OURS)}.')
    named = {
        ours: names[position_of(own, names, "column", path)] for ours, own in (options.columns or {}).items()
    }
    usual = next(name for name in TIME_COLUMNS if name in table)
    time = named.get("time_s", usual)
    if "time_s" not in named:
        others = [
            name for name in names if name.endswith(("_time", "_times")) and name not in (time, "stop_time")
        ]
        if others:
            warn(
                path,
                f"the times in {listing(others)} of {short_name(table)} were not read; each can be a stream, as in "
                f"columns: {{time_s: {others[0]}}}",
            )
    counts = [np.size(times) for times in ragged(table, time)] if f"{time}_index" in table else 1
    time_s = in_seconds(table[time], options)
    stop = named.get("stop_s", "stop_time" if time == "start_time" else "")
    duration = named.get(
        "duration_s", next((n for n in ("duration", "duration_s") if n in table and time == usual), "")
    )
    duration_s = None
    if stop and stop in table and "duration_s" not in named:
        duration_s = np.repeat(in_seconds(table[stop], options), counts) - time_s
    elif duration:
        duration_s = np.repeat(in_seconds(table[duration], options), counts)
    label = named.get("label") or next((name for name in _LABELS if name in table), None)
    if label is None or (time != usual and "label" not in named):
        return time_s, duration_s, None if time == usual else np.full(len(time_s), time)
    return time_s, duration_s, np.repeat(_labels(table, label), counts)


def _labels(table: Any, column: str) -> Array:
    """A column as text. One that points into another table gets that table's names."""
    cells = [np.atleast_1d(cell) for cell in ragged(table, column)]
    if "table" in table[column].attrs:
        other = table.file[table[column].attrs["table"]]
        if names := next((other[name][()] for name in _LABELS if name in other), np.empty(0)).tolist():
            cells = [np.array([names[row] for row in cell], dtype=object) for cell in cells]
    return np.array([" ".join(map(text, cell)) or short_name(table) for cell in cells], dtype=object)


def _series(path: Path, node: Any, options: ReadOptions) -> tuple[Floats, Floats | None, Array | None]:
    time_s = times_of(node, options)
    values = node["data"][()] if "data" in node else None
    if values is not None and values.shape == (len(time_s), 1):
        values = values[:, 0]
    if values is not None and values.size and values.shape != time_s.shape:
        if "starting_time" in node:
            raise InputError(
                f"{path}: {node.name} is a sampled signal of several channels, and no list of events. Read it "
                "as a signal, or name one of its channels under sync:."
            )
        warn(
            path, f"each of the {len(time_s)} times of {short_name(node)} became an event, without its values"
        )
    if values is None or values.shape != time_s.shape or not len(values):
        return time_s, None, None
    if values.dtype.kind in "OS":
        return time_s, None, values
    if "labels" in node["data"].attrs:
        return time_s, None, np.asarray(node["data"].attrs["labels"])[values]
    if type_of(node) == "IntervalSeries":  # a positive value starts an interval, and its negative ends it
        starts, ends_s = np.flatnonzero(values > 0), np.full(len(values), np.nan)
        for code in np.unique(values[starts]):
            own, stops = np.flatnonzero(values == code), np.flatnonzero(values == -code)
            ends_s[own] = np.r_[time_s[stops], np.nan][np.searchsorted(stops, own)]
        labels = [f"{short_name(node)} {code}" for code in values[starts]]
        return time_s[starts], (ends_s - time_s)[starts], np.array(labels) if len(set(labels)) > 1 else None
    levels = np.unique(values).tolist()
    is_sampled = "starting_time" in node
    if levels in ([0, 1], [-1, 1]) or (is_sampled and (levels == [0] or len(levels) == 2)):  # a digital line
        is_high = values > levels[0]
        if (
            len(levels) == 2 and np.mean(np.diff(is_high)) > 0.9
        ):  # logged only when it changes, so a first high row is an edge too
            time_s, is_high = np.r_[time_s[0], time_s], np.r_[False, is_high]
        warn(path, f"{short_name(node)} was taken as the state of a line, with an event at each rise")
        rises = pulses(time_s, is_high)
        return rises.time_s, rises.duration_s, None
    if len(levels) > 1:
        warn(
            path, f"each of the {len(values)} times of {short_name(node)} became an event, without its value"
        )
    return time_s, None, None
