"""The tables that hang together with a lab's, in any schema, as the server's own foreign keys tell it.

Whatever must reach every row that depends on another (deleting, renaming, backing up) starts from here, and
not from the classes that one process happens to have.
"""

import functools
import graphlib
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from datajoint.utils import to_camel_case

from batjoint.database import catalog
from batjoint.database.connection import Connection


class Name(NamedTuple):
    schema: str
    table: str


@dataclass(frozen=True, eq=False)
class ForeignKey:
    child: Name
    parent: Name
    columns: dict[str, str]  # the parent's column for each of the child's


_SYSTEM_SCHEMAS = ("information_schema", "mysql", "performance_schema", "sys")
_TABLES = {
    "postgresql": """
        SELECT nspname, relname FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace
        WHERE relkind IN ('r', 'p') AND NOT relispartition AND nspname !~ '^pg_'""",
    "mysql": """
        SELECT table_schema, table_name FROM information_schema.tables
        WHERE table_type IN ('BASE TABLE', 'SYSTEM VERSIONED') AND table_schema = %s""",
}
_CROSSINGS = {
    "postgresql": """
        SELECT DISTINCT ours.nspname, theirs.nspname FROM pg_constraint
        JOIN pg_class ON pg_class.oid = confrelid JOIN pg_namespace ours ON ours.oid = connamespace
        JOIN pg_namespace theirs ON theirs.oid = relnamespace WHERE contype = 'f' AND ours.oid <> theirs.oid""",
    "mysql": """
        SELECT DISTINCT constraint_schema, unique_constraint_schema FROM information_schema.referential_constraints
        WHERE constraint_schema <> unique_constraint_schema""",
}
# One row for each column of a primary or foreign key: table, key, column, and the schema, table and column meant.
_KEYS = {
    "postgresql": """
        SELECT child.relname, conname, ours.attname, there.nspname, parent.relname, theirs.attname
        FROM pg_constraint JOIN pg_namespace here ON here.oid = connamespace
        JOIN pg_class child ON child.oid = conrelid
        CROSS JOIN LATERAL unnest(conkey, confkey) WITH ORDINALITY AS pair (own, other, place)
        JOIN pg_attribute ours ON ours.attrelid = conrelid AND ours.attnum = own
        LEFT JOIN pg_class parent ON parent.oid = confrelid
        LEFT JOIN pg_namespace there ON there.oid = parent.relnamespace
        LEFT JOIN pg_attribute theirs ON theirs.attrelid = confrelid AND theirs.attnum = other
        WHERE contype IN ('p', 'f') AND here.nspname = %s ORDER BY child.relname, pg_constraint.oid, place""",
    "mysql": """
        SELECT table_name, constraint_name, column_name,
            referenced_table_schema, referenced_table_name, referenced_column_name
        FROM information_schema.key_column_usage
        WHERE table_schema = %s AND (constraint_name = 'PRIMARY' OR referenced_table_name IS NOT NULL)
        ORDER BY table_name, constraint_name, ordinal_position""",
}


def schemas_of_no_lab(connection: Connection) -> list[str]:
    """The schemas that this account sees, but for the server's own and those of batjoint's labs."""
    if connection.is_postgres:
        sql = "SELECT DISTINCT schemaname, tablename = %s FROM pg_tables WHERE schemaname !~ '^pg_'"
    else:
        sql = "SELECT DISTINCT table_schema, table_name = %s FROM information_schema.tables"
    rows = connection.query(sql, [catalog.FORMAT_TABLE]).fetchall()
    return sorted(
        {name for name, _ in rows} - {name for name, is_lab in rows if is_lab} - set(_SYSTEM_SCHEMAS)
    )


def tables_in(connection: Connection, schema_name: str) -> list[Name]:
    """A schema's tables, without DataJoint's and batjoint's bookkeeping."""
    sql = _TABLES[connection.address.backend] + " AND nspname = %s" * connection.is_postgres
    rows = connection.query(sql, [schema_name]).fetchall()
    return sorted(Name(*row) for row in rows if not row[1].startswith("~"))


class Graph:
    """The lab's schema, and every schema that refers to it, directly or through others."""

    def __init__(self, connection: Connection) -> None:
        self.connection, self.home = connection, connection.lab.schema_name
        self.entries = {Name(self.home, name): entry for name, entry in catalog.entries(connection).items()}
        self.primary_keys: dict[Name, list[str]] = {}
        self.parents: dict[Name, list[ForeignKey]] = defaultdict(list)
        self.children: dict[Name, list[ForeignKey]] = defaultdict(list)
        self._schemas: set[str] = set()
        crossings = connection.query(_CROSSINGS[connection.address.backend]).fetchall()
        new = {self.home}
        while new:
            self.include(new)
            new = {child for child, parent in crossings if parent in new} - self._schemas

    def include(self, schemas: Iterable[str]) -> None:
        """Read the keys of these schemas too."""
        for schema_name in sorted(set(schemas) - self._schemas):
            self._schemas.add(schema_name)
            links: dict[tuple[str, str], ForeignKey] = {}
            rows = self.connection.query(_KEYS[self.connection.address.backend], [schema_name]).fetchall()
            for table, constraint, column, *there, parent_column in rows:
                name = Name(schema_name, table)
                if parent_column is None:
                    self.primary_keys.setdefault(name, []).append(column)
                else:
                    link = links.setdefault((table, constraint), ForeignKey(name, Name(*there), {}))
                    link.columns[column] = parent_column
            for link in links.values():
                self.parents[link.child].append(link)
                self.children[link.parent].append(link)

    def sql(self, name: Name) -> str:
        return self.connection.table(name.table, name.schema)

    def key(self, name: Name) -> list[str]:
        """The columns that tell its rows apart. Without a primary key, those of its foreign keys have to do."""
        return self.primary_keys.get(name) or [
            *{c: None for link in self.parents[name] for c in link.columns}
        ]

    def label(self, name: Name) -> str:
        """Its name as written in Python, after its schema's if that is not the lab's: `mine.SameCell`."""
        if name in self.entries:
            return self.entries[name].label
        words = ".".join(to_camel_case(word) for word in name.table.lstrip("_#").split("__"))
        return words if name.schema == self.home else f"{name.schema}.{words}"

    def master(self, name: Name) -> Name:
        """The table that it is a part of, or itself."""
        match = re.fullmatch(r"([_#]*[a-z].*?)__.+", name.table)
        master = Name(name.schema, match[1]) if match else name
        return master if any(link.parent == master for link in self._above(name)) else name

    def _above(self, name: Name) -> list[ForeignKey]:
        """Its foreign keys, and those of the sibling parts that it refers to."""
        prefix = name.table.rpartition("__")[0] + "__"
        siblings = {k.parent for k in self.parents[name] if k.parent.table.startswith(prefix)} - {name}
        return [*self.parents[name], *(link for sibling in siblings for link in self._above(sibling))]

    def is_built_in(self, name: Name) -> bool:
        return name in self.entries and self.entries[name].is_builtin

    def is_computed(self, name: Name) -> bool:
        """Whether it is a Computed or Imported table, or a part of one, so that `populate` can fill it again."""
        return name.table.startswith("_")

    def is_typed(self, name: Name) -> bool:
        """Whether people enter its rows: it is a lab's own table, and nothing can compute it again."""
        return not self.is_built_in(name) and not self.is_computed(name)

    def descendants(self, names: Iterable[Name]) -> set[Name]:
        """These tables, and all that refer to them."""
        found, queue = set(names), list(names)
        while queue:
            new = {link.child for link in self.children[queue.pop()]} - found
            found |= new
            queue += new
        return found

    def in_order(self, names: Iterable[Name]) -> list[Name]:
        """These tables, each after those of them that it refers to."""
        wanted = set(names)
        parents = {
            name: sorted({k.parent for k in self.parents[name]} & wanted - {name}) for name in sorted(wanted)
        }
        return list(graphlib.TopologicalSorter(parents).static_order())

    @functools.cached_property
    def readers(self) -> dict[Name, list[Name]]:
        """For each of the lab's tables, the steps that name it as an input, with no foreign key."""
        found = defaultdict(list)
        for name, entry in self.entries.items():
            for source in entry.inputs:
                found[Name(self.home, source)].append(name)
        return found
