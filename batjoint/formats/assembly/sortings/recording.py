"""The recording whose rows a sorter counted, in parts that each know their stream of the day."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from batjoint.errors import InputError
from batjoint.formats.assembly.sortings.day_streams import Day, DayStream
from batjoint.formats.assembly.sources import own_files, sources, timebase_of
from batjoint.formats.base import Reader, SorterInput, head_of, listing, name_order, parsing
from batjoint.formats.recorder_clock import Timebase
from batjoint.formats.registry import readers
from batjoint.specs.reader_keys import NO_RECORDING, ReadOptions

Evidence = Literal["timestamps", "key", "dat_path", "folder", "group"]
_FILE_PER_CHANNEL = ("ncs", "continuous", "trodes", "deuteron")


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
    wider: "Recording | None" = None  # what else may have been sorted, if this is too short for the spikes

    @property
    def is_guessed(self) -> bool:
        return self.evidence in ("folder", "group")

    @property
    def name(self) -> str:
        return listing([path.name for part in self.parts for path in part.paths], 3)

    @property
    def files(self) -> list[Path]:
        """Those that decide the time of a row."""
        files: list[Path] = self.wider.files if self.wider else []
        for part in self.parts:
            if self.evidence == "timestamps":
                files += part.paths
            elif (reader := part.reader).clock_files:
                with parsing(part.paths[0], reader.title):
                    files += reader.clock_files(part.paths, part.kind, part.options)
            else:
                files += own_files(part.paths, part.kind, part.options)
        return files


def hosted(part: Part, day: Day) -> Part:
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


def whole(stream: DayStream) -> Part:
    return Part(stream.paths, stream.options, stream.kind, stream.timebase, stream)


def recorder_of(path: Path) -> Reader | None:
    """The reader of a file that a recording system wrote with its own clock."""
    head = head_of(path) if path.is_file() else b""
    found = (
        r for r in readers().values() if r.timebase and "wideband" in r.read and r.recognises(path, head)
    )
    return next(found, None) if head or path.is_dir() else None


def parts_of(paths: Sequence[Path], day: Day) -> list[Part]:
    reader = recorder_of(paths[0])
    together = [list(paths)] if reader and reader.name in _FILE_PER_CHANNEL else [[path] for path in paths]
    options = ReadOptions(format=reader.name if reader else None)  # the folder may also hold the sorting
    return [
        hosted(Part(one, options, timebase=timebase_of(one, "wideband", options)), day) for one in together
    ]


def flat_streams(paths: Sequence[Path], day: Day, sorting: SorterInput) -> list[Part]:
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
    return [whole(stream) for stream in streams]
