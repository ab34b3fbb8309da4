"""Recording systems that neo reads: Intan, Blackrock, Axona and others."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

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
from batjoint.formats.digital import sync_line
from batjoint.formats.readers.bridge.neo_events import PORT, lines_of, port_bits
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


def _read(system: str, path: Path, kind: str, options: ReadOptions) -> Stream:
    if kind in SIGNAL_KINDS:
        return read_signal(system, path, open_raw(system, path), kind, options)
    if kind == "units":
        return read_units(system, *_opened(system, [path], kind, options)[0], options)
    return _events(system, [path], kind, options)


def _opened(system: str, paths: Sequence[Path], kind: str, options: ReadOptions) -> list[tuple[Path, Any]]:
    if re.sub(r"segment\d+", "", options.variable or ""):
        raise InputError(f"{paths[0]}: for {kind}, variable: can only name a segment. Remove it.")
    return [(path, open_raw(system, path)) for path in paths]


def _warn_of_overlap(system: str, files: Sequence[tuple[Path, Any]]) -> None:
    """Lists of times show no break where a recorder starts its clock again in each file."""
    spans = sorted(
        (raw.segment_t_start(0, 0), raw.segment_t_stop(0, raw.segment_count(0) - 1), path)
        for path, raw in files
        if system != "Intan" and raw.segment_count(0)  # Intan's levels are joined as a signal
    )
    for (_, stop_s, first), (start_s, _, second) in pairwise(spans):
        if start_s < stop_s - 0.01:
            warn(
                first,
                f"its times overlap those of {second.name}; if each file starts its clock again, give each a "
                "stream with its own sync:",
            )


def _events(system: str, paths: Sequence[Path], kind: str, options: ReadOptions) -> Events:
    files = _opened(system, paths, kind, options)
    _warn_of_overlap(system, files)
    return join_events(list(lines_of(system, files, options).values()))


def _read_together(system: str, paths: Sequence[Path], kind: str, options: ReadOptions) -> Stream | None:
    if kind == "units":
        _warn_of_overlap(system, _opened(system, paths, kind, options))
    return _events(system, paths, kind, options) if kind in ("calls", "events") else None


def _sync_line(system: str, paths: Sequence[Path], options: ReadOptions, channel: Channel) -> Events | None:
    """None where the channel is a sampled one, or the files have no lines."""
    files = [(path, open_raw(system, path)) for path in paths]
    if _analog_stream(files[0][1], channel) is not None or not (lines := lines_of(system, files, options)):
        return None
    _warn_of_overlap(system, files)
    bits = port_bits(lines[PORT]) if PORT in lines else {}
    if channel is None and any(map(len, bits.values())):
        return sync_line(paths[0], bits, None)
    line = sync_line(paths[0], lines | bits, channel)
    if line.label is not None and len(labels := sorted(set(line.label.tolist()))) > 1:
        active = [name for name, bit in bits.items() if len(bit)]
        remedy = f"; channel: {active[0]} takes the rises of one line" if active else ""
        warn(paths[0], f"every change of that port was taken as a pulse ({listing(labels, 4)}){remedy}")
    return replace(line, label=None)


def _analog_stream(raw: Any, channel: Channel) -> int | None:
    analog = (i for i, name in enumerate(stream_names(raw)) if not is_digital(name))
    return next((i for i in analog if channel in channels_of(raw, i)["name"].tolist()), None)


def _sync(system: str, path: Path, options: ReadOptions, channel: Channel) -> Signal | Events:
    if (line := _sync_line(system, [path], options, channel)) is not None:
        return line
    raw = open_raw(system, path)
    if (stream := _analog_stream(raw, channel)) is None:
        stream = chosen_stream(path, raw, options)
    return one_channel(path, stored_signal(system, path, raw, stream, options), channel)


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
        map(len, lines_of(system, [(path, raw)], ReadOptions(**segment)).values())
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
        read_together=partial(_read_together, system),
        sync_together=partial(_sync_line, system),
    )
    for system in _SYSTEMS
]
