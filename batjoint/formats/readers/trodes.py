"""Trodes exports: LFP and raw channels, the accelerometer, digital inputs and position."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.assembly.channels import one_channel
from batjoint.formats.assembly.pieces import join_events, join_signals
from batjoint.formats.base import (
    Channel,
    Contents,
    Reader,
    Stream,
    head_of,
    listing,
    name_order,
    on_clock,
    position_of,
    warn,
)
from batjoint.formats.digital import labelled, pulses, sync_line
from batjoint.formats.gaps import rising_rows, sparse_stamps, stamped, unwrapped
from batjoint.formats.quantities import pixel_scale, value_scale
from batjoint.formats.readers.trodes_file import G_PER_COUNT, TRODES_CLOCK, TRODES_MARK, TrodesFile
from batjoint.formats.recorder_clock import RowTimes
from batjoint.formats.samples import side_by_side
from batjoint.formats.timestamp_files import read_stamps, timestamped
from batjoint.formats.tracker_frames import lost_as_nan
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Events, Floats, Markers, Signal

_FOLDERS = (".lfp", ".analog", ".dio", ".raw", ".spikeband")
_NOT_DATA = ("timest", "coord", "channelmap", "continuoustime")
_NEUROPIXELS_1 = re.compile(r"nt([1-3])(\d{3})ch1")
_ACROSS_UM = (8.0, -24.0, 24.0, -8.0)


def _recognises(path: Path, head: bytes) -> bool:
    return head.startswith(TRODES_MARK) or (path.is_dir() and path.suffix.lower() in _FOLDERS)


def _name(path: Path) -> str:
    """The channel in a name such as S_merged.LFP_nt1001ch1.dat."""
    return re.sub(r"(?i)^(lfp|analog|dio|raw|spikeband)_", "", path.stem.rpartition(".")[2])


def _timestamps(path: Path) -> Path:
    return path.with_name(f"{path.stem.rpartition('.')[0]}.timestamps.dat".lstrip("."))


def _data_files(paths: Sequence[Path], kind: str, options: ReadOptions) -> list[Path]:
    """The files of this kind among the paths and in the folders among them."""
    files = []
    for path in paths:
        inside = (
            [file for file in path.glob("[!.]*.dat") if head_of(file, 16) == TRODES_MARK]
            if path.is_dir()
            else [path]
        )
        if path.is_dir() and kind == "accelerometer":
            inside = [file for file in inside if "accel" in file.name.casefold()]
        files += [file for file in sorted(inside, key=name_order) if not _name(file).startswith(_NOT_DATA)]
    if kind in ("lfp", "wideband") and options.variable:
        probes = sorted({probe for file in files if (probe := _probe(file))})
        wanted = probes[position_of(options.variable, probes, "probe", paths[0])]
        files = [file for file in files if _probe(file) == wanted]
    return files


def _probe(path: Path) -> str | None:
    match = re.fullmatch(r"nt([1-3])\d{3,4}ch1|probe(\d)", _name(path))
    return f"probe{match[1] or match[2]}" if match else None


def _channel_map(path: Path) -> Path:
    """The places of the contacts, beside an export that holds a whole probe."""
    return path.with_name(f"{path.stem.rpartition('.')[0]}.channelmap_{_name(path)}.dat".lstrip("."))


def _mapped_um(export: TrodesFile, n_channels: int) -> Floats | None:
    if not _channel_map(export.path).is_file():
        return None
    places = TrodesFile(_channel_map(export.path))
    if places.count != n_channels or not {"ml", "dv"} <= set(places.fields):
        warn(
            places.path,
            f"it does not give ml and dv for each of {n_channels} channels; give the contacts with probe:",
        )
        return None
    positions_um = np.column_stack([places.column("ml"), places.column("dv")]).astype(float)
    return positions_um if len(np.unique(positions_um, axis=0)) > 1 or n_channels == 1 else None


def _positions_um(names: Sequence[str]) -> Floats | None:
    """Neuropixels 1.0 contacts are numbered from the tip, two to a row."""
    matches = [_NEUROPIXELS_1.fullmatch(name) for name in names]
    contacts = [int(match[2]) - 1 for match in matches if match]
    return np.array([(_ACROSS_UM[i % 4], 100 + 20 * (i // 2)) for i in contacts]) if all(matches) else None


def _gain(export: TrodesFile, kind: str, options: ReadOptions) -> float:
    if kind == "accelerometer":
        return value_scale(export.path, kind, options, "g", G_PER_COUNT)
    scaling = export.number("voltage_scaling")
    if not scaling and options.gain is None and kind != "sync":
        raise InputError(
            f"{export.path} does not state its voltage_scaling. Add gain: with the microvolts per count."
        )
    return value_scale(export.path, kind, options, "uV", scaling or 1.0)


def _recording(exports: Sequence[TrodesFile], kind: str, options: ReadOptions) -> Signal:
    """The channel files that share one clock."""
    longest = max(exports, key=lambda export: export.count)
    parts, names, gains = [], [], []
    for export in exports:
        fields = [field for field in export.fields if field != "time"]
        if len(fields) != 1 or fields == ["state"]:
            raise InputError(f"{export.path} holds {listing(export.fields)}, which is not a sampled signal.")
        if export.count != longest.count:
            raise InputError(
                f"{export.path} has {export.count} samples and {longest.path.name} has {longest.count}: it is "
                "truncated. Copy or export it again."
            )
        parts.append(export.samples(fields[0]))
        width, name = parts[-1].shape[1], _name(export.path)
        names += [name] if width == 1 else [f"{name}:{i}" for i in range(width)]
        gains += [_gain(export, kind, options)] * width
    samples, clock = side_by_side(parts), Path(options.timestamps or _timestamps(longest.path))
    if "time" in longest.fields and not options.timestamps:
        rows, ticks = sparse_stamps(longest.samples("time"))
        signal = stamped(longest.path, samples, rows, ticks / longest.clock_hz(options), options)
    elif clock.is_file():
        signal = timestamped(longest.path, samples, clock, options)
    else:
        raise InputError(
            f"{longest.path} needs {clock.name} beside it for its times and gaps. Copy it, or add timestamps:."
        )
    if longest.number("time_offset"):
        warn(
            longest.path,
            f"its Time_offset of {longest.settings['time_offset']} was taken to be in its times already",
        )
    positions_um = _mapped_um(longest, len(names)) if len(exports) == 1 else None
    positions_um = _positions_um(names) if positions_um is None else positions_um
    return replace(signal, gain=np.array(gains), channel_names=tuple(names), positions_um=positions_um)


def _signal(files: Sequence[Path], kind: str, options: ReadOptions) -> Signal:
    probes = sorted({probe for file in files if (probe := _probe(file))})
    if len(probes) > 1:
        raise InputError(
            f"{files[0].parent} has {listing(probes)}. Give each a stream, as in variable: {probes[0]}."
        )
    by_clock: dict[Path, list[TrodesFile]] = {}
    for file in files:
        by_clock.setdefault(_timestamps(file), []).append(TrodesFile(file))
    parts = [_recording(exports, kind, options) for exports in by_clock.values()]
    return join_signals([exports[0].path for exports in by_clock.values()], parts, kind, options)


def _lines(files: Sequence[Path], options: ReadOptions) -> dict[str, Events]:
    lines: dict[str, list[Events]] = {}
    for export in map(TrodesFile, files):
        time_s = unwrapped(export.column("time")) / export.clock_hz(options)
        line = pulses(time_s, export.column("state") > 0)
        rising_rows(export.path, line.time_s, options)
        lines.setdefault(export.settings.get("id") or _name(export.path), []).append(line)
    return {name: join_events(parts) for name, parts in lines.items()}


def _position(path: Path, kind: str, options: ReadOptions) -> Markers:
    export = TrodesFile(path)
    lights = [suffix for suffix in ("", "2") if not suffix or f"xloc{suffix}" in export.fields]
    pixels = np.array([[export.column(f"{axis}loc{light}") for axis in "xy"] for light in lights]).transpose(
        2, 0, 1
    )
    pixels = pixels if pixels[:, 1:].any() else pixels[:, :1]
    pixels_per_cm = export.number("pixel scale")
    position_m = lost_as_nan(pixels, 0) * pixel_scale(path, options, pixels_per_cm and 0.01 / pixels_per_cm)
    time_s = unwrapped(export.column("time")) / export.clock_hz(options)
    rows = rising_rows(path, time_s, options)
    return Markers(time_s[rows], position_m[rows], ("led1", "led2")[: pixels.shape[1]])


def _read_together(paths: Sequence[Path], kind: str, options: ReadOptions) -> Stream | None:
    return None if kind == "tracking" else _read(paths, kind, options)


def _read(paths: Sequence[Path], kind: str, options: ReadOptions) -> Signal | Events:
    files = _data_files(paths, kind, options)
    if not files:
        raise InputError(f"{paths[0]} holds no {kind} export. Name the channel files or their folder.")
    return labelled(_lines(files, options)) if kind == "events" else _signal(files, kind, options)


def _sync(paths: Sequence[Path], options: ReadOptions, channel: Channel) -> Signal | Events:
    files = _data_files(paths, "sync", options)
    if files and "state" in TrodesFile(files[0]).fields:
        return sync_line(paths[0], _lines(files, options), channel)
    if channel is None and len(files) != 1:
        raise InputError(
            f"{paths[0]} has no digital line. Name the export that has, such as the .DIO folder's Din1."
        )
    return one_channel(paths[0], _signal(files, "sync", options), channel)


def _files(path: Path, kind: str, options: ReadOptions) -> list[Path]:
    files = _data_files([path], kind, options)
    clocks = [] if kind == "tracking" or options.timestamps else dict.fromkeys(map(_timestamps, files))
    return files + [file for file in (*clocks, *map(_channel_map, files)) if file.is_file()]


def _clock_files(paths: Sequence[Path], kind: str, options: ReadOptions) -> list[Path]:
    """One file with the times of each recording."""
    if options.timestamps:
        return [Path(options.timestamps)]
    firsts = {_timestamps(file): file for file in _data_files(paths, kind, options)[::-1]}
    return sorted((clock if clock.is_file() else file for clock, file in firsts.items()), key=name_order) or [
        *paths
    ]


def _row_times(paths: Sequence[Path], kind: str, options: ReadOptions) -> list[RowTimes]:
    stamps = [read_stamps(clock, options) for clock in _clock_files(paths, kind, options)]
    return [RowTimes.stamped(rows, time_s, int(rows[-1]) + 1) for rows, time_s in stamps]


def _contents(path: Path) -> Contents:
    files = _data_files([path], "any", ReadOptions())
    export = TrodesFile(files[0] if files else path)
    facts = {"fields": listing(export.fields), "records": f"{export.count:,}"}
    facts["clock"] = f"{export.number('clockrate') or export.number('clock rate') or 0:g} Hz"
    probes = sorted({probe for file in files if (probe := _probe(file))})
    if not files:
        is_clock = "time" in export.fields
        return Contents(
            facts | {"use": "as timestamps: of a signal or of a Kilosort folder"} if is_clock else facts
        )
    if "xloc" in export.fields:
        return Contents(
            facts, [{"kind": "tracking"} | ({} if export.number("pixel scale") else {"gain": None})]
        )
    if "state" in export.fields:
        return Contents(facts, [{"kind": "events"}])
    if any("accel" in file.name.casefold() for file in files):
        return Contents(facts, [{"kind": "accelerometer"}])
    kind = "wideband" if re.search(r"(?i)\.(raw|spikeband)", path.name) else "lfp"
    entry: dict[str, Any] = {"kind": kind} | ({} if export.number("voltage_scaling") else {"gain": None})
    return Contents(facts, [entry | {"variable": probe, "group": probe} for probe in probes] or [entry])


TRODES = Reader(
    "trodes",
    "a Trodes export",
    _recognises,
    {"tracking": _position}
    | dict.fromkeys(("lfp", "wideband", "accelerometer", "events"), lambda path, *rest: _read([path], *rest)),
    read_sync=lambda path, *rest: _sync([path], *rest),
    files=_files,
    contents=_contents,
    read_together=_read_together,
    sync_together=_sync,
    timebase=on_clock(TRODES_CLOCK),
    row_times=_row_times,
    clock_files=_clock_files,
)
