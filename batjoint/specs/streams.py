"""One entry under `streams:` in a session spec."""

from typing import Literal

from pydantic import PositiveFloat

from batjoint.specs.base import Id, Model, Paths
from batjoint.specs.reading import ReadOptions
from batjoint.specs.sync import SyncSpec

Kind = Literal["tracking", "units", "lfp", "wideband", "accelerometer", "audio", "calls", "events"]


class _Identity(Model):
    kind: Kind
    """What the stream holds."""
    path: Paths
    """A file, a folder, a glob pattern or a list of them, relative to the session spec."""
    id: Id | None = None
    """The stream's name. By default its kind, with its group or file name where several share a kind."""


class StreamSpec(ReadOptions, _Identity):
    """One recorded stream: where it is, how to read it and which clock it is on."""

    optional: bool = False
    """Leave the stream out on a day that has no such file. Useful under `session_defaults`."""
    group: Id | None = None
    """The probe or tetrode that recorded it. For units, the file's name by default."""
    region: str | None = None
    """Brain region of the group, such as CA1."""
    sync: SyncSpec | None = None
    """Alignment to the session clock. Without it the stream is taken to be on that clock."""
    max_rate_hz: PositiveFloat | None = None
    """An LFP or accelerometer sampled faster than this is stored at a lower rate."""
