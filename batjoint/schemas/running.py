"""Running the jobs of several tables in this process, in dependency order."""

import logging
from collections.abc import Sequence
from typing import Any

import datajoint as dj
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from batjoint.errors import BatjointError, InputError
from batjoint.schemas.jobs import Outcome

log = logging.getLogger("batjoint")


def describe(key: dict[str, Any]) -> str:
    return "/".join(map(str, key.values()))


def run_tables(
    tables: Sequence[Any],
    restrictions: Sequence[Any] = (),
    show_progress: bool = True,
    max_calls: int | None = None,
) -> list[Outcome]:
    """Run every job that is ready. A failed job is recorded and logged, and the others go on."""
    outcomes = []
    console = Console(stderr=True)
    columns = (TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    for table in tables:
        worker = table()
        keys = ((worker.key_source & dj.AndList(restrictions)) - worker.proj()).keys()
        keys = keys[: max_calls if table is tables[-1] else None]
        if not keys:
            continue
        worker.jobs.insert(
            [{**key, "status": "pending", "priority": 5} for key in keys], skip_duplicates=True
        )
        with Progress(*columns, console=console, disable=not show_progress) as progress:
            for key in progress.track(keys, description=f"{table.label:<20}"):
                if outcome := worker.run_job(key):
                    outcomes.append(outcome)
                    if outcome.error:
                        log.error("%s failed for %s: %s", table.label, describe(key), outcome.error)
    return outcomes


def summary(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """What DataJoint's `populate` returns."""
    errors = [(outcome.key, outcome.error) for outcome in outcomes if outcome.error]
    return {"success_count": len(outcomes) - len(errors), "error_list": errors}


def populate_table(
    table: Any,
    restrictions: Sequence[Any],
    *,
    display_progress: bool = True,
    suppress_errors: bool = True,
    max_calls: int | None = None,
    reserve_jobs: bool = True,
) -> dict[str, Any]:
    """A table's own `populate`. Jobs are always reserved. The count is of this table's rows alone."""
    if table.restriction:
        raise InputError("Pass the restriction to populate(...) instead of restricting the table.")
    outcomes = run_tables(table.upstream_tables(), restrictions, display_progress, max_calls)
    result = summary([outcome for outcome in outcomes if outcome.error or outcome.table == type(table).label])
    if result["error_list"] and not suppress_errors:
        raise BatjointError(result["error_list"][0][1])
    return result
