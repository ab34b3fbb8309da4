"""One family of files behind the bridge."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from batjoint.formats.base import Channel, Contents, SorterInput, Stream
from batjoint.formats.recorder_clock import Timebase
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Events, Signal


@dataclass(frozen=True)
class Source:
    """The parts of a `Reader` that differ between the formats which the libraries open."""

    title: str
    recognises: Callable[[Path, bytes], bool]
    read: Callable[[Path, str, ReadOptions], Stream]
    kinds: tuple[str, ...]
    contents: Callable[[Path], Contents]
    files: Callable[[Path, str, ReadOptions], list[Path]] = lambda path, kind, options: [path]
    sync: Callable[[Path, ReadOptions, Channel], Signal | Events] | None = None
    sorter_input: Callable[[Path, ReadOptions], SorterInput | None] | None = None
    timebase: Timebase | None = None
    read_together: Callable[[Sequence[Path], str, ReadOptions], Stream | None] | None = None
    sync_together: Callable[[Sequence[Path], ReadOptions, Channel], Events | None] | None = None
