"""Which store is the lab's, and which is only a copy of it.

A store is marked with its lab's id, and a copy carries that mark along. So the store also notes its own place
and that of an embedded database. A place is a file's inode, which a copy does not keep and a move within a disk
does, together with the host and path at which it was last seen.
"""

import contextlib
import json
import os
import secrets
import socket
from pathlib import Path
from typing import Any

from batjoint.database import catalog
from batjoint.database.connection import Connection
from batjoint.database.embedded import EmbeddedServer
from batjoint.database.lab import Lab
from batjoint.errors import LabError

OWNER_FILE = ".lab"
PLACES_FILE = ".places"
_MOUNT = "Mount the lab's store there, or say where it is in batjoint.toml or BATJOINT_STORE."

Place = dict[str, Any]


def _place(file: Path) -> Place:
    return {"host": socket.gethostname(), "path": str(file), "inode": file.stat().st_ino}


def _places(lab: Lab) -> dict[str, Place]:
    found = {"store": _place(lab.store / OWNER_FILE)}
    return found | {"database": _place(EmbeddedServer(lab).data.resolve())} if lab.is_embedded else found


def _is_same(one: Place, other: Place) -> bool:
    if one["host"] == other["host"]:
        if one["path"] == other["path"]:
            return True
        if os.path.exists(other["path"]):  # the snapshot of a disk keeps its inodes
            return os.path.samefile(one["path"], other["path"])
    return bool(one["inode"] == other["inode"])


def _read(store: Path, name: str) -> str:
    try:
        return (store / name).read_text().strip()
    except FileNotFoundError:
        return ""
    except OSError as error:
        raise LabError(f"Cannot read the store {store}: {error.strerror}. {_MOUNT}") from None


def _write(store: Path, name: str, text: str) -> None:
    draft = store / f"{name}.{secrets.token_hex(4)}"
    try:
        draft.write_text(text)
        draft.replace(store / name)
    except OSError as error:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise LabError(f"Cannot write to the store {store}: {error.strerror}. Free or mend it.") from None


def _noted(store: Path) -> dict[str, list[Place]]:
    try:
        return dict(json.loads(_read(store, PLACES_FILE) or "{}"))
    except (ValueError, TypeError):
        return {"store": []}


def _sample_arrays(connection: Connection) -> list[str]:
    """The path of one array from each column that holds any."""
    selects = [
        f"SELECT {column} FROM {connection.table(entry.name)} WHERE {column} IS NOT NULL LIMIT 1"
        for entry in catalog.entries(connection).values()
        for column in map(connection.quote, entry.array_columns)
    ]
    values = [value for select in selects for (value,) in connection.query(select).fetchall()]
    return [(json.loads(value) if isinstance(value, str | bytes) else value)["path"] for value in values]


def check_readable(connection: Connection) -> bool:
    """Refuse another lab's store, and a bare mount point. Whether the store bears this lab's mark."""
    store = connection.lab.store
    owner = _read(store, OWNER_FILE)
    if owner and owner != catalog.read_format(connection).lab_id:
        raise LabError(f"{store} is the store of another lab, or one that this lab has left. {_MOUNT}")
    if not owner:
        samples = _sample_arrays(connection)
        if not store.is_dir() or (samples and not any((store / path).exists() for path in samples)):
            raise LabError(f"The lab's arrays are not in {store}. {_MOUNT}")
    return bool(owner)


def check_writable(connection: Connection) -> None:
    """Refuse as well a copy of the store, and a copy of the lab. A lab with no arrays takes an unmarked store."""
    lab, store = connection.lab, connection.lab.store
    is_self_contained = lab.is_embedded and store.is_relative_to(lab.folder.resolve())
    if not check_readable(connection):
        if not is_self_contained and _sample_arrays(connection):
            raise LabError(_copied_store(lab, f"it lacks the file {OWNER_FILE}"))
        _write(store, OWNER_FILE, catalog.read_format(connection).lab_id)
        (store / PLACES_FILE).unlink(missing_ok=True)
    here, noted = _places(lab), _noted(store)
    if is_self_contained or not noted:  # a copy of a self-contained lab shares nothing with the original
        known = {what: [place] for what, place in here.items()}
    else:
        known = {what: _recognised(lab, what, place, noted.get(what, [])) for what, place in here.items()}
    if known != noted:
        _write(store, PLACES_FILE, json.dumps(known))


def refuse_copy(connection: Connection) -> None:
    """Refuse a folder that shares a lab's server and holds a copy of its store. What it changes, the original loses."""
    if not connection.lab.is_embedded and (connection.lab.store / OWNER_FILE).exists():
        check_writable(connection)


def _recognised(lab: Lab, what: str, place: Place, noted: list[Place]) -> list[Place]:
    """The noted places, with this host's brought up to date. One that is not among them is refused."""
    if any(_is_same(place, other) for other in noted):
        return [place if other["host"] == place["host"] else other for other in noted]
    original = f"{Path(noted[0]['path']).parent} on {noted[0]['host']}" if noted else "another place"
    if what == "store":
        raise LabError(_copied_store(lab, f"it was made as {original}"))
    raise LabError(
        f"The store {lab.store} belongs to the database in {original}, and this lab is a copy of that one. It may "
        "read the arrays, but neither write nor remove any. For a lab of its own, use `batjoint backup` and "
        "`batjoint restore`. If the lab has moved here for good, run `batjoint claim-store`."
    )


def _copied_store(lab: Lab, evidence: str) -> str:
    return (
        f"{lab.store} is a copy of the lab's store: {evidence}. This folder still shares the original's "
        "database, so what it deleted would be gone there too, and arrays written here would be missing there. "
        f"{_MOUNT} If the store has moved here for good, or this machine mounts the very same folder, run "
        "`batjoint claim-store`."
    )


def claim(connection: Connection, arrays: list[str]) -> None:
    """Make the store that the settings name this lab's only one. It must hold all these arrays.

    The lab gets a new id, so every other copy of the store is refused from then on.
    """
    lab, store = connection.lab, connection.lab.store
    is_marked, noted = check_readable(connection), _noted(store)
    if missing := [path for path in arrays if not (store / path).is_file()]:
        raise LabError(
            f"{store} lacks {len(missing)} of the lab's {len(arrays)} arrays, such as {missing[0]}. Nothing was "
            "changed. Copy the rest of the store, or delete the results that `batjoint check --quick` lists."
        )
    if (
        is_marked
        and lab.is_embedded
        and any(_is_same(_places(lab)["store"], p) for p in noted.get("store", []))
    ):
        for owner in noted.get("database", []):
            is_there = owner["host"] == socket.gethostname() and os.path.exists(owner["path"])
            if is_there and not _is_same(owner, _places(lab)["database"]):
                raise LabError(
                    f"The lab that owns {store} is still in {Path(owner['path']).parents[1]}. Nothing was changed. "
                    "Remove that lab first, or give this one a copy of the store."
                )
    lab_id = secrets.token_hex(16)
    with connection.atomic():  # while the store bears no mark, a claim that was cut short can be made again
        connection.query(f"UPDATE {connection.table(catalog.FORMAT_TABLE)} SET lab_id = %s", [lab_id])
        (store / OWNER_FILE).unlink(missing_ok=True)
    _write(store, OWNER_FILE, lab_id)
    elsewhere = [place for place in noted.get("store", []) if place["host"] != socket.gethostname()]
    known = {what: [place] for what, place in _places(lab).items()}
    _write(store, PLACES_FILE, json.dumps(known | {"store": known["store"] + elsewhere}))
