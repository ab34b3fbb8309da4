"""Finding the recording whose rows a sorter counted. Only headers are opened here."""

import glob
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Literal

from batjoint.errors import InputError, did_you_mean
from batjoint.formats.assembly.sources import own_files, sources, timebase_of
from batjoint.formats.base import Reader, SorterInput, head_of, listing, name_order, parsing
from batjoint.formats.readers.spikegadgets_file import is_rec
from batjoint.formats.readers.trodes_file import TRODES_CLOCK, TRODES_MARK
from batjoint.formats.recorder_clock import Timebase
from batjoint.formats.registry import readers
from batjoint.specs.reader_keys import NO_RECORDING, ReadOptions
from batjoint.timeseries import Floats

Evidence = Literal["timestamps", "key", "dat_path", "folder", "group"]
_FILE_PER_CHANNEL = ("ncs", "continuous", "trodes", "deuteron")
_LEVELS_UP = 6  # an Open Ephys stream lies this deep in its session's folder
_MAX_BESIDE = 5000


@dataclass(frozen=True, eq=False)
class DayStream:
    """Another stream of the sorting's day."""

    id: str
    kind: str
    paths: Sequence[Path]
    options: ReadOptions
    group: str | None = None
    is_aligned: bool = False  # its `sync:` moves it to the session clock

    @cached_property
    def timebase(self) -> Timebase | None:
        return timebase_of(self.paths, self.kind, self.options)

    @cached_property
    def files(self) -> list[Path]:
        return own_files(self.paths, self.kind, self.options)

    @property
    def is_neural(self) -> bool:
        return self.kind in ("lfp", "wideband")


@dataclass(frozen=True)
class Day:
    """What a sorting's entry, and the entries around it, say about its clock."""

    streams: Sequence[DayStream] = ()
    group: str | None = None
    same_as: str | None = None  # the stream whose clock its `sync:` says that it shares
    is_aligned: bool = False
    is_placed_by_hand: bool = False  # its `sync:` is about a clock that is not known to be a recorder's
    has_stated_drift: bool = False
    # From a stream's own times to the session's. Given where the sorting is aligned as its recording is.
    to_session: Callable[[str, Floats], Floats] | None = None


NO_DAY = Day()


@dataclass(frozen=True, eq=False)
class Part:
    """Files that were sorted, one after the other."""

    paths: Sequence[Path]
    options: ReadOptions
    kind: str = "wideband"
    timebase: Timebase | None = None
    host: DayStream | None = None  # the stream of the day that is on the same clock

    @property
    def reader(self) -> Reader:
        return sources(self.paths, self.options)[1][0]


@dataclass(frozen=True)
class Recording:
    parts: Sequence[Part]
    evidence: Evidence

    @property
    def is_guessed(self) -> bool:
        return self.evidence in ("folder", "group")

    @property
    def name(self) -> str:
        return listing([path.name for part in self.parts for path in part.paths], 3)

    @property
    def files(self) -> list[Path]:
        """Those that decide the time of a row."""
        files: list[Path] = []
        for part in self.parts:
            if self.evidence == "timestamps":
                files += part.paths
            elif (reader := part.reader).clock_files:
                with parsing(part.paths[0], reader.title):
                    files += reader.clock_files(part.paths, part.kind, part.options)
            else:
                files += own_files(part.paths, part.kind, part.options)
        return files


def find_recording(sorting: SorterInput, options: ReadOptions, day: Day) -> Recording | None:
    """By a key, a timestamp file, the sorter's own note of its input, the folder around it, or the group."""
    if options.timestamps:
        return _timestamped(Path(options.timestamps), options, day)
    if options.recording:
        is_even = options.recording == (NO_RECORDING,)
        return None if is_even else Recording(_named_by_key(sorting, options.recording, day), "key")
    if clock := timestamp_file(sorting.folder):
        return _timestamped(clock, options, day)
    if day.has_stated_drift:
        return None
    shared = [stream for stream in day.streams if stream.id == day.same_as]
    if shared and shared[0].timebase is None:  # an export, whose times need not be those of the raw files
        named = _named_by_sorter(sorting, replace(day, streams=shared), may_search=False)
        return named or _of_streams(shared, sorting)
    if named := _named_by_sorter(sorting, day):
        return named
    own = [stream for stream in day.streams if stream.group and stream.group == day.group] or shared
    grouped, around = _of_streams(own, sorting), _around(sorting, day)
    if around and grouped:
        # One file around the sorting tells more than a group that also covers other times.
        first = around.parts[0]
        is_alone = len(around.parts) == 1 and first.host in own
        return around if is_alone else grouped
    return around or grouped


def timestamp_file(folder: Path) -> Path | None:
    """The clock of the sorter's input: in the folder, or in the Trodes export around or beside it."""
    # Beside a continuous.dat, the file of this name is Open Ephys's, and its reader knows what it means.
    if (folder / "timestamps.npy").is_file() and not (folder / "continuous.dat").exists():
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


def _timestamped(clock: Path, options: ReadOptions, day: Day) -> Recording:
    head = head_of(clock) if clock.is_file() else b""
    if head.startswith(TRODES_MARK) or is_rec(head):
        return Recording([_hosted(Part([clock], options, timebase=TRODES_CLOCK), day)], "timestamps")
    users = [stream for stream in day.streams if stream.options.timestamps == str(clock)]
    return Recording([Part([clock], options, host=users[0] if users else None)], "timestamps")


def _hosted(part: Part, day: Day) -> Part:
    """The part with the stream that tells best how its clock lies on the session's."""
    own = part.timebase

    def closeness(stream: DayStream) -> tuple[bool, float, bool, bool]:
        lead_s = own.lead_s(stream.timebase) if own and stream.timebase else 0.0
        folders = {file.parent for file in stream.files}
        is_own = stream.id == day.same_as or (stream.group is not None and stream.group == day.group)
        return (
            is_own,
            -lead_s if lead_s >= 0 else lead_s - 1e9,
            part.paths[0].parent in folders,
            not stream.is_aligned,
        )

    alike = [s for s in day.streams if own and s.timebase and own.is_same_clock(s.timebase)]
    return replace(part, host=max(alike, key=closeness, default=None))


def _whole(stream: DayStream) -> Part:
    return Part(stream.paths, stream.options, stream.kind, stream.timebase, stream)


def _recorder(path: Path) -> Reader | None:
    """The reader of a file that a recording system wrote with its own clock."""
    head = head_of(path) if path.is_file() else b""
    found = (
        r for r in readers().values() if r.timebase and "wideband" in r.read and r.recognises(path, head)
    )
    return next(found, None) if head or path.is_dir() else None


def _parts(paths: Sequence[Path], day: Day) -> list[Part]:
    reader = _recorder(paths[0])
    together = [list(paths)] if reader and reader.name in _FILE_PER_CHANNEL else [[path] for path in paths]
    options = ReadOptions(format=reader.name if reader else None)  # the folder may also hold the sorting
    return [
        _hosted(Part(one, options, timebase=timebase_of(one, "wideband", options)), day) for one in together
    ]


def _named_by_key(sorting: SorterInput, names: Sequence[str], day: Day) -> list[Part]:
    streams = {stream.id: stream for stream in day.streams if stream.is_neural}
    if all(name in streams for name in names):
        return [_whole(streams[name]) for name in names]
    paths: list[Path] = []
    for name in names:
        found = [name] if os.path.exists(name) else sorted(glob.glob(name), key=name_order)
        if not found:
            raise InputError(
                f'{sorting.folder}: recording: names "{name}", which is neither a file nor an lfp or wideband '
                f"stream of the day.{did_you_mean(Path(name).name, streams)}"
            )
        paths += map(Path, found)
    if all(_recorder(path) for path in paths):
        return _parts(paths, day)
    if parts := _flat_streams(paths, day, sorting):
        return parts
    raise InputError(
        f"{paths[0]}, which recording: names, has no clock of its own. Give timestamps: with the time of each of "
        f"its rows in place of that; or, if they follow evenly from time zero, recording: {NO_RECORDING}."
    )


def _flat_streams(paths: Sequence[Path], day: Day, sorting: SorterInput) -> list[Part]:
    """The streams that are made of exactly these files, in this order."""
    owners = [next((s for s in day.streams if s.is_neural and path in s.paths), None) for path in paths]
    streams = list(dict.fromkeys(stream for stream in owners if stream))
    joined = [path for stream in streams for path in sorted(stream.paths, key=name_order)]
    if streams and joined != list(paths):
        raise InputError(
            f"{sorting.folder} was sorted from {listing([path.name for path in paths], 4)}, but the day's "
            f"streams join {listing([path.name for path in joined], 4)}. Give each of these files a stream; or "
            f"add timestamps: with the time of each sorted row; or recording: {NO_RECORDING} if the rows follow "
            "evenly from time zero."
        )
    return [_whole(stream) for stream in streams]


def _spellings(name: str) -> list[tuple[str, ...]]:
    """The parts of a path from any computer. A SpikeGLX file that is gone lives on in its band's .meta."""
    parts = tuple(p for p in PurePosixPath(name.replace("\\", "/")).parts if p.strip("/") not in ("", ".."))
    if not parts:
        return []
    stem = re.sub(r"\.ap\.c?bin$", "", parts[-1])
    names = [parts[-1]] if stem == parts[-1] else [f"{stem}.ap.meta", f"{stem}.lf.meta"]
    return [(*parts[:-1], name) for name in names]


def _locate(name: str, folder: Path, day: Day, may_search: bool) -> Path | None:
    """The file that a sorter called `name`, though the data may have moved since."""
    known = {file for stream in day.streams if stream.is_neural for file in stream.files}
    known |= {file.with_name(file.name.replace(".lf.meta", ".ap.meta")) for file in known}
    above = [folder, *folder.parents][: _LEVELS_UP + 1] if may_search else []
    for parts in _spellings(name):
        beside = Path(os.path.normpath(folder / name.replace("\\", "/"))).with_name(parts[-1])
        if may_search and not re.match(r"[/\\]|\w:", name) and beside.is_file():
            return beside
        for length in range(len(parts), 0, -1):
            tail = parts[-length:]
            near = [place.joinpath(*tail) for place in (above if length > 1 else above[:3])]
            listed = sorted(file for file in known if file.parts[-length:] == tail and file.is_file())
            if found := [file for file in near if os.path.isfile(file)][:1] or listed:
                # Every Open Ephys stream has a continuous.dat, so that name alone says nothing.
                is_another = "recording" in "".join(parts[-4:-3]) and found[0].parts[-4:] != parts[-4:]
                return found[0] if len(found) == 1 and not is_another else None
        if may_search and os.path.isfile(beside):
            return beside
    return None


def _named_by_sorter(sorting: SorterInput, day: Day, may_search: bool = True) -> Recording | None:
    folder = Path(os.path.abspath(sorting.folder))
    paths = [path for name in sorting.files if (path := _locate(name, folder, day, may_search))]
    if not paths or len(paths) < len(sorting.files):
        return None
    is_flat = any(s.timebase is None and paths[0] in s.paths for s in day.streams)
    if not is_flat and all(_recorder(path) for path in paths):
        return Recording(_parts(paths, day), "dat_path")
    parts = _flat_streams(paths, day, sorting)
    return Recording(parts, "dat_path") if parts else None


def _of_streams(streams: Sequence[DayStream], sorting: SorterInput) -> Recording | None:
    """A table or array that is slower than the sorter's input, and has no timestamps, may be any excerpt of it."""

    def is_recording(stream: DayStream) -> bool:
        rate_hz = stream.options.rate_hz
        is_input = rate_hz and sorting.rate_hz and abs(rate_hz / sorting.rate_hz - 1) < 1e-3
        return stream.is_neural and bool(stream.timebase or stream.options.timestamps or is_input)

    parts = [_whole(stream) for stream in streams if is_recording(stream)]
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
            return Recording(_parts(next(iter(found.values())), day), "folder")
        if found:
            return None
    return None
