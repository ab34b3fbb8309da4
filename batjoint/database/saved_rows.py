"""Copies of the rows that people entered, kept in the lab folder before those rows are deleted."""

import base64
import contextlib
import datetime
import json
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from datajoint import blob

from batjoint.database import columns, files, inventory
from batjoint.database.graph import Graph, Name
from batjoint.errors import InputError, LabError

FOLDER = "deleted"


def save(graph: Graph, picked: Mapping[Name, Sequence[tuple[str, list[Any]]]]) -> Path:
    """Write the rows that these conditions pick to a new folder: a file per table, and a JSON object per line.

    Their arrays are copied there too, since `gc` is free to remove the originals.
    """
    connection, lab = graph.connection, graph.connection.lab
    try:
        (lab.folder / FOLDER).mkdir(exist_ok=True)
        stamp = f"{datetime.datetime.now():%Y-%m-%d-%H%M%S}-"
        folder = Path(tempfile.mkdtemp(prefix=stamp, dir=lab.folder / FOLDER))
        folder.chmod(folder.parent.stat().st_mode)
        for name, picks in picked.items():
            described = [c for c in columns.describe(connection, *name) if not c.name.startswith("_")]
            with files.created(folder / f"{graph.label(name).replace('/', '_')}.jsonl") as file:
                for pick in picks:
                    for row in columns.read_rows(connection, graph.sql(name), described, *pick):
                        record = {
                            c.name: _kept(c, v, lab.store, folder)
                            for c, v in zip(described, row, strict=True)
                        }
                        file.write(json.dumps(record, ensure_ascii=False).encode() + b"\n")
    except OSError as error:
        raise LabError(
            f"Nothing was deleted, because the rows that people entered could not be saved in {lab.folder / FOLDER}: "
            f"{error}. Make room there, or run as someone who may write to it."
        ) from None
    return folder


def _kept(column: columns.StoredColumn, value: Any, store: Path, folder: Path) -> Any:
    if value is not None and column.codec == "<blob>":
        return {"_blob": value}
    if value is None or column.kind != "json":
        return value
    content = json.loads(value)
    for path in inventory.files_behind(store, content) if "@" in column.codec else ():
        with contextlib.suppress(FileExistsError):  # two rows may share one
            files.copy(store / path, files.within(folder / "store", path))
        if path == content["path"] and path.endswith(".npy"):
            return {"_array": f"store/{path}"}
    return content


def read_deleted(file: str | Path) -> list[dict[str, Any]]:
    """The rows in a file of the lab's `deleted/` folder, with their arrays, as `insert` takes them back."""
    path = Path(file)

    def revived(value: Any) -> Any:
        if isinstance(value, dict) and set(value) == {"_blob"}:
            return blob.unpack(base64.b64decode(value["_blob"]))
        if isinstance(value, dict) and set(value) == {"_array"}:
            return np.load(files.within(path.parent, value["_array"]), allow_pickle=False)
        return value

    try:
        with path.open(encoding="utf-8") as lines:
            return [{name: revived(value) for name, value in json.loads(line).items()} for line in lines]
    except (OSError, ValueError, AttributeError) as error:
        raise InputError(
            f"Cannot read {path}: {error}. Name a .jsonl file under the lab's {FOLDER}/."
        ) from None
