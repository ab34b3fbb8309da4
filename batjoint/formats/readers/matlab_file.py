"""The variables of a MATLAB file, v4 to v7.3, flattened to dotted names such as `red_out.lfp`."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.base import head_of, listing, position_of
from batjoint.formats.readers.hdf5_file import Dataset
from batjoint.timeseries import Array

_LATER_CELL = re.compile(r"\.([3-9]|\d{2,})\b")  # a summary shows the first three of each cell array
MAX_DEPTH = 8
MAX_VARIABLES = 20_000


class MatFile:
    """Struct fields follow a dot, and so do the positions in a cell or struct array, counted from 0."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.variables: dict[str, Array | Dataset] = {}
        for name, value in _walk_hdf5(path) if b"MATLAB 7.3" in head_of(path, 32) else _walk_classic(path):
            if len(self.variables) == MAX_VARIABLES:
                raise InputError(
                    f"{path} holds over {MAX_VARIABLES} arrays. Save the ones needed on their own."
                )
            self.variables[name] = value

    def __contains__(self, name: str) -> bool:
        return name in self.variables

    def array(self, name: str) -> Array:
        return np.asarray(self.variables[name])

    def scalar(self, *names: str, near: str = "") -> float | None:
        """The first single number with one of these names, in any case, at the top or in the struct of `near`."""
        by_folded = {name.casefold(): name for name in self.variables}
        for name in [f"{near.rpartition('.')[0]}.{name}" for name in names] + list(names):
            own = by_folded.get(name.casefold())
            if own and self.variables[own].size == 1 and self.variables[own].dtype.kind in "iuf":
                return float(self.array(own).item())
        return None

    def members(self, name: str) -> list[str]:
        """The array with this name, or the arrays inside the cell array or struct with it."""
        inside = [own for own in self.variables if own == name or own.startswith(f"{name}.")]
        if inside:
            return inside
        known = list(dict.fromkeys([*(own.split(".")[0] for own in self.variables), *self.variables]))
        if not known:
            raise InputError(f"{self.path} holds no arrays. MATLAB tables and objects cannot be read.")
        return self.members(known[position_of(name, known, "variable", self.path)])

    def summary(self, limit: int = 12) -> str:
        shapes = [f"{name} ({' x '.join(map(str, value.shape))})" for name, value in self.variables.items()]
        return listing([shape for shape in shapes if not _LATER_CELL.search(shape)], limit)


def _walk_classic(path: Path) -> Iterator[tuple[str, Array]]:
    from scipy.io import loadmat
    from scipy.io.matlab import MatlabFunction, MatlabOpaque

    def walk(name: str, value: Any, depth: int) -> Iterator[tuple[str, Array]]:
        if (
            not isinstance(value, np.ndarray)
            or isinstance(value, MatlabOpaque | MatlabFunction)
            or depth > MAX_DEPTH
        ):
            return
        if value.dtype.names:
            for i, item in enumerate(value.ravel(order="F")):
                for field in value.dtype.names:
                    prefix = name if value.size == 1 else f"{name}.{i}"
                    yield from walk(f"{prefix}.{field}", item[field], depth + 1)
        elif value.dtype == object:
            for i, item in enumerate(value.ravel(order="F")):
                yield from walk(f"{name}.{i}", item, depth + 1)
        else:
            yield name, value

    with path.open("rb") as file:
        variables = loadmat(file)
    for name, value in variables.items():
        if not name.startswith("__"):
            yield from walk(name, value, 0)


def _walk_hdf5(path: Path) -> Iterator[tuple[str, Array | Dataset]]:
    import h5py

    def walk(name: str, node: Any, depth: int) -> Iterator[tuple[str, Array | Dataset]]:
        if depth > MAX_DEPTH or {"MATLAB_object_decode", "MATLAB_sparse"} & set(node.attrs):
            return
        if isinstance(node, h5py.Group):
            for field in node:
                yield from walk(f"{name}.{field}", node[field], depth + 1)
        elif node.attrs.get("MATLAB_empty"):
            yield name, np.empty((0, 0))
        elif h5py.check_dtype(ref=node.dtype):
            for i, reference in enumerate(node[()].ravel()):
                yield from walk(f"{name}.{i}", node.file[reference], depth + 1)
        elif node.attrs.get("MATLAB_class") in (b"char", "char"):
            yield name, np.array(["".join(map(chr, row)) for row in np.atleast_2d(node[()].T)])
        else:
            yield name, Dataset(path, node, is_transposed=True)

    with h5py.File(path, "r", locking=False) as file:
        for name in file:
            if not name.startswith("#"):
                yield from walk(name, file[name], 0)
