"""What each computed row was made with: the software, and for a lab's own step its code and the tables it read.

It is kept as JSON in the row's hidden column `_made_with`.
"""

import contextlib
import functools
import importlib.metadata
import json
import platform
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from batjoint.database import catalog, columns
from batjoint.database.connection import statement_watcher
from batjoint.database.graph import Name
from batjoint.database.registry import schema
from batjoint.schemas.code_digest import code_digest
from batjoint.schemas.subjects import Described
from batjoint.specs.base import digest

COLUMN = "_made_with"
LIBRARIES = ("numpy", "scipy", "pandas", "numba", "scikit-learn", "spikeinterface", "neo", "datajoint")
NO_ROWS = digest([])
_TABLE_IN_SQL = re.compile(r"""["`](\w+)["`]\.["`]([\w#]+)["`]""")
_STEP_IDENTITY = ("input_fingerprint", "method_version")

Values = tuple[Any, ...]


@functools.cache
def software_versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {
        name: importlib.metadata.version(name) for name in LIBRARIES
    }


def write(table: Any, key: Mapping[str, Any], **more: Any) -> None:
    """Note this process's software, and `more`, on the row that was just stored."""
    connection = schema.connection
    content = json.dumps({"software": software_versions(), **more})
    sql = f"UPDATE {table.full_table_name} SET {connection.quote(COLUMN)} = %s"
    connection.query(sql + (table & key).where_clause(), [content])


def read(query: Any, only_unrecorded: bool = False) -> dict[Values, dict[str, Any] | None]:
    """The record of each row of a restricted table, by its key. Rows from before format 2 have none."""
    connection = schema.connection
    selected = f"{connection.quote(*query.primary_key, COLUMN)}{'::text' * connection.is_postgres}"
    where = (
        query.where_clause() or " WHERE TRUE"
    ) + f" AND {connection.quote(COLUMN)} IS NULL" * only_unrecorded
    rows = connection.query(f"SELECT {selected} FROM {query.full_table_name}{where}").fetchall()
    return {tuple(row[:-1]): row[-1] and json.loads(row[-1]) for row in rows}


class Sources:
    """Fingerprints of the rows that a lab's own step may have read in other tables.

    A table's rows for a job are those that agree with the job's key in the columns that they share. A table is
    named as in SQL, after its schema if that is not the lab's.
    """

    def __init__(self, table: Any) -> None:
        self.table, self.connection, self.home = table, schema.connection, schema.database
        self.entries = catalog.entries(self.connection)

    def name(self, schema_name: str, table_name: str) -> str | None:
        """The table that stands for this one: a step's master does for its parts. None if it need not be watched."""
        if schema_name != self.home:
            return f"{schema_name}.{table_name}"
        if not (entry := self.entries.get(table_name)):
            return table_name
        master = next(e for e in self.entries.values() if e.label == entry.label.partition(".")[0])
        if master.name == self.table.table_name or (entry.is_builtin and self.table.declares_inputs):
            return None
        return master.name if master.is_step else table_name

    def label(self, name: str) -> str:
        return self.entries[name].label if name in self.entries else name

    def fingerprints(
        self, name: str, key: Mapping[str, Any] | None = None
    ) -> tuple[list[str], dict[Values, str]]:
        """The columns shared with the step's key, and for each of their values, or for one job, the fingerprint."""
        schema_name, _, table_name = name.rpartition(".")
        place, entry = Name(schema_name or self.home, table_name), self.entries.get(name)
        described = columns.declared(entry) if entry else columns.describe(self.connection, *place)
        shared = [c for name in self.table.layout().key for c in described if c.name == name]
        content = [
            c
            for c in described
            if (c.name in _STEP_IDENTITY if entry and entry.is_step else c not in shared and c.name[0] != "_")
            and c.name != "seeded_as"
        ]
        names, groups = [column.name for column in shared], defaultdict(list)
        picked = [f"{self.connection.quote(name)} = %s" for name in names] if key else []
        where, values = " AND ".join(picked) or "TRUE", [key[name] for name in names] if key else []
        table = self.connection.table(place.table, place.schema)
        for row in (
            columns.read_rows(self.connection, table, shared + content, where, values) if described else ()
        ):
            groups[tuple(row[: len(shared)])].append(
                digest(list(map(_comparable, content, row[len(shared) :])))
            )
        return names, {values: digest(sorted(rows)) for values, rows in groups.items()}

    def fingerprint(self, name: str, key: Mapping[str, Any]) -> str:
        return next(iter(self.fingerprints(name, key)[1].values()), NO_ROWS)

    def declared(self) -> list[str]:
        """The watched tables among the step's parents and inputs, with their parts."""
        masters = self.table.sources()
        names = (
            self.name(self.home, t.table_name) for master in masters for t in (master, *master.part_tables())
        )
        # `ingest --update` follows only those of their columns that batjoint's own steps read.
        edited = {master.table_name for master in masters if issubclass(master, Described)}
        return sorted({*filter(None, names), *edited}) if self.table.declares_inputs else []


def _comparable(column: columns.StoredColumn, value: Any) -> Any:
    """An array goes by its content, not by its file's name."""
    content = json.loads(value) if value is not None and column.kind == "json" else value
    return content["sha256"] if isinstance(content, dict) and {"path", "sha256"} <= set(content) else content


@contextlib.contextmanager
def recording(table: Any, key: Mapping[str, Any]) -> Iterator[None]:
    """Note on the row that the block stores what it was made with.

    A table's fingerprint is taken before it is first read, so an edit in mid-job makes the row outdated.
    """
    if table.is_built_in():
        yield
        write(table, key)
        return
    sources, code = Sources(table), code_digest(table, clear_caches=True)
    prints = {name: sources.fingerprint(name, key) for name in sources.declared()}

    def watch(statement: str) -> None:
        token = statement_watcher.set(None)
        try:
            for place in _TABLE_IN_SQL.findall(statement):
                if (name := sources.name(*place)) and name not in prints:
                    prints[name] = sources.fingerprint(name, key)
        finally:
            statement_watcher.reset(token)

    token = statement_watcher.set(watch)
    try:
        yield
    finally:
        statement_watcher.reset(token)
    write(table, key, code=code, tables=prints)
