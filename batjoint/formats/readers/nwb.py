"""NWB files: units, electrical series, positions, other time series and intervals, read lazily as HDF5."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.assembly.channels import one_channel
from batjoint.formats.base import KINDS, Channel, Contents, Reader, Stream, listing, position_of
from batjoint.formats.clock import rising_rows, sparse_stamps, stamped
from batjoint.formats.quantities import FACTORS, symbol, value_scale
from batjoint.formats.readers.hdf5_file import Dataset
from batjoint.formats.tables.stream_kinds import lost_as_nan
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Array, Events, Floats, Markers, Signal, SortedUnit

_LABEL_COLUMNS = ("quality", "label", "KSLabel")
_WORDS = {
    "accelerometer": ("accel",),
    "audio": ("audio", "mic", "sound"),
    "calls": ("call", "click", "vocal"),
}


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _type(node: Any) -> str:
    return _text(node.attrs.get("neurodata_type", ""))


@contextmanager
def _objects(path: Path) -> Iterator[dict[str, Any]]:
    """Every series and table in the file, by its place."""
    import h5py

    found: dict[str, Any] = {}

    def visit(name: str, node: Any) -> None:
        if (
            isinstance(node, h5py.Group)
            and _type(node)
            and {"data", "spike_times", "start_time", "timestamps"} & set(node)
        ):
            found[name] = node

    with h5py.File(path, "r", locking=False) as file:
        file.visititems(visit)
        yield found


def _kind_of(name: str, node: Any) -> str | None:
    """What an object is, by its type and name."""
    if "spike_times" in node:
        return "units"
    if _type(node) == "SpatialSeries":
        return None if _type(node.parent) in ("CompassDirection", "EyeTracking") else "tracking"
    if _type(node) == "ElectricalSeries":
        rate_hz = node["starting_time"].attrs["rate"] if "starting_time" in node else np.inf
        return (
            "lfp"
            if "lfp" in name.casefold() or _type(node.parent) == "LFP" or rate_hz < 10_000
            else "wideband"
        )
    named = [kind for kind, words in _WORDS.items() if any(word in name.casefold() for word in words)]
    if "start_time" in node or "data" not in node or _type(node) == "AnnotationSeries":
        return "calls" if "calls" in named else "events"
    return named[0] if named and named[0] != "calls" else None


def _chosen(path: Path, objects: dict[str, Any], kind: str, variable: str | None) -> list[Any]:
    if variable:
        names = [name for name in objects if f"/{variable.strip('/')}/" in f"/{name}/"]
        names = names or [list(objects)[position_of(variable, list(objects), "object", path)]]
    else:
        names = [name for name, node in objects.items() if _kind_of(name, node) == kind]
        names = names or [
            name for name, node in objects.items() if (kind, _kind_of(name, node)) == ("lfp", "wideband")
        ]
    containers = {objects[name].parent.name for name in names if _type(objects[name].parent) == "Position"}
    is_one_animal = len(containers) == 1 and all(objects[name].parent.name in containers for name in names)
    if len(names) != 1 and not (kind == "tracking" and names and (variable or is_one_animal)):
        raise InputError(
            f"{path} has {len(names)} objects for {kind}. Name one with variable: "
            f"(found: {listing(names or list(objects))})."
        )
    return [objects[name] for name in names]


def _ragged(table: Any, column: str) -> list[Array]:
    values = table[column][()]
    return (
        np.split(values, table[f"{column}_index"][()][:-1].astype(int))
        if f"{column}_index" in table
        else list(values)
    )


def _electrode_positions(region: Any) -> Floats | None:
    """Of every row of the electrode table that `region` points into."""
    table = region.file[region.attrs["table"]]
    return (
        np.column_stack([table["rel_x"][()], table["rel_y"][()]])
        if {"rel_x", "rel_y"} <= set(table)
        else None
    )


def _units(table: Any) -> list[SortedUnit]:
    ids = table["id"][()]
    trains = _ragged(table, "spike_times") if len(ids) else []
    units = [
        SortedUnit(int(i), np.sort(np.asarray(train, dtype=float)))
        for i, train in zip(ids, trains, strict=True)
    ]
    for column, key in (
        (next((c for c in _LABEL_COLUMNS if c in table), ""), "label"),
        ("unit_name", "name"),
    ):
        if column and column in table and table[column].dtype.kind in "OS":
            texts = [_text(text).casefold() if key == "label" else _text(text) for text in table[column][()]]
            units = [replace(unit, **{key: text}) for unit, text in zip(units, texts, strict=True)]  # type: ignore[arg-type]
    if "waveform_mean" in table and (rate_hz := table["waveform_mean"].attrs.get("sampling_rate")):
        for i, volts in enumerate(_ragged(table, "waveform_mean")):
            waveform = 1e6 * np.reshape(volts, (len(volts), -1))
            units[i] = replace(
                units[i], waveform=waveform, waveform_rate_hz=float(rate_hz), waveform_in_uv=True
            )
    if "electrodes" in table:
        positions_um = _electrode_positions(table["electrodes"])
        for i, rows in enumerate(map(np.atleast_1d, _ragged(table, "electrodes"))):
            waveform = units[i].waveform
            is_resolved = waveform is not None and waveform.shape[1] == len(rows)
            if len(rows) and (is_resolved or len(rows) <= 4):  # one contact or a tetrode, not a whole shank
                row = int(
                    rows[np.ptp(waveform, axis=0).argmax() if is_resolved and waveform is not None else 0]
                )
                position_um = (
                    None
                    if positions_um is None
                    else (float(positions_um[row, 0]), float(positions_um[row, 1]))
                )
                units[i] = replace(units[i], contact=row, position_um=position_um)
    return units


def _group(path: Path, table: Any, name: str | None) -> list[SortedUnit]:
    """The units of one group, or of all, in a table that batjoint exported. Ids repeat between groups."""
    units, group_ids = _units(table), np.array([_text(text) for text in table["group_id"][()]])
    known = sorted(set(group_ids.tolist()))
    wanted = known if name in (None, "units") else [known[position_of(name or "", known, "group", path)]]
    rows = np.flatnonzero(np.isin(group_ids, wanted))
    ids = table["unit_id" if "unit_id" in table else "id"][()][rows]
    if len(set(ids)) < len(ids):
        return [units[row] for row in rows]
    return [replace(units[row], unit_id=int(unit_id)) for row, unit_id in zip(rows, ids, strict=True)]


def _times(series: Any) -> Floats:
    if "timestamps" in series:
        return np.asarray(series["timestamps"][()], dtype=float)
    return series["starting_time"][()] + np.arange(len(series["data"])) / float(
        series["starting_time"].attrs["rate"]
    )


def _scaling(path: Path, series: Any, kind: str, options: ReadOptions) -> tuple[float, float]:
    """Gain and offset that lead to contract units."""
    attrs = series["data"].attrs
    unit, conversion = _text(attrs.get("unit", "")), float(attrs.get("conversion", 1))
    if kind == "audio" and series["data"].dtype.kind == "i" and conversion == 1:
        conversion = 2.0 ** (1 - 8 * series["data"].dtype.itemsize)
    gain = value_scale(path, kind, options, unit, conversion)
    return gain, float(attrs.get("offset", 0)) * FACTORS.get(kind, {}).get(symbol(options.unit or unit), 1)


def _markers(path: Path, all_series: list[Any], options: ReadOptions) -> Markers:
    time_s, positions = _times(all_series[0]), []
    for series in all_series:
        stored = series["data"][()]
        if len(stored) != len(time_s) or not np.array_equal(_times(series), time_s) or stored[0].size > 3:
            raise InputError(
                f"{path}: {series.name} is not 1 to 3 axes at the times of the others. Choose with variable:."
            )
        gain, offset = _scaling(path, series, "tracking", options)
        positions.append(lost_as_nan(stored.reshape(len(stored), -1), options.missing) * gain + offset)
    rows = rising_rows(path, time_s, options)
    names = tuple(series.name.rpartition("/")[2] for series in all_series)
    return Markers(time_s[rows], np.stack(positions, axis=1)[rows], names)


def _signal(path: Path, series: Any, kind: str, options: ReadOptions) -> Signal:
    if "data" not in series or series["data"].ndim > 2 or series["data"].dtype.kind not in "biuf":
        raise InputError(f"{path}: {series.name} is not samples x channels. Choose another with variable:.")
    samples = Dataset(path, series["data"]).samples()
    if "timestamps" in series:
        if len(series["timestamps"]) != samples.shape[0]:
            raise InputError(f"{path}: {series.name} does not have one timestamp per sample.")
        signal = stamped(
            path, samples, *sparse_stamps(Dataset(path, series["timestamps"]).samples()), options
        )
    else:
        start = series["starting_time"]
        signal = Signal(samples, float(start.attrs["rate"])).retimed(float(start[()]))
    gain, offset = _scaling(path, series, kind, options)
    per_channel = series["channel_conversion"][()].astype(float) if "channel_conversion" in series else 1.0
    signal = replace(signal, gain=gain * per_channel, offset=offset)
    if "electrodes" not in series:
        return signal
    rows, positions_um = series["electrodes"][()], _electrode_positions(series["electrodes"])
    names = tuple(f"electrode{row}" for row in rows)
    return replace(
        signal, channel_names=names, positions_um=None if positions_um is None else positions_um[rows]
    )


def _events(node: Any) -> Events:
    if "start_time" in node:
        time_s, duration_s = node["start_time"][()], node["stop_time"][()] - node["start_time"][()]
        texts = node["label"][()] if "label" in node else None
    else:
        time_s, duration_s = _times(node), None
        texts = node["data"][()] if "data" in node and node["data"].dtype.kind in "OS" else None
    labels = [node.name.rpartition("/")[2]] * len(time_s) if texts is None else list(map(_text, texts))
    return Events(time_s, duration_s, np.array(labels, dtype=object))


def _read(path: Path, kind: str, options: ReadOptions) -> Stream:
    with _objects(path) as objects:
        if kind == "units" and "units" in objects and "group_id" in objects["units"]:
            return _group(path, objects["units"], options.variable)
        nodes = _chosen(path, objects, kind, options.variable)
        if kind == "tracking":
            return _markers(path, nodes, options)
        if kind == "units":
            return _units(nodes[0])
        return _events(nodes[0]) if kind in ("calls", "events") else _signal(path, nodes[0], kind, options)


def _read_sync(path: Path, options: ReadOptions, channel: Channel) -> Signal | Events:
    """`channel` names a series or table, or is a position in the one that `variable:` names."""
    with _objects(path) as objects:
        variable = channel if isinstance(channel, str) else options.variable
        (node,) = _chosen(path, objects, "sync", variable)
        if _kind_of("", node) == "events":
            return _events(node)
        return one_channel(
            path, _signal(path, node, "sync", options), None if isinstance(channel, str) else channel
        )


def _contents(path: Path) -> Contents:
    with _objects(path) as objects:
        kinds = {name: _kind_of(name, node) for name, node in objects.items()}
    entries = [
        {"kind": kind} | ({} if kind == "units" else {"variable": name})
        for name, kind in kinds.items()
        if kind
    ]
    return Contents({"objects": listing(list(kinds), 30)}, entries[:20])


NWB = Reader(
    "nwb",
    "an NWB file",
    lambda path, head: path.suffix.lower() == ".nwb" and bool(head),
    dict.fromkeys(KINDS, _read),
    read_sync=_read_sync,
    contents=_contents,
)
