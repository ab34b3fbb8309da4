"""A stream's files with their readers, and what can be said of them from their headers alone."""

import re
from collections.abc import Sequence
from pathlib import Path

from batjoint.errors import InputError
from batjoint.formats.base import Reader, name_order, parsing
from batjoint.formats.recorder_clock import Timebase
from batjoint.formats.registry import reader_for
from batjoint.specs.reader_keys import ReadOptions
from batjoint.specs.streams import StreamSpec


def sources(paths: Sequence[Path], options: ReadOptions) -> tuple[list[Path], list[Reader]]:
    """The paths in name order, each once, and the reader of each."""
    ordered = sorted(dict.fromkeys(map(Path, paths)), key=name_order)
    if not ordered:
        raise InputError("The stream has no file. Check its path:.")
    name = options.format or ("binary" if options.dtype else None)  # bare samples can look like anything
    return ordered, [reader_for(path, name or _as_table(path, options)) for path in ordered]


def _as_table(path: Path, options: ReadOptions) -> str | None:
    """Klusters' spike times are a plain column, and are read as one where the entry treats them so."""
    is_marks = isinstance(options, StreamSpec) and options.kind in ("events", "calls")
    return "text" if re.search(r"\.res\.\d+$", path.name) and (options.columns or is_marks) else None


def own_files(paths: Sequence[Path], kind: str, options: ReadOptions) -> list[Path]:
    """The files that the stream's reader opens, and those that its keys name."""
    files = []
    for path, reader in zip(*sources(paths, options), strict=True):
        with parsing(path, reader.title):
            files += reader.files(path, kind, options) if reader.files else [path]
    for key in options.FILE_KEYS:
        if name := getattr(options, key):
            if not Path(name).is_file():
                raise InputError(f"{name}, which {key}: names, does not exist.")
            files.append(Path(name))
    return list(dict.fromkeys(files))


def timebase_of(paths: Sequence[Path], kind: str, options: ReadOptions) -> Timebase | None:
    """The device whose clock these files are on. None for tables and arrays, which could be on any."""
    paths, readers = sources(paths, options)
    if readers[0].timebase is None or any(reader is not readers[0] for reader in readers):
        return None
    with parsing(paths[0], readers[0].title):
        return readers[0].timebase(paths, kind, options)
