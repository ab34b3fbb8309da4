"""Deleting rows together with everything that was made from them."""

import sys
from collections.abc import Iterable
from typing import Any

import datajoint as dj

from batjoint.database import catalog
from batjoint.database.registry import schema
from batjoint.errors import InputError

_KEYS_PER_STATEMENT = 500


class Plan:
    """The keys that must go from each table when the rows of `roots` go.

    It follows foreign keys and each step's declared inputs, and a part takes its master with it. It works
    from fetched keys, because DataJoint's cascade evaluates a restriction again after deleting its children.
    With `lock`, inside a transaction, it first waits for jobs that are running on the sessions concerned.
    """

    def __init__(self, roots: Iterable[Any], lock: bool = False) -> None:
        self.keys: dict[Any, set[tuple[Any, ...]]] = {}
        for root in roots:
            self._add(type(root), root.proj().cursor().fetchall())
        if lock:
            self._wait_for_jobs()
        for master in schema.masters():
            for table in (master, *master.part_tables()):
                for link in table.layout().links:
                    self._follow(master, table, link.parent, link.columns)
            for source in master.inputs():
                shared = {name: name for name in master.layout().key if name in source.layout().key}
                self._follow(master, master, source, shared)

    def _add(self, master: Any, keys: Iterable[tuple[Any, ...]]) -> None:
        if found := set(map(tuple, keys)):
            self.keys.setdefault(master, set()).update(found)

    def _wait_for_jobs(self) -> None:
        for guard in (table for table in schema.masters() if getattr(table, "guards_jobs", False)):
            for table, keys in self.keys.items():
                shared = [
                    (i, name) for i, name in enumerate(table.layout().key) if name in guard.layout().columns
                ]
                distinct = {tuple((name, key[i]) for i, name in shared) for key in keys}
                (guard & [dict(key) for key in sorted(distinct)]).lock()

    def _conditions(self, master: Any) -> list[tuple[str, list[Any]]]:
        """SQL conditions, with their arguments, that together pick the doomed rows of a master or its parts."""
        names = master.layout().key
        keys = sorted(self.keys.get(master, ()))
        one = f"({' AND '.join(f'{schema.connection.quote(name)} = %s' for name in names)})"
        batches = (keys[i : i + _KEYS_PER_STATEMENT] for i in range(0, len(keys), _KEYS_PER_STATEMENT))
        return [
            (" OR ".join([one] * len(batch)), [value for key in batch for value in key]) for batch in batches
        ]

    def _follow(self, master: Any, table: Any, parent: Any, columns: dict[str, str]) -> None:
        source = getattr(parent, "_master", None) or parent
        if source is master or not columns:
            return
        quote = schema.connection.quote
        for condition, arguments in self._conditions(source):
            sql = (
                f"SELECT DISTINCT {quote(*master.layout().key)} FROM {table.full_table_name} "
                f"WHERE ({quote(*columns)}) IN "
                f"(SELECT {quote(*columns.values())} FROM {parent.full_table_name} WHERE {condition})"
            )
            self._add(master, schema.connection.query(sql, arguments).fetchall())

    def counts(self) -> dict[str, int]:
        """How many rows would go from each table, parts aside, in pipeline order."""
        return {table.label: len(self.keys[table]) for table in schema.masters() if table in self.keys}

    def carry_out(self) -> dict[Any, int]:
        """Delete them. Call it in the transaction that made the plan."""
        outside = catalog.outside_readers(schema.connection, {table.table_name for table in schema.tables()})
        for master in reversed(schema.masters()):
            for condition, arguments in self._conditions(master):
                for table in reversed((master, *master.part_tables())):
                    for reader in outside.get(table.table_name, ()):
                        _delete_outside(reader, table, condition, arguments)
                    schema.connection.query(
                        f"DELETE FROM {table.full_table_name} WHERE {condition}", arguments
                    )
        return {table: len(keys) for table, keys in self.keys.items()}


def _delete_outside(reader: str, table: Any, condition: str, arguments: list[Any]) -> None:
    """Rows of a table that this process has no class for: a lab's own, perhaps in another schema."""
    connection = schema.connection
    free = dj.FreeTable(connection, reader)
    shared = [name for name in table.layout().key if name in free.heading.names]
    if shared:
        sql = f"SELECT DISTINCT {connection.quote(*shared)} FROM {table.full_table_name} WHERE {condition}"
        keys = [dict(row) for row in connection.query(sql, arguments, as_dict=True).fetchall()]
        if keys and free & keys:
            (free & keys).delete(transaction=False, prompt=False, part_integrity="cascade")


def delete(query: Any, prompt: bool) -> int:
    """Delete a table's restricted rows with all that depends on them; ask first if `prompt`."""
    if prompt:
        counts = Plan([query]).counts()
        if not counts:
            return 0
        print(
            "This deletes:",
            *(f"  {count} of {label}" for label, count in counts.items()),
            sep="\n",
            file=sys.stderr,
        )
        shown = query.keys()
        try:
            if input("Delete? [yes, No] ").strip().lower() not in ("y", "yes"):
                return 0
        except (EOFError, OSError):
            raise InputError("Nothing was deleted: nobody could be asked. Pass prompt=False.") from None
        query = type(query)() & shown
    with schema.connection.atomic():
        return Plan([query], lock=True).carry_out().get(type(query), 0)
