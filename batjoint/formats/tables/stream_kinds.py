"""A table as a stream of any kind. Text files, sheets, arrays and MATLAB variables all end up here."""

from dataclasses import replace

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.base import Channel, Stream, listing, needed_rate, warn
from batjoint.formats.digital import pulses
from batjoint.formats.gaps import WRAP, evenly_sampled, unwrapped
from batjoint.formats.quantities import FACTORS, SECONDS, ticks_per_second, value_scale
from batjoint.formats.tables.columns import (
    AXES,
    Column,
    Found,
    column_unit,
    guess_columns,
    marker_axis,
    match_columns,
    missing_column,
)
from batjoint.formats.tables.spikes import MAX_UNITS, table_units
from batjoint.formats.tables.table import Table, plain_name
from batjoint.formats.tables.tracks import table_markers
from batjoint.formats.tracker_frames import frame_times
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Array, Events, Floats, Signal

_COUNTERS = ("frame", "sample", "index", "sample_number", "row")


def from_table(table: Table, kind: str, options: ReadOptions) -> Stream:
    found = match_columns(table, kind, options)
    if not table.has_header and not options.columns:
        found = _evident_layout(table, kind, options)
    table = _without_empty_rows(table, found)
    if kind == "tracking":
        return table_markers(table, found, lambda rows: _times(rows, kind, found, options), options)
    if kind == "units":
        return table_units(table, found, _times(table, kind, found, options), options)
    if kind in ("calls", "events"):
        return _events(table, kind, found, options)
    return _signal(table, kind, found, options)


def _evident_layout(table: Table, kind: str, options: ReadOptions) -> Found:
    """The columns of a table without a header, where their values leave one reading only."""
    width = len(table.columns)
    if kind in ("units", "calls", "events") and width == 1:
        return {"time_s": Column(0, None)}
    if kind == "units" and width == 2:
        is_whole = [bool((np.nan_to_num(table.numbers(i)) % 1 == 0).all()) for i in range(2)]
        if sum(is_whole) == 1:
            return {
                "time_s": Column(is_whole.index(False), None),
                "unit_id": Column(is_whole.index(True), None),
            }
    if kind in ("tracking", "accelerometer") and 1 <= width <= 4:
        names = [f"{axis}_{'m' if kind == 'tracking' else 'g'}" for axis in AXES]
        first = table.numbers(0)
        steps = np.diff(first[np.isfinite(first)])
        if width > 1 and len(steps) and np.mean(steps > 0) > 0.9 and (options.rate_hz is None or width == 4):
            return {name: Column(i, None) for i, name in enumerate(["time_s", *names][:width])}
        if options.rate_hz and width < 4 and not (width > 1 and (steps > 0).all()):
            return {name: Column(i, None) for i, name in enumerate(names[:width])}
    return {}


def _without_empty_rows(table: Table, found: Found) -> Table:
    lengths = {len(table.columns[column.position]) for column in found.values()}
    if len(lengths) > 1:
        sizes = [f"{table.title(c.position)} has {len(table.columns[c.position])}" for c in found.values()]
        raise InputError(f"{table.path}: the values must be equally many, but {listing(sizes)}.")
    if "time_s" not in found:
        return table  # the rows are frames, and an empty one is a lost frame
    is_empty = table.is_blank(found["time_s"].position)
    if is_empty.any():
        for column in found.values():
            is_empty &= table.is_blank(column.position)
    return table.take(~is_empty) if is_empty.any() else table


def _seconds(table: Table, column: Column, options: ReadOptions) -> Floats:
    return table.numbers(column.position) / ticks_per_second(options, column.unit)


def _times(table: Table, kind: str, found: Found, options: ReadOptions) -> Floats:
    if "time_s" not in found:
        raise missing_column(table, kind, "time_s", found)
    column = found["time_s"]
    time_s = _seconds(table, column, options)
    if not np.isfinite(time_s).all():
        place = table.place(int(np.argmin(np.isfinite(time_s))))
        raise InputError(f"{table.path}, {place}: the time is missing. Fill it in or delete the row.")
    stored = table.columns[column.position]
    if stored.dtype == np.float32 and len(stored) and np.abs(time_s).max() > 8192:
        warn(table.path, "the times are 32-bit floats, which at this size are coarser than 0.5 ms")
    is_grouped = "unit_id" in found and _is_grouped(table.columns[found["unit_id"].position])
    if is_grouped:  # time falls wherever the next unit starts
        return time_s
    return _unwrapped(table, time_s, ticks_per_second(options, column.unit))


def _unwrapped(table: Table, time_s: Floats, clock_hz: float) -> Floats:
    """Undo the overflow of a 32-bit counter, written as it is or as seconds from micro- or milliseconds."""
    falls = np.diff(time_s) < 0
    for period_s in (WRAP / clock_hz, WRAP / 1e6, WRAP / 1e3) if falls.any() else ():
        mended = unwrapped(time_s, period_s)
        steps = np.diff(mended)
        if (steps >= 0).all() and steps[falls].max() <= 3 * steps[~falls].max(initial=0):
            warn(table.path, "the clock wraps at 32 bits; later times were continued from there")
            return mended
    return time_s


def _is_grouped(ids: Array) -> bool:
    """Whether the spikes are listed one unit after the other."""
    heads = np.concatenate([ids[:1], ids[1:][ids[1:] != ids[:-1]]])
    return 1 < len(heads) <= MAX_UNITS and len(set(heads.tolist())) == len(heads)


def _beside_time(table: Table, column: Column, time: Column, options: ReadOptions) -> Floats:
    """A duration or an end. It is in the unit of the times, unless its own header says otherwise."""
    if column.unit and column.unit != time.unit:
        return table.numbers(column.position) * SECONDS[column.unit]
    if not column.unit and time.unit and SECONDS[time.unit] != 1:
        warn(table.path, f"{table.title(column.position)} was taken to be in {time.unit}, as the times are")
    return _seconds(table, Column(column.position, time.unit), options)


def _events(table: Table, kind: str, found: Found, options: ReadOptions) -> Events:
    time_s = _times(table, kind, found, options)
    duration_s = None
    if "duration_s" in found:
        duration_s = _beside_time(table, found["duration_s"], found["time_s"], options)
    elif "stop_s" in found:
        duration_s = _beside_time(table, found["stop_s"], found["time_s"], options) - time_s
    if duration_s is not None and (is_bad := (duration_s < 0) | np.isinf(duration_s)).any():
        place = table.place(int(np.argmax(is_bad)))
        raise InputError(
            f"{table.path}, {place}: the duration is negative or endless. Correct it or leave it empty."
        )
    label = table.texts(found["label"].position) if "label" in found else None
    return Events(time_s, duration_s, label)


def _channel_columns(table: Table, kind: str, found: Found, options: ReadOptions) -> dict[int, str]:
    """The position and name of each column that is a channel."""
    if options.channels:
        return {i: table.names[i] or str(i) for i in map(table.find, options.channels)}
    if kind == "accelerometer":
        axes = [name for name in ("x_g", "y_g", "z_g") if name in found]
        if len(axes) < 3 and not (axes and options.columns):
            raise missing_column(table, kind, min({"x_g", "y_g", "z_g"} - set(axes)), found)
        return {found[name].position: name[0] for name in axes}
    if "time_s" not in found:
        is_bare = not table.has_header and len(table.names) > 1 and len(table.columns[0]) > 20
        looks_like_time = is_bare and (np.diff(table.numbers(0)) > 0).all()
        if looks_like_time or (table.has_header and "time_s" in guess_columns(table, kind)):
            raise missing_column(table, kind, "time_s", found)
    others = set(range(len(table.names))) - {column.position for column in found.values()}
    for i in sorted(others):
        if plain_name(table.names[i]) in _COUNTERS:
            warn(table.path, f"{table.title(i)} was taken as a channel; channels: names the real ones")
    return {i: table.names[i] or str(i) for i in sorted(others) if table.names[i] or not table.has_header}


def _signal(table: Table, kind: str, found: Found, options: ReadOptions) -> Signal:
    if "time_s" not in found and not (options.rate_hz or table.rate_hz):
        raise missing_column(table, kind, "time_s", found)
    wanted = shown = _channel_columns(table, kind, found, options)
    if not wanted:
        raise InputError(f"{table.path} has a time column and no channel beside it.")
    if options.channels:
        # They are picked later, by the table's own positions; the other columns only hold their places.
        shown = {i: name or str(i) for i, name in enumerate(table.names)}
    blank = np.zeros(len(table.columns[min(wanted)]))
    values = np.column_stack([table.numbers(i) if i in wanted else blank for i in shown])
    units = [column_unit(table, i, FACTORS.get(kind, {})) for i in shown]
    gain = np.array([value_scale(table.path, kind, options, unit) for unit in units])
    if "time_s" in found:
        time_s = frame_times(table.path, _times(table, kind, found, options), options)
        signal = evenly_sampled(table.path, time_s, values, options, table.place)
    else:
        signal = Signal(values, needed_rate(table.path, table.rate_hz, options))
    return replace(
        signal, gain=gain, offset=-gain * (options.zero_count or 0), channel_names=tuple(shown.values())
    )


def sync_from_table(table: Table, options: ReadOptions, channel: Channel) -> Signal | Events:
    """Pulse times; or a column of levels, sampled evenly or only where it changes; or events by label."""
    columns = {
        name: theirs for name, theirs in (options.columns or {}).items() if name in ("time_s", "label")
    }
    options = options.model_copy(update={"columns": columns, "unit": None, "gain": None, "channels": None})
    found = match_columns(table, "events", options)
    if channel is None:
        if not table.has_header and len(table.names) == 1:
            found = {"time_s": Column(0, None)}
        others = [name for i, name in enumerate(table.names) if i not in {c.position for c in found.values()}]
        if "time_s" in found and any(
            marker_axis(plain_name(name)) or name in ("state", "level") for name in others
        ):
            raise InputError(
                f"{table.path}: say with channel: which column has the pulses ({listing(others)})."
            )
        return _events(_without_empty_rows(table, found), "events", found, options)
    if "label" in found and (is_pulse := table.texts(found["label"].position) == str(channel)).any():
        return _events(table.take(is_pulse), "events", found, options)
    found = {name: column for name, column in found.items() if name == "time_s"}
    if not found and not table.has_header and not options.rate_hz:
        found = {"time_s": Column(0, None)}
    table = _without_empty_rows(table, found)
    level = table.numbers(table.find(channel))
    if found and len(np.unique(level)) == 2 and np.mean(np.diff(level) != 0) > 0.9:
        return pulses(_times(table, "events", found, options), level > level.min())
    signal = _signal(table, "sync", found, options.model_copy(update={"channels": [channel]}))
    return signal.take([table.find(channel)])
