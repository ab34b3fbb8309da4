"""Changing the last column of a row's key, there and in every table that inherits it, in any schema."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from batjoint.database.graph import Graph, Name
from batjoint.errors import InputError

Copy = tuple[str, ...]  # the columns in which a table holds the key, under whatever names


def _copies(graph: Graph, root: Name) -> dict[Name, set[Copy]]:
    found: dict[Name, set[Copy]] = defaultdict(set, {root: {tuple(graph.key(root))}})
    for name in graph.in_order(graph.descendants([root])):
        for link in graph.parents[name]:
            ours = {theirs: own for own, theirs in link.columns.items()}
            inherited = [copy for copy in found.get(link.parent, ()) if set(copy) <= set(ours)]
            found[name].update(tuple(ours[column] for column in copy) for copy in inherited)
    for name, entry in graph.entries.items():  # job tables have no foreign keys
        if entry.jobs and found.get(name):
            jobs = Name(name.schema, f"~~{name.table.lstrip('_')}")
            found[jobs] = {copy for copy in found[name] if set(copy) <= set(graph.key(name))}
    return {name: copies for name, copies in found.items() if copies}


def change_key(graph: Graph, root: Name, old: Sequence[Any], new: Any) -> None:
    """Give the row of `root` with the key `old` the value `new` in its key's last column. Needs a transaction.

    Neither database's own cascade gets through a table that inherits the key by two ways. So all tables change
    at once: in one statement on PostgreSQL, and with the checks off on MariaDB.
    """
    connection, updates = graph.connection, []

    def matches(copy: Copy) -> str:
        return "(" + " AND ".join(f"{connection.quote(column)} = %s" for column in copy) + ")"

    for name, copies in _copies(graph, root).items():
        by_column = defaultdict(list)
        for copy in sorted(copies):
            by_column[copy[-1]].append(matches(copy))
        changes, values = [], []
        for column, tests in by_column.items():
            quoted, any_test = connection.quote(column), " OR ".join(tests)
            torn = f"SELECT 1 FROM {graph.sql(name)} WHERE ({any_test}) AND NOT ({' AND '.join(tests)})"
            if len(tests) > 1 and connection.query(torn, [*old] * 2 * len(tests)).rowcount:
                raise InputError(
                    f"Nothing was renamed: in {graph.label(name)}, the column {column} stands for this "
                    f"{root.table} and for another at once. Delete those rows first."
                )
            changes.append(f"{quoted} = CASE WHEN {any_test} THEN %s ELSE {quoted} END")
            values += [*old] * len(tests) + [new]
        where = " OR ".join(test for tests in by_column.values() for test in tests)
        updates.append(
            (
                f"UPDATE {graph.sql(name)} SET {', '.join(changes)} WHERE {where}",
                values + [*old] * len(copies),
            )
        )
    if connection.is_postgres:
        steps = ", ".join(f"t{index} AS ({sql})" for index, (sql, _) in enumerate(updates))
        connection.query(f"WITH {steps} SELECT 1", [value for _, values in updates for value in values])
        return
    connection.query("SET foreign_key_checks = 0")
    try:
        for sql, values in updates:
            connection.query(sql, values)
        connection.query("SET foreign_key_checks = 1")
    except BaseException:
        connection.hang_up()  # this line must not be used again with its checks off
        raise
