"""Keeping a Lookup's rows equal to the `contents` of its class."""

import contextlib
import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from datajoint import errors

from batjoint.database import catalog
from batjoint.database.deletion import Plan, listing
from batjoint.database.graph import Name
from batjoint.database.values import as_rows, plain
from batjoint.specs.base import digest


def follow_contents(table: Any, entry: catalog.Entry) -> None:
    """Add and edit the rows that the class lists, and remove those that it listed before and lists no more.

    Rows that were inserted by other means stay, and so does a row that anything still refers to.
    """
    names, connection = list(table.layout().columns), table().connection
    rows = [
        r if isinstance(r, Mapping) else dict(zip(names, r, strict=True)) for r in as_rows(table.contents)
    ]
    listed = [
        {"key": plain({n: row.get(n) for n in table.layout().key}), "row": digest(plain(row))} for row in rows
    ]
    if listed == entry.contents:
        return
    # An account that may only read works with the rows as they are.
    with contextlib.suppress(errors.AccessError), connection.lock("declaration"), connection.atomic():
        for row, item in zip(rows, listed, strict=True):
            if not table & item["key"]:
                table.insert1(row)
            elif item not in (entry.contents or ()) and len(names) > len(item["key"]):
                table().overwrite(
                    {name: row.get(name, table.layout().columns[name].default_value) for name in names}
                )
        keys = [item["key"] for item in listed]
        kept = [
            item
            for item in entry.contents or ()
            if item["key"] not in keys and not _remove(table, item["key"])
        ]
        catalog.record(connection, replace(entry, contents=listed + kept))


def _remove(table: Any, key: dict[str, Any]) -> bool:
    plan = Plan([table & key])
    if users := plan.counts(lambda name: name != Name(table.database, table.table_name)):
        logging.getLogger("batjoint").warning(
            "%s is not among the contents of %s any more, and stays because it is used by %s. Delete that row to "
            "remove it.",
            *(key, table.label, listing(users)),
        )
        return False
    plan.carry_out()
    return True
