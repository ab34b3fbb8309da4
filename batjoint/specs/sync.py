"""How a stream's own clock relates to the session clock."""

from batjoint.specs.base import Model


class SyncSpec(Model):
    """A stream's alignment to the session clock."""

    offset_s: float | None = None
    """Session time at which the stream's own clock reads zero."""
