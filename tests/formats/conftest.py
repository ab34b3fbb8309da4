from pathlib import Path

import pytest

from batjoint import formats
from batjoint.specs.reader_keys import ReadOptions


def _paths(paths):
    return [paths] if isinstance(paths, Path) else list(paths)


@pytest.fixture
def read():
    """`read(path or paths, kind, **keys of the stream entry)`."""
    return lambda paths, kind, **keys: formats.read(_paths(paths), kind, ReadOptions(**keys))


@pytest.fixture
def read_sync():
    return lambda paths, channel=None, **keys: formats.read_sync(_paths(paths), ReadOptions(**keys), channel)


@pytest.fixture
def write(tmp_path):
    """`write(name, text or bytes)` gives the path of a new file."""

    def write(name, content, encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write
