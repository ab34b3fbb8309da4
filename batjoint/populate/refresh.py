"""Making jobs run again: those that failed, and those whose results are outdated."""

import logging
from collections import Counter, defaultdict
from collections.abc import Collection
from typing import Any

from batjoint.database.deletion import Plan, listing
from batjoint.database.graph import Graph, Name
from batjoint.database.registry import schema
from batjoint.populate import staleness
from batjoint.populate.job_graph import Job, Scope, Survey, fetch_keys
from batjoint.schemas.jobs import computed_tables, forget_failures
from batjoint.schemas.sessions import Session

log = logging.getLogger("batjoint")


def forget(scope: Scope) -> int:
    """Forget the failures that stand in the scope's way, so that they are pending again. Their number."""
    failed = defaultdict(list)
    for job, _ in Survey(scope).failures():
        failed[job.table].append(job.key)
    with schema.connection.atomic():
        for label, keys in failed.items():
            forget_failures(keys, [schema.table(label)])
    return sum(map(len, failed.values()))


def delete_outdated(scope: Scope, delete_typed: bool = False) -> set[Job]:
    """Delete the outdated rows that the scope has or needs, with all that was made from them. What to refill.

    Each session is one transaction. A row that populate could not make again is left alone.
    """
    if not (found := _outdated(scope, True)):
        return set()
    graph, lost = Graph(schema.connection), Counter[str]()
    if not delete_typed:
        Plan(found.values(), graph=graph).refuse_typed()
    deleted: set[Job] = set()
    for key in (Session.proj() & [rows.proj() for rows in found.values()]).keys():
        with schema.connection.atomic():
            (Session & key).lock()
            plan = Plan(
                _outdated(scope, key, found).values(), graph=graph
            )  # another process may have been first
            if not delete_typed:
                plan.refuse_typed()
            plan.carry_out()
        lost.update(plan.counts())
        if plan.saved:
            log.warning("%s", plan.where_saved())
        for table in computed_tables():
            deleted.update(
                Job(table.label, v) for v in plan.keys.get(Name(table.database, table.table_name), ())
            )
    if lost:
        log.info("Deleted what was outdated or made from such: %s.", listing(lost))
    return deleted


def _outdated(scope: Scope, sessions: Any, among: Collection[Any] | None = None) -> dict[Any, Any]:
    """For each table with any, a query of the rows that are outdated in their own right and can be made again."""
    named, found = [schema.table(label) for label in scope.tables], {}
    for table in scope.needed_tables() if among is None else among:
        if stale := staleness.outdated([table], sessions)[table]:
            readers = [reader for reader in named if table in reader.upstream_tables()]
            within = [scope.narrow(reader, reader.declared()).proj() for reader in readers]
            wanted = fetch_keys(table, table & sessions & table.applicable().proj() & within)
            if keys := [Job(table.label, values).key for values in sorted(wanted & stale.keys())]:
                found[table] = table & keys
    return found
