"""Making a class that was written for plain DataJoint one of the lab's tables."""

from typing import Any

import datajoint as dj

from batjoint.database.tables import Lookup, Manual, Part

BASES: dict[type, type] = {dj.Manual: Manual, dj.Lookup: Lookup}
"""The base class that takes the place of each of DataJoint's. Computed tables add theirs."""


def _rebuilt(table: type, base: type, members: dict[str, Any]) -> Any:
    """A subclass, so that `super()` in the user's methods goes on to our base."""
    named = {"__module__": table.__module__, "__qualname__": table.__qualname__, "__doc__": table.__doc__}
    return type(base)(table.__name__, (table, base), named | members)  # type: ignore[misc]


def adopted(table: Any) -> Any:
    """The same table with batjoint's inserts, deletes and jobs."""
    base = next(ours for theirs, ours in BASES.items() if issubclass(table, theirs))
    members = {name: member for owner in reversed(table.__mro__) for name, member in vars(owner).items()}
    parts = {
        name: _rebuilt(member, Part, {})
        for name, member in members.items()
        if isinstance(member, type) and issubclass(member, dj.Part)
    }
    return _rebuilt(table, base, parts)
