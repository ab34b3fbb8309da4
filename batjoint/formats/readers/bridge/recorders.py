"""Recording systems that neo reads: Intan, Blackrock, Axona and others."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.assembly.channels import one_channel
from batjoint.formats.assembly.pieces import join_events
from batjoint.formats.base import (
    SIGNAL_KINDS,
    Channel,
    Contents,
    Stream,
    listing,
    warn,
)
from batjoint.formats.digital import changes, labelled, pulses, sync_line
from batjoint.formats.readers.bridge.neo_file import (
    channels_of,
    chosen_stream,
    files_of,
    is_digital,
    neural_streams,
    open_raw,
    segments_of,
    stream_names,
)
from batjoint.formats.readers.bridge.neo_signals import read_signal, stored_signal
from batjoint.formats.readers.bridge.neo_units import read_units
from batjoint.formats.readers.bridge.source import Source
from batjoint.formats.recorder_clock import Timebase
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Events, Signal

# By the name of neo's class: what the file's name and first bytes are like.
_SYSTEMS: dict[str, tuple[str, bytes | tuple[bytes, ...]]] = {
    "Intan": (r"\.rh[ds]", b""),
    "Blackrock": (r"\.(nev|ns[1-6])", (b"NEURAL", b"BREVENTS", b"BRSMPGRP")),
    "Axona": (r"\.set", b"trial_date"),
    "Spike2": (r"\.smr", b""),
    "Tdt": (r"\.tsq", b""),
    "AlphaOmega": (r"\.mpx", b""),
    "Axon": (r"\.abf", b"ABF"),
    "BrainVision": (r"\.vhdr", b""),
    "EDF": (r"\.edf", b"0 "),
    "RawMCS": (r"\.raw", b"MC_DataTool"),
    "WinEdr": (r"\.edr", b""),
    "WinWcp": (r"\.wcp", b""),
}
_SPIKE_BAND_HZ = 10_000


def _lines(system: str, path: Path, raw: Any, options: ReadOptions) -> dict[str, Events]:
    """Every source of events: neo's event channels, and the pulses on digital inputs."""
    lines = {}
    for i, name in enumerate(map(str, raw.header["event_channels"]["name"])):
        parts = []
        for segment in segments_of(path, raw, options):
            ticks, lengths, values = raw.get_event_timestamps(*segment, i)
            duration_s = None if lengths is None else raw.rescale_epoch_duration(lengths, "float64", i)
            labels = np.array([f"{name} {value}".strip() for value in values], dtype=object)
            parts.append(Events(raw.rescale_event_timestamp(ticks, "float64", i), duration_s, labels))
        lines[name] = join_events(parts)
    for stream in (i for i, name in enumerate(stream_names(raw)) if is_digital(name)):
        signal = stored_signal(system, path, raw, stream, options)
        rows, levels = changes(signal.samples)
        for name, level in zip(signal.channel_names or (), levels.T, strict=True):
            lines[name] = labelled({name: pulses(signal.time_of(rows), level > 0)})
    return lines


def _read(system: str, path: Path, kind: str, options: ReadOptions) -> Stream:
    raw = open_raw(system, path)
    if kind in SIGNAL_KINDS:
        return read_signal(system, path, raw, kind, options)
    if re.sub(r"segment\d+", "", options.variable or ""):
        raise InputError(f"{path}: for {kind}, variable: can only name a segment. Remove it.")
    if kind == "units":
        return read_units(system, path, raw, options)
    return join_events(list(_lines(system, path, raw, options).values()))


def _sync(system: str, path: Path, options: ReadOptions, channel: Channel) -> Signal | Events:
    raw = open_raw(system, path)
    for stream, name in enumerate(stream_names(raw)):
        if channel in channels_of(raw, stream)["name"].tolist() and not is_digital(name):
            return one_channel(path, stored_signal(system, path, raw, stream, options), channel)
    if not (lines := _lines(system, path, raw, options)):
        return one_channel(
            path, stored_signal(system, path, raw, chosen_stream(path, raw, options), options), channel
        )
    line = sync_line(path, lines, channel)
    if line.label is not None and len(set(line.label.tolist())) > 1:
        warn(
            path,
            f"every change of that port was taken as a pulse ({listing(sorted(set(line.label.tolist())), 4)})",
        )
    return line


def _contents(system: str, path: Path) -> Contents:
    raw = open_raw(system, path)
    names, neural = stream_names(raw), neural_streams(raw)
    try:
        segment: dict[str, Any] = {}
        segments_of(path, raw, ReadOptions())
    except InputError:
        segment = {"variable": "segment0"}
    entries: list[dict[str, Any]] = []
    for stream in neural:
        is_fast = channels_of(raw, stream)["sampling_rate"][0] >= _SPIKE_BAND_HZ
        variable = ", ".join([*[names[stream]] * (len(neural) > 1), *segment.values()])
        entries += [
            {"kind": kind} | ({"variable": variable} if variable else {})
            for kind in ("lfp", "wideband")[: 1 + is_fast]
        ]
    if raw.spike_channels_count() and path.suffix.lower()[:3] != ".ns":
        entries.append({"kind": "units"} | segment)
    if path.suffix.lower()[:3] != ".ns" and any(
        map(len, _lines(system, path, raw, ReadOptions(**segment)).values())
    ):
        entries.append({"kind": "events"} | segment)
    count = sum(map(raw.segment_count, range(raw.block_count())))
    return Contents({"streams": listing(names), "segments": str(count)}, entries)


def _recognises(system: str, path: Path, head: bytes) -> bool:
    suffix, mark = _SYSTEMS[system]
    return bool(head and re.fullmatch(suffix, path.suffix.lower())) and head.startswith(mark)


RECORDERS = [
    Source(
        f"a recording of {system}",
        partial(_recognises, system),
        partial(_read, system),
        ("units", *SIGNAL_KINDS, "calls", "events"),
        partial(_contents, system),
        partial(files_of, system),
        partial(_sync, system),
        timebase=Timebase(system),
    )
    for system in _SYSTEMS
]
