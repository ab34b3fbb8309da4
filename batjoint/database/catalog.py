"""The schema on the server: its format version, and which tables it has, declared once under a lock."""

import contextlib
import json
import re
import secrets
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import datajoint as dj
from datajoint import errors, lineage
from datajoint.declare import declare

from batjoint.database import accounts
from batjoint.database import lab as labs
from batjoint.database.connection import Connection
from batjoint.errors import LabError

FORMAT_TABLE = "~format"
CATALOG_TABLE = "~catalog"
BACKING_UP = -1
"""In place of a number of steps: a migration has begun, and its backup is not complete."""


class OtherFormat(LabError):
    """The lab is not in the format that this process writes."""


@dataclass(frozen=True)
class Entry:
    """What the lab records of a table: enough to copy it, or declare it on either database, without its class."""

    name: str
    label: str
    is_builtin: bool
    definition: str
    parents: list[str]
    columns: list[list[str]]  # name and type
    origins: dict[str, str]  # for DataJoint's joins: the table and column that a key column descends from
    signature: list[str]
    inputs: list[str]
    jobs: str | None  # the definition of its job table
    contents: list[dict[str, Any]] | None = (
        None  # key and digest of the rows that a Lookup's class last listed
    )
    requires: list[str] | None = None  # for a lab's own step, those that naming it in a spec brings along

    @classmethod
    def of(cls, table: Any) -> "Entry":
        layout = table.layout()
        columns = layout.columns.values()
        return cls(
            table.table_name,
            table.label,
            table.is_built_in(),
            layout.text,
            [link.parent.table_name for link in layout.links],
            [[column.name, column.type] for column in columns]
            + [[name, "json"] for name in table.hidden_columns],
            {c.name: f"{c.origin[0].table_name}.{c.origin[1]}" for c in columns if c.origin},
            layout.signature,
            [source.table_name for source in table.inputs()],
            table.job_definition() if issubclass(table, dj.Computed) else None,
            requires=None if table.is_built_in() else table.required_names(),
        )

    @property
    def is_step(self) -> bool:
        return bool(self.jobs) and {"input_fingerprint", "method_version"} <= {
            name for name, _ in self.columns
        }

    @property
    def hidden_columns(self) -> list[str]:
        return [name for name, _ in self.columns if name.startswith("_")]

    @property
    def array_columns(self) -> list[str]:
        return [name for name, kind in self.columns if kind == "<array@main>"]


@dataclass(frozen=True)
class Format:
    """Where the lab stands among the stored formats."""

    version: int
    n_steps_done: int | None  # of the migration to the next version, while one is under way
    lab_id: str


def schema_exists(connection: Connection, name: str | None = None) -> bool:
    return bool(
        connection.query(connection.adapter.schema_exists_sql(name or connection.lab.schema_name)).rowcount
    )


def create_schema(connection: Connection, version: int | None = None) -> None:
    connection.query(connection.adapter.create_schema_sql(connection.lab.schema_name))
    lineage.ensure_lineage_table(connection, connection.lab.schema_name)
    connection.query(
        f"CREATE TABLE {connection.table(FORMAT_TABLE)} "
        "(lab_id varchar(32) PRIMARY KEY, version integer NOT NULL, n_steps_done integer)"
    )
    connection.query(
        f"CREATE TABLE {connection.table(CATALOG_TABLE)} (table_name varchar(64) PRIMARY KEY, entry text NOT NULL)"
    )
    connection.query(
        f"INSERT INTO {connection.table(FORMAT_TABLE)} VALUES (%s, %s, NULL)",
        [secrets.token_hex(16), version or labs.FORMAT],
    )


def drop_schema(connection: Connection) -> None:
    connection.query(connection.adapter.drop_schema_sql(connection.lab.schema_name))


def read_format(connection: Connection) -> Format:
    where = f"The database of {connection.lab.folder}"
    try:
        row = connection.query(f"SELECT version, n_steps_done, lab_id FROM {connection.table(FORMAT_TABLE)}")
    except (errors.MissingTableError, errors.AccessError):
        raise LabError(
            f"{where} has no schema {connection.lab.schema_name} that {connection.address.user} may read. "
            "Check the server and prefix in batjoint.toml."
        ) from None
    return Format(*row.fetchone())


def check_format(connection: Connection) -> None:
    """Refuse a lab in another format, now and in each later transaction of this connection."""
    where, found = f"The database of {connection.lab.folder}", read_format(connection)
    try:
        labs.refuse_newer(found.version, where)
    except LabError as error:
        raise OtherFormat(str(error)) from None
    if found.n_steps_done is not None:
        raise OtherFormat(f"{where} is being migrated. Wait, or run `batjoint migrate` to finish it.")
    if found.version < labs.FORMAT:
        raise OtherFormat(f"{where} has the older format {found.version}. Run `batjoint migrate`.")
    connection.check_format = lambda: check_format(connection)


def entries(connection: Connection) -> dict[str, Entry]:
    """Every table of the lab by its SQL name, whether or not this process has its class."""
    rows = connection.query(f"SELECT table_name, entry FROM {connection.table(CATALOG_TABLE)}").fetchall()
    return {name: Entry(**json.loads(entry)) for name, entry in sorted(rows)}


def record(connection: Connection, entry: Entry) -> None:
    """Enter a table in the catalog, and in DataJoint's list of origins."""
    schema_name = connection.lab.schema_name
    with connection.atomic():
        _strike(connection, entry.name)
        # DataJoint's own insert runs a CREATE TABLE first, which on MariaDB would commit the transaction.
        if origins := [
            (entry.name, name, f"{schema_name}.{origin}") for name, origin in entry.origins.items()
        ]:
            marks = ", ".join(["(%s, %s, %s)"] * len(origins))
            connection.query(f"INSERT INTO {connection.table('~lineage')} VALUES {marks}", sum(origins, ()))
        connection.query(
            f"INSERT INTO {connection.table(CATALOG_TABLE)} VALUES (%s, %s)",
            [entry.name, json.dumps(asdict(entry))],
        )


def _strike(connection: Connection, name: str) -> None:
    for table in (CATALOG_TABLE, "~lineage"):
        connection.query(f"DELETE FROM {connection.table(table)} WHERE table_name = %s", [name])


def ensure_tables(connection: Connection, tables: Sequence[Any]) -> dict[str, Entry]:
    """Declare the tables that the schema lacks, parents first. Refuse one whose definition has changed."""
    declared = entries(connection)
    if any(table.table_name not in declared for table in tables):
        with connection.lock("declaration"):
            declared = entries(connection)
            for table in tables:
                if table.table_name not in declared:
                    declared[table.table_name] = _declare(connection, table)
            connection.dependencies.clear()
    for table in tables:
        stored = declared[table.table_name]
        if differences := set(stored.signature) ^ set(table.layout().signature):
            master = table.label.split(".")[0]
            remedy = (
                "Run `batjoint migrate`."
                if table.is_built_in()
                else f'Undo the edit, or drop the stored table and its rows with bj.schema.drop("{master}").'
            )
            raise LabError(
                f"{table.label} is stored with other columns ({'; '.join(sorted(differences))}). {remedy}"
            )
        requires = None if table.is_built_in() else table.required_names()
        if (stored.inputs, stored.requires) != ([source.table_name for source in table.inputs()], requires):
            # A process without this class finds from the catalog which rows a change of input must delete.
            with contextlib.suppress(errors.AccessError), connection.lock("declaration"):
                declared[table.table_name] = replace(Entry.of(table), contents=stored.contents)
                record(connection, declared[table.table_name])
    return declared


def _hidden_column_sql(connection: Connection, column: str) -> str:
    """A JSON column whose name starts with an underscore, which DataJoint's definitions may not hold."""
    return f"{connection.quote(column)} {'jsonb' if connection.is_postgres else 'json'}"


def run_declaration(
    connection: Connection,
    full_name: str,
    definition: str,
    context: dict[str, Any],
    hidden: Iterable[str] = (),
) -> None:
    """Create one table from a DataJoint definition, unless it is there. A contributor may not alter it afterwards."""
    sql, _, _, _, before, after = declare(
        full_name, definition, context, connection.adapter, config=connection._config
    )
    start, key, rest = sql.rpartition("\nPRIMARY KEY (")
    sql = start + "".join(f"\n{_hidden_column_sql(connection, column)}," for column in hidden) + key + rest
    before, (sql, *after) = (
        [ddl.replace('"{database}".', f'"{connection.lab.schema_name}".') for ddl in group]
        for group in (before, [sql, *after])
    )
    if not connection.is_postgres:
        connection.query(sql)
        return
    # Tables share an enum type, and a declaration that was killed may have left its table.
    guarded = [f"DO $$ BEGIN {ddl}; EXCEPTION WHEN duplicate_object THEN NULL; END $$" for ddl in before]
    if '"analysis_id"' in sql and not re.search(r"^\s*(unique\s+)?index\s*\(", definition, re.I | re.M):
        after = [ddl for ddl in after if not _is_coarse_index(ddl)]
    after = [_unnamed_index(ddl) for ddl in after]
    if not connection.query("SELECT to_regclass(%s)", [full_name]).fetchone()[0]:
        connection.query(";\n".join([*guarded, sql, *after]))


def _is_coarse_index(ddl: str) -> bool:
    """Whether it indexes a result's foreign key to something that many rows share, such as a path or an epoch.

    With no statistics on rows that were just inserted, PostgreSQL may check each row of a child table through
    such an index instead of the primary key, which makes the insert quadratic.
    """
    return ddl.startswith("CREATE INDEX") and '"unit_id"' not in ddl


def _unnamed_index(ddl: str) -> str:
    """DataJoint's index names pass PostgreSQL's 63 bytes, and collide when cut. The server's own do not."""
    start, found, rest = ddl.partition(" INDEX ")
    return f"{start} INDEX {rest[rest.index('ON ') :]}" if found and ddl.startswith("CREATE") else ddl


def stored_columns(connection: Connection, table: str) -> set[str]:
    """None at all for a table that this lab has never declared."""
    sql = "SELECT column_name FROM information_schema.columns WHERE table_schema = %s AND table_name = %s"
    return {name for (name,) in connection.query(sql, [connection.lab.schema_name, table]).fetchall()}


def add_hidden_column(connection: Connection, table: str, column: str) -> None:
    if column not in stored_columns(connection, table):
        connection.query(
            f"ALTER TABLE {connection.table(table)} ADD COLUMN {_hidden_column_sql(connection, column)}"
        )


def create_table(connection: Connection, entry: Entry, parents: Iterable[Any] | None = None) -> None:
    """Create a table and its job table. Without the `parents`' classes, their keys are read from the server."""
    if parents is None:
        parents = (dj.FreeTable(connection, connection.table(name)) for name in entry.parents)
    run_declaration(
        connection,
        connection.table(entry.name),
        entry.definition,
        {"parents": list(parents)},
        entry.hidden_columns,
    )
    names = [entry.name]
    if entry.jobs:
        names.append(f"~~{entry.name.lstrip('_')}")
        run_declaration(connection, connection.table(names[-1]), entry.jobs, {})
    accounts.share_tables(connection, names)


def _declare(connection: Connection, table: Any) -> Entry:
    entry = Entry.of(table)
    try:
        create_table(connection, entry, [link.parent for link in table.layout().links])
    except errors.AccessError:
        raise LabError(
            f"The lab has no table {table.label} yet, and {connection.address.user} may not create it. "
            "Run any batjoint command once as the lab's owner."
        ) from None
    record(connection, entry)
    return entry


def drop_tables(connection: Connection, snake_name: str) -> None:
    """Drop a master, whatever its tier, with its parts and its job table."""
    with connection.lock("declaration"):
        names = [name for name in entries(connection) if name.lstrip("_#").split("__")[0] == snake_name]
        listed = ", ".join(connection.table(name) for name in sorted(names, reverse=True))
        if names:
            connection.query(f"DROP TABLE IF EXISTS {listed}, {connection.table('~~' + snake_name)}")
        for name in names:
            _strike(connection, name)
        connection.dependencies.clear()
