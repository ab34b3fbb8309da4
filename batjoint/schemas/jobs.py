"""Tables that `populate` fills, and how one job runs."""

from __future__ import annotations

import time
import traceback
from dataclasses import dataclass
from typing import Any, ClassVar

import datajoint as dj

from batjoint.database import catalog
from batjoint.database.registry import schema
from batjoint.database.tables import Key, Table
from batjoint.errors import BatjointError
from batjoint.schemas.sessions import Session


class JobTable(dj.Job):
    """DataJoint's job table, without its search of the whole schema for the key's origin."""

    def _get_fk_derived_pk_attrs(self) -> list[tuple[str, str]]:
        layout = self.target.layout()
        return [(name, layout.columns[name].type) for name in layout.key]


@dataclass(frozen=True)
class Outcome:
    """How one job ended."""

    table: str
    key: Key
    seconds: float
    error: str | None = None


class _Jobs:
    def __get__(self, instance: Any, owner: Any) -> JobTable:
        cached = vars(owner).get("_job_table")
        if cached is None or cached.connection is not schema.connection:
            cached = owner._job_table = JobTable(owner())
        return cached


class Computed(Table, dj.Computed):
    """A table whose rows `make` computes, one session-bound key at a time."""

    version: ClassVar[int] = 1
    """The method's version. Raise it when the same inputs give other results; older rows are then outdated."""

    jobs = _Jobs()

    @classmethod
    def declare_jobs(cls) -> None:
        catalog.run_declaration(schema.connection, cls.jobs.full_table_name, cls.jobs.definition, {})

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
        return [table for table in computed_tables() if table in wanted]

    def run_make(self, key: Key) -> None:
        self.make(dict(key))

    def run_job(self, key: Key) -> Outcome | None:
        """Reserve and compute one key. None if another worker has it, or if it is no longer wanted."""
        table, jobs, began = type(self), self.jobs, time.perf_counter()
        if not jobs.reserve(key):
            return None
        try:
            with self.connection.atomic():
                (Session & key).lock(exclusive=False)
                is_wanted = bool((self.key_source & key) - self.proj())
                if is_wanted:
                    self._allow_insert = True
                    self.run_make(key)
                    if not table & key:
                        raise BatjointError(f"{table.label}.make stored no row. End it with self.store(...).")
                jobs.complete(key)
        except Exception as error:
            cause = str(error) if isinstance(error, BatjointError) else f"{type(error).__name__}: {error}"
            jobs.error(key, cause, traceback.format_exc())
            return Outcome(table.label, key, time.perf_counter() - began, cause)
        except BaseException:
            (jobs & key).delete_quick()
            raise
        finally:
            self._allow_insert = False
        return Outcome(table.label, key, time.perf_counter() - began) if is_wanted else None

    def populate(self, *restrictions: Any, **options: Any) -> dict[str, Any]:
        """Compute this table's missing rows, after the rows that they need. See `batjoint.populate`."""
        from batjoint.schemas.running import populate_table

        return populate_table(self, restrictions, **options)


def master_of(table: Any) -> Any:
    return getattr(table, "_master", None) or table


def sources_of(table: Any) -> set[Any]:
    """The masters that a master or its parts are made from directly."""
    links = [link for member in (table, *table.part_tables()) for link in member.layout().links]
    return {master_of(source) for source in (*(link.parent for link in links), *table.inputs())} - {table}


def computed_tables() -> list[Any]:
    """Every table that `populate` fills, each after those that it needs."""
    return [table for table in schema.masters() if issubclass(table, Computed)]


def forget_failures(restriction: Any, tables: list[Any] | None = None) -> None:
    """Let failed jobs run again."""
    for table in computed_tables() if tables is None else tables:
        where = (table & restriction).where_clause()
        schema.connection.query(
            f"DELETE FROM {table.jobs.full_table_name}{where or ' WHERE TRUE'} AND status = 'error'"
        )
