"""Deuteron loggers: numbered files of interleaved 16-bit samples, described by EVENTLOG.csv."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.base import (
    Channel,
    Contents,
    Reader,
    SorterInput,
    count_records,
    head_of,
    listing,
    name_order,
    needed_rate,
    truncated,
    warn,
)
from batjoint.formats.digital import labelled, sync_line
from batjoint.formats.quantities import value_scale
from batjoint.formats.readers.deuteron_log import Log, log_file
from batjoint.formats.recorder_clock import Timebase
from batjoint.formats.samples import chain
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import BinaryFile, Events, Signal

# By the ending of a file's name: its channels, and the count that means zero volts.
_MODELS = {
    ".dat": (16, 2048),
    ".dt2": (32, 32768),
    ".dt4": (64, 32768),
    ".dt6": (128, 32768),
    ".dt8": (8, 16384),
}
_DATA = re.compile(r"([A-Z]\w{3})_?(\d{1,6})\.D(AT|T[2468])", re.IGNORECASE)
_BLOCK_MARK = (0x1234ABCD567890EF).to_bytes(8, "little")
_STAMP_ERROR_S = 0.003  # the log has whole milliseconds


def _is_data(path: Path) -> bool:
    """Files are called NEUR, unless the log beside them gives another root."""
    match = _DATA.fullmatch(path.name)
    if not match or match[1].upper() == "NEUR":
        return bool(match)
    log = log_file(path)
    return bool(
        log and re.search(rf'Root Name = "*{match[1]}'.encode(), head_of(log, 1 << 16), re.IGNORECASE)
    )


def _data_files(paths: Sequence[Path]) -> list[Path]:
    inside = [file for path in paths if path.is_dir() for file in path.iterdir() if _is_data(file)]
    return sorted(
        [*inside, *(path for path in paths if path.is_file() and path != log_file(path))], key=name_order
    )


@dataclass(frozen=True)
class _Layout:
    width: int
    dtype: str
    zero_count: float
    blanks: tuple[int, ...]  # what fills the end of a file in which recording stopped

    @classmethod
    def of(cls, file: Path, log: Log, options: ReadOptions) -> "_Layout":
        """The stream's keys win over the log, and the log over what is usual for the model."""
        width, zero_count = _MODELS.get(file.suffix.lower(), _MODELS[".dat"])
        is_signed = log.stated("ADC data format", r"(?:16-bit )?(\w+)") in (("signed",), ("Signed",))
        stated = log.number("ADC nominal offset") if options.zero_count is None else options.zero_count
        erased = log.stated("Erased data in hex", r"(?:0x)?([0-9a-f]{1,4})")
        return cls(
            options.n_channels or int(log.number("number of channels") or width),
            "<i2" if is_signed else "<u2",
            (0 if is_signed else zero_count) if stated is None else stated,
            (int(erased[0], 16),) if erased else (0xFFFF, 0),
        )

    def written(self, samples: BinaryFile) -> int:
        """The length without the blank end."""
        last = samples[-1:]
        if not last.size or not any((last.view("<u2") == blank).all() for blank in self.blanks):
            return samples.shape[0]
        length = int(np.flatnonzero((samples[:] != last).any(axis=1)).max(initial=-1)) + 1
        is_signal = abs(int(last[0, 0]) - self.zero_count) < 2 and samples.shape[0] - length < 64
        return samples.shape[0] if is_signal else length


def _true_rate(rate_hz: float, logged_s: dict[int, float], numbers: Sequence[int], full: int) -> float:
    """The rate by the logger's own clock, where the starts of its files show that the stated one is rounded."""
    steps_s = np.array([logged_s[n + 1] - logged_s[n] for n in numbers[:-1] if {n, n + 1} <= set(logged_s)])
    steps_s = steps_s[np.abs(steps_s * rate_hz / full - 1) < 1e-3]
    if len(steps_s) < 3:
        return rate_hz
    steps_s = steps_s[np.abs(steps_s - np.quantile(steps_s, 0.5, method="lower")) < _STAMP_ERROR_S]
    is_off = abs(steps_s.sum() - len(steps_s) * full / rate_hz) > _STAMP_ERROR_S
    return float(full / steps_s.mean()) if is_off else rate_hz


def _on_clock(files: Sequence[Path], layout: _Layout, log: Log, rate_hz: float) -> Signal:
    width = layout.width
    parts = [BinaryFile(file, layout.dtype, (count_records(file, 0, 2 * width), width)) for file in files]
    numbers = [int(match[2]) if (match := _DATA.fullmatch(file.name)) else i for i, file in enumerate(files)]
    lengths, logged_s = [layout.written(part) for part in parts], log.file_starts_s()
    full = max(part.shape[0] for part in parts)
    rate_hz = _true_rate(rate_hz, logged_s, numbers, full)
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
            start_s += 86400 * round((end_s - start_s) / 86400)
            if start_s < end_s - 0.1:
                raise InputError(
                    f"{file} starts {end_s - start_s:.3f} s before the last file ends. Check n_channels: and rate_hz:."
                )
            if start_s > end_s + _STAMP_ERROR_S and lengths[i]:
                starts_s, rows = [*starts_s, start_s], [*rows, sum(lengths[:i])]
        end_s = starts_s[-1] + (sum(lengths[: i + 1]) - rows[-1]) / rate_hz
    samples = chain(parts, np.zeros(len(parts), int), np.array(lengths))
    return Signal(samples, rate_hz, np.array(starts_s), np.array(rows))


def _warn_of_doubts(file: Path, log: Log, signal: Signal, options: ReadOptions) -> None:
    """What the log says about the samples that cannot be applied to them."""
    start_s, stop_s = signal.time_of([0, signal.n_samples])
    during = [text.casefold() for t, text in zip(log.time_s, log.texts, strict=True) if start_s < t < stop_s]
    if n_dropped := sum("dropped" in text for text in during):
        warn(
            file,
            f"the log reports dropped data {n_dropped} times; samples are early from there to their file's end",
        )
    if any("clocks synchroni" in text for text in during):
        warn(
            file,
            "the logger's clock was set during the recording, so times near that event may be a little off",
        )
    listed = log.stated("Channel Map", r"\[?(\d[\d ,]*)")
    active = [int(number) for number in re.findall(r"\d+", listed[0])] if listed else []
    if active and active != list(range(signal.n_channels)) and not options.channels:
        warn(
            file,
            f"the log's Channel Map was not applied, and all {signal.n_channels} channels were kept in the order of "
            f"the file; to follow it, add channels: [{listing(active, 128)}]",
        )


def _signal(paths: Sequence[Path], kind: str, options: ReadOptions) -> Signal:
    files, log = _data_files(paths), Log(paths[0])
    if len({(file.parent, file.suffix.lower()) for file in files}) != 1:
        raise InputError(
            f"{paths[0]}: a stream needs the numbered data files of exactly one folder and logger."
        )
    if head_of(files[0], 8) == _BLOCK_MARK:
        raise InputError(
            f"{files[0]} is in Deuteron's block format, which is not read. Convert it to bare samples."
        )
    rate_hz, microvolts = log.rate_hz, log.microvolts
    needs = ["rate_hz:"] * (not rate_hz and not options.rate_hz)
    needs += ["gain:"] * (not microvolts and options.gain is None and kind != "audio")
    if needs:
        raise InputError(
            f"{files[0]}: no EVENTLOG.csv beside it states both its rate and its resolution. Add {' and '.join(needs)}"
            + " (microvolts per count; negative, since the logger inverts)" * ("gain:" in needs)
            + "."
        )
    layout = _Layout.of(files[0], log, options)
    signal = _on_clock(files, layout, log, needed_rate(files[0], rate_hz, options))
    _warn_of_doubts(files[0], log, signal, options)
    if kind != "audio" and files[0].suffix.lower() != ".dat" and options.gain is None:
        warn(
            files[0],
            "its sign was inverted, as for the 16-channel logger; if this model does not invert, "
            f"add gain: {microvolts:g}",
        )
    middle = signal.samples[signal.n_samples // 2 : signal.n_samples // 2 + 10_000]
    if middle.size and abs((usual := float(np.median(middle))) - layout.zero_count) > 8192:
        warn(
            files[0],
            f"its counts lie around {usual:.0f}, and {layout.zero_count:g} was taken as zero; check zero_count:",
        )
    stated = (None, 1 / (layout.zero_count or 2**15)) if kind == "audio" else ("uV", -(microvolts or 1))
    gain = value_scale(files[0], kind, options, *stated)
    return Signal(
        signal.samples,
        signal.rate_hz,
        signal.segment_starts_s,
        signal.segment_rows,
        gain,
        -gain * layout.zero_count,
    )


def _read(paths: Sequence[Path], kind: str, options: ReadOptions) -> Signal | Events:
    return labelled(Log(paths[0]).lines()) if kind == "events" else _signal(paths, kind, options)


def _sync(paths: Sequence[Path], options: ReadOptions, channel: Channel) -> Events:
    """The log's events whose text contains `channel`; by default, rising edges."""
    words = "rising" if channel is None else str(channel).casefold()
    lines = Log(paths[0]).lines()
    matching = {text: line for text, line in lines.items() if words in text.casefold()}
    return sync_line(paths[0], matching, None) if matching else sync_line(paths[0], lines, words)


def _recognises(path: Path, head: bytes) -> bool:
    if path.is_dir():
        return bool(_data_files([path]))
    is_log = path.name.casefold() == "eventlog.csv"
    return (is_log and bool(re.search(rb"(?i)ADC (period|nominal)|File started", head))) or _is_data(path)


def _timebase(paths: Sequence[Path], kind: str, options: ReadOptions) -> Timebase:
    """Each logger has a clock of its own."""
    folder = (paths[0] if paths[0].is_dir() else paths[0].parent).resolve()
    return Timebase("Deuteron logger", True, str(folder))


def _sorted_from(folder: Path, files: Sequence[Path], sorting: SorterInput) -> list[Path]:
    return [folder] if any(map(_is_data, files)) and Log(folder).rate_hz and Log(folder).microvolts else []


def _contents(path: Path) -> Contents:
    log = Log(path)
    if not _data_files([path]):
        return Contents(entries=[{"kind": "events"}])
    is_sound = bool(log.stated("Logger type", "(Audi)"))
    blanks = ["rate_hz"] * (not log.rate_hz) + ["gain"] * (not log.microvolts and not is_sound)
    return Contents(entries=[{"kind": "audio" if is_sound else "wideband"} | dict.fromkeys(blanks)])


DEUTERON = Reader(
    "deuteron",
    "a Deuteron logger recording",
    _recognises,
    dict.fromkeys(("wideband", "lfp", "audio", "events"), lambda path, *rest: _read([path], *rest)),
    read_sync=lambda path, *rest: _sync([path], *rest),
    files=lambda path, kind, _: [
        file for file in (*_data_files([path] * (kind != "events")), log_file(path)) if file
    ],
    contents=_contents,
    read_together=_read,
    sync_together=_sync,
    timebase=_timebase,
    sorted_from=_sorted_from,
)
