"""The variables of a MATLAB file, v4 to v7.3, flattened to dotted names such as `red_out.lfp`."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.base import head_of, listing, position_of
from batjoint.formats.readers.hdf5_file import Dataset
from batjoint.formats.tables.table import as_seconds
from batjoint.timeseries import Array

_LATER_CELL = re.compile(r"\.([3-9]|\d{2,})\b")  # a summary shows the first three of each cell array
MAX_DEPTH = 8
MAX_VARIABLES = 200_000


class MatFile:
    """Fields and a table's columns follow a dot, and so do the positions in a cell or struct array, from 0.

    A field of a struct array has two names: `cells.0.times`, and `cells.times.0`, by which `cells.times` is
    that field of every element.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.variables: dict[str, Array | Dataset] = {}
        self.by_field: dict[str, Array | Dataset] = {}  # the second names
        self.tables: dict[str, int] = {}  # with their numbers of rows
        self.units: dict[str, str] = {}  # that a table states for its columns
        self.unread: list[str] = []  # objects, functions and sparse matrices
        self._decoded: set[str] = set()  # from tables, strings and dates
        if _is_hdf5(path):
            self._load_hdf5()
        else:
            self._load_classic()
        self._named = self.by_field | self.variables

    def __contains__(self, name: str) -> bool:
        return name in self._named

    def __getitem__(self, name: str) -> Array | Dataset:
        return self._named[name]

    def array(self, name: str) -> Array:
        return np.asarray(self[name])

    def plain(self, names: list[str]) -> list[str]:
        """Those that are ordinary arrays, if any are. A table or a date beside them is not taken for the data."""
        return [name for name in names if name not in self._decoded] or names

    def beside(self, near: str, *names: str) -> list[str]:
        """The variables with these names, in any case: those in the struct of `near`, then those at the top."""
        by_folded = {name.casefold(): name for name in self._named}
        wanted = [f"{near.rpartition('.')[0]}.{name}" for name in names] + list(names)
        return [by_folded[name.casefold()] for name in wanted if name.casefold() in by_folded]

    def scalar(self, *names: str, near: str = "") -> float | None:
        """The first single number with one of these names."""
        own = (n for n in self.beside(near, *names) if self[n].size == 1 and self[n].dtype.kind in "iuf")
        return next((float(self.array(name).item()) for name in own), None)

    def text(self, *names: str, near: str = "") -> str | None:
        own = (n for n in self.beside(near, *names) if self[n].size == 1 and self[n].dtype.kind == "U")
        return next((str(self.array(name).item()).strip() for name in own), None)

    def members(self, name: str) -> list[str]:
        """The array with this name, or the arrays inside the cell array, struct or table with it."""
        for among in (self.variables, self.by_field):
            if inside := [own for own in among if own == name or own.startswith(f"{name}.")]:
                return inside
        if any(f"{name}.".startswith(f"{own}.") for own in self.unread) or not self.variables:
            raise InputError(
                f"{self.path}: {listing(self.unread or [name])} is no array, struct, cell array or table, and cannot "
                "be read. Save its numbers as one of those."
            )
        parts = [own.split(".") for own in self.variables if not _LATER_CELL.search(own)]
        known = list(dict.fromkeys(".".join(own[:n]) for n in range(1, MAX_DEPTH + 2) for own in parts))
        return self.members(known[position_of(name, known, "variable", self.path)])

    def summary(self, limit: int = 12) -> str:
        shapes = [f"{name} ({' x '.join(map(str, value.shape))})" for name, value in self.variables.items()]
        return listing([shape for shape in shapes if not _LATER_CELL.search(shape)], limit)

    def _add(self, name: str, second: str, value: Array | Dataset) -> None:
        if len(self.variables) == MAX_VARIABLES:
            raise InputError(
                f"{self.path} holds over {MAX_VARIABLES} arrays. Save the ones needed on their own."
            )
        self.variables[name] = value
        if second != name:
            self.by_field[second] = value

    def _load_classic(self) -> None:
        from scipy.io import loadmat

        head = head_of(self.path, 128)
        if head.startswith(b"MATLAB") and head[116:124].strip(b"\0 "):  # where its objects are stored
            try:
                with _matio() as matio:
                    variables = matio.load_from_mat(self.path, add_table_attrs=True)
            except Exception:  # an object that mat-io fails on must not cost the arrays beside it
                variables = None
        else:
            variables = None
        if variables is None:
            with self.path.open("rb") as file:
                variables = loadmat(file)
        for name, value in variables.items():
            if not name.startswith("__"):
                self._walk(name, name, value, 0)

    def _walk(self, name: str, second: str, value: Any, depth: int) -> None:
        kind = type(value).__name__
        if depth > MAX_DEPTH:
            self.unread.append(name)
        elif kind == "DataFrame":
            self._walk_table(name, second, value, depth)
        elif kind == "MatlabCanonicalEmpty":
            self._add(name, second, np.empty((0, 0)))
        elif kind == "Categorical":
            self._decoded |= {name, second}
            self._add(name, second, _texts(np.asarray(value)))
        elif not isinstance(value, np.ndarray) or re.match("Matlab(Opaque|Function|Enumeration)", kind):
            self.unread.append(name)
        elif value.dtype.kind in "OV" and not value.size:
            self._add(name, second, np.empty((0, 0)))
        elif value.dtype.names:
            for i, item in enumerate(value.ravel(order="F")):
                for field in value.dtype.names:
                    at = "" if value.size == 1 else f".{i}"
                    self._walk(f"{name}{at}.{field}", f"{second}.{field}{at}", item[field], depth + 1)
        elif value.dtype == object:
            for i, item in enumerate(value.ravel(order="F")):
                if item is not None:  # as SciPy gives a struct without fields
                    self._walk(f"{name}.{i}", f"{second}.{i}", item, depth + 1)
        elif value.dtype.kind in "mMT":
            self._decoded |= {name, second}
            self.units[name] = "s" if value.dtype.kind != "T" else ""
            self._add(name, second, _texts(value) if value.dtype.kind == "T" else as_seconds(value))
        else:
            self._add(name, second, value)

    def _walk_table(self, name: str, second: str, frame: Any, depth: int) -> None:
        n_before, n_second = len(self.variables), len(self.by_field)
        self.tables[name] = len(frame)
        units = frame.attrs.get("VariableUnits") or frame.attrs.get("varUnits") or []
        if len(units) == frame.shape[1]:
            self.units |= {f"{name}.{column}": unit for column, unit in zip(frame, units, strict=True)}
        if frame.index.dtype.kind in "mM":  # a timetable
            frame = frame.reset_index()
        for column in frame:
            cells = frame[column].to_numpy()
            if cells.dtype == object and all(_is_text(cell) for cell in cells):
                cells = _texts(cells)
            self._walk(f"{name}.{column}", f"{second}.{column}", cells.reshape(-1, 1), depth + 1)
        self._decoded |= {*list(self.variables)[n_before:], *list(self.by_field)[n_second:]}

    def _load_hdf5(self) -> None:
        import h5py

        @cache
        def objects() -> Any:
            from matio.v7.matreader7 import MatRead7, read_subsystem

            order = "<" if head_of(self.path, 128).endswith(b"IM") else ">"
            return MatRead7(file, read_subsystem(file, order, False, True))

        def walk(name: str, second: str, node: Any, depth: int) -> None:
            kind = node.attrs.get("MATLAB_class", b"")
            if depth > MAX_DEPTH or "MATLAB_sparse" in node.attrs:
                self.unread.append(name)
            elif "MATLAB_object_decode" in node.attrs:
                try:
                    with _matio():
                        value = objects().read_h5_data(node)
                except Exception:
                    value = None
                self._walk(name, second, value, depth)
            elif isinstance(node, h5py.Group):
                fields = _fields(node)
                if fields and all(_is_bare_references(node[field]) for field in fields) and kind:
                    references = {field: node[field][()].ravel() for field in fields}
                    count = len(references[fields[0]])
                    for i, field in ((i, field) for i in range(count) for field in fields):
                        at = "" if count == 1 else f".{i}"
                        walk(
                            f"{name}{at}.{field}",
                            f"{second}.{field}.{i}",
                            file[references[field][i]],
                            depth + 1,
                        )
                else:
                    for field in fields:
                        walk(f"{name}.{field}", f"{second}.{field}", node[field], depth + 1)
            elif node.attrs.get("MATLAB_empty"):
                self._add(name, second, np.empty((0, 0)))
            elif h5py.check_dtype(ref=node.dtype):
                for i, reference in enumerate(node[()].ravel()):
                    walk(f"{name}.{i}", f"{second}.{i}", file[reference], depth + 1)
            elif kind in (b"char", "char"):
                letters = np.moveaxis(np.atleast_2d(node[()].T), 1, -1).astype("<u2")
                rows = [
                    row.tobytes().decode("utf-16-le", "replace")
                    for row in letters.reshape(-1, letters.shape[-1])
                ]
                self._add(name, second, np.array(rows).reshape(letters.shape[:-1]))
            elif node.dtype.names == ("real", "imag"):
                self._add(name, second, (node["real"] + 1j * node["imag"]).T)
            else:
                self._add(name, second, Dataset(self.path, node, is_transposed=True))

        with h5py.File(self.path, "r", locking=False) as file:
            for name in file:
                if not name.startswith("#"):
                    walk(name, name, file[name], 0)


def _is_hdf5(path: Path) -> bool:
    head = head_of(path, 516)
    return head.startswith(b"MATLAB 7.3") or head.endswith(b"\x89HDF")


def top_names(path: Path) -> set[str]:
    """The names of a file's variables, without reading them."""
    if _is_hdf5(path):
        import h5py

        with h5py.File(path, "r", locking=False) as file:
            return set(file)
    from scipy.io import whosmat

    return {name for name, *_ in whosmat(path)}


def _fields(group: Any) -> list[str]:
    """A struct's fields in MATLAB's order, which HDF5 does not keep."""
    stated = group.attrs.get("MATLAB_fields")
    order = [b"".join(letters).decode() for letters in stated] if isinstance(stated, np.ndarray) else []
    return list(dict.fromkeys([*(name for name in order if name in group), *group]))


def _is_bare_references(node: Any) -> bool:
    """Whether this is a field of a struct array. A cell array has a class."""
    return getattr(node, "dtype", None) == np.dtype(object) and "MATLAB_class" not in node.attrs


def _is_text(cell: Any) -> bool:
    if isinstance(cell, np.ndarray):
        return cell.dtype.kind in "UT" and cell.size <= 1
    return isinstance(cell, str) or cell is None or (isinstance(cell, float) and np.isnan(cell))


def _texts(cells: Array) -> Array:
    words = [
        "".join(word for word in np.ravel(cell).tolist() if isinstance(word, str)) for cell in cells.flat
    ]
    return np.array(words, dtype=str).reshape(cells.shape)


@contextmanager
def _matio() -> Iterator[Any]:
    """mat-io, without its remarks on rounding, and without the pandas option that importing it sets."""
    import pandas as pd

    with warnings.catch_warnings(action="ignore"), pd.option_context("future.infer_string", True):
        import matio

        yield matio
