"""Finding a day's files, naming its streams, and fingerprinting what they hold."""

import glob
import os
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from batjoint.database.inventory import checksum
from batjoint.database.registry import schema
from batjoint.errors import InputError, did_you_mean
from batjoint.formats.assembly.sortings.day_streams import Day
from batjoint.formats.assembly.sources import own_files
from batjoint.formats.base import name_order
from batjoint.formats.recorder_clock import Timebase
from batjoint.ingest.alignment import sync_options
from batjoint.schemas.step import Key
from batjoint.schemas.streams import Stream, stamp
from batjoint.specs.base import as_id, digest
from batjoint.specs.document import shown
from batjoint.specs.files import SessionFile, StreamEntry
from batjoint.specs.reader_keys import NO_RECORDING
from batjoint.specs.streams import StreamSpec

_NOT_CONTENT = {"id", "path", "optional", "region", "reference", "probe_model"}


@dataclass(frozen=True)
class Source:
    """One stream of a day, with its files found."""

    id: str
    spec: StreamSpec  # with its group filled in, and its side files as absolute paths
    where: str  # file:line of its entry
    paths: dict[str, list[Path]]  # by the spec key that names them
    files: dict[Path, dict[str, Any]]  # every file that is read, with its row of Stream.File
    other_fingerprint: str = ""  # of the streams that it is aligned against or holds
    problem: str = ""  # why its files cannot be read
    timebase: Timebase | None = None  # of the device, for a sorting that of its recording
    lead_s: float = 0.0  # by which it starts later than the stream of its run from which times count
    day: Day | None = None  # for a sorting that counts rows, the streams that may tell its recording
    follows: tuple[str, ...] = ()  # those of them whose alignment it shares
    lacks_recording: bool = False  # it counts rows, and their recording was neither named nor found
    pieces: tuple[str, ...] = ()  # the streams that make one recording with it, itself included

    @property
    def rests_on(self) -> tuple[str, ...]:
        """The streams that have to be aligned before it."""
        other = self.spec.sync and self.spec.sync.other_stream
        return self.follows or ((other,) if other else ())

    @property
    def options(self) -> dict[str, Any]:
        options = self.spec.model_dump(
            mode="json", exclude_defaults=True, exclude={*_NOT_CONTENT, *self.paths}
        )
        options.get("sync", {}).pop("path", None)
        return options

    @property
    def references(self) -> dict[str, list[list[str]]]:
        reference = schema.connection.lab.reference
        return {key: [list(reference(path)) for path in paths] for key, paths in self.paths.items()}

    @property
    def fingerprint(self) -> str:
        """Changes with the options and the files' content, and not when the folder moves."""
        names = [path.name for path in self.files] if len(self.files) > 1 else []
        # A pulse file and a data file that swap roles are another stream, and so are trials in another order.
        roles = {
            key: [path.name for path in paths if path in self.files]
            for key, paths in self.paths.items()
            if names
        }
        return digest(
            [
                self.options,
                names,
                roles,
                [row["sha256"] for row in self.files.values()],
                self.other_fingerprint,
                *([round(self.lead_s, 9)] if self.lead_s else []),
            ]
        )


class FileRows:
    """Gives a file's row of `Stream.File`. One that is as it was at the day's last ingest is not read again."""

    def __init__(self, day: Key) -> None:
        self._known = {(row["data_root"], row["path"]): row for row in (Stream.File & day).to_dicts()}

    def __call__(self, path: Path) -> dict[str, Any]:
        place, now = schema.connection.lab.reference(path), stamp(path)
        if self._known.get(place, {}).get("stamp") != now:
            self._known[place] = {"stamp": now, "sha256": checksum(path)}
        sizes = {"size_bytes": path.stat().st_size, "sha256": self._known[place]["sha256"], "stamp": now}
        return {"data_root": place[0], "path": place[1], **sizes}


def expand(patterns: tuple[str, ...], day: SessionFile, where: str, is_optional: bool = False) -> list[Path]:
    """The files or folders that the patterns name, from the day's folder. An existing name is no pattern."""
    found: list[Path] = []
    for written in patterns:
        pattern = written.replace("\\", "/").replace("{subject}", str(day.spec.subject))
        pattern = os.path.expanduser(pattern.replace("{session}", day.spec.session))
        literal = day.folder / pattern
        matches = (
            [pattern] if literal.exists() else sorted(glob.glob(pattern, root_dir=day.folder, recursive=True))
        )
        if not matches and not is_optional:
            beside = [path.name for path in literal.parent.glob("*")]
            raise InputError(
                f'{where}: nothing matches "{written}" in '
                f"{shown(day.folder)}.{did_you_mean(literal.name, beside)} If some days have no such file, "
                "add optional: true."
            )
        found += [Path(os.path.normpath(day.folder / match)) for match in sorted(matches, key=name_order)]
    return list(dict.fromkeys(found))


def _stem(paths: list[Path]) -> str:
    return as_id(os.path.commonprefix([path.stem for path in paths]))


def _names(entries: list[tuple[StreamSpec, list[Path]]]) -> list[str]:
    """A stream with no id goes by its kind, with its group or else its files where that is not enough."""
    n_of_kind = Counter(spec.kind for spec, _ in entries)
    n_of_group = Counter((spec.kind, spec.group) for spec, _ in entries if not spec.id)

    def name(spec: StreamSpec, paths: list[Path]) -> str:
        group = spec.group if n_of_group[spec.kind, spec.group] == 1 else None
        return spec.kind if n_of_kind[spec.kind] == 1 else as_id(f"{spec.kind}-{group or _stem(paths)}")

    return [spec.id or name(spec, paths) for spec, paths in entries]


def find_sources(day: SessionFile, file_rows: FileRows) -> dict[str, Source]:
    """The day's streams by id."""
    present: list[tuple[StreamEntry, StreamSpec, list[Path]]] = []
    for entry in day.streams:
        if paths := expand(entry.spec.path, day, entry.where, entry.spec.optional):
            spec = entry.spec.resolved(day.folder)
            if spec.group is None and spec.kind in ("units", "wideband"):
                spec = spec.model_copy(update={"group": _stem(paths)})
            present.append((entry, spec, paths))
    if not present:
        raise day.document.error(("streams",), "this day has no stream. List its files under streams:.")

    sources: dict[str, Source] = {}
    names = _names([(spec, paths) for _, spec, paths in present])
    for name, (entry, spec, paths) in zip(names, present, strict=True):
        if name.lower() in map(str.lower, sources):
            raise InputError(
                f'{entry.where}: two streams are called "{name}". Give each its own id or group.'
            )
        named = {"path": paths} | {
            key: [Path(getattr(spec, key))] for key in spec.FILE_KEYS if getattr(spec, key)
        }
        if spec.sync and spec.sync.path:
            named["sync.path"] = expand(spec.sync.path, day, entry.where)
        if spec.recording and not set(spec.recording) <= {*names, NO_RECORDING}:
            named["recording"] = expand(
                spec.recording, day, f"{entry.where}, recording (a file, a stream's id or none)"
            )
            spec = spec.model_copy(update={"recording": tuple(map(str, named["recording"]))})
        sources[name] = _with_files(Source(name, spec, entry.where, named, {}), file_rows)
    return sources


def _with_files(source: Source, file_rows: FileRows) -> Source:
    spec = source.spec
    try:
        read = own_files(source.paths["path"], spec.kind, spec)
        if spec.sync and spec.sync.path:
            read += own_files(source.paths["sync.path"], "events", sync_options(spec.sync))
        return replace(source, files={path: file_rows(path) for path in read})
    except (InputError, OSError) as error:
        return replace(source, problem=str(error))


def with_alignments(sources: dict[str, Source]) -> dict[str, Source]:
    """The same streams, each with a fingerprint that covers those it is aligned against, or holds."""

    def covered(source: Source) -> Source:
        others = "".join(covered(sources[other]).fingerprint for other in source.rests_on)
        return replace(source, other_fingerprint=others)

    def with_pieces(source: Source) -> Source:
        held = source.pieces[1:] if source.pieces[:1] == (source.id,) else ()
        others = "".join(covered(sources[other]).fingerprint for other in held)
        return replace(source, other_fingerprint=source.other_fingerprint + others)

    return {name: with_pieces(covered(source)) for name, source in sources.items()}


def refuse_if_rewritten(source: Source) -> None:
    """A file that is still being copied must not be stored under the checksum of its first half."""
    for path, row in source.files.items():
        if not path.exists() or stamp(path) != row["stamp"]:
            raise InputError(
                f"{source.where}: {shown(path)} changed while it was read. Ingest when it is complete."
            )
