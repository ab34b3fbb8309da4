"""What a sorting's entry, and the other streams of its day, say about its clock."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from batjoint.formats.assembly.sources import own_files, timebase_of
from batjoint.formats.recorder_clock import Timebase
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Floats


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
