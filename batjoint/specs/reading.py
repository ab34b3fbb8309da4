"""The keys of a stream entry that say how to read its files."""

from pydantic import PositiveFloat

from batjoint.specs.base import Model


class ReadOptions(Model):
    """What a reader may need beyond the files themselves."""

    format: str | None = None
    """The reader's name. Needed only where the file does not tell."""
    rate_hz: PositiveFloat | None = None
    """A sampling rate that the file lacks."""
    columns: dict[str, str | int] | None = None
    """Our column name to the file's: a header, a variable name, or a position counted from 0."""
    unit: str | None = None
    """The unit of the file's values, such as mm, cm or mV."""
