"""A lab as plain files that either database can take back.

A backup is a folder: `manifest.json` with each table's definition, `tables/` with one compressed JSON line per
row, `store/` with the arrays that those rows refer to, and `plugins/`. No table class is needed to write or
read it, so it carries tables that were declared in a notebook or in another schema, and labs of an older format.
"""

import contextlib
import datetime
import graphlib
import gzip
import json
import logging
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from batjoint.database import catalog, columns, files, inventory, plain_tables, startup, store_owner
from batjoint.database.connection import Connection
from batjoint.database.graph import Graph
from batjoint.database.lab import refuse_newer
from batjoint.errors import InputError, LabError
from batjoint.version import __version__

MANIFEST = "manifest.json"


@dataclass(frozen=True)
class Contents:
    """What a backup holds."""

    n_tables: int
    n_rows: int
    n_arrays: int
    problems: dict[str, str]  # by path, the arrays that were missing or damaged in the lab itself
    plain_tables: Sequence[str] = ()  # those that DataJoint declared, in other schemas too
    unread_tables: Sequence[str] = ()  # those that belong to the lab, and that the account may not read

    @classmethod
    def of(cls, manifest: dict[str, Any], n_arrays: int) -> "Contents":
        plain = manifest.get("plain_tables", [])
        tables, labels = manifest["tables"] + plain, [item["table"]["label"] for item in plain]
        n_rows = sum(table["n_rows"] for table in tables)
        return cls(
            len(tables), n_rows, n_arrays, manifest["problems"], labels, manifest.get("unread_tables", ())
        )

    def __str__(self) -> str:
        among = f" (with {', '.join(self.plain_tables)})" if self.plain_tables else ""
        return f"{self.n_rows} rows of {self.n_tables} tables{among}, and {self.n_arrays} arrays"


def back_up(connection: Connection, folder: Path, link_from: Path | None = None) -> Contents:
    """Write the lab, as it is at one moment, to a new folder. It appears under its name only when complete.

    Arrays that the store at `link_from` has too become hard links to those, and take no more room.
    """
    lab, folder = connection.lab, Path(startup.absolute(folder))
    if folder.is_file() or (folder.exists() and any(folder.iterdir())):
        raise InputError(f"{folder} is not empty. Name a new folder for the backup.")
    if folder.is_relative_to(lab.store):
        raise InputError(f"{folder} is inside the lab's store. Name a folder elsewhere.")
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        draft = Path(tempfile.mkdtemp(prefix=f"{folder.name}.unfinished-", dir=folder.parent))
        try:
            # Deleting a row leaves its file, so while gc is kept out, every array of that moment stays.
            with connection.lock("upkeep"):
                with connection.lock("declaration"), connection.snapshot():
                    manifest, arrays = _describe(connection), inventory.catalogued(connection)
                    manifest["tables"] = _dump_declared(connection, draft)
                    manifest |= _dump_plain(connection, draft)
                for path, sha256 in manifest["files"].items():
                    manifest["files"][path] = sha256 or inventory.checksum(lab.store / path)
                if arrays := manifest["files"] | arrays:
                    store_owner.check_readable(connection)
                manifest["problems"] = copy_arrays(arrays, lab.store, draft / "store", link_from)
            for source, name in zip(lab.settings.plugins, manifest["settings"]["plugins"], strict=True):
                files.copy(lab.folder / source, draft / name)
            with files.created(draft / MANIFEST) as file:
                file.write(json.dumps(manifest, indent=1).encode())
            draft.replace(folder)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
    except OSError as error:
        raise LabError(f"No backup was made in {folder}: {error}. Mend that and run again.") from None
    return Contents.of(manifest, len(arrays))


def _describe(connection: Connection) -> dict[str, Any]:
    lab, found = connection.lab, catalog.read_format(connection)
    refuse_newer(found.version, f"The database of {lab.folder}")
    if found.n_steps_done not in (None, catalog.BACKING_UP):
        raise LabError("The lab is half migrated. Run `batjoint migrate` to finish that first.")
    settings = lab.settings.model_dump(mode="json", exclude={"database", "store"}, exclude_defaults=True)
    names = [Path(plugin).name for plugin in lab.settings.plugins]
    settings |= {
        "format": found.version,
        "data_roots": {name: str(path) for name, path in lab.data_roots.items()},
        "plugins": [f"plugins/{f'{i}/' * (names.count(name) > 1)}{name}" for i, name in enumerate(names)],
    }
    made = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
    return {"made": made, "package_version": __version__, "schema": lab.schema_name, "settings": settings}


def rows_file(folder: Path, label: str) -> Path:
    return files.within(folder / "tables", f"{label}.jsonl.gz")


def _dump(rows: Iterable[list[Any]], path: Path) -> dict[str, Any]:
    n_rows = 0
    with files.created(path) as file, gzip.GzipFile(fileobj=file, mode="wb", compresslevel=1) as lines:
        for row in rows:
            lines.write(json.dumps(row).encode() + b"\n")
            n_rows += 1
    return {"n_rows": n_rows, "sha256": inventory.checksum(path)}


def _dump_declared(connection: Connection, folder: Path) -> list[dict[str, Any]]:
    """Write every table of the catalog, parents first, and describe each."""
    entries, described = catalog.entries(connection), []
    for name in graphlib.TopologicalSorter({n: e.parents for n, e in entries.items()}).static_order():
        rows = columns.read_rows(connection, connection.table(name), columns.declared(entries[name]))
        described.append(
            {"entry": asdict(entries[name]), **_dump(rows, rows_file(folder, entries[name].label))}
        )
    return described


def _dump_plain(connection: Connection, folder: Path) -> dict[str, Any]:
    """Write the other tables that belong to the lab, and list the files in its store that they refer to."""
    graph, held = Graph(connection), inventory.held_elsewhere(connection)
    stored: dict[str, str | None] = {
        path: sha256 for arrays in held.values() for path, sha256 in arrays.items()
    }
    wanted = plain_tables.belonging_to_lab(graph, {*held, *inventory.holding_files(connection)})
    unread = graph.descendants([name for name in wanted if not plain_tables.is_readable(connection, name)])
    described = []
    for name in (name for name in wanted if name not in unread):
        table = plain_tables.PlainTable.of(graph, name)
        rows = _noting_files(
            columns.read_rows(connection, graph.sql(name), table.columns), table, connection, stored
        )
        described.append({"table": asdict(table), **_dump(rows, rows_file(folder, table.label))})
    return {"plain_tables": described, "files": stored, "unread_tables": sorted(map(graph.label, unread))}


def _noting_files(
    rows: Iterable[list[Any]],
    table: plain_tables.PlainTable,
    connection: Connection,
    stored: dict[str, str | None],
) -> Iterator[list[Any]]:
    """Pass the rows on, and add to `stored` the files of DataJoint's own types, such as `<npy@main>`."""
    places = [
        i for i, column in enumerate(table.columns) if "@" in column.codec and "array@" not in column.codec
    ]
    n_absent = 0
    for row in rows:
        for value in filter(None, (row[index] for index in places)):
            paths = inventory.files_behind(connection.lab.store, json.loads(value))
            stored.update((path, None) for path in paths if path not in stored)
            n_absent += not paths
        yield row
    if n_absent:
        logging.getLogger("batjoint").warning(
            "%d values of %s are files outside the lab's store. Back up those yourself.",
            n_absent,
            table.label,
        )


def copy_arrays(
    arrays: dict[str, str], source: Path, target: Path, link_from: Path | None = None
) -> dict[str, str]:
    """One bad array must not cost the lab its backup, so those that are missing or damaged in `source` are returned."""
    problems = {}
    for path, sha256 in arrays.items():
        copy = files.within(target, path)
        if link_from and not inventory.array_problem(link_from / path, sha256):
            copy.parent.mkdir(parents=True, exist_ok=True)
            with contextlib.suppress(OSError):  # on another file system it is copied instead
                os.link(link_from / path, copy)
                if link_from != source and (problem := inventory.array_problem(source / path, sha256)):
                    problems[path] = f"{problem}; the backup has a sound copy from the earlier one"
                continue
        if problem := inventory.array_problem(source / path, sha256, thorough=False):
            problems[path] = problem
        elif files.copy(source / path, copy) != sha256:
            problems[path] = "damaged"
    return problems


def read_manifest(folder: Path) -> dict[str, Any]:
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        version = int(manifest["settings"]["format"])
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{folder} has no readable {MANIFEST}. Name a folder that `batjoint backup` made, and finished."
        ) from None
    refuse_newer(version, f"The backup in {folder}")
    return dict(manifest)
