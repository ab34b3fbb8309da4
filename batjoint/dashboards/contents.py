"""What the lab holds for a session, a unit or an experiment, asked of many tables in one round trip."""

from collections.abc import Callable, Iterable
from typing import Any

from batjoint.dashboards.blocks import Gallery, Link, Picture, title_and_caption
from batjoint.dashboards.figures.base import FIGURES
from batjoint.dashboards.views import View
from batjoint.export.frames import scalar_columns
from batjoint.schemas.jobs import Computed, master_of
from batjoint.schemas.sessions import Session
from batjoint.schemas.step import KEY, Key, Lookup, Step, schema
from batjoint.specs.base import digest

UNIT = ["group_id", "unit_id"]


def ask(tables: Iterable[Any], key: Key, select: Callable[[Any], str]) -> list[tuple[Any, ...]]:
    """The rows of one SELECT per table, each led by its table.

    `select` gives what follows the word SELECT, with `{rows}` for the table restricted by as much of the key
    as it has. The key may hold an `experiment_id`.
    """
    tables, quote, selects, values = list(tables), schema.connection.quote, [], []
    for index, table in enumerate(tables):
        columns, conditions = table.layout().columns, ["TRUE"]
        for name, value in key.items():
            if name in columns:
                conditions.append(f"{quote(name)} = %s")
            elif name == "experiment_id" and "session_id" in columns:
                inner = (
                    f"SELECT subject_id, session_id FROM {Session.full_table_name} WHERE experiment_id = %s"
                )
                conditions.append(f"(subject_id, session_id) IN ({inner})")
            else:
                continue
            values.append(value)
        rows = f"{table.full_table_name} WHERE {' AND '.join(conditions)}"
        selects.append(f"(SELECT {index}, {select(table).format(rows=rows)})")
    answer = schema.connection.query(" UNION ALL ".join(selects), values).fetchall() if tables else ()
    return [(tables[index], *row) for index, *row in answer]


def filled(tables: Iterable[Any], key: Key) -> set[Any]:
    """Those of the tables that have rows for this key. A key with no analysis has no results."""
    asked = [t for t in dict.fromkeys(tables) if "analysis_id" in key or "analysis_id" not in t.layout().key]
    return {row[0] for row in ask(asked, key, lambda table: "1 FROM {rows} LIMIT 1")}


def counts(tables: Iterable[Any], key: Key) -> dict[Any, int]:
    return dict(ask(tables, key, lambda table: "count(*) FROM {rows}"))


def stamp(key: Key) -> str:
    """A fingerprint of all that a figure of this key can be drawn from."""

    def content(table: Any) -> str:
        names = (
            [*KEY, "input_fingerprint", "method_version", *table.hidden_columns]
            if issubclass(table, Step)
            else scalar_columns(table)
        )
        # Each column is hashed by itself, since MariaDB cannot join JSON to text of another collation.
        parts = (f"coalesce(md5(concat({schema.connection.quote(name)})), '')" for name in names)
        return f"md5(concat_ws('|', {', '.join(parts)})) FROM {{rows}}"

    tables = [
        table
        for table in schema.tables()
        if not issubclass(table, Lookup)
        and (table is master_of(table) or not issubclass(master_of(table), Computed))
    ]
    return digest(sorted((table.label, row) for table, row in ask(tables, key, content)))


def is_per_unit(table: Any) -> bool:
    return set(UNIT) <= set(table.layout().key)


def in_order(entries: dict[str, Any]) -> dict[str, Any]:
    """Figures or summaries of the connected lab's tables: those of the inputs first, then area by area."""
    place = {table: index for index, table in enumerate(schema.tables())}
    known = {name: entry for name, entry in entries.items() if entry.table in place}

    def depth(entry: Any) -> tuple[int, str]:
        master = master_of(entry.table)
        return len(master.required_steps()) if issubclass(master, Step) else 0, master.__module__

    return dict(sorted(known.items(), key=lambda item: depth(item[1])))


def figures_for(scope: str, key: Key) -> dict[str, Any]:
    """The figures of this scope that have something to show for the key."""
    entries = {name: entry for name, entry in in_order(FIGURES).items() if entry.scope == scope}

    def witnesses(table: Any) -> list[Any]:
        parts = list(filter(is_per_unit, table.part_tables())) if scope == "unit" else []
        return parts or [table]

    present = filled((table for entry in entries.values() for table in witnesses(entry.table)), key)
    return {name: entry for name, entry in entries.items() if present.intersection(witnesses(entry.table))}


def result_link(table: Any, key: Key, text: str | None = None) -> Link:
    """To the parameters and provenance behind a table's rows: of one session, or else the list of sessions."""
    master = master_of(table)
    names = master.layout().key
    if issubclass(master, Computed) and set(names) <= set(key):
        return Link(
            text or master.label, View.of("result", {name: key[name] for name in names}, table=master.label)
        )
    return table_link(master, key, text)


def table_link(table: Any, key: Key, text: str | None = None, **settings: Any) -> Link:
    scope = {name: value for name, value in key.items() if name in (*table.layout().key, "experiment_id")}
    return Link(text or table.label, View.of("table", scope, table=table.label, **settings))


def gallery(entries: dict[str, Any], key: Key) -> Gallery:
    return Gallery(
        [
            Picture(
                View.of("figure", key, figure=name),
                *title_and_caption(entry.function),
                result_link(entry.table, key),
            )
            for name, entry in entries.items()
        ]
    )
