"""NumPy .npy files: a signal as samples x channels, or a table."""

from pathlib import Path

from batjoint.formats.assembly.channels import one_channel
from batjoint.formats.base import KINDS, SIGNAL_KINDS, Channel, Contents, Reader, Stream
from batjoint.formats.readers.npy_file import load_npy, npy_header, open_npy
from batjoint.formats.readers.spreadsheets import table_entry
from batjoint.formats.tables.arrays import array_markers, array_signal
from batjoint.formats.tables.stream_kinds import from_table, sync_from_table
from batjoint.formats.tables.table import Table
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Events, Signal


def _is_signal(path: Path, options: ReadOptions) -> bool:
    has_time = "time_s" in (options.columns or {})
    return not has_time and not npy_header(path)[2].names and bool(options.rate_hz or options.timestamps)


def _read(path: Path, kind: str, options: ReadOptions) -> Stream:
    shape, _, dtype, _ = npy_header(path)
    if kind in SIGNAL_KINDS and not options.columns and not dtype.names:
        has_time = kind == "accelerometer" and shape[1:] == (4,) and not options.channels
        if not has_time:
            return array_signal(path, open_npy(path), kind, options)
    if kind == "tracking" and len(shape) == 3:
        return array_markers(path, load_npy(path), options)
    return from_table(Table.of_matrix(path, load_npy(path)), kind, options)


def _read_sync(path: Path, options: ReadOptions, channel: Channel) -> Signal | Events:
    if _is_signal(path, options):
        return one_channel(path, array_signal(path, open_npy(path), "sync", options), channel)
    return sync_from_table(Table.of_matrix(path, load_npy(path)), options, channel)


def _contents(path: Path) -> Contents:
    shape, _, dtype, _ = npy_header(path)
    facts = {"shape": " x ".join(map(str, shape)), "type": str(dtype)}
    if len(shape) == 3:
        return Contents(facts, [{"kind": "tracking", "rate_hz": None, "unit": None}])
    if dtype.names or (dtype.kind == "f" and min((*shape, 1)[:2]) <= 4):
        table = Table.of_matrix(path, load_npy(path))
        first = table.columns[0][:100_000]
        if dtype.names or (first[1:] >= first[:-1]).mean() > 0.99:
            return Contents(facts, [table_entry(table)])
    return Contents(facts, [{"kind": "lfp", "rate_hz": None}])


NPY = Reader(
    "npy",
    "a NumPy array",
    lambda path, head: head.startswith(b"\x93NUMPY"),
    dict.fromkeys(KINDS, _read),
    read_sync=_read_sync,
    contents=_contents,
)
