"""NWB files: units, electrical series, positions, other time series and events, read lazily as HDF5."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.assembly.channels import one_channel
from batjoint.formats.assembly.pieces import join_signals
from batjoint.formats.base import (
    KINDS,
    Channel,
    Contents,
    Reader,
    Stream,
    listing,
    needed_rate,
    unwarned,
    warn,
)
from batjoint.formats.gaps import sparse_stamps, stamped
from batjoint.formats.quantities import FACTORS, symbol
from batjoint.formats.readers import nwb_file
from batjoint.formats.readers.hdf5_file import Dataset
from batjoint.formats.readers.nwb_events import read_events
from batjoint.formats.readers.nwb_file import candidates, kind_of, objects_of, short_name, text, type_of
from batjoint.formats.readers.nwb_tracks import epochs_of, is_one_animal, read_track
from batjoint.formats.readers.nwb_units import groups_of, read_units
from batjoint.formats.tracker_frames import frame_times
from batjoint.specs.base import as_id
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Events, Signal

_BAD_COLUMNS = ("bad_channel", "bad", "is_bad", "bad_electrode")


def _timed(path: Path, series: Any, options: ReadOptions) -> Signal:
    if "data" not in series or series["data"].ndim > 2 or series["data"].dtype.kind not in "biuf":
        raise InputError(f"{path}: {series.name} is not samples x channels. Choose another with variable:.")
    shape, n_electrodes = series["data"].shape, len(series.get("electrodes", ()))
    is_turned = len(shape) == 2 and shape[0] == n_electrodes != shape[1]
    if is_turned:
        warn(path, f"{series.name} was taken as channels x samples, since it has a row for each electrode")
    samples = Dataset(path, series["data"]).samples(int(is_turned))
    if "timestamps" in series:
        stamps = series["timestamps"]
        if len(stamps) != samples.shape[0]:
            raise InputError(f"{path}: {series.name} does not have one timestamp per sample.")
        rows, ticks = sparse_stamps(Dataset(path, stamps).samples())
        first_s = nwb_file.in_seconds(stamps, options, stamps[:1000])
        is_counted = frame_times(path, first_s, options) is not first_s
        time_s = nwb_file.in_seconds(stamps, options, ticks) / ((is_counted and options.rate_hz) or 1)
        return stamped(path, samples, rows, time_s, options)
    clock_hz = nwb_file.clock_hz(series["starting_time"], options)
    rate_hz = nwb_file.rate_of(series) * clock_hz
    if not 1 < rate_hz < np.inf:  # 1 is what a writer puts where it does not know
        rate_hz = options.rate_hz or needed_rate(path, rate_hz, options)
    elif options.rate_hz and abs(options.rate_hz / rate_hz - 1) > 1e-6:
        warn(path, f"its own rate of {rate_hz:.9g} Hz was used and not rate_hz: {options.rate_hz:g}")
    return Signal(samples, rate_hz).retimed(float(series["starting_time"][()]) / clock_hz)


def _signal(path: Path, series: Any, kind: str, options: ReadOptions) -> Signal:
    signal = _timed(path, series, options)
    gain, offset = nwb_file.scaling(path, series, kind, options)
    per_channel = series["channel_conversion"][()].astype(float) if "channel_conversion" in series else 1.0
    signal = replace(signal, gain=gain * per_channel, offset=offset)
    filtering = text(series.attrs.get("filtering", ""))
    if kind == "lfp" and (
        type_of(series.parent) == "FilteredEphys" or re.search(r"(?i)high.?pass|\bap\b", filtering)
    ):
        warn(
            path,
            f"{short_name(series)} is filtered ({filtering or 'FilteredEphys'}), and may lack bands of the LFP",
        )
    if "electrodes" not in series:
        return signal
    region = series["electrodes"]
    rows, positions_um, table = (
        region[()],
        nwb_file.electrode_positions(region),
        region.file[region.attrs["table"]],
    )
    if len(rows) != signal.n_channels:
        warn(
            path,
            f"{series.name} lists {len(rows)} electrodes for {signal.n_channels} channels; they were not used",
        )
        return signal
    is_placed = positions_um is not None and np.isfinite(positions_um[rows]).all()
    names = tuple(f"electrode{row}" for row in rows)
    signal = replace(
        signal,
        channel_names=names,
        positions_um=positions_um[rows] if is_placed and positions_um is not None else None,
    )
    if not offset and "offset" in table:  # where SpikeInterface looks for offsets that differ by channel
        volts = table["offset"][()][rows]
        if volts.dtype.kind in "iuf" and np.abs(volts).max() < 1:
            signal = replace(signal, offset=volts * nwb_file.per_unit(series, gain))
        else:
            warn(path, "the column offset of its electrodes cannot be in volts, and was not applied")
    for column in _BAD_COLUMNS if not options.channels else ():
        if (
            column in table
            and table[column].dtype.kind in "biu"
            and (is_bad := table[column][()][rows] > 0).any()
        ):
            warn(
                path,
                f"{listing(np.array(names)[is_bad].tolist())} are marked {column} and were kept; "
                "channels: leaves them out",
            )
    groups = _groups(series)
    if kind != "sync":
        nwb_file.check_group(path, series, groups, options)
    if options.channels or len(set(groups)) < 2:
        return signal
    if group := nwb_file.stream_group(options, groups):
        warn(path, f"of {short_name(series)}, only the channels of the electrode group {group} were read")
        return signal.take([i for i, own in enumerate(groups) if own == group])
    warn(
        path,
        f"{short_name(series)} spans the electrode groups {listing(sorted(set(groups)), 6)}, which were read as one; "
        f"group: {as_id(groups[0])} keeps that group's channels",
    )
    return signal


def _groups(series: Any) -> list[str]:
    """The electrode group of each channel."""
    if "electrodes" not in series:
        return []
    groups = nwb_file.electrode_groups(series["electrodes"])
    return [groups[row] for row in series["electrodes"][()]]


def _signals(path: Path, objects: dict[str, Any], kind: str, options: ReadOptions) -> Signal:
    """One series; or that of the stream's group; or several of the same electrodes that follow each other."""
    names = candidates(path, objects, kind, options.variable)
    own = [name for name in names if nwb_file.stream_group(options, _groups(objects[name]))]
    chosen = own or names
    if len(chosen) == 1:
        return _signal(path, objects[chosen[0]], kind, options)
    with unwarned():
        parts = [_signal(path, objects[name], kind, options) for name in chosen]
    starts_s = {float(part.segment_starts_s[0]) for part in parts}
    is_alike = len({(part.channel_names, part.n_channels, round(part.rate_hz)) for part in parts}) == 1
    spans = sorted(tuple(part.time_of([0, part.n_samples - 1])) for part in parts)
    if not is_alike or len(starts_s) < len(parts) or (np.diff(np.ravel(spans)) < 0).any():
        raise nwb_file.which_one(path, objects, kind, names)
    parts = [_signal(path, objects[name], kind, options) for name in chosen]
    return join_signals([path / name for name in chosen], parts, kind, options)


def _only(path: Path, objects: dict[str, Any], kind: str, variable: str | None) -> Any:
    names = candidates(path, objects, kind, variable)
    if len(names) != 1:
        raise nwb_file.which_one(path, objects, kind, names)
    return objects[names[0]]


def _read(path: Path, kind: str, options: ReadOptions) -> Stream:
    if options.columns and kind not in ("tracking", "calls", "events"):
        raise InputError(f"{path} is an NWB file, for whose {kind} columns: would do nothing. Remove it.")
    with objects_of(path) as objects:
        for node in list(objects.values())[:1]:
            nwb_file.warn_of_file(path, node.file, options)
        if kind == "units":
            return read_units(path, objects, options)
        if kind == "tracking":
            return read_track(path, objects, options)
        if kind in ("calls", "events"):
            return read_events(path, _only(path, objects, kind, options.variable), options)
        return _signals(path, objects, kind, options)


def _read_sync(path: Path, options: ReadOptions, channel: Channel) -> Signal | Events:
    """`channel` names a series or table, or is a position in the one that `variable:` names."""
    options = options.model_copy(update={"columns": None})
    with objects_of(path) as objects:
        node = _only(path, objects, "sync", channel if isinstance(channel, str) else options.variable)
        if kind_of("", node) == "events" and "starting_time" not in node:
            return read_events(path, node, options)
        whole = options.model_copy(update={"channels": [0]})  # so that no group narrows the channels
        return one_channel(
            path, _signal(path, node, "sync", whole), None if isinstance(channel, str) else channel
        )


def _group_keys(file: Any, group: str) -> dict[str, Any]:
    region = nwb_file.region_of(file, group)
    return ({"group": as_id(group)} if group else {}) | ({"region": region} if region else {})


def _track_entries(objects: dict[str, Any], names: list[str]) -> list[dict[str, Any]]:
    """All series if they are one track; or else each container that is one, and each other series."""

    def is_track(own: list[str]) -> bool:
        return is_one_animal(epochs_of([objects[name] for name in own], ReadOptions()))

    tracks: dict[str, list[str]] = {"": names} if is_track(names) else {}
    for parent in dict.fromkeys(name.rpartition("/")[0] for name in names) if not tracks else ():
        own = [name for name in names if name.rpartition("/")[0] == parent]
        tracks |= {parent: own} if len(own) > 1 and is_track(own) else {name: [name] for name in own}
    entries = []
    for variable, own in tracks.items():
        series = objects[own[0]]
        entry: dict[str, Any] = {"kind": "tracking"} | ({"variable": variable} if variable else {})
        if symbol(text(series["data"].attrs.get("unit", ""))) not in FACTORS["tracking"]:
            entry["gain"] = None
        if nwb_file.rate_of(series) == 1:
            entry["rate_hz"] = None
        if np.prod(series["data"].shape[1:]) > 4:
            entry["columns"] = {"x_m": None, "y_m": None}
        entries.append(entry)
    return entries


def _entries(objects: dict[str, Any]) -> list[dict[str, Any]]:
    kinds = {name: kind_of(name, node) for name, node in objects.items()}
    tracks = [name for name in objects if kinds[name] == "tracking"]
    entries = _track_entries(objects, tracks) if tracks else []
    for name, node in objects.items():
        kind = kinds[name]
        if kind == "units":
            groups = Counter(groups_of(node))
            if name == "units" and len(groups) > 1 and "" not in groups:
                entries += [{"kind": kind, "variable": g} | _group_keys(node.file, g) for g in groups]
            elif groups:
                keys = _group_keys(node.file, next(iter(groups))) if len(groups) == 1 else {}
                entries.append({"kind": kind, "variable": name} | keys)
        elif kind in ("lfp", "wideband"):
            entries += [
                {"kind": kind, "variable": name} | _group_keys(node.file, group)
                for group in dict.fromkeys(_groups(node) or [""])
            ]
        elif kind and kind != "tracking" and name != "intervals/invalid_times":
            entries.append({"kind": kind, "variable": name})
    return entries


def _contents(path: Path) -> Contents:
    with objects_of(path) as objects:
        facts = {"objects": listing([name.rpartition("/")[2] for name in objects], 30)}
        for node in list(objects.values())[:1]:
            if start := nwb_file.moment(node.file, "session_start_time"):
                facts["start"] = start.isoformat()
            for fact, field in (("subject", "subject_id"), ("species", "species"), ("sex", "sex")):
                if f"general/subject/{field}" in node.file:
                    facts[fact] = text(node.file[f"general/subject/{field}"][()])
        if unread := [short_name(node) for name, node in objects.items() if kind_of(name, node) is None]:
            facts["no entry for"] = f"{listing(unread, 30)}; variable: reads one as a signal or as events"
        return Contents({name: fact for name, fact in facts.items() if fact}, _entries(objects))


NWB = Reader(
    "nwb",
    "an NWB file",
    lambda path, head: path.suffix.lower() == ".nwb" and bool(head),
    dict.fromkeys(KINDS, _read),
    read_sync=_read_sync,
    contents=_contents,
    own_group=nwb_file.own_group,
)
