"""Finding a day's files, naming its streams, and fingerprinting what they hold."""

import glob
import os
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from batjoint import formats
from batjoint.database.inventory import checksum
from batjoint.database.registry import schema
from batjoint.errors import InputError, did_you_mean
from batjoint.formats.base import name_order
from batjoint.ingest.alignment import sync_options
from batjoint.schemas.streams import Stream, stamp
from batjoint.specs.base import as_id, digest
from batjoint.specs.document import shown
from batjoint.specs.files import SessionFile, StreamEntry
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
    other_fingerprint: str = ""  # of the stream that it is aligned against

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
            ]
        )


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


def find_sources(day: SessionFile) -> dict[str, Source]:
    """The day's streams by id. Files that are as they were at the last ingest are not read again."""
    present: list[tuple[StreamEntry, StreamSpec, list[Path]]] = []
    for entry in day.streams:
        if paths := expand(entry.spec.path, day, entry.where, entry.spec.optional):
            spec = entry.spec.resolved(day.folder)
            if spec.group is None and spec.kind in ("units", "wideband"):
                spec = spec.model_copy(update={"group": _stem(paths)})
            present.append((entry, spec, paths))
    if not present:
        raise day.document.error(("streams",), "this day has no stream. List its files under streams:.")

    known = {(row["data_root"], row["path"]): row for row in (Stream.File & day.key).to_dicts()}
    n_of_kind = Counter(spec.kind for _, spec, _ in present)
    sources: dict[str, Source] = {}
    for entry, spec, paths in present:
        name = spec.id or (
            spec.kind if n_of_kind[spec.kind] == 1 else as_id(f"{spec.kind}-{spec.group or _stem(paths)}")
        )
        if name.lower() in map(str.lower, sources):
            raise InputError(
                f'{entry.where}: two streams are called "{name}". Give each its own id or group.'
            )
        named = {"path": paths} | {
            key: [Path(getattr(spec, key))] for key in spec.FILE_KEYS if getattr(spec, key)
        }
        if spec.sync and spec.sync.path:
            named["sync.path"] = expand(spec.sync.path, day, entry.where)
        try:
            read = formats.files_of(paths, spec.kind, spec)
            if spec.sync and spec.sync.path:
                read += formats.files_of(named["sync.path"], "events", sync_options(spec.sync))
            files = {path: _file_row(path, known) for path in read}
        except (InputError, OSError) as error:
            raise InputError(f"{entry.where}: {error}") from None
        sources[name] = Source(name, spec, entry.where, named, files)
    return sources


def with_alignments(sources: dict[str, Source]) -> dict[str, Source]:
    """The same streams, each with a fingerprint that covers those it is aligned against."""

    def covered(source: Source) -> Source:
        other = source.spec.sync and source.spec.sync.other_stream
        return replace(source, other_fingerprint=covered(sources[other]).fingerprint) if other else source

    return {name: covered(source) for name, source in sources.items()}


def _file_row(path: Path, known: dict[tuple[str, str], dict[str, Any]]) -> dict[str, Any]:
    place, now = schema.connection.lab.reference(path), stamp(path)
    if known.get(place, {}).get("stamp") != now:
        known[place] = {"stamp": now, "sha256": checksum(path)}
    sizes = {"size_bytes": path.stat().st_size, "sha256": known[place]["sha256"], "stamp": now}
    return {"data_root": place[0], "path": place[1], **sizes}


def refuse_if_rewritten(source: Source) -> None:
    """A file that is still being copied must not be stored under the checksum of its first half."""
    for path, row in source.files.items():
        if not path.exists() or stamp(path) != row["stamp"]:
            raise InputError(
                f"{source.where}: {shown(path)} changed while it was read. Ingest when it is complete."
            )
