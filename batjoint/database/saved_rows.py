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
    """A value that JSON cannot hold becomes `{"_type": ...}` with its bytes, its file's copy or its description."""
    if value is None or column.kind not in ("json", "bytes"):
        return value
    if column.kind == "bytes":
        return {"_type": column.codec or "bytes", "base64": value}
    content = json.loads(value)
    paths = inventory.files_behind(store, content) if "@" in column.codec else ()
    for path in paths:
        with contextlib.suppress(FileExistsError):  # two rows may share one
            files.copy(store / path, files.within(folder / "store", path))
    if not column.codec:
        return content
    return {"_type": column.codec, **({"file": f"store/{content['path']}"} if paths else {"stored": content})}


def _revived(value: Any, folder: Path) -> Any:
    if not (
        isinstance(value, dict) and set(value) in ({"_type", key} for key in ("base64", "file", "stored"))
    ):
        return value
    kind = value["_type"].strip("<>").partition("@")[0]
    if "stored" in value or kind not in ("array", "npy", "object", "blob", "attach", "hash", "bytes"):
        raise ValueError(
            f"a value of the type {value['_type']} cannot be rebuilt; take it from the file yourself"
        )
    file = files.within(folder, value["file"]) if "file" in value else None
    if file and kind in ("array", "npy", "object"):
        return file if kind == "object" else np.load(file, allow_pickle=False)
    content = file.read_bytes() if file else base64.b64decode(value["base64"])
    if kind == "attach":  # DataJoint takes an attachment from a file of its name
        name, _, content = content.partition(b"\0")
        file = files.within(Path(tempfile.mkdtemp(prefix="batjoint-attachment-")), name.decode())
        file.write_bytes(content)
        return file
    return blob.unpack(content) if kind == "blob" else content


def read_deleted(file: str | Path) -> list[dict[str, Any]]:
    """The rows in a file of the lab's `deleted/` folder, with their arrays, as `insert` takes them back."""
    path = Path(file)
    if path.suffix != ".jsonl":
        raise InputError(f"{path} holds no deleted rows. Name a .jsonl file under the lab's {FOLDER}/.")
    try:
        with path.open(encoding="utf-8") as lines:
            rows = map(json.loads, lines)
            return [{name: _revived(value, path.parent) for name, value in row.items()} for row in rows]
    except (OSError, ValueError, AttributeError) as error:
        raise InputError(f"Cannot read {path}: {error}.") from None
