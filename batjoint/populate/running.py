"""Populating the whole pipeline, or some tables and all that they need."""

from typing import Any

from batjoint.database.registry import schema
from batjoint.errors import InputError
from batjoint.schemas.jobs import computed_tables, master_of
from batjoint.schemas.running import run_tables, summary


def chosen_tables(tables: tuple[Any, ...]) -> list[Any]:
    """These tables, by class or by name, with all that they need, in order. Every table if none is named."""
    wanted = set()
    for named in tables:
        table = master_of(schema.table(named) if isinstance(named, str) else named)
        if table not in computed_tables():
            raise InputError(f"{table.label} is filled by ingest, not by populate.")
        wanted.update(table.upstream_tables())
    return [table for table in computed_tables() if table in wanted or not tables]


def populate(*tables: Any, restriction: Any = None, display_progress: bool = True) -> dict[str, Any]:
    """Compute what is missing from these tables and from all that they need; from every table by default.

    A job that fails is recorded and does not stop the others. Returns `success_count` and `error_list`.
    """
    restrictions = [] if restriction is None else [restriction]
    return summary(run_tables(chosen_tables(tables), restrictions, display_progress))
