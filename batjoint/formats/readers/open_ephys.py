"""Open Ephys recordings: the binary format (structure.oebin) and the older .continuous files.

In the binary format, time is zero at the stream's first sample, as it is for a sorter run on it. The sample
numbers are read here because neo does not look in them for gaps.
"""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.assembly.channels import names_of, one_channel
from batjoint.formats.assembly.pieces import join_events, join_signals
from batjoint.formats.base import (
    SIGNAL_KINDS,
    Channel,
    Contents,
    Reader,
    count_records,
    groups,
    head_of,
    listing,
    name_order,
    position_of,
    warn,
)  # fmt: skip
from batjoint.formats.clock import stamped
from batjoint.formats.digital import labelled, pulses, sync_line
from batjoint.formats.quantities import value_scale
from batjoint.formats.readers.npy_file import load_npy, open_npy
from batjoint.formats.samples import Lazy, read_records, record_fields
from batjoint.formats.timestamps import timestamped
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Array, BinaryFile, Events, Floats, Signal

_INDEX = "structure.oebin"
_RECORD = np.dtype(
    [("time", "<i8"), ("count", "<u2"), ("recording", "<u2"), ("samples", ">i2", 1024), ("", "V10")]
)
_NOT_ELECTRODE = re.compile(r"(?i).*(ADC|AUX|SYNC|^AI)")


def _indexes(path: Path) -> list[Path]:
    if path.name == "continuous.dat":
        return [index for parent in path.parents[2:3] if (index := parent / _INDEX).is_file()]
    if not path.is_dir():
        return [path] if path.name == _INDEX else []
    levels = ("", "recording*/", "experiment*/recording*/", "Record Node*/experiment*/recording*/")
    return sorted((index for level in levels for index in path.glob(level + _INDEX)), key=name_order)


def _sample_numbers(folder: Path) -> Path:
    """Before version 0.6 they were in timestamps.npy."""
    return folder / ("sample_numbers.npy" if (folder / "sample_numbers.npy").is_file() else "timestamps.npy")


@dataclass(frozen=True)
class _Stream:
    index: Path
    info: dict[str, Any]
    ttl_folders: list[Path]

    @property
    def folder(self) -> Path:
        return self.index.parent / "continuous" / self.info["folder_name"]

    def signal(self, options: ReadOptions) -> Signal:
        channels, file = self.info["channels"], self.folder / "continuous.dat"
        samples = BinaryFile(file, "<i2", (count_records(file, 0, 2 * len(channels)), len(channels)))
        clock = options.model_copy(update={"clock_hz": float(self.info["sample_rate"])})
        names = tuple(channel["channel_name"] for channel in channels)
        units = [
            c.get("units") or ("V" if _NOT_ELECTRODE.match(c["channel_name"]) else "uV") for c in channels
        ]
        gain = [
            value_scale(file, "lfp", ReadOptions(), u, c["bit_volts"])
            for u, c in zip(units, channels, strict=True)
        ]
        signal = timestamped(file, samples, _sample_numbers(self.folder), clock)
        return replace(signal, gain=np.array(gain), channel_names=names)

    def ttl_files(self) -> list[tuple[Path, Path]]:
        states = [
            (folder, folder / name)
            for folder in self.ttl_folders
            for name in ("states.npy", "channel_states.npy")
        ]
        return [(_sample_numbers(folder), file) for folder, file in states if file.is_file()]


def _described(index: Path) -> dict[str, Any]:
    return dict(json.loads(index.read_bytes()))


def _streams(paths: Sequence[Path], kind: str, options: ReadOptions) -> list[_Stream]:
    """The chosen continuous stream of each recording."""
    streams = []
    for path, index in [(one, index) for one in paths for index in _indexes(one)]:
        described = _described(index)
        names = [info["folder_name"].strip("/") for info in described["continuous"]]
        band = "AP" if kind == "wideband" else "LFP"
        usual = [name for name in names if name.endswith(band)] if kind in ("lfp", "wideband") else []
        wanted = path.parent.name if path.name == "continuous.dat" else options.variable
        if not wanted and len(usual or names) != 1:
            raise InputError(f"{index}: choose a stream with variable: (found: {listing(names)}).")
        chosen = position_of(wanted or (usual or names)[0], names, "stream", index)
        events = [index.parent / "events" / info["folder_name"] for info in described.get("events", [])]
        own = [folder for folder in events if folder.parent.name == names[chosen] and "TTL" in folder.name]
        streams.append(_Stream(index, described["continuous"][chosen], own))
    if not streams:
        raise InputError(f"{paths[0]} has no {_INDEX}.")
    return streams


def _zero_s(streams: Sequence[_Stream]) -> float:
    return min(open_npy(_sample_numbers(one.folder))[:1].item() / one.info["sample_rate"] for one in streams)


def _signal(streams: Sequence[_Stream], kind: str, options: ReadOptions) -> Signal:
    joined = join_signals(
        [one.folder for one in streams], [one.signal(options) for one in streams], kind, options
    )
    return joined.retimed(-_zero_s(streams))


def _lines(streams: Sequence[_Stream]) -> dict[str, Events]:
    lines: dict[str, list[Events]] = {}
    for stream in streams:
        for numbers, file in stream.ttl_files():
            states, time_s = load_npy(file), load_npy(numbers) / stream.info["sample_rate"] - _zero_s(streams)
            for line, rows in groups(np.abs(states)):  # +n when line n rises, -n when it falls
                edges = pulses(np.r_[0, time_s[rows]], np.r_[False, states[rows] > 0])
                lines.setdefault(f"TTL{line}", []).append(edges)
    return {name: join_events(parts) for name, parts in lines.items()}


def _settings(stream: _Stream) -> Path:
    experiment = stream.index.parent.parent
    number = experiment.name.removeprefix("experiment")
    return experiment.parent / ("settings.xml" if number == "1" else f"settings_{number}.xml")


def _positions_um(stream: _Stream, n_channels: int) -> Floats | None:
    if "Neuropix" not in stream.info["folder_name"] or not _settings(stream).is_file():
        return None
    from probeinterface import read_openephys_neuropixels

    try:
        probe = read_openephys_neuropixels(_settings(stream), stream.info["folder_name"].strip("/"))
    except Exception as error:  # probeinterface raises many kinds on a probe that it does not know
        warn(_settings(stream), f"the contact positions could not be read ({error}); give them with probe:")
        return None
    return probe.contact_positions if len(probe.contact_positions) == n_channels else None


def _scaled(path: Path, signal: Signal, kind: str, options: ReadOptions) -> Signal:
    if kind == "accelerometer" and options.gain is None:
        raise InputError(f"{path} holds volts. Add gain: with the g per count.")
    is_replaced = kind == "audio" or options.gain is not None
    return replace(signal, gain=value_scale(path, kind, options, gain=2.0**-15)) if is_replaced else signal


def _read(paths: Sequence[Path], kind: str, options: ReadOptions) -> Signal | Events:
    streams = _streams(paths, kind, options)
    if kind == "events":
        return labelled(_lines(streams))
    signal = _scaled(paths[0], _signal(streams, kind, options), kind, options)
    if kind not in ("lfp", "wideband") or any(
        _NOT_ELECTRODE.match(str(name)) for name in options.channels or ()
    ):
        return signal
    signal = signal.take([i for i, name in enumerate(names_of(signal)) if not _NOT_ELECTRODE.match(name)])
    return replace(signal, positions_um=_positions_um(streams[0], signal.n_channels))


def _sync(paths: Sequence[Path], options: ReadOptions, channel: Channel) -> Signal | Events:
    streams = _streams(paths, "lfp", options)
    if any(info["channel_name"] == channel for info in streams[0].info["channels"]):
        return one_channel(paths[0], _signal(streams, "sync", options), channel)
    return sync_line(paths[0], _lines(streams), channel)


def _files(path: Path, kind: str, options: ReadOptions) -> list[Path]:
    files = []
    for stream in _streams([path], kind, options):
        files += [
            stream.index,
            _sample_numbers(stream.folder),
            *(file for pair in stream.ttl_files() for file in pair),
        ]
        files += [] if kind == "events" else [stream.folder / "continuous.dat", _settings(stream)]
    return [file for file in files if file.is_file()]


def _contents(path: Path) -> Contents:
    streams = _described(_indexes(path)[0])["continuous"]
    entries = [
        {
            "kind": "wideband" if info["sample_rate"] > 10_000 else "lfp",
            "variable": info["folder_name"].strip("/"),
        }
        for info in streams
    ]
    return Contents({"recordings": str(len(_indexes(path)))}, entries)


def _read_continuous(path: Path, kind: str, options: ReadOptions) -> Signal:
    header = dict(re.findall(r"header\.(\w+) = '?([^';]*)'?;", head_of(path, 1024).decode("latin-1")))
    count, rate_hz = count_records(path, 1024, _RECORD.itemsize), float(header["sampleRate"])
    (ticks,) = record_fields(path, _RECORD, 1024, count, "time")

    def fetch(first: int, stop: int) -> Array:
        records = read_records(path, _RECORD, 1024, first // 1024, -(-stop // 1024))
        return records["samples"].astype("<i2").reshape(-1, 1)[first % 1024 :][: stop - first]

    name = header.get("channel", path.stem)
    signal = stamped(
        path,
        Lazy(fetch, (1024 * count, 1), "<i2"),
        1024 * np.arange(count),
        ticks / rate_hz,
        options,
        rate_hz,
    )
    gain = float(header["bitVolts"]) * (1e6 if _NOT_ELECTRODE.match(name) else 1)
    return _scaled(path, replace(signal, gain=gain, channel_names=(name,)), kind, options)


OPEN_EPHYS = Reader(
    "open-ephys",
    "an Open Ephys recording",
    lambda path, head: bool(_indexes(path)),
    dict.fromkeys((*SIGNAL_KINDS, "events"), lambda path, *rest: _read([path], *rest)),
    read_sync=lambda path, *rest: _sync([path], *rest),
    files=_files,
    contents=_contents,
    read_together=_read,
    sync_together=_sync,
)
CONTINUOUS = Reader(
    "continuous",
    "an Open Ephys .continuous channel",
    lambda path, head: path.suffix == ".continuous" and head.startswith(b"header."),
    dict.fromkeys(SIGNAL_KINDS, _read_continuous),
    read_sync=lambda path, options, channel: one_channel(
        path, _read_continuous(path, "sync", options), channel
    ),
    contents=lambda path: Contents(entries=[{"kind": "wideband"}]),
)
