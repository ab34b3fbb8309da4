"""The schema on the server: its format version, and which tables it has, declared once under a lock."""

import json
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any

from datajoint import errors, lineage
from datajoint.declare import declare

from batjoint.database.connection import Connection
from batjoint.database.lab import FORMAT, refuse_newer
from batjoint.errors import LabError

FORMAT_TABLE = "~format"
CATALOG_TABLE = "~catalog"


def schema_exists(connection: Connection) -> bool:
    return bool(connection.query(connection.adapter.schema_exists_sql(connection.lab.schema_name)).rowcount)


def create_schema(connection: Connection) -> None:
    name = connection.quote(connection.lab.schema_name)
    if connection.is_postgres:
        connection.query(f"CREATE SCHEMA {name}")
    else:
        # Compare text byte for byte, as PostgreSQL does: the default takes m1, M1 and "m1 " for one key.
        is_mariadb = "MariaDB" in connection.query("SELECT VERSION()").fetchone()[0]
        collation = "utf8mb4_nopad_bin" if is_mariadb else "utf8mb4_0900_bin"
        connection.query(f"CREATE DATABASE {name} CHARACTER SET utf8mb4 COLLATE {collation}")
    lineage.ensure_lineage_table(connection, connection.lab.schema_name)
    connection.query(f"CREATE TABLE {connection.table(FORMAT_TABLE)} (version integer PRIMARY KEY)")
    connection.query(
        f"CREATE TABLE {connection.table(CATALOG_TABLE)} "
        "(table_name varchar(64) PRIMARY KEY, signature text NOT NULL, inputs text NOT NULL)"
    )
    connection.query(f"INSERT INTO {connection.table(FORMAT_TABLE)} VALUES (%s)", [FORMAT])


def drop_schema(connection: Connection) -> None:
    connection.query(connection.adapter.drop_schema_sql(connection.lab.schema_name))


def check_format(connection: Connection) -> None:
    where = f"The database of {connection.lab.folder}"
    try:
        found = connection.query(f"SELECT max(version) FROM {connection.table(FORMAT_TABLE)}").fetchone()[0]
    except (errors.MissingTableError, errors.AccessError):
        raise LabError(
            f"{where} has no schema {connection.lab.schema_name} that {connection.address.user} may read. "
            "Check the server and prefix in batjoint.toml."
        ) from None
    refuse_newer(found, where)


def _declared(connection: Connection) -> dict[str, tuple[list[str], list[str]]]:
    rows = connection.query(f"SELECT table_name, signature, inputs FROM {connection.table(CATALOG_TABLE)}")
    return {name: (json.loads(signature), json.loads(inputs)) for name, signature, inputs in rows.fetchall()}


def ensure_tables(connection: Connection, tables: Sequence[Any]) -> None:
    """Declare the tables that the schema lacks, parents first. Refuse one whose definition has changed."""
    declared = _declared(connection)
    if any(table.table_name not in declared for table in tables):
        with connection.lock("declaration"):
            declared = _declared(connection)
            for table in tables:
                if table.table_name not in declared:
                    _declare(connection, table)
            connection.dependencies.clear()
    for table in tables:
        stored = declared.get(table.table_name, (table.layout().signature,))[0]
        if differences := set(stored) ^ set(table.layout().signature):
            master = table.label.split(".")[0]
            remedy = (
                "Run `batjoint migrate`."
                if table.__module__.startswith("batjoint.")
                else f'Undo the edit, or drop the stored table and its rows with bj.schema.drop("{master}").'
            )
            raise LabError(
                f"{table.label} is stored with other columns ({'; '.join(sorted(differences))}). {remedy}"
            )


def run_declaration(connection: Connection, full_name: str, definition: str, context: dict[str, Any]) -> None:
    """Create one table from a DataJoint definition, unless it is there."""
    sql, _, _, _, before, after = declare(
        full_name, definition, context, connection.adapter, config=connection._config
    )
    before, (sql, *after) = (
        [ddl.replace('"{database}".', f'"{connection.lab.schema_name}".') for ddl in group]
        for group in (before, [sql, *after])
    )
    if not connection.is_postgres:
        connection.query(sql)
        return
    # Tables share an enum type, and a declaration that was killed may have left its table.
    guarded = [f"DO $$ BEGIN {ddl}; EXCEPTION WHEN duplicate_object THEN NULL; END $$" for ddl in before]
    after = [_unnamed_index(ddl) for ddl in after]
    if not connection.query("SELECT to_regclass(%s)", [full_name]).fetchone()[0]:
        connection.query(";\n".join([*guarded, sql, *after]))


def _unnamed_index(ddl: str) -> str:
    """DataJoint's index names pass PostgreSQL's 63 bytes, and collide when cut. The server's own do not."""
    start, found, rest = ddl.partition(" INDEX ")
    return f"{start} INDEX {rest[rest.index('ON ') :]}" if found and ddl.startswith("CREATE") else ddl


def _declare(connection: Connection, table: Any) -> None:
    layout, schema_name = table.layout(), connection.lab.schema_name
    try:
        parents = [link.parent for link in layout.links]
        run_declaration(connection, table.full_table_name, layout.text, {"parents": parents})
        if hasattr(table, "declare_jobs"):
            table.declare_jobs()
    except errors.AccessError:
        raise LabError(
            f"The lab has no table {table.label} yet, and {connection.address.user} may not create it. "
            "Run any batjoint command once as the lab's owner."
        ) from None
    origins = [(table.table_name, name, table._heading[name].lineage) for name in layout.columns]
    with connection.atomic():
        lineage.insert_lineages(connection, schema_name, [entry for entry in origins if entry[2]])
        if contents := getattr(table, "contents", None):
            table.insert(contents)
        inputs = [source.table_name for source in table.inputs()]
        connection.query(
            f"INSERT INTO {connection.table(CATALOG_TABLE)} VALUES (%s, %s, %s)",
            [table.table_name, json.dumps(layout.signature), json.dumps(inputs)],
        )


def drop_tables(connection: Connection, snake_name: str) -> None:
    """Drop a master, whatever its tier, with its parts and its job table."""
    with connection.lock("declaration"):
        names = [name for name in _declared(connection) if name.lstrip("_#").split("__")[0] == snake_name]
        listed = ", ".join(connection.table(name) for name in sorted(names, reverse=True))
        if names:
            connection.query(f"DROP TABLE IF EXISTS {listed}, {connection.table('~~' + snake_name)}")
        for name in names:
            lineage.delete_table_lineages(connection, connection.lab.schema_name, name)
            connection.query(f"DELETE FROM {connection.table(CATALOG_TABLE)} WHERE table_name = %s", [name])
        connection.dependencies.clear()


_FOREIGN_KEYS = {
    "postgresql": """
        SELECT DISTINCT parent.relname, child.relnamespace::regnamespace::text, child.relname
        FROM pg_constraint JOIN pg_class parent ON parent.oid = confrelid JOIN pg_class child ON child.oid = conrelid
        WHERE contype = 'f' AND parent.relnamespace = %s::regnamespace""",
    "mysql": """
        SELECT DISTINCT referenced_table_name, constraint_schema, table_name
        FROM information_schema.referential_constraints WHERE unique_constraint_schema = %s""",
}


def outside_readers(connection: Connection, known: Collection[str]) -> dict[str, set[str]]:
    """For each of our tables, the full names of the tables outside `known` that depend on it."""
    ours = connection.lab.schema_name
    edges = list(connection.query(_FOREIGN_KEYS[connection.address.backend], [ours]).fetchall())
    edges += [
        (source, ours, name) for name, (_, inputs) in _declared(connection).items() for source in inputs
    ]
    readers = defaultdict(set)
    for parent, schema_name, child in edges:
        if schema_name != ours or child not in known:
            readers[parent].add(f"{connection.quote(schema_name.strip(chr(34)))}.{connection.quote(child)}")
    return readers
