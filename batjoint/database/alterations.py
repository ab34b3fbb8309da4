"""The steps that a migration is made of. Each works on both databases, and may be run again after a crash.

MariaDB commits a change of columns at once, so those steps look first whether they have happened. A `Rewrite`
commits together with the record of its having run. Tables go by their SQL names, as they were at that format.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

from datajoint.declare import compile_attribute

from batjoint.database import catalog
from batjoint.database.catalog import stored_columns
from batjoint.database.connection import Connection


@dataclass(frozen=True)
class SetColumn:
    """Add a column outside the key, or give it another type or default. `line` is as in a definition.

    To add one that may not be NULL: add it with `= null`, fill it with a `Rewrite`, and set it again without.
    """

    table: str
    line: str

    def __call__(self, connection: Connection) -> None:
        context = {"_connection": connection}
        name, sql, _, comment = compile_attribute(self.line, False, [], context, connection.adapter)
        table, column = connection.table(self.table), connection.quote(name)
        if not (present := stored_columns(connection, self.table)):
            return
        if name not in present:
            connection.query(f"ALTER TABLE {table} ADD COLUMN {sql}", None)
        elif not connection.is_postgres:
            connection.query(f"ALTER TABLE {table} MODIFY COLUMN {sql}", None)
        else:
            declared, _, default = sql.removeprefix(column).partition(" DEFAULT ")
            kind = declared.replace("NOT NULL", "").replace("NULL", "")
            changes = [
                "DROP DEFAULT",
                f"TYPE {kind}",
                f"{'SET' if 'NOT NULL' in declared else 'DROP'} NOT NULL",
                *([f"SET DEFAULT {default}"] if default else []),
            ]
            connection.query(
                f"ALTER TABLE {table} " + ", ".join(f"ALTER {column} {c}" for c in changes), None
            )
        if connection.is_postgres:
            connection.query(f"COMMENT ON COLUMN {table}.{column} IS %s", [comment])


@dataclass(frozen=True)
class AddHiddenColumn:
    """Add a column for batjoint's own records to one table, or else to every computed table, the lab's own too."""

    name: str
    table: str | None = None

    def __call__(self, connection: Connection) -> None:
        for entry in catalog.entries(connection).values():
            is_meant = entry.name == self.table if self.table else entry.jobs
            if is_meant and self.name not in entry.hidden_columns:
                catalog.add_hidden_column(connection, entry.name, self.name)
                catalog.record(connection, replace(entry, columns=[*entry.columns, [self.name, "json"]]))


@dataclass(frozen=True)
class RenameColumn:
    table: str
    old: str
    new: str

    def __call__(self, connection: Connection) -> None:
        if self.old in stored_columns(connection, self.table):
            old, new = connection.quote(self.old), connection.quote(self.new)
            connection.query(f"ALTER TABLE {connection.table(self.table)} RENAME COLUMN {old} TO {new}")


@dataclass(frozen=True)
class DropColumn:
    table: str
    name: str

    def __call__(self, connection: Connection) -> None:
        if self.name in stored_columns(connection, self.table):
            table = connection.table(self.table)
            connection.query(f"ALTER TABLE {table} DROP COLUMN {connection.quote(self.name)}")


@dataclass(frozen=True)
class DropTable:
    """Drop a master, named in snake case, with its parts. If the release declares it, it comes back empty."""

    name: str

    def __call__(self, connection: Connection) -> None:
        catalog.drop_tables(connection, self.name)


@dataclass(frozen=True)
class Rewrite:
    """Change rows, exactly once. `{table}` in the statement is the table's full name."""

    table: str
    statement: str

    def __call__(self, connection: Connection) -> None:
        if stored_columns(connection, self.table):
            connection.query(self.statement.replace("{table}", connection.table(self.table)), None)


Alteration = Callable[[Connection], None]
