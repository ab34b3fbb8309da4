"""The base class that a plain `dj.Computed` or `dj.Imported` gets from `@schema`."""

import inspect
from typing import Any

import datajoint as dj

from batjoint.database import plain_classes
from batjoint.database.tables import Key
from batjoint.errors import InputError
from batjoint.schemas.jobs import Computed


class PlainComputed(Computed):
    """Its `make` is written as for DataJoint, and may read any table. Workers and `status` treat it as a step."""

    may_store_nothing = True

    @classmethod
    def check_definition(cls) -> None:
        super().check_definition()
        key = [cls.layout().columns[name] for name in cls.layout().key]
        if [column.name for column in key[:2]] != ["subject_id", "session_id"] or not all(
            c.is_inherited for c in key
        ):
            raise InputError(
                "Workers take a table whose key starts with a session's, and holds only `->` lines."
            )

    def run_make(self, key: Key) -> None:
        type(self)._allow_insert, self._upstream_key = True, key
        try:
            if inspect.isgenerator(parts := self.make(dict(key))):  # DataJoint's fetch, compute and insert
                for _ in parts:
                    pass
        finally:
            type(self)._allow_insert = False

    def populate(self, *restrictions: Any, **options: Any) -> dict[str, Any]:
        """As in DataJoint: an error is raised, and a job that failed is tried again."""
        defaults = {
            "suppress_errors": False,
            "display_progress": False,
            "retry": not options.get("reserve_jobs"),
        }
        return super().populate(*restrictions, **(defaults | options))


plain_classes.BASES |= {dj.Computed: PlainComputed, dj.Imported: PlainComputed}
