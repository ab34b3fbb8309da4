"""The array store: one `.npy` file per stored array, never changed once written, with a checksum."""

import hashlib
import io
import os
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from datajoint.builtin_codecs.npy import NpyCodec, NpyRef

from batjoint.database.connection import Connection
from batjoint.database.registry import schema
from batjoint.errors import LabError
from batjoint.specs.base import as_id

_BLOCK_BYTES = 1 << 25


class StoredArray(NpyRef):
    """An array in the store, read on request: `.load()`, `np.asarray(...)` or an index."""

    __slots__ = ()

    def __init__(self, description: dict[str, Any], store: Path) -> None:
        super().__init__(description, store)

    @property
    def description(self) -> dict[str, Any]:
        """What the table holds: path within the store, dtype, shape and SHA-256 of the file."""
        return dict(self._meta)

    @property
    def file(self) -> Path:
        file = self._backend / self.path
        if not file.is_file():
            raise LabError(
                f"The stored array {file} is missing. Is the lab's store mounted at {self._backend}?"
            )
        return file

    @property
    def data_offset(self) -> int:
        """Where the values start in the file."""
        return int(self._meta["offset"])

    def load(self, mmap_mode: Any = None) -> Any:
        """The array. Read whole, it is checked against its checksum; memory-mapped, it is not."""
        if mmap_mode and self.size:
            return np.load(self.file, mmap_mode="r", allow_pickle=False)
        content = np.fromfile(self.file, dtype=np.uint8)
        if hashlib.sha256(content.data).hexdigest() != self._meta["sha256"]:
            raise LabError(f"The stored array {self.file} is damaged. Put it back from a backup.")
        return content[self.data_offset :].view(self.dtype).reshape(self.shape)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.asarray(self.load(), dtype=dtype)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.load())

    def __repr__(self) -> str:
        return f"<{self.dtype} array {' x '.join(map(str, self.shape))}>"


def write_array(connection: Connection, values: Any, folders: list[str], name: str) -> dict[str, Any]:
    """Write an array, or anything with its shape, dtype and row slices, block by block. Describe the file."""
    source = np.asarray(values) if isinstance(values, list | tuple | StoredArray) else values
    shape, dtype = tuple(int(n) for n in source.shape), np.dtype(source.dtype)
    if dtype.hasobject or not shape:
        raise TypeError(f"{name} must be an array of numbers or text with at least one axis.")
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": dtype.str, "fortran_order": False, "shape": shape})
    store = connection.lab.store
    if not store.is_dir():
        raise LabError(f"The lab's store, {store}, is not there. Mount it, or set BATJOINT_STORE.")
    path = Path(*map(as_id, folders), f"{name}_{secrets.token_hex(8)}.npy")
    checksum = hashlib.sha256(header.getvalue())
    rows = max(_BLOCK_BYTES // max(int(np.prod(shape[1:])) * dtype.itemsize, 1), 1)
    try:
        connection.discard_on_rollback(store / path)
        (store / path).parent.mkdir(parents=True, exist_ok=True)
        with (store / path).open("xb") as file:
            file.write(header.getvalue())
            for first in range(0, shape[0], rows):
                block = np.ascontiguousarray(source[first : min(first + rows, shape[0])], dtype=dtype)
                if block.shape != (min(rows, shape[0] - first), *shape[1:]):
                    raise LabError(
                        f"The source of {name} ended early, near row {first}. Is its file complete?"
                    )
                content = block.reshape(-1).view(np.uint8).data
                checksum.update(content)
                file.write(content)
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise LabError(
            f"Cannot write {store / path}: {error}. Free or mend the store and run again."
        ) from None
    return {
        "path": path.as_posix(),
        "store": "main",
        "dtype": dtype.str,
        "shape": list(shape),
        "offset": len(header.getvalue()),
        "sha256": checksum.hexdigest(),
    }


class ArrayCodec(NpyCodec):
    """The column type `<array@main>`: DataJoint's `<npy@main>` with checksums and bounded memory."""

    name = "array"

    def validate(self, value: Any) -> None:
        """`write_array` checks the value as it writes."""

    def encode(self, value: Any, *, key: Any = None, context: Any = None, store_name: Any = None) -> Any:
        return write_array(schema.connection, value, [context["table"]], context["field"])

    def decode(self, stored: dict[str, Any], *, key: Any = None, context: Any = None) -> StoredArray:
        return StoredArray(stored, schema.connection.lab.store)
