"""Recording systems that neo reads: Intan, Blackrock, Axona and others."""

import glob
import re
import warnings
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.assembly.channels import one_channel
from batjoint.formats.assembly.pieces import join_events, join_signals
from batjoint.formats.base import (
    SIGNAL_KINDS,
    Channel,
    Contents,
    Stream,
    groups,
    head_of,
    listing,
    needed_rate,
    position_of,
    warn,
)
from batjoint.formats.digital import changes, labelled, pulses, sync_line
from batjoint.formats.gaps import sparse_stamps, stamped
from batjoint.formats.quantities import FACTORS, symbol, value_scale
from batjoint.formats.readers.bridge.source import Source
from batjoint.formats.recorder_clock import Timebase
from batjoint.formats.samples import Lazy
from batjoint.specs.reader_keys import ReadOptions
from batjoint.text import decode
from batjoint.timeseries import Array, Events, Signal, SortedUnit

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
_READS_FOLDER = ("Tdt", "AlphaOmega")
_BLACKROCK_LABELS = {0: "unsorted", 255: "noise"}
_SPIKE_BAND_HZ = 10_000


def _open(system: str, path: Path) -> Any:
    import neo.rawio

    keys: dict[str, Any] = (
        {"dirname": str(path.parent)} if system in _READS_FOLDER else {"filename": str(path)}
    )
    if system == "Intan":
        keys["ignore_integrity_checks"] = True  # its gaps are taken from the timestamps
    elif system == "Blackrock" and path.suffix.lower() == ".nev":
        keys["nsx_override"] = f"{path}.alone"
    elif system == "Blackrock":  # the oldest files keep their gains in the .nev
        keys |= {
            "nsx_to_load": int(path.suffix[-1]),
            "load_nev": head_of(path, 8) == b"NEURALSG",
            "gap_tolerance_ms": 0,
        }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            raw = getattr(neo.rawio, f"{system}RawIO")(**keys)
            raw.parse_header()
        except ImportError as error:
            raise InputError(
                f"{path}: neo needs the package {error.name or error} to read it. Install that."
            ) from None
    return raw


def _files(system: str, path: Path, kind: str, options: ReadOptions) -> list[Path]:
    stem = glob.escape(path.stem)
    if system in _READS_FOLDER:
        beside = [
            own for own in path.parent.iterdir() if re.fullmatch(r"(?i)\.(t..|sev|mpx|lsx)", own.suffix)
        ]
    elif system == "Intan":
        beside = list(path.parent.glob("*.dat")) if path.stem == "info" else []
    elif system == "Blackrock":
        beside = list(path.parent.glob(f"{stem}.nev")) if head_of(path, 8) == b"NEURALSG" else []
    elif system == "Axona":
        patterns = (f"{stem}.[0-9]*", f"{stem}_*.cut") if kind == "units" else (f"{stem}.bin",)
        beside = [own for pattern in patterns for own in path.parent.glob(pattern)]
    else:
        beside = list(path.parent.glob(f"{stem}.*")) if system == "BrainVision" else []
    return list(dict.fromkeys([path, *sorted(own for own in beside if own.is_file())]))


def _segments(path: Path, raw: Any, options: ReadOptions) -> list[tuple[int, int]]:
    """Those that `variable:` names, or all, which must then follow each other on one clock."""
    every = [(block, i) for block in range(raw.block_count()) for i in range(raw.segment_count(block))]
    if named := re.search(r"segment(\d+)", options.variable or ""):
        return [every[position_of(int(named[1]), [""] * len(every), "segment", path)]]
    spans = [(raw.segment_t_start(*own), raw.segment_t_stop(*own)) for own in every]
    if any(after[0] < before[1] - 0.01 for before, after in pairwise(spans)):
        example = f"[{options.variable}, segment0]" if options.variable else "segment0"
        raise InputError(
            f"{path} has {len(every)} segments whose clock starts again. Name one, as in variable: {example}."
        )
    return every


def _channels(raw: Any, stream: int) -> Array:
    channels = raw.header["signal_channels"]
    return channels[channels["stream_id"] == raw.header["signal_streams"]["id"][stream]]


def _stream_names(raw: Any) -> list[str]:
    return [str(name) for name in raw.header["signal_streams"]["name"]]


def _is_digital(name: str) -> bool:
    return "digital" in name.casefold()


def _neural_streams(raw: Any) -> list[int]:
    other = r"(?i)digital|aux|adc|dac|supply|stim|temperature|^dc "
    return [i for i, name in enumerate(_stream_names(raw)) if not re.search(other, name)]


def _stream(path: Path, raw: Any, options: ReadOptions) -> int:
    names, neural = _stream_names(raw), _neural_streams(raw)
    if wanted := re.sub(r"(, )?segment\d+(, )?", "", options.variable or ""):
        return position_of(wanted, names, "stream", path)
    if len(neural) != 1 and len(names) != 1:
        example = f' Name one, as in variable: "{names[0]}".' if names else ""
        raise InputError(f"{path} has {len(names)} streams of signals ({listing(names)}).{example}")
    return neural[0] if neural else 0


def _stored(system: str, path: Path, raw: Any, stream: int, options: ReadOptions) -> Signal:
    """A stream's stored numbers, on the recorder's clock."""
    channels, parts = _channels(raw, stream), []
    rate_hz = needed_rate(path, float(channels["sampling_rate"][0]), options)
    every = (
        slice(None) if system == "Axona" else None
    )  # or it gives the first channels, not the recorded ones
    for segment in _segments(path, raw, options):
        fetch = partial(raw.get_analogsignal_chunk, *segment, stream_index=stream, channel_indexes=every)
        if count := raw.get_signal_size(*segment, stream):
            samples = Lazy(fetch, (count, len(channels)), fetch(0, 1).dtype)
            part = Signal(samples, rate_hz).retimed(float(raw.get_signal_t_start(*segment, stream)))
            parts.append(_intan_timed(path, raw, part, options) if system == "Intan" else part)
    if not parts:
        raise InputError(f"{path} holds no samples. Copy it again, or leave it out.")
    signal = join_signals([path] * len(parts), parts, "lfp", options)
    return replace(signal, channel_names=tuple(map(str, channels["name"])))


def _intan_timed(path: Path, raw: Any, signal: Signal, options: ReadOptions) -> Signal:
    """neo starts every file at zero, but the files of one recording count on from each other."""
    clock_hz = float(raw.header["signal_channels"]["sampling_rate"].max())
    ticks = raw.get_intan_timestamps()[:: round(clock_hz / signal.rate_hz)][: signal.n_samples]
    rows, stamps = sparse_stamps(ticks[:, None])
    return stamped(path, signal.samples, rows, stamps / clock_hz, options, signal.rate_hz)


def _signal(system: str, path: Path, raw: Any, kind: str, options: ReadOptions) -> Signal:
    stream = _stream(path, raw, options)
    channels = _channels(raw, stream)
    units = [
        str(unit) if symbol(str(unit)) in FACTORS.get(kind, {}) or kind == "accelerometer" else ""
        for unit in channels["units"]
    ]
    if kind in FACTORS and not all(units) and not (options.gain or options.unit):
        warn(
            path,
            "it does not say what its counts are in volts, so they were kept as they are; gain: scales them",
        )
    if system == "Axona" and (np.diff(raw.get_active_tetrode()) != 1).any() and not options.gain:
        warn(
            path,
            "some tetrodes between the recorded ones are off, and neo names and scales channels as if none were",
        )
    gain = np.array(
        [
            value_scale(path, kind, options, u, g)
            for u, g in zip(units, channels["gain"].tolist(), strict=True)
        ]
    )
    return replace(
        _stored(system, path, raw, stream, options),
        gain=gain,
        offset=channels["offset"] * gain / channels["gain"],
    )


def _lines(system: str, path: Path, raw: Any, options: ReadOptions) -> dict[str, Events]:
    """Every source of events: neo's event channels, and the pulses on digital inputs."""
    lines = {}
    for i, name in enumerate(map(str, raw.header["event_channels"]["name"])):
        parts = []
        for segment in _segments(path, raw, options):
            ticks, lengths, values = raw.get_event_timestamps(*segment, i)
            duration_s = None if lengths is None else raw.rescale_epoch_duration(lengths, "float64", i)
            labels = np.array([f"{name} {value}".strip() for value in values], dtype=object)
            parts.append(Events(raw.rescale_event_timestamp(ticks, "float64", i), duration_s, labels))
        lines[name] = join_events(parts)
    for stream in (i for i, name in enumerate(_stream_names(raw)) if _is_digital(name)):
        signal = _stored(system, path, raw, stream, options)
        rows, levels = changes(signal.samples)
        for name, level in zip(signal.channel_names or (), levels.T, strict=True):
            lines[name] = labelled({name: pulses(signal.time_of(rows), level > 0)})
    return lines


def _units(system: str, path: Path, raw: Any, options: ReadOptions) -> list[SortedUnit]:
    units, segments = [], _segments(path, raw, options)
    for i, name in enumerate(map(str, raw.header["spike_channels"]["name"])):
        ticks = np.concatenate([raw.get_spike_timestamps(*segment, i) for segment in segments])
        time_s = raw.rescale_spike_timestamp(ticks, "float64")
        if system == "Axona":
            units += _axona_clusters(path, i + 1, time_s)
        elif system == "Blackrock":
            channel, unit = raw.internal_unit_ids[i]
            units.append(
                SortedUnit(
                    1000 * channel + unit, np.sort(time_s), name, _BLACKROCK_LABELS.get(unit, ""), channel
                )
            )
        else:
            units.append(SortedUnit(i + 1, np.sort(time_s), name))
    if system == "Axona":
        later = [own.name for own in _files(system, path, "units", options) if own.suffix[1:].isdigit()]
        if len(later) > raw.spike_channels_count():
            raise InputError(
                f"{path}: neo stops at the first tetrode file that is missing, {raw.spike_channels_count() + 1}, "
                f"so some of {listing(later)} would be left out. Copy the missing file here."
            )
    return units


def _axona_clusters(path: Path, tetrode: int, time_s: Array) -> list[SortedUnit]:
    """neo gives a tetrode's spikes as one train. Tint's .cut file lists the cluster of each."""
    cut = path.with_name(f"{path.stem}_{tetrode}.cut")
    clusters = np.zeros(len(time_s), int)
    if cut.is_file():
        clusters = np.array(
            decode(cut.read_bytes())[0].partition("Exact_cut_for")[2].partition("\n")[2].split(), int
        )
    else:
        warn(path, f"there is no {cut.name}, so all spikes of tetrode {tetrode} are one unsorted unit")
    if len(clusters) != len(time_s):
        raise InputError(f"{cut} has {len(clusters)} spikes and its tetrode {len(time_s)}. Cut it again.")
    return [
        SortedUnit(
            1000 * tetrode + int(i),
            np.sort(time_s[rows]),
            f"T{tetrode}C{i}",
            "" if i else "unsorted",
            tetrode,
        )
        for i, rows in groups(clusters)
    ]


def _read(system: str, path: Path, kind: str, options: ReadOptions) -> Stream:
    raw = _open(system, path)
    if kind in SIGNAL_KINDS:
        return _signal(system, path, raw, kind, options)
    if re.sub(r"segment\d+", "", options.variable or ""):
        raise InputError(f"{path}: for {kind}, variable: can only name a segment. Remove it.")
    if kind == "units":
        return _units(system, path, raw, options)
    return join_events(list(_lines(system, path, raw, options).values()))


def _sync(system: str, path: Path, options: ReadOptions, channel: Channel) -> Signal | Events:
    raw = _open(system, path)
    for stream, name in enumerate(_stream_names(raw)):
        if channel in _channels(raw, stream)["name"].tolist() and not _is_digital(name):
            return one_channel(path, _stored(system, path, raw, stream, options), channel)
    if not (lines := _lines(system, path, raw, options)):
        return one_channel(path, _stored(system, path, raw, _stream(path, raw, options), options), channel)
    line = sync_line(path, lines, channel)
    if line.label is not None and len(set(line.label.tolist())) > 1:
        warn(
            path,
            f"every change of that port was taken as a pulse ({listing(sorted(set(line.label.tolist())), 4)})",
        )
    return line


def _contents(system: str, path: Path) -> Contents:
    raw = _open(system, path)
    names, neural = _stream_names(raw), _neural_streams(raw)
    try:
        segment: dict[str, Any] = {}
        _segments(path, raw, ReadOptions())
    except InputError:
        segment = {"variable": "segment0"}
    entries: list[dict[str, Any]] = []
    for stream in neural:
        is_fast = _channels(raw, stream)["sampling_rate"][0] >= _SPIKE_BAND_HZ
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
        partial(_files, system),
        partial(_sync, system),
        timebase=Timebase(system),
    )
    for system in _SYSTEMS
]
