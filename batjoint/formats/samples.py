"""Lazy views of samples x channels: chosen, stacked and chained without reading them."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from batjoint.timeseries import Array, Ints, Samples


class Lazy:
    """Samples that `fetch(first, stop)` reads on demand."""

    def __init__(self, fetch: Callable[[int, int], Array], shape: tuple[int, int], dtype: DTypeLike) -> None:
        self.fetch, self.shape, self.dtype = fetch, (int(shape[0]), int(shape[1])), np.dtype(dtype)

    def __getitem__(self, rows: slice) -> Array:
        first, stop, _ = rows.indices(self.shape[0])
        return self.fetch(first, stop) if stop > first else np.empty((0, self.shape[1]), self.dtype)


def read_records(path: Path, record: np.dtype, offset: int, first: int, stop: int) -> Array:
    return np.fromfile(path, record, stop - first, offset=offset + first * record.itemsize)


def record_fields(path: Path, record: np.dtype, offset: int, count: int, *names: str) -> list[Array]:
    """Some fields of every record, read in blocks so that the other fields never fill the memory."""
    fields = [np.empty((count, *record[name].shape), record[name].base) for name in names]
    block = max((1 << 24) // record.itemsize, 1)
    for first in range(0, count, block):
        records = read_records(path, record, offset, first, min(first + block, count))
        for values, name in zip(fields, names, strict=True):
            values[first : first + block] = records[name]
    return fields


def side_by_side(parts: Sequence[Samples]) -> Samples:
    """The channels of several equally long recordings."""
    dtype = np.result_type(*{part.dtype for part in parts})

    def fetch(first: int, stop: int) -> Array:
        # Filled channel by channel: writing columns of a row-major block would be many times slower.
        return np.concatenate([part[first:stop].T for part in parts], dtype=dtype).T

    return Lazy(fetch, (parts[0].shape[0], sum(part.shape[1] for part in parts)), dtype)


def chain(parts: Sequence[Samples], firsts: Ints | None = None, stops: Ints | None = None) -> Samples:
    """Rows `firsts[k]` to `stops[k]` of each part, one after the other. All its rows by default."""
    begins = np.zeros(len(parts), dtype=np.int64) if firsts is None else np.asarray(firsts)
    ends = np.array([part.shape[0] for part in parts]) if stops is None else np.asarray(stops)
    edges = np.r_[0, np.cumsum(ends - begins)]
    dtype = np.result_type(*{part.dtype for part in parts})

    def fetch(first: int, stop: int) -> Array:
        pieces = []
        for k in range(np.searchsorted(edges, first, "right") - 1, np.searchsorted(edges, stop)):
            shift = int(begins[k] - edges[k])
            pieces.append(parts[k][max(first, int(edges[k])) + shift : min(stop, int(edges[k + 1])) + shift])
        return (
            pieces[0].astype(dtype, copy=False) if len(pieces) == 1 else np.concatenate(pieces, dtype=dtype)
        )

    return Lazy(fetch, (edges[-1], parts[0].shape[1]), dtype)


def pick_rows(samples: Samples, firsts: Ints, stops: Ints) -> Samples:
    if firsts[0] == 0 and stops[-1] == samples.shape[0] and np.array_equal(firsts[1:], stops[:-1]):
        return samples
    return chain([samples] * len(firsts), firsts, stops)
