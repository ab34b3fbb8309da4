"""Datasets of HDF5 files (MATLAB v7.3 and NWB) that are read on demand and hold no file open."""

import math
from pathlib import Path
from typing import Any

from batjoint.formats.base import parsing
from batjoint.formats.samples import Lazy
from batjoint.timeseries import Array, Samples


class Dataset:
    """An array in an HDF5 file. MATLAB stores its arrays with the axes reversed."""

    def __init__(self, path: Path, node: Any, is_transposed: bool = False) -> None:
        self.path, self.name, self.dtype, self.is_transposed = path, node.name, node.dtype, is_transposed
        self.shape: tuple[int, ...] = node.shape[::-1] if is_transposed else node.shape
        self.size, self.ndim = math.prod(self.shape), len(self.shape)

    def _read(self, index: Any) -> Array:
        import h5py

        with parsing(self.path, "HDF5"), h5py.File(self.path, "r", locking=False) as file:
            values = file[self.name][index]
        return values.T if self.is_transposed else values

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return self._read(...).astype(dtype or self.dtype, copy=False)

    def samples(self, time_axis: int = 0) -> Samples:
        """Samples x channels of an array with one or two axes."""
        is_last = self.ndim == 2 and self.is_transposed != bool(time_axis)

        def fetch(first: int, stop: int) -> Array:
            values = self._read((slice(None), slice(first, stop)) if is_last else slice(first, stop))
            return (values.T if time_axis else values).reshape(stop - first, -1)

        n_samples = self.shape[time_axis]
        return Lazy(fetch, (n_samples, self.size // max(n_samples, 1)), self.dtype)
