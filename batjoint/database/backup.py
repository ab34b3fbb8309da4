"""A lab as plain files that either database can take back.

A backup is a folder: `manifest.json` with each table's definition, `tables/` with one compressed JSON line per
row, `store/` with the arrays that those rows refer to, and `plugins/`. No table class is needed to write or
read it, so it carries tables that were declared in a notebook, and labs of an older format.
"""

import base64
import contextlib
import datetime
import graphlib
import gzip
import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from batjoint.database import catalog, inventory, startup
from batjoint.database.catalog import Entry
from batjoint.database.connection import Connection
from batjoint.database.lab import LAB_ROOT, DatabaseSettings, Lab, Settings, refuse_newer
from batjoint.database.store import ArrayCodec  # noqa: F401
from batjoint.errors import InputError, LabError
from batjoint.version import __version__

MANIFEST = "manifest.json"
_BATCH_BYTES = 2 << 20
_COPY_BYTES = 1 << 22


@dataclass(frozen=True)
class Contents:
    """What a backup holds."""

    n_tables: int
    n_rows: int
    n_arrays: int
    problems: dict[str, str]  # by path, the arrays that were missing or damaged in the lab itself

    def __str__(self) -> str:
        return f"{self.n_rows} rows of {self.n_tables} tables, and {self.n_arrays} arrays"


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
                    manifest, arrays = _describe(connection), inventory.referenced(connection)
                    manifest["tables"] = _dump_tables(connection, draft / "tables")
                if arrays:
                    inventory.check_ownership(connection)
                manifest["problems"] = _copy_arrays(arrays, lab.store, draft / "store", link_from)
            for source, name in zip(lab.settings.plugins, manifest["settings"]["plugins"], strict=True):
                _copy(lab.folder / source, draft / name)
            with _created(draft / MANIFEST) as file:
                file.write(json.dumps(manifest, indent=1).encode())
            draft.replace(folder)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
    except OSError as error:
        raise LabError(f"No backup was made in {folder}: {error}. Mend that and run again.") from None
    return _contents(manifest, len(arrays))


def _contents(manifest: dict[str, Any], n_arrays: int) -> Contents:
    tables = manifest["tables"]
    return Contents(len(tables), sum(table["n_rows"] for table in tables), n_arrays, manifest["problems"])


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
    return {"made": made, "package_version": __version__, "settings": settings}


def _json_text(value: str) -> str:
    return json.dumps(json.loads(value), sort_keys=True)


_TO_TEXT: dict[str, Callable[[Any], Any]] = {
    "bool": bool,
    "date": str,
    "datetime": str,
    "json": _json_text,
    "<array@main>": _json_text,
    "<blob>": lambda value: base64.b64encode(value).decode(),
}


def _dump_tables(connection: Connection, folder: Path) -> list[dict[str, Any]]:
    """Write every table, parents first, and describe each."""
    entries, described = catalog.entries(connection), []
    for name in graphlib.TopologicalSorter({n: e.parents for n, e in entries.items()}).static_order():
        entry, n_rows = entries[name], 0
        encoders = [_TO_TEXT.get(kind) for _, kind in entry.columns]
        columns = ", ".join(
            connection.quote(column) + "::text" * (connection.is_postgres and encode is _json_text)
            for (column, _), encode in zip(entry.columns, encoders, strict=True)
        )
        path = folder / f"{entry.label}.jsonl.gz"
        with _created(path) as file, gzip.GzipFile(fileobj=file, mode="wb", compresslevel=1) as lines:
            for row in connection.stream(f"SELECT {columns} FROM {connection.table(name)}"):
                values = [v if v is None or not e else e(v) for e, v in zip(encoders, row, strict=True)]
                lines.write(json.dumps(values).encode() + b"\n")
                n_rows += 1
        described.append({"entry": asdict(entry), "n_rows": n_rows, "sha256": inventory.checksum(path)})
    return described


@contextlib.contextmanager
def _created(path: Path) -> Iterator[Any]:
    """A new file, which is on the disk when the block ends."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("xb") as file:
        yield file
        file.flush()
        os.fsync(file.fileno())


def _copy(source: Path, target: Path) -> str:
    """Copy a file. The checksum of what was copied."""
    digest = hashlib.sha256()
    with source.open("rb") as original, _created(target) as copy:
        while block := original.read(_COPY_BYTES):
            digest.update(block)
            copy.write(block)
    return digest.hexdigest()


def _copy_arrays(
    arrays: dict[str, str], source: Path, target: Path, link_from: Path | None
) -> dict[str, str]:
    """One bad array must not cost the lab its backup, so those that are missing or damaged are returned."""
    problems = {}
    for path, sha256 in arrays.items():
        copy = _within(target, path)
        if link_from and not inventory.array_problem(link_from / path, sha256):
            copy.parent.mkdir(parents=True, exist_ok=True)
            with contextlib.suppress(OSError):  # on another file system it is copied instead
                os.link(link_from / path, copy)
                continue
        if problem := inventory.array_problem(source / path, sha256, thorough=False):
            problems[path] = problem
        elif _copy(source / path, copy) != sha256:
            problems[path] = "damaged"
    return problems


def _within(folder: Path, path: str) -> Path:
    if Path(path).is_absolute() or ".." in Path(path).parts:
        raise InputError(f'The path "{path}" leads out of {folder}, which no path of a lab does.')
    return folder / path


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


def restore(
    backup: Path, folder: Path, database: DatabaseSettings, password: str | None, store: Path | None = None
) -> tuple[Lab, Contents]:
    """Make a new lab from a backup, checking every file on the way. If anything fails, nothing is left."""
    manifest = read_manifest(backup)
    try:
        tables = [(Entry(**table["entry"]), table["n_rows"], table["sha256"]) for table in manifest["tables"]]
        settings = Settings(
            **manifest["settings"], database=database, store=startup.absolute(store) if store else "store"
        )
        known_problems = set(manifest["problems"])
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{backup / MANIFEST} is damaged. Use another backup.") from None
    # Files that were named from the old lab's folder are still there, and not beside the new one.
    if settings.data_roots.get(LAB_ROOT) == startup.absolute(folder):
        del settings.data_roots[LAB_ROOT]
    for entry, _, sha256 in tables:
        path = _within(backup / "tables", f"{entry.label}.jsonl.gz")
        if problem := inventory.array_problem(path, sha256):
            raise InputError(f"{path} is {problem}. Nothing was restored; use another backup.")
    with startup.new_lab(folder, settings, password) as (connection, is_new), contextlib.ExitStack() as undo:
        lab = connection.lab
        if not is_new:
            raise InputError(
                f"The server has a lab with the prefix {database.prefix} already. Choose another."
            )
        if any(path.name != inventory.OWNER_FILE for path in lab.store.iterdir()):
            raise InputError(f"The store {lab.store} is not empty. Name a new folder for it.")
        undo.callback(_empty_store, lab.store)
        for entry, n_rows, _ in tables:
            _load_table(connection, entry, backup / "tables" / f"{entry.label}.jsonl.gz", n_rows)
        arrays = inventory.referenced(connection)
        for name, problem in _copy_arrays(arrays, backup / "store", lab.store, None).items():
            if name not in known_problems:
                raise InputError(
                    f"{backup / 'store' / name} is {problem}. Nothing was restored. Put that file back from "
                    "another backup, or use that one."
                )
        for plugin in settings.plugins:
            _copy(_within(backup, plugin), _within(lab.folder, plugin))
            undo.callback((lab.folder / plugin).unlink)
        undo.pop_all()
    connection.close()
    return lab, _contents(manifest, len(arrays))


def _load_table(connection: Connection, entry: Entry, path: Path, n_rows: int) -> None:
    catalog.create_table(connection, entry)
    table, blobs = connection.table(entry.name), [i for i, c in enumerate(entry.columns) if c[1] == "<blob>"]
    start = f"INSERT INTO {table} ({connection.quote(*(name for name, _ in entry.columns))}) VALUES "
    marks = f"({', '.join(['%s'] * len(entry.columns))})"
    with connection.atomic(), gzip.open(path) as lines:
        while batch := lines.readlines(_BATCH_BYTES):
            rows = [json.loads(line) for line in batch]
            for row in rows:
                for index in blobs:
                    row[index] = row[index] and base64.b64decode(row[index])
            connection.query(start + ", ".join([marks] * len(rows)), [value for row in rows for value in row])
        if connection.query(f"SELECT count(*) FROM {table}").fetchone()[0] != n_rows:
            raise InputError(
                f"{path} does not hold the {n_rows} rows that {MANIFEST} says. Use another backup."
            )
        catalog.record(connection, entry)
    if n_rows and connection.is_postgres:
        connection.query(f"ANALYZE {table}")


def _empty_store(store: Path) -> None:
    for folder in filter(Path.is_dir, store.iterdir()):
        shutil.rmtree(folder)
