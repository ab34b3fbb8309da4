"""The one reader in front of SpikeInterface and neo."""

from collections.abc import Sequence
from pathlib import Path

from batjoint.errors import InputError
from batjoint.formats.base import KINDS, Channel, Contents, Reader, SorterInput, Stream, head_of, listing
from batjoint.formats.readers.bridge.neuroscope import NEUROSCOPE
from batjoint.formats.readers.bridge.recorders import RECORDERS
from batjoint.formats.readers.bridge.saved_recordings import SAVED_RECORDING
from batjoint.formats.readers.bridge.saved_sortings import SAVED_SORTING
from batjoint.formats.readers.bridge.sorters import MCLUST, MOUNTAINSORT, mclust_units
from batjoint.formats.readers.bridge.source import Source
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Events, Signal

_SOURCES = (*RECORDERS, NEUROSCOPE, SAVED_RECORDING, SAVED_SORTING, MOUNTAINSORT, MCLUST)


def _source(path: Path) -> Source:
    head = head_of(path) if path.is_file() else b""
    for source in _SOURCES:
        if source.recognises(path, head):
            return source
    raise InputError(
        f"{path} is none of the formats that are read through SpikeInterface or neo. Remove format:."
    )


def _read(path: Path, kind: str, options: ReadOptions) -> Stream:
    source = _source(path)
    if kind not in source.kinds:
        raise InputError(f"{path} is {source.title}, which gives {listing(source.kinds)} but not {kind}.")
    if kind == "units" and not source.sorter_input:
        for key in ("rate_hz", "clock_hz", "time_unit", "timestamps", "recording"):
            if getattr(options, key):
                raise InputError(
                    f"{path} is {source.title}, with its own times, so {key}: would do nothing. Remove it."
                )
    return source.read(path, kind, options)


def _read_together(paths: Sequence[Path], kind: str, options: ReadOptions) -> Stream | None:
    if len(paths) < 2:
        return None
    source = _shared_source(paths)
    if kind == "units" and source is MCLUST:
        return mclust_units(list(paths), options)
    seen: dict[Path, Path] = {}
    for path in paths if kind == "units" else ():
        for file in _source(path).files(path, kind, options):
            if file.suffix not in (".xml", ".json") and seen.setdefault(file, path) != path:
                raise InputError(f"{seen[file]} and {path} hold the same spikes. Name only one of them.")
    return source.read_together(paths, kind, options) if source and source.read_together else None


def _shared_source(paths: Sequence[Path]) -> Source | None:
    first, *others = map(_source, paths)
    return first if all(other is first for other in others) else None


def _sync_together(paths: Sequence[Path], options: ReadOptions, channel: Channel) -> Events | None:
    source = _shared_source(paths) if len(paths) > 1 else None
    return source.sync_together(paths, options, channel) if source and source.sync_together else None


def _sync(path: Path, options: ReadOptions, channel: Channel) -> Signal | Events:
    source = _source(path)
    if source.sync is None:
        raise InputError(f"{path} is {source.title}, which has no sync line. Name the file that has it.")
    return source.sync(path, options, channel)


def _files(path: Path, kind: str, options: ReadOptions) -> list[Path]:
    return _source(path).files(path, kind, options)


def _sorter_input(path: Path, options: ReadOptions) -> SorterInput | None:
    source = _source(path)
    return source.sorter_input(path, options) if source.sorter_input else None


def _contents(path: Path) -> Contents:
    source = _source(path)
    contents = source.contents(path)
    return Contents({"holds": source.title} | contents.facts, contents.entries)


BRIDGE = Reader(
    "spikeinterface",
    "a format that SpikeInterface or neo reads",
    lambda path, head: any(source.recognises(path, head) for source in _SOURCES),
    dict.fromkeys((kind for kind in KINDS if kind != "tracking"), _read),
    read_sync=_sync,
    files=_files,
    contents=_contents,
    read_together=_read_together,
    sync_together=_sync_together,
    sorter_input=_sorter_input,
    timebase=lambda paths, kind, options: _source(paths[0]).timebase,
)
