"""Tables that DataJoint or plain SQL declared, described so that either database can make them again."""

import hashlib
import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from datajoint import lineage

from batjoint.database import catalog, columns, graph
from batjoint.database.columns import NOW, StoredColumn
from batjoint.database.connection import Connection
from batjoint.database.graph import Graph, Name

_INDEXES = {
    "postgresql": """
        SELECT indexrelid, indisunique, attname FROM pg_index
        CROSS JOIN LATERAL unnest(indkey) WITH ORDINALITY AS part (own, place)
        JOIN pg_attribute ON attrelid = indrelid AND attnum = own
        JOIN pg_class ON pg_class.oid = indrelid JOIN pg_namespace ON pg_namespace.oid = relnamespace
        WHERE nspname = %s AND relname = %s AND NOT indisprimary AND indexprs IS NULL AND indpred IS NULL
        ORDER BY indexrelid, place""",
    "mysql": """
        SELECT index_name, NOT non_unique, column_name FROM information_schema.statistics
        WHERE table_schema = %s AND table_name = %s AND index_name <> 'PRIMARY' AND sub_part IS NULL
            AND column_name IS NOT NULL ORDER BY index_name, seq_in_index""",
}
log = logging.getLogger("batjoint")


@dataclass(frozen=True)
class PlainTable:
    schema: str
    table: str
    label: str
    backend: str  # whose native types the columns name
    columns: list[StoredColumn]
    primary_key: list[str]
    foreign_keys: list[dict[str, Any]]  # the parent's schema and table, and its column for each of ours
    indexes: list[dict[str, Any]]
    origins: dict[str, str]  # DataJoint's lineage of each key column

    @classmethod
    def of(cls, tables: Graph, name: Name) -> "PlainTable":
        connection = tables.connection
        indexes: dict[Any, dict[str, Any]] = {}
        for index, is_unique, column in connection.query(
            _INDEXES[connection.address.backend], name
        ).fetchall():
            indexes.setdefault(index, {"is_unique": bool(is_unique), "columns": []})["columns"].append(column)
        has_origins = is_readable(connection, Name(name.schema, "~lineage"))
        return cls(
            *name,
            tables.label(name),
            connection.address.backend,
            columns.describe(connection, *name),
            tables.primary_keys.get(name, []),
            [{"parent": list(link.parent), "columns": link.columns} for link in tables.parents[name]],
            list(indexes.values()),
            lineage.get_table_lineages(connection, *name) if has_origins else {},
        )

    @classmethod
    def read(cls, content: Mapping[str, Any]) -> "PlainTable":
        return cls(**{**content, "columns": [StoredColumn(**column) for column in content["columns"]]})


def is_readable(connection: Connection, name: Name) -> bool:
    if connection.is_postgres:
        sql = (
            "SELECT 1 FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace WHERE nspname = %s AND relname"
            " = %s AND has_schema_privilege(relnamespace, 'USAGE') AND has_table_privilege(pg_class.oid, 'SELECT')"
        )
    else:
        sql = (
            "SELECT 1 FROM information_schema.columns WHERE table_schema = %s AND table_name = %s "
            "AND privileges LIKE '%%select%%'"
        )
    return bool(connection.query(sql, name).rowcount)


def belonging_to_lab(tables: Graph, holders: Iterable[Name]) -> list[Name]:
    """The tables outside the catalog that a lab cannot do without, parents first.

    In an embedded database that is all of them. On a server it is those that refer to the lab's tables or are
    `holders` of its arrays, with their parts and the tables that they refer to in turn.
    """
    connection = tables.connection
    free = {tables.home, *graph.schemas_of_no_lab(connection)}
    whole = free if connection.lab.is_embedded else {tables.home}
    new = {name for schema_name in whole for name in graph.tables_in(connection, schema_name)}
    new = tables.descendants(new | set(holders))
    found: set[Name] = set()
    while new := {name for name in new if name.schema in free} - found - set(tables.entries):
        found |= new
        tables.include(name.schema for name in new)
        parts = {k.child for name in new for k in tables.children[name] if tables.master(k.child) == name}
        new = parts | {link.parent for name in new for link in tables.parents[name]}
    return tables.in_order(found)


def create(connection: Connection, table: PlainTable, schemas: Mapping[str, str]) -> None:
    """Declare it. `schemas` gives the new name of each schema that is restored."""
    home, quote = schemas[table.schema], connection.quote
    full_name = connection.table(table.table, home)
    lines = [_column_sql(connection, table, column, home) for column in table.columns]
    if table.primary_key:
        lines.append(f"PRIMARY KEY ({quote(*table.primary_key)})")
    for link in table.foreign_keys:
        parent_schema, parent = link["parent"]
        if parent_schema not in schemas:
            log.warning(
                "%s is restored without its link to %s.%s, of another lab.",
                table.label,
                parent_schema,
                parent,
            )
            continue
        lines.append(
            f"FOREIGN KEY ({quote(*link['columns'])}) REFERENCES {connection.table(parent, schemas[parent_schema])} "
            f"({quote(*link['columns'].values())}) ON UPDATE CASCADE ON DELETE RESTRICT"
        )
    separate = []
    for index in table.indexes:
        if connection.is_postgres:
            separate.append(
                f"CREATE {'UNIQUE ' * index['is_unique']}INDEX ON {full_name} ({quote(*index['columns'])})"
            )
        else:
            lines.append(f"{'UNIQUE ' * index['is_unique']}INDEX ({quote(*index['columns'])})")
    # A schema that was there before may compare text in another way than the lab's, whose keys these refer to.
    options = "" if connection.is_postgres else f" ENGINE=InnoDB {connection.exact_text()}"
    for column in table.columns if connection.is_postgres else ():
        separate.append(
            f"COMMENT ON COLUMN {full_name}.{quote(column.name)} IS {_literal(connection, column.comment)}"
        )
    for statement in (f"CREATE TABLE {full_name} ({', '.join(lines)}){options}", *separate):
        connection.query(statement, None)
    origins = [(column, *origin.split(".", 1)) for column, origin in table.origins.items()]
    lineage.insert_lineages(
        connection,
        home,
        [(table.table, column, f"{schemas.get(old, old)}.{rest}") for column, old, rest in origins],
    )


def _literal(connection: Connection, text: str) -> str:
    literal = connection._conn.cursor().mogrify("%s", [text])
    return literal.decode() if isinstance(literal, bytes) else str(literal)


def _column_sql(connection: Connection, table: PlainTable, column: StoredColumn, home: str) -> str:
    is_postgres = connection.is_postgres
    if column.choices:
        kind = f"enum({', '.join(_literal(connection, choice) for choice in column.choices)})"
        if is_postgres:  # under the name that DataJoint gives it, by which its tables inherit the type
            digest = hashlib.md5("_".join(sorted(column.choices)).encode(), usedforsecurity=False).hexdigest()
            name = connection.table(f"enum_{digest[:8]}", home)
            if not connection.query("SELECT to_regtype(%s)", [name]).fetchone()[0]:
                connection.query(f"CREATE TYPE {name} AS {kind}", None)
            kind = name
    elif table.backend == connection.address.backend and column.kind != "json":
        kind = column.native_type
    else:
        kind = column.portable_type(connection)
    words = [connection.quote(column.name), kind, "NULL" if column.is_nullable else "NOT NULL"]
    if column.is_counter:
        words.append("GENERATED BY DEFAULT AS IDENTITY" if is_postgres else "AUTO_INCREMENT")
    elif column.default is not None:
        words += [
            "DEFAULT",
            NOW + column.size if column.default == NOW else _literal(connection, column.default),
        ]
    return " ".join(words + ["COMMENT", _literal(connection, column.comment)] * (not is_postgres))


def resume_counters(connection: Connection, table: PlainTable, home: str) -> None:
    """Let PostgreSQL number new rows from after the restored ones, as MariaDB does by itself."""
    full_name = connection.table(table.table, home)
    for column in (column.name for column in table.columns if column.is_counter and connection.is_postgres):
        sql = (
            f"SELECT setval(pg_get_serial_sequence(%s, %s), max({connection.quote(column)})) FROM {full_name}"
        )
        connection.query(sql, [full_name, column])


def new_schema_names(connection: Connection, tables: Iterable[PlainTable], old_home: str) -> dict[str, str]:
    """Each schema keeps its name, unless the server has tables in one of that name. Then it gets the lab's prefix."""
    names = {old_home: connection.lab.schema_name}
    for old in sorted({table.schema for table in tables} - {old_home}):
        is_taken = catalog.schema_exists(connection, old) and graph.tables_in(connection, old)
        names[old] = f"{connection.lab.settings.database.prefix}_{old}"[:63] if is_taken else old
    return names
