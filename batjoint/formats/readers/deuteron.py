"""Deuteron neural loggers: NEUR_*.DAT files of interleaved uint16, described by EVENTLOG.csv."""

import csv
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.base import Channel, Contents, Reader, count_records, name_order, needed_rate, truncated
from batjoint.formats.digital import labelled, sync_line
from batjoint.formats.quantities import value_scale
from batjoint.formats.samples import chain
from batjoint.specs.reader_keys import ReadOptions
from batjoint.text import decode
from batjoint.timeseries import BinaryFile, Events, Signal

N_CHANNELS = 16
ZERO_COUNT = 2048
_DATA = re.compile(r"NEUR_?(\d{1,6})\.DAT", re.IGNORECASE)
_STAMP_ERROR_S = 0.003  # the log has whole milliseconds


def _log_file(path: Path) -> Path | None:
    folder = path if path.is_dir() else path.parent
    return next((file for file in sorted(folder.iterdir()) if file.name.casefold() == "eventlog.csv"), None)


def _data_files(paths: Sequence[Path]) -> list[Path]:
    inside = [
        file for path in paths if path.is_dir() for file in path.iterdir() if _DATA.fullmatch(file.name)
    ]
    return sorted(
        [*inside, *(path for path in paths if path.is_file() and path != _log_file(path))], key=name_order
    )


class _Log:
    """Settings as `name = value`, then rows of number, time of day, milliseconds, clock, type and details."""

    def __init__(self, path: Path) -> None:
        file = _log_file(path)
        self.text = decode(file.read_bytes())[0] if file else ""
        self.events: list[tuple[float, str, str]] = []  # seconds, clock, text
        for row in csv.reader(self.text.split("\n")):
            if len(row) > 4 and row[0].strip().isdigit() and re.fullmatch(r"\d+\.?\d*", row[2].strip()):
                self.events.append(
                    (float(row[2]) / 1000, row[3].strip(), ". ".join(filter(None, map(str.strip, row[4:]))))
                )

    def setting(self, name: str, unit: str = "") -> float | None:
        match = re.search(rf"(?:{name})\s*[=:,]\s*(\d+\.?\d*)\s*{unit}", self.text, re.IGNORECASE)
        return float(match[1]) if match else None

    def file_starts_s(self) -> dict[int, float]:
        matches = ((time_s, re.match(r"File started.*?(\d+)\W*$", text)) for time_s, _, text in self.events)
        return {int(match[1]): time_s for time_s, match in matches if match}

    def lines(self) -> dict[str, Events]:
        """Events by text, on the logger's clock. `CD=` rows say how far that is ahead of the transceiver's."""
        reports = [
            (t, float(m[1])) for t, _, text in self.events if (m := re.search(r"CD=(-?\d+\.?\d*)", text))
        ]
        logger_s, ahead_s = np.array(sorted(reports) or [(0, 0)]).T
        lines: dict[str, list[float]] = {}
        for time_s, clock, text in self.events:
            shift_s = np.interp(time_s, logger_s - ahead_s, ahead_s) if clock.startswith("Transceiver") else 0
            if "CD=" not in text and not text.startswith("File started"):
                lines.setdefault(text, []).append(time_s + shift_s)
        return {text: Events(np.sort(times)) for text, times in lines.items()}


def _written(samples: BinaryFile) -> int:
    """The length without the blank end (all ones, or all zeros) of a file in which recording stopped."""
    last = samples[-1:]
    if not last.size or not ((last == 0xFFFF).all() or (last == 0).all()):
        return samples.shape[0]
    return int(np.flatnonzero((samples[:] != last).any(axis=1)).max(initial=-1)) + 1


def _signal(paths: Sequence[Path], kind: str, options: ReadOptions) -> Signal:
    files, log = _data_files(paths), _Log(paths[0])
    if len({file.parent for file in files}) != 1:
        raise InputError(f"{paths[0]}: a stream needs the NEUR_*.DAT files of exactly one folder.")
    period_us = log.setting("ADC period|sampl(?:e|ing) period", "[uµμ]s")
    microvolts = log.setting("ADC resolution|[uµμ]V ?(?:per|/) ?(?:count|bit)")
    if (not period_us and not options.rate_hz) or (not microvolts and options.gain is None):
        raise InputError(
            f"{files[0]}: no EVENTLOG.csv beside it states ADC Period and ADC Resolution. Add rate_hz: and gain: "
            "(microvolts per count; negative, since the logger inverts)."
        )
    rate_hz = needed_rate(files[0], period_us and 1e6 / period_us, options)
    width = options.n_channels or int(log.setting("number of channels") or N_CHANNELS)
    parts = [BinaryFile(file, "<u2", (count_records(file, 0, 2 * width), width)) for file in files]
    numbers = [int(match[1]) if (match := _DATA.fullmatch(file.name)) else i for i, file in enumerate(files)]
    lengths, logged_s = [_written(part) for part in parts], log.file_starts_s()
    full = max(part.shape[0] for part in parts)
    starts_s, rows, end_s = [logged_s.get(numbers[0], 0.0)], [0], 0.0
    for i, file in enumerate(files):
        if parts[i].shape[0] < full and (i + 1 < len(files) or 2 * width * full == 2**24):
            raise truncated(file, f"it has {parts[i].shape[0]} samples, where the logger's files have {full}")
        start_s = logged_s.get(numbers[i])
        if i and start_s is None and (numbers[i] != numbers[i - 1] + 1 or lengths[i - 1] < full):
            raise InputError(
                f"{file} follows a missing file or a pause, and EVENTLOG.csv does not say when it started."
            )
        if i and start_s is not None:
            start_s += 86400 * round((end_s - start_s) / 86400)  # the log's clock restarts at midnight
            if start_s < end_s - 0.1:
                raise InputError(
                    f"{file} starts {end_s - start_s:.3f} s before the last file ends. Check rate_hz:."
                )
            if start_s > end_s + _STAMP_ERROR_S and lengths[i]:
                starts_s, rows = [*starts_s, start_s], [*rows, sum(lengths[:i])]
        end_s = starts_s[-1] + (sum(lengths[: i + 1]) - rows[-1]) / rate_hz
    gain = value_scale(files[0], kind, options, "uV", -(microvolts or 1))
    signal = Signal(
        chain(parts, np.zeros(len(parts), int), np.array(lengths)),
        rate_hz,
        np.array(starts_s),
        np.array(rows),
    )
    return replace(
        signal, gain=gain, offset=-gain * (ZERO_COUNT if options.zero_count is None else options.zero_count)
    )


def _read(paths: Sequence[Path], kind: str, options: ReadOptions) -> Signal | Events:
    return labelled(_Log(paths[0]).lines()) if kind == "events" else _signal(paths, kind, options)


def _sync(paths: Sequence[Path], options: ReadOptions, channel: Channel) -> Events:
    """The log's events whose text contains `channel`; by default, rising edges."""
    words = "rising" if channel is None else str(channel).casefold()
    lines = _Log(paths[0]).lines()
    matching = {text: line for text, line in lines.items() if words in text.casefold()}
    return sync_line(paths[0], matching, None) if matching else sync_line(paths[0], lines, words)


def _recognises(path: Path, head: bytes) -> bool:
    if path.is_dir():
        return bool(_data_files([path]))
    is_log = path.name.casefold() == "eventlog.csv" and bool(re.search(rb"(?i)ADC period|File started", head))
    return is_log or bool(_DATA.fullmatch(path.name))


DEUTERON = Reader(
    "deuteron",
    "a Deuteron logger recording",
    _recognises,
    dict.fromkeys(("wideband", "lfp", "events"), lambda path, *rest: _read([path], *rest)),
    read_sync=lambda path, *rest: _sync([path], *rest),
    files=lambda path, kind, _: [
        file for file in (*_data_files([path] * (kind != "events")), _log_file(path)) if file
    ],
    contents=lambda path: Contents(entries=[{"kind": "wideband" if _data_files([path]) else "events"}]),
    read_together=_read,
    sync_together=_sync,
)
