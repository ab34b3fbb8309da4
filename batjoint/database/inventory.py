"""What the store holds against what the tables refer to: whose it is, what is damaged, what is left over."""

import hashlib
import json
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from batjoint.database import catalog
from batjoint.database.connection import Connection
from batjoint.errors import LabError

OWNER_FILE = ".lab"
# What `write_array` makes for a table of the lab's schema. Anything else in the store is someone else's.
_OUR_FILE = re.compile(r"[A-Za-z0-9][\w.+-]*(/[A-Za-z0-9][\w.+-]*){1,2}/\w+_[0-9a-f]{16}\.npy")


def check_ownership(connection: Connection) -> None:
    """Refuse a store that is not this lab's, such as a bare mount point. A lab with no arrays claims it."""
    store, lab_id = connection.lab.store, catalog.read_format(connection).lab_id
    remedy = "Mount the lab's store there, or say where it is in batjoint.toml or BATJOINT_STORE."
    try:
        owner = (store / OWNER_FILE).read_text().strip()
    except FileNotFoundError:
        owner = ""
    except OSError as error:
        raise LabError(f"Cannot read the store {store}: {error.strerror}. {remedy}") from None
    if owner and owner != lab_id:
        raise LabError(f"{store} is the store of another lab. {remedy}")
    if not owner:
        samples = [
            _described(value)["path"]
            for select in _selects(connection)
            for (value,) in connection.query(f"{select} LIMIT 1").fetchall()
        ]
        if not store.is_dir() or (samples and not any((store / path).exists() for path in samples)):
            raise LabError(f"The lab's arrays are not in {store}. {remedy}")
        try:
            (store / OWNER_FILE).write_text(lab_id)
        except OSError as error:
            raise LabError(f"Cannot write to the store {store}: {error.strerror}. Free or mend it.") from None


def _selects(connection: Connection) -> Iterator[str]:
    for entry in catalog.entries(connection).values():
        for column in map(connection.quote, entry.array_columns):
            yield f"SELECT {column} FROM {connection.table(entry.name)} WHERE {column} IS NOT NULL"


def _described(value: Any) -> dict[str, Any]:
    return json.loads(value) if isinstance(value, str | bytes) else value


def referenced(connection: Connection) -> dict[str, str]:
    """The checksum of every array that a row refers to, by its path, in tables with or without a class here."""
    with connection.snapshot():
        arrays = (
            _described(value) for select in _selects(connection) for (value,) in connection.stream(select)
        )
        return {array["path"]: array["sha256"] for array in arrays}


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def array_problem(file: Path, sha256: str, thorough: bool = True) -> str | None:
    """What is wrong with a stored file. Unless `thorough`, only whether it can be opened."""
    try:
        file.open("rb").close()
        if thorough and checksum(file) != sha256:
            return "damaged"
    except FileNotFoundError:
        return "missing"
    except OSError as error:
        return f"unreadable ({error.strerror})"
    return None


def collect_garbage(connection: Connection, dry_run: bool = False) -> dict[str, int]:
    """Remove the arrays that no row refers to. Returns their sizes by path.

    A file is written before its row is committed, and its name is never used again. So a file that was there
    before every writer finished, and that no row refers to afterwards, is never going to be referred to.
    """
    store = connection.lab.store
    if not dry_run:  # files know no database accounts, so ask the server whether this one may delete
        connection.query(f"DELETE FROM {connection.table(catalog.CATALOG_TABLE)} WHERE FALSE")
    check_ownership(connection)
    with connection.lock("upkeep"):
        present = []
        for folder, subfolders, names in os.walk(store):
            if OWNER_FILE in names and Path(folder) != store:  # another lab's store, kept inside this one
                subfolders.clear()
                continue
            place = Path(folder).relative_to(store).as_posix()
            present += [path for name in names if _OUR_FILE.fullmatch(path := f"{place}/{name}")]
        connection.wait_for_writers()
        removed = {}
        for path in sorted(set(present) - set(referenced(connection))):
            try:
                removed[path] = (store / path).stat().st_size
                if not dry_run:
                    (store / path).unlink()
            except FileNotFoundError:  # its transaction was rolled back, and took it along
                removed.pop(path, None)
            except OSError as error:
                raise LabError(f"Cannot remove {store / path}: {error.strerror}. Run as its owner.") from None
        return removed
