"""What a reader is, and the few things that all readers need."""

import logging
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from batjoint.errors import BatjointError, InputError, did_you_mean
from batjoint.formats.recorder_clock import RowTimes, Timebase
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Array, Events, Ints, Markers, Signal, SortedUnit

Stream: TypeAlias = Markers | list[SortedUnit] | Signal | Events
Channel: TypeAlias = str | int | None

SIGNAL_KINDS = ("lfp", "wideband", "accelerometer", "audio")
KINDS = ("tracking", "units", *SIGNAL_KINDS, "calls", "events")
BINARY_SUFFIXES = (".bin", ".dat", ".raw", ".lfp", ".eeg")
# Raise this whenever the same files and keys may give other data. `ingest` then reads stored streams again.
READING_VERSION = 2
MAX_CHANNELS = 16384
UNNUMBERED = -1  # the `unit_id` of a file that holds one unit and gives it no number


@dataclass(frozen=True)
class Contents:
    """What a file holds, for people: plain facts, and the stream entries that would read it."""

    facts: dict[str, str] = field(default_factory=dict)
    entries: list[dict[str, Any]] = field(default_factory=list)  # None marks a value to be filled in


@dataclass(frozen=True)
class SorterInput:
    """What a sorter's output says about the signal that it was given."""

    folder: Path  # that holds the output
    rate_hz: float | None = None  # as the sorter was told, which is often the nominal rate
    files: tuple[str, ...] = ()  # as it wrote them, on any computer, in the order in which it read them
    rate_source: str = "stated sampling rate"  # what is missing, where there is no rate
    row_bytes: int | None = None  # of one sample of all channels in those files
    header_bytes: int = 0  # that it skipped at the start of each


@dataclass(frozen=True)
class Reader:
    """One file format. A package adds its own under the entry point group `batjoint.formats`.

    The functions in `read` return contract units, and so apply `unit` and `gain` themselves. Choosing
    channels, markers, axes and labels, joining several files and checking the result are done for them.

    **Sortings that count rows.** Such a reader gives `sorter_input`. Wherever that returns a `SorterInput`,
    `read["units"]` must leave row numbers, counted from 0, in each unit's `time_s`, and need not look at
    `rate_hz`, `timestamps` or `recording`. The rows are then turned into seconds through the recording that
    was sorted: with its true rate, origin, gaps and joined files, and with a question where it cannot be
    told. A missing `waveform_rate_hz` is filled in.

    **Recorders.** A reader of files with a device's own clock gives `timebase`. That alone lets its signal
    time a sorting, and lets ingest see that two streams are on separate clocks.
    """

    name: str
    title: str
    recognises: Callable[[Path, bytes], bool]  # a file and its first bytes, or a folder and b""
    read: Mapping[str, Callable[[Path, str, ReadOptions], Stream]]  # by kind; takes path, kind, options
    read_sync: Callable[[Path, ReadOptions, Channel], Signal | Events] | None = None
    files: Callable[[Path, str, ReadOptions], list[Path]] | None = None  # where more than the path is read
    contents: Callable[[Path], Contents] | None = None
    # For files that only make sense together. Either may return None to have them read one by one.
    read_together: Callable[[Sequence[Path], str, ReadOptions], Stream | None] | None = None
    sync_together: Callable[[Sequence[Path], ReadOptions, Channel], Signal | Events | None] | None = None
    default_labels: tuple[str, ...] | None = None  # of the units to keep; all but noise without it
    sorter_input: Callable[[Path, ReadOptions], SorterInput | None] | None = None
    timebase: Callable[[Sequence[Path], str, ReadOptions], Timebase | None] | None = None
    # The times of a recording's rows, piece by piece, and the files that tell them. By default its signal's.
    row_times: Callable[[Sequence[Path], str, ReadOptions], list[RowTimes]] | None = None
    clock_files: Callable[[Sequence[Path], str, ReadOptions], list[Path]] | None = None
    # Given a folder that holds a sorting, and the files in it: those that may have been sorted.
    sorted_from: Callable[[Path, Sequence[Path], SorterInput], list[Path]] | None = None
    # What an earlier version of the reading code got wrong in samples that are not stored, if anything.
    was_misread: Callable[[Path, ReadOptions, int], str | None] | None = None
    # The part of the file that the stream's `group:` chooses, in a format that has groups of its own.
    own_group: Callable[[Path, ReadOptions], str | None] | None = None


def warn(path: Path | str, message: str) -> None:
    logging.getLogger("batjoint").warning("%s: %s", path, message)


@contextmanager
def unwarned() -> Iterator[None]:
    """For a second look at files whose own stream reports what it finds."""
    logger, drop = logging.getLogger("batjoint"), lambda record: record.levelno != logging.WARNING
    logger.filters.insert(0, drop)
    try:
        yield
    finally:
        logger.removeFilter(drop)


def on_clock(timebase: Timebase) -> Callable[[Sequence[Path], str, ReadOptions], Timebase]:
    """`Reader.timebase` for a format whose files all keep the device's own times."""
    return lambda paths, kind, options: timebase


def truncated(path: Path, detail: str) -> InputError:
    return InputError(f"{path}: the file is truncated: {detail}. Copy or export it again.")


@contextmanager
def parsing(path: Path, title: str) -> Iterator[None]:
    """Turn whatever a parser raises on a damaged file into an error that names the file."""
    try:
        yield
    except BatjointError:
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(
            f"{error.filename or path}: cannot be opened ({error.strerror or error})."
        ) from error
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"{path}: cannot be read as {title} ({cause}). If it is truncated or damaged, copy it again; "
            "if it is another format, set format:."
        ) from error


def head_of(path: Path, n_bytes: int = 4096) -> bytes:
    with path.open("rb") as file:
        return file.read(n_bytes)


def count_records(path: Path, offset: int, record_bytes: int) -> int:
    """How many fixed-size records follow the header. A part of a record means a truncated file."""
    count, rest = divmod(path.stat().st_size - offset, record_bytes)
    if count < 0:
        raise truncated(path, f"it ends inside its header of {offset} bytes")
    if rest:
        raise truncated(path, f"record {count + 1} has {rest} of its {record_bytes} bytes")
    return count


def name_order(path: Path | str) -> list[tuple[str, int]]:
    """A sort key that puts file 2 before file 10."""
    return [
        (text, int(digits or -1)) for text, digits in re.findall(r"(\D*)(\d{0,30})", str(path).casefold())
    ]


def listing(names: Sequence[object], limit: int = 12) -> str:
    shown = ", ".join(str(name)[:60] for name in names[:limit]) or "none"
    return shown if len(names) <= limit else f"{shown}, ... ({len(names)} in all)"


def position_of(wanted: str | int, names: Sequence[str], what: str, path: Path) -> int:
    """The place in `names` of a name, in any letter case, or of a position counted from 0."""
    if isinstance(wanted, int) and wanted >= len(names) and str(wanted) in names:
        wanted = str(wanted)  # a serial number, not a position
    if isinstance(wanted, str):
        for spelling in (str, lambda name: name.strip().casefold()):
            found = [i for i, name in enumerate(names) if spelling(name) == spelling(wanted)]
            if len(found) > 1:
                raise InputError(
                    f'{path}: more than one {what} is called "{wanted}". Give its position: {found}.'
                )
            if found:
                return found[0]
        if not re.fullmatch(r"-?\d{1,9}", wanted):
            raise InputError(f'{path} has no {what} "{wanted}".{did_you_mean(wanted, filter(None, names))}')
    if not -len(names) <= int(wanted) < len(names):
        raise InputError(f"{path} has no {what} {wanted}: it has {len(names)}, counted from 0.")
    return int(wanted) % len(names)


def groups(ids: Array) -> Iterator[tuple[Any, Ints]]:
    """Each distinct value in rising order, with the positions at which it occurs."""
    is_small = ids.dtype.kind in "iu" and len(ids) and ids.min() >= 0 and ids.max() < 2**16
    order = np.argsort(
        ids.astype(np.uint16) if is_small else ids, kind="stable"
    )  # 16 bits sort in linear time
    ordered = ids[order]
    for rows in np.split(order, np.flatnonzero(ordered[1:] != ordered[:-1]) + 1) if len(ids) else []:
        yield ids[rows[0]], rows


def needed_rate(path: Path, stated_hz: float | None, options: ReadOptions) -> float:
    """The file's own sampling rate, or else the spec's. The two must not disagree."""
    if stated_hz is None or not 0 < stated_hz < np.inf:
        if options.rate_hz is None:
            raise InputError(f"{path} does not state its sampling rate. Add rate_hz: to the stream.")
        return options.rate_hz
    if options.rate_hz is not None and abs(options.rate_hz / stated_hz - 1) > 1e-3:
        raise InputError(
            f"{path} is sampled at {stated_hz:g} Hz, but the stream says rate_hz: {options.rate_hz:g}. "
            "Remove rate_hz, which is for files that lack a rate."
        )
    return options.rate_hz or float(stated_hz)
