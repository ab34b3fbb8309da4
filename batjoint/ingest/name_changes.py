"""Giving a subject or a day another name, with everything that refers to it."""

import logging
from typing import Any

from batjoint.database.deletion import Plan, listing
from batjoint.database.graph import Graph, Name
from batjoint.database.key_change import change_key
from batjoint.database.registry import schema
from batjoint.database.store_owner import refuse_copy
from batjoint.errors import InputError, did_you_mean
from batjoint.ingest import duplicate_days
from batjoint.ingest.changes import refuse_other_case
from batjoint.schemas.sessions import Session
from batjoint.schemas.subjects import Subject
from batjoint.specs.base import check_id

log = logging.getLogger("batjoint")


def rename(old: str, new: str, replace: bool = False, delete_typed: bool = False) -> dict[str, str]:
    """Rename a subject, as in `rename("bat1", "Zuzu")`, or a day, as in `rename("bat1/d1", "bat1/2025-03-14")`.

    Its results and the rows of the lab's own tables follow, in every schema, in one transaction. The specs are
    yours to edit. Returns, for each day by its new name, the name that still seeds its shuffles.

    With `replace`, what is stored under the new name is deleted first, provided that it is the same recording,
    ingested a second time. `delete_typed` lets that take along rows that people entered, after saving them.
    """
    source, target = _keys(old, new)
    table = Session if "session_id" in source else Subject
    *parents, column = table.layout().key
    with schema.connection.lock("ingest"), schema.connection.atomic():
        if not table & source:
            known = ["/".join(key.values()) for key in table.keys()]
            raise InputError(f'There is no {table.label.lower()} "{old}".{did_you_mean(old, known)}')
        refuse_copy(schema.connection)
        (Session & [source, target]).lock()
        graph = Graph(schema.connection)
        plan = _clear_the_way(table, source, target, graph, replace, delete_typed)
        siblings = (table & {name: source[name] for name in parents}) - source
        refuse_other_case(siblings, column, target[column], "Nothing was renamed")
        days = (Session & source).proj("seeded_as").to_dicts()
        change_key(graph, Name(table.database, table.table_name), list(source.values()), target[column])
        seeds = {}
        for day in days:
            first, renamed = day["seeded_as"] or _name(day), day | target
            seeds[_name(renamed)] = first
            Session().overwrite(renamed | {"seeded_as": None if first == _name(renamed) else first})
    if plan.rows:
        log.info("Deleted the second copy: %s.", listing(plan.counts()))
    if plan.saved:
        log.warning("%s", plan.where_saved())
    return seeds


def _name(day: dict[str, Any]) -> str:
    return f"{day['subject_id']}/{day['session_id']}"


def _keys(old: str, new: str) -> tuple[dict[str, str], dict[str, str]]:
    before, after = old.split("/"), new.split("/")
    if len(before) == 2 and len(after) == 1:
        after = [before[0], new]
    if len(before) != len(after) or len(before) > 2:
        raise InputError(
            "Name two subjects, as in `bat1 Zuzu`, or two days, as in `bat1/d1 bat1/2025-03-14`."
        )
    if before[:-1] != after[:-1]:
        raise InputError(
            "A day cannot move to another subject, whose species and implants may differ. Delete the day, and "
            "ingest it under that subject."
        )
    if before == after:
        raise InputError(f"{old} has that name already.")
    try:
        check_id(after[-1])
    except ValueError as error:
        raise InputError(f"{error}.") from None
    columns = Session.layout().key
    return dict(zip(columns, before, strict=False)), dict(zip(columns, after, strict=False))


def _clear_the_way(
    table: Any,
    source: dict[str, str],
    target: dict[str, str],
    graph: Graph,
    replace: bool,
    delete_typed: bool,
) -> Plan:
    plan, name = Plan([table & target], graph=graph), "/".join(target.values())
    if not plan.rows:
        return plan
    ours, theirs = ({tuple(key.values()) for key in (Session & side).keys()} for side in (source, target))
    copies = {
        day for group in duplicate_days.stored_twice([source, target]) if ours & set(group) for day in group
    }
    for day in sorted(theirs - copies):
        raise InputError(
            f"The lab has {'/'.join(day)} already, which is another recording. Choose another name."
        )
    if not replace:
        raise InputError(
            f"The lab has {name} already, with no recording of its own. Add --replace to delete it first."
        )
    if not delete_typed:
        plan.refuse_typed()
    plan.carry_out()
    return plan
