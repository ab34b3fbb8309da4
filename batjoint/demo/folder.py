"""The demo's folder. A new demo replaces an earlier one, but never what somebody has added to it."""

import json
import shutil
from pathlib import Path

from batjoint.database import catalog, plain_tables
from batjoint.database.connection import Connection
from batjoint.database.embedded import EmbeddedServer
from batjoint.database.graph import Graph
from batjoint.database.lab import SETTINGS_FILE, Lab
from batjoint.database.startup import disconnect
from batjoint.errors import InputError
from batjoint.schemas.sessions import Session

MARKER = ".batjoint-demo"


def _files(folder: Path) -> dict[str, list[int]]:
    found = (path for path in (folder / "data").rglob("*") if path.is_file())
    return {str(p.relative_to(folder)): [p.stat().st_size, p.stat().st_mtime_ns] for p in found}


def note_own_files(folder: Path) -> None:
    """Record the files and days that the demo itself made."""
    days = [list(key.values()) for key in Session.keys()]
    (folder / MARKER).write_text(json.dumps({"files": _files(folder), "days": days}))


def _additions(lab: Lab, studies: list[str]) -> list[str]:
    """What the folder holds beyond the demo. One that was cut short, or is of format 1, left no record."""
    record = json.loads((lab.folder / MARKER).read_bytes() or "{}")
    connection = Connection(lab)  # without the tables, so that any format will do
    try:
        columns = connection.quote("experiment_id", "subject_id", "session_id")
        days = connection.query(f"SELECT {columns} FROM {connection.table(Session.table_name)}").fetchall()
        graph = Graph(connection)
        tables = [entry.label for entry in catalog.entries(connection).values() if not entry.is_builtin]
        tables += map(graph.label, plain_tables.belonging_to_lab(graph, []))
    finally:
        connection.retire()
        EmbeddedServer(lab).stop()
    days = [
        "/".join(day) for study, *day in days if study not in studies or day not in record.get("days", [day])
    ]
    files = [
        name
        for name, stamp in _files(lab.folder).items()
        if record and Path(name).parts[1] in studies and record["files"].get(name) != stamp
    ]
    found = {"days": days, "tables": tables, "files": files}
    return [f"{what} of your own ({names[0]})" for what, names in found.items() if names]


def make_way(folder: Path, studies: list[str]) -> None:
    """Remove the demo that is in `folder`, if any. A folder that holds anything else is refused."""
    if not folder.exists() or (folder.is_dir() and not any(folder.iterdir())):
        return
    if not (folder / MARKER).is_file() or not (folder / SETTINGS_FILE).is_file():
        raise InputError(f"{folder} is not empty. Name a new folder for the demo.")
    lab = Lab.find(folder)
    disconnect()
    if added := _additions(lab, studies):
        raise InputError(
            f"{folder} now holds {' and '.join(added)}, which a new demo would erase. Name a new folder."
        )
    for name in ("database", "store", "report", *(f"data/{study}" for study in studies)):
        shutil.rmtree(folder / name, ignore_errors=True)
    for file in (lab.password_file, folder / SETTINGS_FILE):
        file.unlink()
