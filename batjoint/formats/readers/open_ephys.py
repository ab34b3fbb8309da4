"""Open Ephys recordings in the binary format, with a structure.oebin.

Time is zero at the stream's first sample. The sample numbers are read here because neo does not look in them
for gaps.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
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
    SorterInput,
    groups,
    listing,
    name_order,
    position_of,
    warn,
)
from batjoint.formats.digital import labelled, pulses, sync_line
from batjoint.formats.gaps import stamped
from batjoint.formats.quantities import value_scale
from batjoint.formats.readers.open_ephys_stream import (
    INDEX,
    STREAM_FILES,
    RecordedStream,
    column,
    described,
    index_above,
    sample_numbers,
    unclaimed_events,
)
from batjoint.formats.recorder_clock import RowTimes, Timebase
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import BinaryFile, Events, Floats, Signal

NOT_ELECTRODE = re.compile(r"(?i).*(ADC|AUX|SYNC|^AI)")
_MESSAGES = "messages"


def _indexes(path: Path) -> list[Path]:
    if path.name in STREAM_FILES:
        return [index] if (index := index_above(path.parent)) else []
    if not path.is_dir():
        return [path] if path.name == INDEX else []
    levels = ("", "recording*/", "experiment*/recording*/", "Record Node*/experiment*/recording*/")
    return sorted((index for level in levels for index in path.glob(level + INDEX)), key=name_order)


def _is_electrode(channel: dict[str, Any]) -> bool:
    return not channel.get("type") and not NOT_ELECTRODE.match(channel["channel_name"])


def _wants_messages(kind: str, options: ReadOptions) -> bool:
    return kind == "events" and (options.variable or "").casefold() in (_MESSAGES, "messagecenter")


def _stream(index: Path, kind: str, wanted: str | None, wants_messages: bool) -> RecordedStream:
    streams = [RecordedStream(index, info) for info in described(index)["continuous"]]
    names = [stream.name for stream in streams]
    if wants_messages:
        return next((s for s in streams if any(source.text for source in s.event_sources())), streams[0])
    shown = [stream.name for stream in streams if stream.info.get("stream_name") == wanted]
    wanted = shown[0] if wanted and len(shown) == 1 else wanted  # the name that the GUI shows
    usual = []
    if kind in ("lfp", "wideband"):
        usual = [name for name in names if name.endswith("AP" if kind == "wideband" else "LFP")]
        usual = usual or [s.name for s in streams if any(map(_is_electrode, s.info["channels"]))]
    if not wanted and len(usual or names) != 1:
        raise InputError(f"{index}: choose a stream with variable: (found: {listing(names)}).")
    return streams[position_of(wanted or (usual or names)[0], names, "stream", index)]


def _streams(paths: Sequence[Path], kind: str, options: ReadOptions) -> list[RecordedStream]:
    """The chosen continuous stream of each recording."""
    streams = []
    for path in paths:
        indexes = _indexes(path)
        if len(
            nodes := sorted({index.parts[len(path.parts)] for index in indexes if path.is_dir()})
        ) > 1 and (nodes[0].startswith("Record Node")):
            raise InputError(
                f"{path} has several record nodes ({listing(nodes)}). Name one of them in path:."
            )
        is_named = path.name in STREAM_FILES
        wanted = path.absolute().parent.name if is_named else options.variable
        streams += [
            _stream(index, kind, wanted, not is_named and _wants_messages(kind, options)) for index in indexes
        ]
    if not streams:
        raise InputError(f"{paths[0]} has no {INDEX}.")
    return streams


def _zero_s(streams: Sequence[RecordedStream]) -> float:
    """The first sample of recordings that are on one clock."""
    runs = {stream.index.parent.parent.name: stream for stream in streams}
    if len([name for name in runs if name.startswith("experiment")]) > 1:
        raise InputError(
            f"{streams[0].index.parents[2]} has {listing(list(runs))}, and samples are counted anew in each "
            "experiment. Give each experiment's folder a stream, and align them with sync:."
        )
    return min(stream.start_s for stream in streams)


def _whole(stream: RecordedStream, options: ReadOptions) -> Signal:
    channels = stream.info["channels"]
    rows, time_s, n_samples = stream.stamps(stream.n_samples())
    stream.warn_of_drift()
    samples = BinaryFile(stream.data, "<i2", (n_samples, len(channels)))
    units = [channel.get("units") or ("uV" if _is_electrode(channel) else "V") for channel in channels]
    gain = [
        value_scale(stream.data, "lfp", ReadOptions(), unit, channel["bit_volts"])
        for unit, channel in zip(units, channels, strict=True)
    ]
    signal = stamped(sample_numbers(stream.folder), samples, rows, time_s, options)
    return replace(signal, gain=np.array(gain), channel_names=tuple(c["channel_name"] for c in channels))


def _signal(streams: Sequence[RecordedStream], kind: str, options: ReadOptions) -> Signal:
    zero_s, parts = _zero_s(streams), [_whole(stream, options) for stream in streams]
    return join_signals([stream.folder for stream in streams], parts, kind, options).retimed(-zero_s)


def _lines(streams: Sequence[RecordedStream]) -> dict[str, Events]:
    """TTL1, TTL2, ... of the stream's own source, and those of other processors after their names."""
    lines: dict[str, list[Events]] = {}
    zero_s = _zero_s(streams)
    for source in (source for stream in streams for source in stream.event_sources()):
        if source.states:
            states, time_s = column(source.states)[:][:, 0], source.time_s() - zero_s
            if len(states) != len(time_s):
                raise InputError(
                    f"{source.states} has {len(states)} events for {len(time_s)} times. Copy it again."
                )
            for line, rows in groups(np.abs(states)):  # +n when line n rises, -n when it falls
                edges = pulses(np.r_[0, time_s[rows]], np.r_[False, states[rows] > 0])
                lines.setdefault(f"{source.prefix}TTL{line}", []).append(edges)
    return {name: join_events(parts) for name, parts in lines.items()}


def _messages(streams: Sequence[RecordedStream]) -> Events:
    parts, zero_s = [], _zero_s(streams)
    for source in (source for stream in streams for source in stream.event_sources()):
        if source.text:
            texts = [text.decode(errors="replace").strip() for text in column(source.text)[:][:, 0]]
            parts.append(Events(source.time_s() - zero_s, label=np.array(texts, dtype=object)))
    return join_events(parts)


def _positions_um(stream: RecordedStream, n_channels: int) -> Floats | None:
    if not re.search("Neuropix|OneBox|ONIX", stream.name, re.IGNORECASE) or not stream.settings.is_file():
        return None
    from probeinterface import read_openephys_neuropixels

    try:
        positions_um = read_openephys_neuropixels(stream.settings, stream.name).contact_positions
        if len(positions_um) != n_channels:
            raise ValueError(f"it places {len(positions_um)} contacts, for {n_channels} channels")
    except Exception as error:  # probeinterface raises many kinds on a probe that it does not know
        warn(stream.settings, f"the contact positions could not be read ({error}); give them with probe:")
        return None
    return np.asarray(positions_um)


def scaled(path: Path, signal: Signal, kind: str, options: ReadOptions) -> Signal:
    """A signal in microvolts, in the unit of its kind."""
    if kind == "accelerometer" and options.gain is None:
        raise InputError(f"{path} holds volts. Add gain: with the g per count.")
    is_replaced = kind == "audio" or options.gain is not None
    return replace(signal, gain=value_scale(path, kind, options, gain=2.0**-15)) if is_replaced else signal


def _read(paths: Sequence[Path], kind: str, options: ReadOptions) -> Signal | Events:
    streams = _streams(paths, kind, options)
    if _wants_messages(kind, options):
        return _messages(streams)
    if kind == "events":
        if n_messages := len(_messages(streams)):
            warn(paths[0], f"its {n_messages} text messages are left to a stream with variable: {_MESSAGES}")
        if others := unclaimed_events(streams[0].index):
            warn(paths[0], f"left out the events in {listing(others)}, whose own stream was not recorded")
        return labelled(_lines(streams))
    signal = scaled(paths[0], _signal(streams, kind, options), kind, options)
    inputs = {
        channel["channel_name"] for channel in streams[0].info["channels"] if not _is_electrode(channel)
    }
    electrodes = [i for i, name in enumerate(names_of(signal)) if name not in inputs]
    if kind not in ("lfp", "wideband") or not electrodes or inputs & set(options.channels or ()):
        return signal
    return replace(signal.take(electrodes), positions_um=_positions_um(streams[0], len(electrodes)))


def _sync(paths: Sequence[Path], options: ReadOptions, channel: Channel) -> Signal | Events:
    streams = _streams(paths, "lfp", options)
    if any(info["channel_name"] == channel for info in streams[0].info["channels"]):
        return one_channel(paths[0], _signal(streams, "sync", options), channel)
    lines = _lines(streams)
    own = {name: line for name, line in lines.items() if name.startswith("TTL") and len(line)}
    is_own = len(own) == 1 if channel is None else f"TTL{channel}" in own
    return sync_line(paths[0], own if is_own else lines, channel)


def _files(path: Path, kind: str, options: ReadOptions) -> list[Path]:
    files: list[Path | None] = []
    for stream in _streams([path], kind, options):
        files += [stream.index, sample_numbers(stream.folder)]
        for source in stream.event_sources():
            files += [sample_numbers(source.folder), source.states, source.text]
        files += [] if kind == "events" else [stream.data, stream.settings]
    return [file for file in files if file and file.is_file()]


def _timebase(paths: Sequence[Path], kind: str, options: ReadOptions) -> Timebase:
    return min(_streams(paths, kind, options), key=lambda stream: stream.start_s).timebase


def _row_times(paths: Sequence[Path], kind: str, options: ReadOptions) -> list[RowTimes]:
    streams = _streams(paths, kind, options)
    zero_s = _zero_s(streams)
    return [
        RowTimes.stamped(*one.stamps(one.n_samples() if one.data.is_file() else None), one.rate_hz).shifted(
            -zero_s
        )
        for one in streams
    ]


def _clock_files(paths: Sequence[Path], kind: str, options: ReadOptions) -> list[Path]:
    return [
        file for one in _streams(paths, kind, options) for file in (one.index, sample_numbers(one.folder))
    ]


def _sorted_from(folder: Path, files: Sequence[Path], sorting: SorterInput) -> list[Path]:
    """The stream in whose folder the sorting lies, or else the one stream of electrodes in the recordings below."""
    if index_above(folder):  # its samples may have been archived
        return [folder / name for name in STREAM_FILES if (folder / name).is_file()][:1]
    try:
        _zero_s(_streams([folder], "wideband", ReadOptions()))
    except InputError:
        return []
    return [folder]


def _contents(path: Path) -> Contents:
    indexes, entries = _indexes(path), list[dict[str, Any]]()
    for stream in (RecordedStream(indexes[0], info) for info in described(indexes[0])["continuous"]):
        if path.name == "continuous.dat" and path.absolute().parent.name != stream.name:
            continue
        named = {} if path.name == "continuous.dat" else {"variable": stream.name}
        if any(map(_is_electrode, stream.info["channels"])) and stream.data.is_file():
            entries.append({"kind": "wideband" if stream.rate_hz > 10_000 else "lfp"} | named)
        if any(source.states and column(source.states).shape[0] for source in stream.event_sources()):
            entries.append({"kind": "events"} | named)
    return Contents({"recordings": str(len(indexes))}, entries)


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
    timebase=_timebase,
    row_times=_row_times,
    clock_files=_clock_files,
    sorted_from=_sorted_from,
)
