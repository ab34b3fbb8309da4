"""Open Ephys's older format: a .continuous file for each channel, and .events files. Times are its own."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.assembly.channels import one_channel
from batjoint.formats.base import (
    SIGNAL_KINDS,
    Contents,
    Reader,
    SorterInput,
    count_records,
    groups,
    head_of,
    warn,
)
from batjoint.formats.digital import labelled, pulses, sync_line
from batjoint.formats.gaps import stamped
from batjoint.formats.readers.open_ephys import NOT_ELECTRODE, scaled
from batjoint.formats.recorder_clock import RowTimes, Timebase
from batjoint.formats.samples import Lazy, read_records, record_fields
from batjoint.specs.reader_keys import ReadOptions
from batjoint.text import decode
from batjoint.timeseries import Array, Events, Floats, Signal

_HEADER_BYTES = _PER_RECORD = 1024
_RECORD = np.dtype(
    [("time", "<i8"), ("count", "<u2"), ("recording", "<u2"), ("samples", ">i2", _PER_RECORD), ("", "V10")]
)
_EVENT = np.dtype(
    [
        ("time", "<i8"),
        ("", "V2"),
        ("type", "u1"),
        ("source", "u1"),
        ("state", "u1"),
        ("line", "u1"),
        ("", "V2"),
    ]
)
_TTL = 3


def _header(path: Path) -> dict[str, str]:
    return dict(re.findall(r"header\.(\w+) = '?([^';]*)'?;", head_of(path, _HEADER_BYTES).decode("latin-1")))


def _experiment(path: Path) -> str:
    """Each start of acquisition counts samples anew, and adds its number to the names of its files."""
    match = re.search(r"(?:(?:CH|ADC|AUX)\d+|all_channels|messages)_(\d+)$", path.stem)
    return match[1] if match else "1"


def _timebase(paths: Sequence[Path], kind: str, options: ReadOptions) -> Timebase:
    return Timebase("Open Ephys", True, f"{paths[0].parent.resolve()}/{_experiment(paths[0])}")


def _record_times(path: Path) -> tuple[Floats, float]:
    """The start of each record in seconds, and the stated rate."""
    count, rate_hz = count_records(path, _HEADER_BYTES, _RECORD.itemsize), float(_header(path)["sampleRate"])
    ticks, lengths = record_fields(path, _RECORD, _HEADER_BYTES, count, "time", "count")
    if (is_odd := ~np.isin(lengths, (_PER_RECORD, 4))).any():  # 4 is 1024 with its bytes swapped
        raise InputError(
            f"{path}, record {np.argmax(is_odd) + 1}: it does not hold 1024 samples, so it is damaged."
        )
    return ticks / rate_hz, rate_hz


def _read(path: Path, kind: str, options: ReadOptions) -> Signal:
    header, (time_s, rate_hz) = _header(path), _record_times(path)

    def fetch(first: int, stop: int) -> Array:
        records = read_records(path, _RECORD, _HEADER_BYTES, first // _PER_RECORD, -(-stop // _PER_RECORD))
        return records["samples"].astype("<i2").reshape(-1, 1)[first % _PER_RECORD :][: stop - first]

    name, samples = header.get("channel", path.stem), Lazy(fetch, (_PER_RECORD * len(time_s), 1), "<i2")
    signal = stamped(path, samples, _PER_RECORD * np.arange(len(time_s)), time_s, options, rate_hz)
    gain = float(header["bitVolts"]) * (1e6 if NOT_ELECTRODE.match(name) else 1)
    return scaled(path, replace(signal, gain=gain, channel_names=(name,)), kind, options)


def _check_together(paths: Sequence[Path], kind: str, options: ReadOptions) -> None:
    if other := next((path for path in paths if _experiment(path) != _experiment(paths[0])), None):
        warn(
            other,
            f"it is of another experiment than {paths[0].name}, and samples are counted anew in each, so the time "
            "between them is wrong; give each experiment a stream with its own sync:",
        )
    inputs = [path.name for path in paths if NOT_ELECTRODE.match(_header(path).get("channel", ""))]
    if kind in ("lfp", "wideband") and 0 < len(inputs) < len(paths) and not options.channels:
        warn(
            paths[0].with_name(inputs[0]),
            "this is an auxiliary input and no electrode; leave it out of path:",
        )


def _one_channel(paths: Sequence[Path], kind: str, options: ReadOptions) -> list[Path]:
    name = _header(paths[0]).get("channel", paths[0].stem)
    return [path for path in paths if _header(path).get("channel", path.stem) == name]


def _row_times(paths: Sequence[Path], kind: str, options: ReadOptions) -> list[RowTimes]:
    records = [_record_times(path) for path in _one_channel(paths, kind, options)]
    return [
        RowTimes.stamped(_PER_RECORD * np.arange(len(time_s)), time_s, _PER_RECORD * len(time_s), rate_hz)
        for time_s, rate_hz in records
    ]


def _sorted_from(folder: Path, files: Sequence[Path], sorting: SorterInput) -> list[Path]:
    channels = [file for file in files if file.suffix == ".continuous" and head_of(file, 7) == b"header."]
    electrodes = [file for file in channels if not NOT_ELECTRODE.match(_header(file).get("channel", ""))]
    return electrodes if len(set(map(_experiment, electrodes))) == 1 else []


def _contents(path: Path) -> Contents:
    if NOT_ELECTRODE.match(_header(path).get("channel", "")):
        return Contents(
            {"channel": "an auxiliary input, as for pulses, sound or an accelerometer"}, [{"kind": None}]
        )
    return Contents(entries=[{"kind": "wideband"}])


def _rate_file(path: Path) -> Path | None:
    """Older event files leave the rate to the channels beside them."""
    return path if "sampleRate" in _header(path) else min(path.parent.glob("[!.]*.continuous"), default=None)


def _event_rate_hz(path: Path, options: ReadOptions) -> float:
    file = _rate_file(path)
    rate_hz = float(_header(file)["sampleRate"]) if file else options.rate_hz
    if not rate_hz:
        raise InputError(
            f"{path} does not state its sampling rate, and no channel lies beside it. Add rate_hz:."
        )
    return rate_hz


def _is_messages(path: Path, head: bytes) -> bool:
    return bool(re.fullmatch(r"messages(_\d+)?\.events", path.name) and re.match(rb"\d+[ ,]", head))


def _messages(path: Path, rate_hz: float) -> dict[str, Events]:
    """Each line is a sample number and a text. The one that notes the software's time is on another clock."""
    numbers: dict[str, list[int]] = {}
    for number, text in re.findall(r"(?m)^(\d+),? +(.*)", decode(path.read_bytes().replace(b"\0", b""))[0]):
        if "software time" not in text.casefold():
            numbers.setdefault(text.strip(), []).append(int(number))
    return {text: Events(np.sort(own) / rate_hz) for text, own in numbers.items()}


def _lines(path: Path, options: ReadOptions) -> dict[str, Events]:
    rate_hz = _event_rate_hz(path, options)
    if _is_messages(path, head_of(path)):
        return _messages(path, rate_hz)
    records = read_records(
        path, _EVENT, _HEADER_BYTES, 0, count_records(path, _HEADER_BYTES, _EVENT.itemsize)
    )
    if n_other := int((records["type"] != _TTL).sum()):
        warn(path, f"left out {n_other} records that are no TTL events, such as messages")
    records = records[records["type"] == _TTL]
    has_several = len(np.unique(records["source"])) > 1
    lines = {}
    for code, rows in groups(256 * records["source"].astype(int) + records["line"]):
        name = f"{code // 256}_" * has_several + f"TTL{code % 256 + 1}"
        lines[name] = pulses(
            np.r_[0, records["time"][rows] / rate_hz], np.r_[False, records["state"][rows] > 0]
        )
    return lines


CONTINUOUS = Reader(
    "continuous",
    "an Open Ephys .continuous channel",
    lambda path, head: path.suffix == ".continuous" and head.startswith(b"header."),
    dict.fromkeys(SIGNAL_KINDS, _read),
    read_sync=lambda path, options, channel: one_channel(path, _read(path, "sync", options), channel),
    contents=_contents,
    read_together=_check_together,
    timebase=_timebase,
    row_times=_row_times,
    clock_files=_one_channel,
    sorted_from=_sorted_from,
)
EVENTS = Reader(
    "open-ephys-events",
    "an Open Ephys .events file",
    lambda path, head: (path.suffix == ".events" and head.startswith(b"header.")) or _is_messages(path, head),
    {"events": lambda path, kind, options: labelled(_lines(path, options))},
    read_sync=lambda path, options, channel: sync_line(path, _lines(path, options), channel),
    files=lambda path, kind, options: [file for file in (path, _rate_file(path)) if file],
    timebase=_timebase,
)
