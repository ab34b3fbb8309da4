"""A new lab from a backup, on either database."""

import contextlib
import gzip
import json
import logging
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from batjoint.database import (
    accounts,
    backup,
    catalog,
    columns,
    files,
    inventory,
    plain_tables,
    startup,
    store_owner,
)
from batjoint.database.backup import MANIFEST, Contents
from batjoint.database.catalog import Entry
from batjoint.database.columns import StoredColumn
from batjoint.database.connection import Connection
from batjoint.database.lab import LAB_ROOT, DatabaseSettings, Lab, Settings
from batjoint.database.plain_tables import PlainTable
from batjoint.database.store import ArrayCodec  # noqa: F401 - declaring a column of arrays needs it registered
from batjoint.errors import BatjointError, InputError, LabError

_BATCH_BYTES = 2 << 20
_NEW_STORE = (store_owner.OWNER_FILE, store_owner.PLACES_FILE)


def restore(
    source: Path, folder: Path, database: DatabaseSettings, password: str | None, store: Path | None = None
) -> tuple[Lab, Contents]:
    """Make a new lab from a backup, checking every file on the way. If anything fails, nothing is left."""
    manifest = backup.read_manifest(source)
    try:
        own = [(Entry(**item["entry"]), item) for item in manifest["tables"]]
        plain = [(PlainTable.read(item["table"]), item) for item in manifest.get("plain_tables", ())]
        settings = Settings(
            **manifest["settings"], database=database, store=startup.absolute(store) if store else "store"
        )
        for label, item in [(e.label, item) for e, item in own] + [(t.label, item) for t, item in plain]:
            item["file"] = backup.rows_file(source, label)
            if problem := inventory.array_problem(item["file"], item["sha256"]):
                raise InputError(f"{item['file']} is {problem}. Nothing was restored; use another backup.")
        known_problems = set(manifest["problems"])
    except InputError:
        raise
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{source / MANIFEST} is damaged. Use another backup.") from None
    # Files that were named from the old lab's folder are still there, and not beside the new one.
    if settings.data_roots.get(LAB_ROOT) == startup.absolute(folder):
        del settings.data_roots[LAB_ROOT]
    with startup.new_lab(folder, settings, password) as (connection, is_new), contextlib.ExitStack() as undo:
        lab = connection.lab
        if not is_new:
            raise InputError(
                f"The server has a lab with the prefix {database.prefix} already. Choose another."
            )
        if any(path.name not in _NEW_STORE for path in lab.store.iterdir()):
            raise InputError(f"The store {lab.store} is not empty. Name a new folder for it.")
        undo.callback(_empty_store, lab.store)
        for entry, item in own:
            catalog.create_table(connection, entry)
            _load(connection, connection.table(entry.name), columns.declared(entry), item)
            catalog.record(connection, entry)
        _restore_plain(connection, plain, manifest.get("schema", ""), undo)
        arrays = manifest.get("files", {}) | inventory.catalogued(connection)
        problems = backup.copy_arrays(arrays, source / "store", lab.store)
        for name in sorted(set(problems) - known_problems):
            raise InputError(
                f"{source / 'store' / name} is {problems[name]}. Nothing was restored. Put that file back from "
                "another backup, or use that one."
            )
        for plugin in settings.plugins:
            files.copy(files.within(source, plugin), files.within(lab.folder, plugin))
            undo.callback((lab.folder / plugin).unlink)
        undo.pop_all()
    connection.close()
    return lab, Contents.of(manifest | {"problems": problems}, len(arrays))


def _restore_plain(
    connection: Connection, tables: list[tuple[PlainTable, Any]], old_home: str, undo: contextlib.ExitStack
) -> None:
    names = plain_tables.new_schema_names(connection, [table for table, _ in tables], old_home)
    for old, new in names.items():
        if not catalog.schema_exists(connection, new):
            connection.query(connection.adapter.create_schema_sql(new))
            undo.callback(connection.query, connection.adapter.drop_schema_sql(new))
        if old not in (new, old_home):
            logging.getLogger("batjoint").warning(
                'The server has a schema "%s" already, so its tables are restored as dj.Schema("%s").',
                old,
                new,
            )
    for table, item in tables:
        full_name = connection.table(table.table, names[table.schema])
        try:
            plain_tables.create(connection, table, names)
            undo.callback(connection.query, f"DROP TABLE {full_name}")
            _load(connection, full_name, table.columns, item)
        except BatjointError:
            raise
        except Exception as error:
            raise LabError(
                f"This server cannot hold {table.label}: {' '.join(str(error).split())[:300]}. Nothing was restored. "
                f"Restore on {table.backend}, where the backup was made, under another --prefix."
            ) from None
        plain_tables.resume_counters(connection, table, names[table.schema])
        if table.schema == old_home:
            accounts.share_tables(connection, [table.table])


def _load(
    connection: Connection, table: str, described: Sequence[StoredColumn], item: dict[str, Any]
) -> None:
    start = f"INSERT INTO {table} ({connection.quote(*(column.name for column in described))}) VALUES "
    marks = f"({', '.join(['%s'] * len(described))})"
    with connection.atomic(), gzip.open(item["file"]) as lines:
        while batch := lines.readlines(_BATCH_BYTES):
            values = [
                columns.stored_value(connection, column, value)
                for line in batch
                for column, value in zip(described, json.loads(line), strict=True)
            ]
            connection.query(start + ", ".join([marks] * len(batch)), values)
        if connection.query(f"SELECT count(*) FROM {table}").fetchone()[0] != item["n_rows"]:
            raise InputError(
                f"{item['file']} does not hold the {item['n_rows']} rows that {MANIFEST} says. Use another backup."
            )
    if item["n_rows"] and connection.is_postgres:
        connection.query(f"ANALYZE {table}")


def _empty_store(store: Path) -> None:
    for folder in filter(Path.is_dir, store.iterdir()):
        shutil.rmtree(folder)
