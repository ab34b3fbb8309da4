"""Which jobs there are, where each stands, and which wait for which."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import datajoint as dj

from batjoint.database.registry import schema
from batjoint.errors import InputError
from batjoint.schemas.jobs import computed_tables, master_of, sources_of
from batjoint.schemas.sessions import Analysis
from batjoint.schemas.step import Step

DEFAULT_PRIORITY = 5
_FEW_SESSIONS = 50

Values = tuple[Any, ...]


class Job(NamedTuple):
    """One row to compute: a table's name, and the values of its key, which starts with subject and session."""

    table: str
    values: Values

    @property
    def key(self) -> dict[str, Any]:
        return dict(zip(schema.table(self.table).layout().key, self.values, strict=True))

    @property
    def lock_name(self) -> str:
        """Its worker holds this lock, and the server frees it when that worker dies."""
        return f"job {self.table} {self.values}"

    def __str__(self) -> str:
        return f"{self.table} of {'/'.join(map(str, self.values))}"


class Record(NamedTuple):
    """A job's row in its job table."""

    status: str
    priority: int
    n_starts: int
    error_message: str
    host: str
    pid: int


@dataclass(frozen=True)
class Scope:
    """The results that are asked for: these tables' rows within the restriction, and these single jobs."""

    tables: tuple[str, ...]
    restriction: Any = None
    jobs: frozenset[Job] = frozenset()

    @classmethod
    def of(cls, tables: Iterable[Any] = (), restriction: Any = None) -> Scope:
        """Tables are given by class or by name. Without any, it is every table."""
        labels = []
        for named in tables:
            table = schema.table(named) if isinstance(named, str) else named
            table = master_of(table if isinstance(table, type) else type(table))
            if getattr(named, "_restriction", None) or not hasattr(table, "layout"):
                raise InputError("Name whole tables, and pass what narrows them as restriction=.")
            if table not in computed_tables():
                filler = getattr(table, "filled_by", "ingest")
                raise InputError(f"{table.label} is filled by {filler}, not by populate.")
            labels.append(table.label)
        is_everything = isinstance(restriction, dj.AndList) and not restriction
        return cls(
            tuple(labels or (t.label for t in computed_tables())), None if is_everything else restriction
        )

    def needed_tables(self) -> list[Any]:
        """Its tables with all that they need, in order."""
        named = {*self.tables, *(job.table for job in self.jobs)}
        needed = {table for table in schema.masters() if table.label in named}
        for table in reversed(schema.masters()):
            if table in needed:
                needed.update(sources_of(table))
        return [table for table in computed_tables() if table in needed]

    def narrow(self, table: Any, query: Any) -> Any:
        """Those of a table's keys that lie within the restriction."""
        if self.restriction is None:
            return query
        names_no_analysis = isinstance(self.restriction, Mapping) and "analysis_id" not in self.restriction
        if "analysis_id" not in table.layout().key and len(self.tables) > 1 and not names_no_analysis:
            return query.proj() & (Analysis().proj() & self.restriction)
        return query.proj() & self.restriction


def fetch_keys(table: Any, query: Any) -> set[Values]:
    """The values of a query's keys, in the order of `table`'s key columns."""
    query = query.proj()
    rows, names, key = query.cursor().fetchall(), query.heading.names, table.layout().key
    return set(rows) if names == key else {tuple(row[names.index(name)] for name in key) for row in rows}


def keys_sql(table: Any, which: Literal["declared", "applicable", "key_source"]) -> str:
    """One of a table's queries of keys, as SQL to select from.

    Building it costs more than running it, so it is kept. A lab's own table may build it afresh each time.
    """
    build = _keys_sql if table.is_built_in() else _keys_sql.__wrapped__
    return build(table, which, schema.connection.lab.schema_name, schema.connection.is_postgres)


@functools.lru_cache(maxsize=1024)
def _keys_sql(table: Any, which: str, *_lab: object) -> str:
    query = table().key_source if which == "key_source" else getattr(table, which)()
    return f"({query.proj().make_sql()}) AS wanted"


class Survey:
    """The jobs of a scope, and all that they need, at one moment. Making it changes nothing."""

    def __init__(self, scope: Scope) -> None:
        self.scope, self.tables = scope, scope.needed_tables()
        self.records: dict[Job, Record] = {}
        self.done: dict[str, set[Values]] = {}
        self.sessions: Any = True
        """A restriction to the sessions that were looked at."""
        self.inapplicable: dict[str, set[Values]] = {}
        self._missing: dict[str, set[Values]] = {}
        with schema.connection.snapshot():
            self._asked = self._asked_keys()
            sessions = self._few_sessions()
            for table in self.tables:
                self._read(table, *sessions)
        self.needs = self._needs()
        """Each job that is still to do, with those of them that it waits for. These come before it."""
        reserved = [job for job, record in self.records.items() if record.status == "reserved"]
        self.running = {job for job in reserved if schema.connection.is_locked(job.lock_name)}
        self.abandoned = set(reserved) - self.running
        self.stopped_by: dict[Job, Job] = {}
        """For a job that cannot run, the failed or ignored job that stops it, which may be itself."""
        for job, needs in self.needs.items():
            if job in self.records and self.records[job].status in ("error", "ignore"):
                self.stopped_by[job] = job
            elif stopped := [self.stopped_by[need] for need in needs if need in self.stopped_by]:
                self.stopped_by[job] = stopped[0]

    def _asked_keys(self) -> dict[str, set[Values] | None]:
        """By table, the keys that are asked for; None for all of them."""
        asked: dict[str, set[Values] | None] = dict.fromkeys(self.scope.tables)
        if self.scope.restriction is not None:
            analyses = None  # every step has the key of Analysis, so one query serves them all
            for table in (table for table in self.tables if table.label in asked):
                if issubclass(table, Step):
                    if analyses is None:
                        analyses = fetch_keys(Analysis, self.scope.narrow(table, Analysis()))
                    asked[table.label] = set(analyses)
                else:
                    declared, stored = (self.scope.narrow(table, q) for q in (table.declared(), table()))
                    asked[table.label] = fetch_keys(table, declared) | fetch_keys(table, stored)
        for job in self.scope.jobs:
            if (keys := asked.setdefault(job.table, set())) is not None:
                keys.add(job.values)
        return asked

    def _few_sessions(self) -> tuple[str, list[str]]:
        """An SQL condition, with its arguments, for the sessions to look at: all, unless few are asked for."""
        sessions = {values[:2] for keys in self._asked.values() for values in keys or ()}
        if None in self._asked.values() or len(sessions) > _FEW_SESSIONS:
            return "TRUE", []
        self.sessions = [{"subject_id": subject, "session_id": session} for subject, session in sessions]
        condition = " OR ".join(["(subject_id = %s AND session_id = %s)"] * len(sessions))
        return condition or "FALSE", [value for session in sessions for value in session]

    def _read(self, table: Any, condition: str, arguments: list[str]) -> None:
        connection, key, label = schema.connection, table.layout().key, table.label

        def select(source: str, *more: str) -> Any:
            columns = ", ".join([connection.quote(*key), *more])
            return connection.query(f"SELECT {columns} FROM {source} WHERE {condition}", arguments).fetchall()

        for row in select(table.jobs.full_table_name, *Record._fields):
            self.records[Job(label, row[: len(key)])] = Record(*row[len(key) :])
        self.done[label] = set(select(table.full_table_name))
        missing = set(select(keys_sql(table, "declared"))) - self.done[label]
        self._missing[label] = missing and missing.intersection(select(keys_sql(table, "applicable")))
        self.inapplicable[label] = missing - self._missing[label]

    def _needs(self) -> dict[Job, list[Job]]:
        needs: dict[Job, list[Job]] = {}
        wanted = {label: self.asked(label, keys) for label, keys in self._missing.items()}
        for table in reversed(self.tables):
            if not wanted[table.label]:
                continue
            jobs: dict[Job, list[Job]] = {
                Job(table.label, v): [] for v in sorted(wanted[table.label], reverse=True)
            }
            for source in sorted(sources_of(table) & set(self.tables), key=self.tables.index):
                ours, theirs = table.layout().key, source.layout().key
                shared = [(ours.index(name), theirs.index(name)) for name in ours if name in theirs]
                matches = defaultdict(list)
                for values in sorted(self._missing[source.label]):
                    matches[tuple(values[i] for _, i in shared)].append(values)
                for job, earlier in jobs.items() if matches else ():
                    found = matches.get(tuple(job.values[i] for i, _ in shared), ())
                    earlier += [Job(source.label, values) for values in found]
                    wanted[source.label].update(found)
            needs |= jobs
        return dict(reversed(needs.items()))

    def asked(self, label: str, keys: Iterable[Values]) -> set[Values]:
        """Those of a table's keys that the scope itself names."""
        asked = self._asked.get(label, set())
        return set(keys) if asked is None else asked.intersection(keys)

    def open_jobs(self) -> list[Job]:
        """The jobs that no failure stops, each after those that it needs."""
        return [job for job in self.needs if job not in self.stopped_by]

    def asked_jobs(self) -> list[Job]:
        """The open jobs that the scope itself names, as against those that they need."""
        asked = {label: self.asked(label, keys) for label, keys in self._missing.items()}
        return [job for job in self.open_jobs() if job.values in asked[job.table]]

    def failures(self) -> Iterator[tuple[Job, str]]:
        for job, stopper in self.stopped_by.items():
            if job == stopper and self.records[job].status == "error":
                yield job, self.records[job].error_message
