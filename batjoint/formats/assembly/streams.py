"""From a stream's files and options to its data: choose the reader, read, join, select and check."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, cast, overload

import numpy as np

from batjoint.errors import InputError, did_you_mean
from batjoint.formats.assembly.cameras import from_cameras
from batjoint.formats.assembly.channels import with_channels
from batjoint.formats.assembly.events import chosen_events
from batjoint.formats.assembly.keys import checked_keys
from batjoint.formats.assembly.pieces import join_events, join_markers, join_signals, join_units
from batjoint.formats.assembly.signals import checked_signal
from batjoint.formats.assembly.sortings.day_streams import NO_DAY, Day
from batjoint.formats.assembly.sortings.recording import Recording
from batjoint.formats.assembly.sortings.search import find_recording
from batjoint.formats.assembly.sortings.spike_times import in_seconds
from batjoint.formats.assembly.sources import own_files, sources
from batjoint.formats.assembly.tracking import check_scale, chosen_markers
from batjoint.formats.assembly.units import chosen_units
from batjoint.formats.assembly.unused_keys import watched
from batjoint.formats.base import (
    KINDS,
    Channel,
    Reader,
    Stream,
    listing,
    parsing,
)
from batjoint.formats.registry import is_built_in
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Events, Markers, Signal, SortedUnit


@overload
def read(paths: Sequence[Path], kind: Literal["tracking"], options: ReadOptions) -> Markers: ...
@overload
def read(
    paths: Sequence[Path], kind: Literal["units"], options: ReadOptions, day: Day = ...
) -> list[SortedUnit]: ...
@overload
def read(paths: Sequence[Path], kind: Literal["calls", "events"], options: ReadOptions) -> Events: ...
@overload
def read(
    paths: Sequence[Path], kind: Literal["lfp", "wideband", "accelerometer", "audio"], options: ReadOptions
) -> Signal: ...
@overload
def read(paths: Sequence[Path], kind: str, options: ReadOptions, day: Day = ...) -> Stream: ...
def read(paths: Sequence[Path], kind: str, options: ReadOptions, day: Day = NO_DAY) -> Stream:
    """One stream, on its files' own clock in seconds, and in metres, microvolts, g or full scale.

    Several files may be pieces in time, which are ordered by their own times, or one file per channel,
    unit or tetrode. Signals are lazy: their samples stay in the files. `day` helps a sorting that counts
    rows to find its recording.
    """
    if kind not in KINDS:
        raise InputError(f'There is no kind of stream "{kind}".{did_you_mean(kind, KINDS)}')
    paths, readers = sources(paths, options)
    for path, reader in zip(paths, readers, strict=True):
        if kind not in reader.read:
            raise InputError(
                f"{path} is {reader.title}, which gives {listing(list(reader.read))} but not {kind}."
            )
    options = checked_keys(paths[0], readers[0], kind, options, is_built_in(readers[0]))
    with np.errstate(all="ignore"), watched(paths[0], readers[0].title, kind, options) as noted:
        return _assembled(paths, readers, kind, noted, day)


def _assembled(
    paths: Sequence[Path], readers: Sequence[Reader], kind: str, options: ReadOptions, day: Day
) -> Stream:
    parts: list[Any] = []
    if readers[0].read_together and all(reader is readers[0] for reader in readers):
        with parsing(paths[0], readers[0].title):
            whole = readers[0].read_together(paths, kind, options)
        if whole is not None:
            paths, parts = paths[:1], [whole]
    if kind == "tracking" and options.calibration:
        paths, parts = paths[:1], [_from_cameras(paths, readers, options)]
    for path, reader in zip(paths, readers, strict=True) if not parts else ():
        with parsing(path, reader.title):
            read_one = reader.read[kind]
            parts.append(
                _units_of(path, reader, options, day) if kind == "units" else read_one(path, kind, options)
            )
    if kind == "tracking":
        parts = [chosen_markers(path, part, options) for path, part in zip(paths, parts, strict=True)]
        markers = parts[0] if len(parts) == 1 else join_markers(paths, parts, options)
        check_scale(paths[0], markers, options)
        return markers
    if kind == "units":
        return chosen_units(paths[0], join_units(paths, parts, options), readers[0], options)
    if kind in ("calls", "events"):
        return chosen_events(paths, parts, kind, options)
    return checked_signal(paths, parts, kind, options)


def _from_cameras(paths: Sequence[Path], readers: Sequence[Reader], options: ReadOptions) -> Markers:
    in_pixels = options.model_copy(update={"gain": 1.0, "unit": None})
    views: list[Any] = []
    for path, reader in zip(paths, readers, strict=True):
        with parsing(path, reader.title):
            views.append(reader.read["tracking"](path, "tracking", in_pixels))
    return from_cameras(paths, views, options)


def _units_of(path: Path, reader: Reader, options: ReadOptions, day: Day) -> list[SortedUnit]:
    units = cast(list[SortedUnit], reader.read["units"](path, "units", options))
    sorting = reader.sorter_input(path, options) if reader.sorter_input else None
    return in_seconds(units, sorting, options, day, cast(Any, read)) if sorting else units


def read_sync(paths: Sequence[Path], options: ReadOptions, channel: Channel = None) -> Signal | Events:
    """The sync line of these files on their own clock: a one-channel signal, or its rising edges.

    `channel` is a name or a position from 0. It may be None where the file has one line or a usual one.
    """
    paths, readers = sources(paths, options)
    options = options.model_copy(update={"channels": None, "unit": None, "gain": None, "probe": None})
    parts: list[Any] = []
    with np.errstate(all="ignore"):
        if readers[0].sync_together and all(reader is readers[0] for reader in readers):
            with parsing(paths[0], readers[0].title):
                whole = readers[0].sync_together(paths, options, channel)
            if whole is not None:
                return whole
        for path, reader in zip(paths, readers, strict=True):
            if reader.read_sync is None:
                raise InputError(
                    f"{path} is {reader.title}, which has no sync line. Name the file that has it."
                )
            with parsing(path, reader.title):
                parts.append(reader.read_sync(path, options, channel))
    if all(isinstance(part, Events) for part in parts):
        return replace(join_events(parts), label=None)
    if not all(isinstance(part, Signal) for part in parts):
        raise InputError(
            f"{listing(paths, 3)} mix sampled signals with pulse times. Name the one with the sync line."
        )
    joined = join_signals(paths, parts, "audio", options)
    if joined.n_channels > 1:
        raise InputError(f"{listing(paths, 3)} are different channels. Name the one file with the sync line.")
    return with_channels(paths[0], joined, [0])


def sorted_recordings(
    paths: Sequence[Path], options: ReadOptions, day: Day = NO_DAY
) -> list[Recording | None]:
    """For each of these sortings that counts rows, its recording, where one is found."""
    recordings = []
    for path, reader in zip(*sources(paths, options), strict=True):
        with parsing(path, reader.title):
            if sorting := reader.sorter_input and reader.sorter_input(path, options):
                recordings.append(find_recording(sorting, options, day))
    return recordings


def files_of(paths: Sequence[Path], kind: str, options: ReadOptions, day: Day = NO_DAY) -> list[Path]:
    """Every file whose content decides what `read` gives. Only headers are opened to find them."""
    files = own_files(paths, kind, options)
    for recording in sorted_recordings(paths, options, day) if kind == "units" else ():
        files += recording.files if recording else []
    return list(dict.fromkeys(files))
