"""Finding the recording whose rows a sorter counted. Only headers are opened here."""

import glob
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from batjoint.errors import InputError, did_you_mean
from batjoint.formats.assembly.sortings.dat_path import named_by_sorter
from batjoint.formats.assembly.sortings.day_streams import Day, DayStream
from batjoint.formats.assembly.sortings.recording import (
    Part,
    Recording,
    flat_streams,
    hosted,
    parts_of,
    recorder_of,
    whole,
)
from batjoint.formats.assembly.sources import timebase_of
from batjoint.formats.base import (
    SorterInput,
    head_of,
    listing,
    name_order,
    parsing,
)
from batjoint.formats.quantities import ticks_per_second
from batjoint.formats.readers.npy_file import open_npy
from batjoint.formats.readers.open_ephys_stream import STREAM_FILES, index_above
from batjoint.formats.readers.spikegadgets_file import is_rec
from batjoint.formats.readers.trodes_file import TRODES_CLOCK, TRODES_MARK
from batjoint.formats.registry import readers
from batjoint.formats.timestamp_files import sorters_ticks_hz
from batjoint.specs.reader_keys import NO_RECORDING, ReadOptions

_MAX_BESIDE = 5000
_SAME_START_S = 0.01


def find_recording(sorting: SorterInput, options: ReadOptions, day: Day) -> Recording | None:
    """By a key, a timestamp file, the sorter's own note of its input, the folder around it, or the group."""
    if options.timestamps:
        return _timestamped(sorting, Path(options.timestamps), options, day)
    if options.recording:
        is_even = options.recording == (NO_RECORDING,)
        return None if is_even else Recording(_named_by_key(sorting, options.recording, day), "key")
    if clock := timestamp_file(sorting.folder):
        return _timestamped(sorting, clock, options, day)
    if day.has_stated_drift:
        return None
    shared = [stream for stream in day.streams if stream.id == day.same_as]
    if shared and shared[0].timebase is None:  # an export, whose times need not be those of the raw files
        named = named_by_sorter(sorting, replace(day, streams=shared), may_search=False)
        return named or _of_streams(shared, sorting)
    own = [stream for stream in day.streams if stream.group and stream.group == day.group] or shared
    grouped = _of_streams(own, sorting)
    if named := named_by_sorter(sorting, day):
        first = named.parts[0]
        has_lost_its_clock = first.timebase and first.timebase.is_spliced and not first.host
        return grouped if grouped and has_lost_its_clock else named
    around = _around(sorting, day)
    if around and grouped:
        # One file around the sorting tells more than a group that also covers other times.
        if around.parts[0].host not in own:
            return grouped
        return replace(around, wider=grouped) if len(around.parts) == 1 else replace(grouped, wider=around)
    return around or grouped


def timestamp_file(folder: Path) -> Path | None:
    """The clock of the sorter's input: in the folder, or in the Trodes export around or beside it."""
    # In the folder of an Open Ephys stream, that recorder's reader knows what the file of this name means.
    is_a_streams = index_above(folder) or (folder / "continuous.dat").exists()
    if (folder / "timestamps.npy").is_file() and not is_a_streams:
        return folder / "timestamps.npy"
    around = "*.timestamps.dat" if folder.parent.suffix == ".kilosort" else "*.kilosort/*.timestamps.dat"
    for found in (
        folder.glob("*timestamps.dat"),
        folder.parent.glob(around),
        folder.parent.glob("*.time/*.timestamps.dat"),
    ):
        files = sorted(file for file in found if not file.name.startswith("."))
        if len(files) > 1:
            raise InputError(f"{folder}: choose its clock with timestamps: (found: {listing(files)}).")
        if files:
            return files[0]
    return None


def _timestamped(sorting: SorterInput, clock: Path, options: ReadOptions, day: Day) -> Recording:
    head = head_of(clock) if clock.is_file() else b""
    if head.startswith(TRODES_MARK) or is_rec(head):
        return Recording([hosted(Part([clock], options, timebase=TRODES_CLOCK), day)], "timestamps")
    users = [stream for stream in day.streams if stream.options.timestamps == str(clock)]
    if not users and not day.is_placed_by_hand:
        is_in_place = clock.name in STREAM_FILES and index_above(clock.parent)
        host = parts_of([clock], day)[0].host if is_in_place else None
        if (host := host or _stream_that_starts_at(sorting, clock, options, day)) and host.timebase:
            since_run_began = replace(host.timebase, start=clock.name, origin_s=0.0)
            return Recording([Part([clock], options, timebase=since_run_began, host=host)], "timestamps")
    return Recording([Part([clock], options, host=users[0] if users else None)], "timestamps")


def _starts_s(stream: DayStream) -> list[float]:
    """When each of its recordings began in the run, if its own times do not count from the start of the run."""
    if not stream.timebase or stream.timebase.origin_s <= _SAME_START_S:
        return []
    data = [file for file in stream.files if file.name == STREAM_FILES[0] and index_above(file.parent)]
    later = (timebase_of([file], stream.kind, stream.options) for file in data)
    return [timebase.origin_s for timebase in (stream.timebase, *later) if timebase]


def _stream_that_starts_at(
    sorting: SorterInput, clock: Path, options: ReadOptions, day: Day
) -> DayStream | None:
    """Open Ephys's own timestamps count from the start of the run, but its streams from their first sample."""
    late = [(stream, start_s) for stream in day.streams for start_s in _starts_s(stream)]
    if not late or clock.suffix != ".npy":
        return None
    with parsing(clock, "a timestamp file"):
        first = open_npy(clock)[:1]
    first_s = first / (sorters_ticks_hz(clock, options, sorting.rate_hz) or ticks_per_second(options))
    alike = [stream for stream, start_s in late if (np.abs(first_s - start_s) < _SAME_START_S).any()]
    return max(alike, key=lambda stream: stream.group == day.group, default=None)


def _named_by_key(sorting: SorterInput, names: Sequence[str], day: Day) -> list[Part]:
    streams = {stream.id: stream for stream in day.streams if stream.is_neural}
    if all(name in streams for name in names):
        return [whole(streams[name]) for name in names]
    paths: list[Path] = []
    for name in names:
        found = [name] if os.path.exists(name) else sorted(glob.glob(name), key=name_order)
        if not found:
            raise InputError(
                f'{sorting.folder}: recording: names "{name}", which is neither a file nor an lfp or wideband '
                f"stream of the day.{did_you_mean(Path(name).name, streams)}"
            )
        paths += map(Path, found)
    if all(recorder_of(path) for path in paths):
        return parts_of(paths, day)
    if parts := flat_streams(paths, day, sorting):
        return parts
    raise InputError(
        f"{paths[0]}, which recording: names, has no clock of its own. Give timestamps: with the time of each of "
        f"its rows in place of that; or, if they follow evenly from time zero, recording: {NO_RECORDING}."
    )


def _of_streams(streams: Sequence[DayStream], sorting: SorterInput) -> Recording | None:
    """A table or array that is slower than the sorter's input, and has no timestamps, may be any excerpt of it."""

    def is_recording(stream: DayStream) -> bool:
        rate_hz = stream.options.rate_hz
        is_input = rate_hz and sorting.rate_hz and abs(rate_hz / sorting.rate_hz - 1) < 1e-3
        return stream.is_neural and bool(stream.timebase or stream.options.timestamps or is_input)

    parts = [whole(stream) for stream in streams if is_recording(stream)]
    return Recording(parts, "group") if parts else None


def _around(sorting: SorterInput, day: Day) -> Recording | None:
    """The recording in the sorting's folder or in the one above it."""
    folder = Path(os.path.abspath(sorting.folder))
    for place in [folder, *folder.parents][: 3 if folder.name == "sorter_output" else 2]:
        beside = sorted((path for path in place.glob("[!.]*") if path.is_file()), key=name_order)
        found = {
            name: paths
            for name, reader in readers().items()
            if reader.sorted_from and (paths := reader.sorted_from(place, beside[:_MAX_BESIDE], sorting))
        }
        if len(found) == 1:
            return Recording(parts_of(next(iter(found.values())), day), "folder")
        if found:
            return None
    return None
