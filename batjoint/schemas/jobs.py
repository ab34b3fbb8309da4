"""Tables that `populate` fills, and their job tables."""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any, ClassVar

import datajoint as dj

import batjoint
from batjoint.database.queries import on_class_too
from batjoint.database.registry import NOT_CONNECTED, schema
from batjoint.database.tables import Key, NotConnected, Table
from batjoint.errors import InputError
from batjoint.schemas import provenance_record


class JobTable(dj.Job):
    """DataJoint's job table. A job has a row while it runs, after it failed, and after its worker died."""

    def _get_fk_derived_pk_attrs(self) -> list[tuple[str, str]]:
        # DataJoint would search the whole schema for the key's origin.
        layout = self.target.layout()
        return [(name, layout.columns[name].type) for name in layout.key]


class _Jobs:
    def __get__(self, instance: Any, owner: Any) -> JobTable:
        if not (schema.is_connected and owner.database):
            raise NotConnected(NOT_CONNECTED)
        cached = vars(owner).get("_job_table")
        if cached is None or cached.connection is not schema.connection:
            cached = owner._job_table = JobTable(owner())
        return cached


class Computed(Table, dj.Computed):
    """A table whose rows `make` computes, one session-bound key at a time."""

    version: ClassVar[int] = 1
    """The method's version. Raise it when the same inputs give other results; older rows are then outdated."""

    cost: ClassVar[float] = 1.0
    """Roughly the seconds that a full-size day takes. Workers start on the costliest chain of steps."""

    filled_by: ClassVar[str | None] = None
    """The command that fills it on request. `populate`, `status` and the specs then pass it by."""

    jobs = _Jobs()
    hidden_columns = (provenance_record.COLUMN,)
    declares_inputs: ClassVar[bool] = (
        False  # a change of batjoint's tables that it reads is sure to delete its row
    )
    may_store_nothing: ClassVar[bool] = False

    @classmethod
    def sources(cls) -> set[Any]:
        return sources_of(cls)

    @classmethod
    def job_definition(cls) -> str:
        """DataJoint's definition of the job table, with one more column. Needs no database."""
        unbound = object.__new__(JobTable)
        unbound._target = SimpleNamespace(layout=cls.layout, full_table_name=cls.label)
        more = "n_starts = 0 : int32  # workers that started it and have not reported back"
        return f"{unbound._generate_definition().strip()}\n{more}"

    @classmethod
    def declared(cls) -> Any:
        """The keys for which this table is asked for."""
        return cls.applicable()

    @classmethod
    def applicable(cls) -> Any:
        """The declared keys whose session has the inputs, now or once the earlier steps are done."""
        return cls.key_source

    @classmethod
    def upstream_tables(cls) -> list[Any]:
        """The computed tables to fill first, in order, ending with this one."""
        wanted = {cls}
        for table in reversed(schema.masters()):
            if table in wanted:
                wanted.update(sources_of(table))
        return [table for table in computed_tables(on_request_too=True) if table in wanted]

    def run_make(self, key: Key) -> None:
        self.make(dict(key))

    @on_class_too
    def populate(self, *restrictions: Any, **options: Any) -> dict[str, Any]:
        """Compute this table's missing rows, after the rows that they need. See `batjoint.populate`.

        `success_count` counts this table's rows alone. Here `refresh` has DataJoint's meaning, of looking for
        new jobs, which always happens; it deletes nothing.
        """
        if self.restriction:
            raise InputError("Pass the restriction to populate(...) instead of restricting the table.")
        options.pop("refresh", None)
        ended: list[Any] = []
        result = batjoint.populate(
            type(self), restriction=dj.AndList(restrictions), on_job=ended.append, **options
        )
        return result | {
            "success_count": sum(job.table == type(self).label and not job.error for job in ended)
        }


def master_of(table: Any) -> Any:
    return schema.current(getattr(table, "_master", None) or table)


def sources_of(table: Any) -> set[Any]:
    """The masters that a master or its parts are made from directly."""
    links = [link for member in (table, *table.part_tables()) for link in member.layout().links]
    return {master_of(source) for source in (*(link.parent for link in links), *table.inputs())} - {table}


def computed_tables(on_request_too: bool = False) -> list[Any]:
    """Every table that `populate` fills, each after those that it needs."""
    computed = [table for table in schema.masters() if issubclass(table, Computed)]
    return [table for table in computed if on_request_too or not table.filled_by]


def forget_failures(restriction: Any, tables: list[Any] | None = None) -> None:
    """Let failed jobs run again."""
    for table in computed_tables() if tables is None else tables:
        where = (table & restriction).where_clause()
        schema.connection.query(
            f"DELETE FROM {table.jobs.full_table_name}{where or ' WHERE TRUE'} "
            "AND status IN ('error', 'pending')"
        )
