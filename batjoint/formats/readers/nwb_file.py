"""The series and tables of an NWB file, read as HDF5, and which of them a stream means."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.base import listing, position_of, warn
from batjoint.formats.quantities import FACTORS, SECONDS, symbol, ticks_per_second, value_scale
from batjoint.formats.tables.columns import header_unit
from batjoint.specs.base import as_id
from batjoint.specs.reader_keys import ReadOptions
from batjoint.specs.streams import StreamSpec
from batjoint.timeseries import Array, Floats

TIME_COLUMNS = ("start_time", "timestamp", "event_times")
_WORDS = {
    "accelerometer": "accel",
    "audio": "audio|sound|acoustic|(?<![a-z])mic(?!ro[a-oq-z])",
    "calls": "(?<!i)call|click|vocal",
}
_GROUPS = "general/extracellular_ephys"
_EVENT_TYPES = ("AnnotationSeries", "IntervalSeries", "LabeledEvents", "TTLs")


def text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def type_of(node: Any) -> str:
    return text(node.attrs.get("neurodata_type", ""))


def short_name(node: Any) -> str:
    return str(node.name.rpartition("/")[2])


@contextmanager
def objects_of(path: Path) -> Iterator[dict[str, Any]]:
    """Every series and table in the file, by its place."""
    import h5py

    found: dict[str, Any] = {}

    def visit(name: str, node: Any) -> None:
        is_typed = isinstance(node, h5py.Group) and type_of(node)
        if is_typed and {"data", "spike_times", "timestamps", *TIME_COLUMNS} & set(node):
            found[name] = node

    with h5py.File(path, "r", locking=False) as file:
        file.visititems(visit)
        yield found


def kind_of(name: str, node: Any) -> str | None:
    """What an object is, by its type and name."""
    own, parent = type_of(node), type_of(node.parent)
    if "spike_times" in node:
        return "units"
    if own in ("SpatialSeries", "PoseEstimationSeries"):
        is_angle = text(node["data"].attrs.get("unit", "")).casefold().startswith(("rad", "deg"))
        return None if is_angle or parent in ("CompassDirection", "EyeTracking") else "tracking"
    if own == "ElectricalSeries":
        is_lfp = "lfp" in name.casefold() or parent == "LFP" or rate_of(node) < 10_000
        return "lfp" if is_lfp else "wideband"
    named = [kind for kind, words in _WORDS.items() if re.search(words, f"{name} {own}".casefold())]
    if own.endswith(("ImageSeries", "PhotonSeries", "SpikeEventSeries")):
        return None
    if "data" not in node or own in _EVENT_TYPES or parent == "BehavioralEvents":
        return "calls" if "calls" in named else "events"
    return named[0] if named and named[0] != "calls" else None


def rate_of(series: Any) -> float:
    if "starting_time" in series:
        return float(series["starting_time"].attrs["rate"])
    steps_s = np.diff(series["timestamps"][:1000])
    return 1 / float(np.median(steps_s[steps_s > 0])) if (steps_s > 0).any() else np.inf


def candidates(path: Path, objects: dict[str, Any], kind: str, variable: str | None) -> list[str]:
    """The objects that `variable:` names, by any part of their place or a pattern; or else all of this kind."""
    if not variable:
        kinds = {name: kind_of(name, node) for name, node in objects.items()}
        names = [name for name in objects if kinds[name] == kind]
        return names or [name for name in objects if (kind, kinds[name]) == ("lfp", "wideband")]
    found: list[str] = []
    for wanted in [variable] if _named(objects, variable) else variable.split(", "):
        names = _named(objects, wanted) or [list(objects)[position_of(wanted, list(objects), "object", path)]]
        found += [name for name in names if kind_of(name, objects[name]) == kind] or names
    return list(dict.fromkeys(found))


def _named(objects: dict[str, Any], wanted: str) -> list[str]:
    part = f"/{wanted.strip('/')}/"
    if wanted.strip("/") in objects:
        return [wanted.strip("/")]
    return [name for name in objects if part in f"/{name}/" or fnmatchcase(f"/{name}/", f"*{part}*")]


def which_one(path: Path, objects: dict[str, Any], kind: str, names: list[str]) -> InputError:
    example = f", as in variable: {names[0]}" if names else " with variable:"
    return InputError(
        f"{path} has {len(names)} objects for {kind}. Name one{example} (found: {listing(names or list(objects))})."
    )


def ragged(table: Any, column: str) -> list[Array]:
    values = table[column][()]
    if f"{column}_index" not in table:
        return list(values)
    ends = table[f"{column}_index"][()].astype(np.int64)
    if (np.diff(ends) < 0).any() or ends[-1:].sum() != len(values):
        raise InputError(
            f"{table.file.filename}: the index of {table.name}/{column} does not match its {len(values)} values. "
            "Write the file again."
        )
    return np.split(values, ends[:-1])[: len(ends)]


def electrode_positions(region: Any) -> Floats | None:
    """Of every row of the electrode table that `region` points into."""
    table = region.file[region.attrs["table"]]
    if not {"rel_x", "rel_y"} <= set(table):
        return None
    return np.column_stack([table["rel_x"][()], table["rel_y"][()]])


def group_names(table: Any, column: str) -> list[str]:
    """A column of references to electrode groups, as their names."""
    return [short_name(table.file[reference]) if reference else "" for reference in table[column][()]]


def electrode_groups(region: Any) -> list[str]:
    """The group of every row of the electrode table that `region` points into."""
    return group_names(region.file[region.attrs["table"]], "group")


def region_of(file: Any, group: str) -> str | None:
    node = file.get(f"{_GROUPS}/{group}")
    location = text(node.attrs.get("location", "")).strip() if group and node is not None else ""
    return location[:64] if location.casefold() not in ("", "unknown", "none", "n/a") else None


def stream_group(options: ReadOptions, known: list[str]) -> str | None:
    """The file's electrode group that has the name of the stream's `group:`."""
    wanted = options.group if isinstance(options, StreamSpec) and options.group else ""
    return next((name for name in known if as_id(name).casefold() == wanted.casefold()), None)


def _all_groups(file: Any) -> list[str]:
    return [name for name, own in file.get(_GROUPS, {}).items() if "ElectrodeGroup" in type_of(own)]


def own_group(path: Path, options: ReadOptions) -> str | None:
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        every = _all_groups(file)
    return stream_group(options, every) if len(every) > 1 else None


def check_group(path: Path, node: Any, known: list[str], options: ReadOptions) -> None:
    """A stream that has the name of an electrode group must not be given another group's data."""
    every = _all_groups(node.file)
    wanted = stream_group(options, every)
    if not wanted or wanted in known or len(every) < 2:
        return
    if not any(known):
        warn(path, f"{short_name(node)} names no electrode group, so all of it was taken as {wanted}")
    elif options.variable:
        warn(
            path,
            f"{short_name(node)} is of the electrode group {listing(sorted(set(known)))}, and not of {wanted}",
        )
    else:
        raise InputError(
            f"{path}: {short_name(node)} has nothing of the electrode group {wanted}, only of "
            f"{listing(sorted(set(known)))}. Set group: {as_id(max(known))}, or remove the stream."
        )


def in_seconds(dataset: Any, options: ReadOptions, values: Array | None = None) -> Floats:
    """Times as NWB asks for them, even where the file's `unit` or the stream says that they are not."""
    return np.asarray(dataset[()] if values is None else values, dtype=float) / clock_hz(dataset, options)


def clock_hz(dataset: Any, options: ReadOptions) -> float:
    return ticks_per_second(options, header_unit(f"time {text(dataset.attrs.get('unit', 's'))}", SECONDS))


def times_of(series: Any, options: ReadOptions) -> Floats:
    if "timestamps" in series:
        return in_seconds(series["timestamps"], options)
    start = series["starting_time"]
    return in_seconds(start, options, start[()] + np.arange(len(series["data"])) / rate_of(series))


def scaling(path: Path, series: Any, kind: str, options: ReadOptions) -> tuple[float, float]:
    """Gain and offset that lead to contract units."""
    attrs = series["data"].attrs
    unit, conversion = text(attrs.get("unit", "")), float(attrs.get("conversion", 1))
    offset = float(attrs.get("offset", 0))
    if kind == "audio" and series["data"].dtype.kind == "i" and conversion == 1:
        conversion, offset = (value * 2.0 ** (1 - 8 * series["data"].dtype.itemsize) for value in (1, offset))
    if kind == "tracking" and symbol(unit) not in FACTORS[kind] and not (options.gain or options.unit):
        raise InputError(
            f'{path}: {series.name} is in "{unit}". Add gain: with the metres for each of those.'
        )
    gain = value_scale(path, kind, options, unit, conversion)
    if "control" in series and len(np.unique(series["control"][()])) > 1:
        warn(path, f"the control labels of {series.name} were not used: all its samples were read")
    return gain, offset * gain / conversion if conversion else offset


def per_unit(series: Any, gain: float) -> float:
    """Contract units for each of the series' own, given the gain of its stored numbers."""
    return gain / (float(series["data"].attrs.get("conversion", 1)) or 1)


def warn_of_file(path: Path, file: Any, options: ReadOptions) -> None:
    """What the file says of all its times."""
    invalid = file.get("intervals/invalid_times")
    if invalid is not None and len(invalid["start_time"]):
        edges_s = zip(
            *(in_seconds(invalid[f"{edge}_time"], options) for edge in ("start", "stop")), strict=True
        )
        spans = ", ".join(f"[{start_s:.15g}, {stop_s:.15g}]" for start_s, stop_s in edges_s)
        warn(
            path, f"its invalid_times were read too; to leave them out, add exclude: {{intervals: [{spans}]}}"
        )
    start, zero = (moment(file, name) for name in ("session_start_time", "timestamps_reference_time"))
    if start and zero and bool(start.tzinfo) == bool(zero.tzinfo) and start != zero:
        warn(
            path,
            f"its times count from its timestamps_reference_time, by which the session starts at "
            f"{(start - zero).total_seconds():.15g} s",
        )


def moment(file: Any, name: str) -> datetime | None:
    try:
        return datetime.fromisoformat(text(file[name][()]))
    except (KeyError, ValueError):
        return None
