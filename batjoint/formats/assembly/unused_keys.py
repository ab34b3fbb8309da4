"""Noticing the keys of a stream entry that nothing looked at while its files were read."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from batjoint.formats.base import warn
from batjoint.specs.reader_keys import ReadOptions

# These choose the reader, wait for a day with several files, or are for ingest to look at.
_USED_ELSEWHERE = ("format", "join", "check_scale")


@contextmanager
def watched(path: Path, title: str, kind: str, options: ReadOptions) -> Iterator[ReadOptions]:
    """The same options. Afterwards, a warning names each stated key that no code asked them for.

    No list of keys by format is needed, so this also holds for the readers of other packages.
    """
    unused = {
        key: value
        for key, field in ReadOptions.model_fields.items()
        if key not in _USED_ELSEWHERE and (value := getattr(options, key)) != field.default
    }
    if not unused:
        yield options
        return

    def note(self: ReadOptions, name: str) -> Any:
        value = object.__getattribute__(self, name)
        if name in unused and value == unused[name]:  # a copy may have another value in its place
            del unused[name]
        return value

    watching: Any = type("Watched", (type(options),), {"__getattribute__": note, "__module__": __name__})
    yield watching.model_construct(options.model_fields_set, **vars(options))
    for key in unused:
        warn(path, f"{key}: does nothing when reading {title} as {kind} in this way; remove it")
