"""Writing and copying files so that they are on the disk, and checking them."""

import contextlib
import hashlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from batjoint.errors import InputError

_COPY_BYTES = 1 << 22


@contextlib.contextmanager
def created(path: Path) -> Iterator[Any]:
    """A new file, which is on the disk when the block ends."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("xb") as file:
        yield file
        file.flush()
        os.fsync(file.fileno())


def copy(source: Path, target: Path) -> str:
    """Copy a file. The checksum of what was copied."""
    digest = hashlib.sha256()
    with source.open("rb") as original, created(target) as duplicate:
        while block := original.read(_COPY_BYTES):
            digest.update(block)
            duplicate.write(block)
    return digest.hexdigest()


def within(folder: Path, path: str) -> Path:
    if Path(path).is_absolute() or ".." in Path(path).parts:
        raise InputError(f'The path "{path}" leads out of {folder}, which no path of a lab does.')
    return folder / path
