"""What the store holds against what the tables refer to: what is damaged, and what is left over."""

import contextlib
import hashlib
import json
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from batjoint.database import catalog, graph, store_owner
from batjoint.database.connection import Connection
from batjoint.database.graph import Name
from batjoint.errors import LabError

# What `write_array` makes for a table of the lab's schema. Anything else in the store is someone else's.
_OUR_FILE = re.compile(r"[A-Za-z0-9][\w.+-]*(/[A-Za-z0-9][\w.+-]*){1,2}/\w+_[0-9a-f]{16}\.npy")
# Every column that can hold the description of a stored file, with its comment, and whether it may be read.
_JSON_COLUMNS = {
    "postgresql": """
        SELECT relname, attname, coalesce(col_description(attrelid, attnum), ''),
            has_schema_privilege(relnamespace, 'USAGE') AND has_column_privilege(attrelid, attnum, 'SELECT')
        FROM pg_attribute JOIN pg_class ON pg_class.oid = attrelid JOIN pg_namespace ON pg_namespace.oid = relnamespace
        WHERE nspname = %s AND relkind IN ('r', 'p', 'm') AND relispopulated AND NOT attisdropped
            AND atttypid IN ('json'::regtype, 'jsonb'::regtype)""",
    "mysql": """
        SELECT table_name, column_name, column_comment, privileges LIKE '%%select%%' FROM information_schema.columns
        WHERE table_schema = %s AND data_type IN ('json', 'longtext')""",
}


def _described(value: Any) -> dict[str, Any]:
    return json.loads(value) if isinstance(value, str | bytes) else value


def catalogued(connection: Connection) -> dict[str, str]:
    """The checksum of every array that the lab's declared tables refer to, by its path."""
    selects = [
        f"SELECT {column} FROM {connection.table(entry.name)} WHERE {column} IS NOT NULL"
        for entry in catalog.entries(connection).values()
        for column in map(connection.quote, entry.array_columns)
    ]
    with connection.snapshot():
        arrays = (_described(value) for select in selects for (value,) in connection.stream(select))
        return {array["path"]: array["sha256"] for array in arrays}


def _json_columns(connection: Connection) -> Iterator[tuple[Name, str, str, bool]]:
    """Each JSON column that a user made: its table, its name, its comment, and whether it may be read."""
    home, entries = connection.lab.schema_name, catalog.entries(connection)
    for schema_name in (home, *graph.schemas_of_no_lab(connection)):
        rows = connection.query(_JSON_COLUMNS[connection.address.backend], [schema_name]).fetchall()
        for table, column, comment, is_readable in rows:
            entry = entries.get(table) if schema_name == home else None
            is_ours = entry is not None and (entry.is_builtin or column in entry.array_columns)
            if not (is_ours or table.startswith("~") or column.startswith("_")):
                yield Name(schema_name, table), column, comment, bool(is_readable)


def _arrays_in(content: Any) -> Iterator[tuple[str, str]]:
    if isinstance(content, dict) and all(isinstance(content.get(name), str) for name in ("path", "sha256")):
        yield content["path"], content["sha256"]
    for item in (
        content.values() if isinstance(content, dict) else content if isinstance(content, list) else ()
    ):
        yield from _arrays_in(item)


def held_elsewhere(connection: Connection, is_complete: bool = False) -> dict[Name, dict[str, str]]:
    """The arrays that other tables on the server refer to, by table: those in this store, with their checksums.

    With `is_complete`, a column of arrays that this account may not read is an error.
    """
    store, found = connection.lab.store, dict[Name, dict[str, str]]()
    with connection.snapshot():
        for name, column, comment, is_readable in list(_json_columns(connection)):
            if comment.startswith(":<array@") and is_complete and not is_readable:
                raise LabError(
                    f"{'.'.join(name)} may refer to the lab's arrays, and {connection.address.user} may not read it. "
                    "Nothing was removed. Use an account that may."
                )
            text = connection.quote(column) + "::text" * connection.is_postgres
            table = connection.table(name.table, name.schema)
            select = f"SELECT {text} FROM {table} WHERE POSITION('.npy' IN {text}) > 0"
            for (value,) in connection.stream(select) if is_readable else ():
                with contextlib.suppress(ValueError):  # on MariaDB the column may be plain text
                    found.setdefault(name, {}).update(_arrays_in(json.loads(value)))
    # On a shared server such a table may be another lab's, whose arrays are not missing from this store.
    is_alone = connection.lab.is_embedded
    return {
        name: arrays
        for name, arrays in found.items()
        if arrays
        and (
            is_alone or name.schema == connection.lab.schema_name or any((store / p).exists() for p in arrays)
        )
    }


def holding_files(connection: Connection) -> set[Name]:
    """The tables with a value of one of DataJoint's stored types, such as `<npy@main>`, whose file is in this store."""
    found = set()
    for name, column, comment, is_readable in list(_json_columns(connection)):
        if is_readable and re.match(r":<\w+@", comment):
            quoted, table = connection.quote(column), connection.table(name.table, name.schema)
            values = connection.query(f"SELECT {quoted} FROM {table} WHERE {quoted} IS NOT NULL LIMIT 100")
            if any(files_behind(connection.lab.store, _described(value)) for (value,) in values.fetchall()):
                found.add(name)
    return found


def referenced(connection: Connection, is_complete: bool = False) -> dict[str, str]:
    """The checksum of every array that a row refers to, by its path, in any table on the server."""
    with connection.snapshot():
        others = held_elsewhere(connection, is_complete).values()
        return {path: sha256 for arrays in others for path, sha256 in arrays.items()} | catalogued(connection)


def files_behind(store: Path, description: Any) -> Iterable[str]:
    """The files in the store that a value of one of DataJoint's stored types stands for. It may be a folder."""
    path = description.get("path") if isinstance(description, dict) else None
    if not isinstance(path, str) or not path or Path(path).is_absolute() or ".." in Path(path).parts:
        return []
    found = [store / path, *sorted((store / path).rglob("*"))]
    return [file.relative_to(store).as_posix() for file in found if file.is_file()]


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
    store_owner.check_writable(connection)
    with connection.lock("upkeep"):
        present = []
        for folder, subfolders, names in os.walk(store):
            if (
                store_owner.OWNER_FILE in names and Path(folder) != store
            ):  # another lab's store, kept inside this one
                subfolders.clear()
                continue
            place = Path(folder).relative_to(store).as_posix()
            present += [path for name in names if _OUR_FILE.fullmatch(path := f"{place}/{name}")]
        connection.wait_for_writers()
        removed = {}
        for path in sorted(set(present) - set(referenced(connection, is_complete=True))):
            try:
                removed[path] = (store / path).stat().st_size
                if not dry_run:
                    (store / path).unlink()
            except FileNotFoundError:  # its transaction was rolled back, and took it along
                removed.pop(path, None)
            except OSError as error:
                raise LabError(f"Cannot remove {store / path}: {error.strerror}. Run as its owner.") from None
        return removed


def claim_store(connection: Connection) -> None:
    """Make the store that the settings name this lab's only one, after it or the lab has moved."""
    with connection.lock("upkeep"):
        connection.wait_for_writers()
        store_owner.claim(connection, sorted(referenced(connection)))
