"""The address of everything that can be shown. The server makes it a URL, and the report a file name."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from batjoint.errors import InputError
from batjoint.schemas.step import Key, schema


class NotFound(InputError):
    """A view names something that the lab does not have."""


@dataclass(frozen=True)
class View:
    """A kind of page, such as `unit`, or `figure` or `csv`, and the texts that say which one."""

    kind: str
    settings: tuple[tuple[str, str], ...] = ()

    @classmethod
    def of(cls, kind: str, key: Mapping[str, Any] | None = None, /, **more: Any) -> View:
        """Settings that are None or empty are left out."""
        given = {**(key or {}), **more}
        return cls(kind, tuple(sorted((k, str(v)) for k, v in given.items() if v is not None and v != "")))

    def get(self, name: str) -> str | None:
        return dict(self.settings).get(name)

    def changed(self, kind: str | None = None, /, **settings: Any) -> View:
        kept = [pair for pair in self.settings if pair[0] not in settings]
        return View(kind or self.kind, tuple(sorted([*kept, *View.of("", settings).settings])))

    def key(self, names: Sequence[str]) -> Key:
        """Those of these columns that the view gives."""
        return {name: value for name in names if (value := self.get(name)) is not None}

    def table(self) -> Any:
        try:
            return schema.table(self.get("table") or "?")
        except InputError as error:
            raise NotFound(str(error)) from None

    def row(self, table: Any) -> dict[str, Any]:
        """The row of a table that the view names."""
        names = table.layout().key
        if missing := [name for name in names if self.get(name) is None]:
            raise NotFound(f"The address lacks {', '.join(missing)}.")
        rows = (table & self.key(names)).to_dicts()
        if not rows:
            raise NotFound(f"{table.label} has no row {'/'.join(self.key(names).values())}.")
        return rows[0]
