"""Making jobs run again: those that failed, and those whose method has changed."""

import logging
from collections import defaultdict
from typing import Any

from batjoint.database.deletion import Plan
from batjoint.database.registry import schema
from batjoint.populate.survey import Job, Scope, Survey, fetch_keys
from batjoint.schemas.jobs import computed_tables, forget_failures
from batjoint.schemas.sessions import Session


def forget(scope: Scope) -> int:
    """Forget the failures that stand in the scope's way, so that they are pending again. Their number."""
    failed = defaultdict(list)
    for job, _ in Survey(scope).failures():
        failed[job.table].append(job.key)
    with schema.connection.atomic():
        for label, keys in failed.items():
            forget_failures(keys, [schema.table(label)])
    return sum(map(len, failed.values()))


def delete_outdated(scope: Scope) -> set[Job]:
    """Delete the outdated rows that the scope has or needs, with all that was made from them. What to refill.

    Each session is one transaction. A row that populate could not make again is left alone.
    """
    deleted: set[Job] = set()
    by_session = defaultdict(list)
    for table, values in _outdated(scope):
        by_session[values[:2]].append((table, Job(table.label, values).key))
    for _, rows in sorted(by_session.items()):
        with schema.connection.atomic():
            (Session & rows[0][1]).lock()
            # Another process may have refreshed it since.
            plan = Plan(table & key & f"method_version < {table.version}" for table, key in rows)
            plan.carry_out()
        for table in set(plan.keys) & set(computed_tables()):
            deleted.update(Job(table.label, values) for values in plan.keys[table])
    if deleted:
        logging.getLogger("batjoint").info(
            "Deleted %d results that were outdated or made from such.", len(deleted)
        )
    return deleted


def _outdated(scope: Scope) -> list[tuple[Any, tuple[Any, ...]]]:
    named = [schema.table(label) for label in scope.tables]
    found = []
    for table in scope.needed_tables():
        if "method_version" not in table.layout().columns:
            continue
        old = (table & f"method_version < {table.version}").proj()
        if old:
            readers = [reader for reader in named if table in reader.upstream_tables()]
            within = [scope.narrow(reader, reader.declared()).proj() for reader in readers]
            found += [
                (table, values) for values in fetch_keys(table, old & table.applicable().proj() & within)
            ]
    return found
