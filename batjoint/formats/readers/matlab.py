"""MATLAB files by variable name, and the layouts that need no names: Cortex, head markers, audio."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.assembly.channels import one_channel, with_channels
from batjoint.formats.assembly.sound_chunks import splice
from batjoint.formats.base import (
    KINDS,
    SIGNAL_KINDS,
    UNNUMBERED,
    Channel,
    Contents,
    Reader,
    Stream,
    parsing,
    warn,
)
from batjoint.formats.clock import sparse_stamps, stamped
from batjoint.formats.quantities import ticks_per_second, value_scale
from batjoint.formats.readers.hdf5_file import Dataset
from batjoint.formats.readers.matlab_file import MatFile
from batjoint.formats.readers.spreadsheets import table_entry
from batjoint.formats.tables.arrays import array_markers, array_signal
from batjoint.formats.tables.columns import guess_columns, match_columns
from batjoint.formats.tables.stream_kinds import from_table, sync_from_table
from batjoint.formats.tables.table import Table
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import HEAD_MARKERS, Events, Samples, Signal, SortedUnit

RATE_NAMES = ("fs", "rate_hz", "sample_rate", "samplerate", "sampling_rate", "samplingrate", "srate", "sr")
_SOUND_NAMES = ("recbuf", "sig")
_MAX_COLUMNS = 64  # of a matrix whose columns can be named one by one


def _is_cortex(mat: MatFile) -> bool:
    return "Markers" in mat and "VideoFrameRate" in mat


def _arrays(mat: MatFile) -> list[str]:
    """The variables that could be data: numbers, and more than one of them."""
    return [name for name, value in mat.variables.items() if value.dtype.kind in "biuf" and value.size > 1]


def _as_table(mat: MatFile, options: ReadOptions) -> Table:
    """Every vector as a column; and of a matrix `pos`, the columns `pos.0`, `pos.1` and so on."""
    rate_hz = mat.scalar(*RATE_NAMES, near=options.variable or "")
    names = mat.members(options.variable) if options.variable else list(mat.variables)
    by_position = any(
        isinstance(theirs, int) or theirs.isdigit() for theirs in (options.columns or {}).values()
    )
    candidates = names if len(names) == 1 else [name for name in _arrays(mat) if name in names]
    if len(candidates) == 1 and (by_position or not options.columns):
        return replace(Table.of_matrix(mat.path, mat.array(candidates[0])), rate_hz=rate_hz)
    if by_position:
        raise InputError(f"{mat.path}: say with variable: whose columns are meant (found: {mat.summary()}).")
    columns = {}
    for name in names:
        shape, short = mat.variables[name].shape, name.removeprefix(f"{options.variable}.")
        if sum(length > 1 for length in shape) <= 1:
            columns[short] = mat.array(name).ravel()
        elif len(shape) == 2 and min(shape) <= _MAX_COLUMNS:
            parts = Table.of_matrix(mat.path, mat.array(name)).columns
            columns |= {f"{short}.{i}": values for i, values in enumerate(parts)}
    return Table(mat.path, list(columns), list(columns.values()), noun="variable", rate_hz=rate_hz)


def _cells(mat: MatFile, name: str | None) -> list[str]:
    """The members of a cell array, or nothing if the variable is something else."""
    members = mat.members(name) if name else list(mat.variables)
    stems = {member.rpartition(".")[0] for member in members}
    is_cell = len(stems) == 1 and "" not in stems and all(m.rpartition(".")[2].isdigit() for m in members)
    return members if is_cell else []


def _tracking(mat: MatFile, options: ReadOptions) -> Stream:
    if options.columns:
        return from_table(_as_table(mat, options), "tracking", options)
    name = options.variable or ("Markers" if _is_cortex(mat) else "bat_pos" if "bat_pos.0" in mat else None)
    if name == "Markers" and _is_cortex(mat):
        stored = mat.array(name)
        stored = stored[:, None] if stored.ndim == 2 else stored
        return array_markers(mat.path, stored, options, mat.scalar("VideoFrameRate"), "mm", missing=0)
    rate_hz = mat.scalar(*RATE_NAMES, near=name or "")
    if name and (cells := _cells(mat, name)):
        if len({mat.variables[cell].shape for cell in cells}) > 1:
            raise InputError(
                f'{mat.path}: the cells of "{name}" differ in size. Name one, as in variable: {cells[0]}.'
            )
        names = HEAD_MARKERS if name == "bat_pos" and len(cells) == 3 else None
        stored = np.stack([mat.array(cell) for cell in cells], axis=1)
        return array_markers(mat.path, stored, options, rate_hz, names=names)
    members = mat.members(name) if name else _arrays(mat)
    if len(members) == 1 and mat.variables[members[0]].ndim == 3:
        return array_markers(mat.path, mat.array(members[0]), options, rate_hz)
    return from_table(_as_table(mat, options), "tracking", options)


def _times(mat: MatFile, kind: str, options: ReadOptions) -> Stream:
    """Units or events. A cell array holds one unit per cell, or the events of one trial per cell."""
    cells = [] if options.columns else _cells(mat, options.variable)
    if len(cells) < 2:
        if kind == "units" and [value.size for value in mat.variables.values()] == [0]:
            return [SortedUnit(UNNUMBERED, np.empty(0), mat.path.stem)]
        return from_table(_as_table(mat, options), kind, options)
    if kind != "units":
        raise InputError(
            f"{mat.path}: the {len(cells)} cells may be trials with a clock each. Name one, as in variable: {cells[0]}."
        )
    units = []
    for number, cell in enumerate(cells, 1):
        if sum(length > 1 for length in mat.variables[cell].shape) > 1:
            raise InputError(f'{mat.path}: "{cell}" is a matrix, where one unit\'s spike times are needed.')
        units.append(SortedUnit(number, np.sort(mat.array(cell).ravel()) / ticks_per_second(options), cell))
    return units


def _samples(mat: MatFile, name: str) -> Samples:
    value = mat.variables[name]
    if value.ndim != 2:
        raise InputError(
            f'{mat.path}: "{name}" has shape {value.shape}, where samples x channels are needed.'
        )
    time_axis = int(value.shape[1] > value.shape[0])
    if isinstance(value, Dataset):
        return value.samples(time_axis)
    return value.T if time_axis else value


def mat_signal(mat: MatFile, kind: str, options: ReadOptions) -> Signal:
    time = (options.columns or {}).get("time_s")
    times = mat.members(str(time)) if time is not None else []
    names = [name for name in _SOUND_NAMES if name in mat] or [
        name for name in _arrays(mat) if name not in times
    ]
    names = mat.members(options.variable) if options.variable else names
    if len(names) != 1:
        raise InputError(f"{mat.path}: say with variable: which holds the samples (found: {mat.summary()}).")
    samples = _samples(mat, names[0])
    gain = mat.scalar("voltage_scaling", near=names[0]) if samples.dtype.kind in "iu" else None
    if gain and options.gain is None:
        options = options.model_copy(update={"gain": gain})
    if not times:
        return array_signal(mat.path, samples, kind, options, mat.scalar(*RATE_NAMES, near=names[0]))
    rows, ticks = sparse_stamps(_samples(mat, times[0]))
    if len(rows) == 0 or rows[-1] + 1 != samples.shape[0] or not np.isfinite(ticks).all():
        raise InputError(
            f'{mat.path}: "{time}" must hold one time for each of the {samples.shape[0]} samples.'
        )
    signal = stamped(mat.path, samples, rows, ticks / ticks_per_second(options), options)
    return replace(signal, gain=value_scale(mat.path, kind, options))


def _read(path: Path, kind: str, options: ReadOptions) -> Stream:
    mat = MatFile(path)
    if kind == "tracking":
        return _tracking(mat, options)
    if kind not in SIGNAL_KINDS:
        return _times(mat, kind, options)
    columns = options.columns or {}
    is_table = set(columns) - {"time_s"} or isinstance(columns.get("time_s"), int)
    if is_table or (kind == "accelerometer" and "x_g" in mat and not options.variable):
        return from_table(_as_table(mat, options), kind, options)
    signal = mat_signal(mat, kind, options)
    return _microphones(path, signal, options) if kind == "audio" and "recbuf" in mat else signal


def _read_sync(path: Path, options: ReadOptions, channel: Channel) -> Signal | Events:
    mat = MatFile(path)
    if _is_cortex(mat) and "AnalogSignals" in mat:
        rate_hz = mat.scalar("AnalogFrameRate", "VideoFrameRate") or 0
        return one_channel(path, Signal(_samples(mat, "AnalogSignals"), rate_hz), channel)
    has_rate = options.rate_hz or mat.scalar(*RATE_NAMES, near=options.variable or "")
    if isinstance(channel, str) and channel in mat and not options.columns:
        options, channel = options.model_copy(update={"variable": channel}), None
    if has_rate and not options.columns:
        channel = -1 if channel is None and "recbuf" in mat else channel
        return one_channel(path, mat_signal(mat, "sync", options), channel)
    return sync_from_table(_as_table(mat, options), options, channel)


def _chunks(paths: Sequence[Path], options: ReadOptions) -> Signal | None:
    """Several `recbuf` files as one sound. They overlap, and only their content says by how much."""
    if len(paths) < 2 or options.join or "recbuf" not in MatFile(paths[0]):
        return None

    def load(path: Path) -> Signal:
        with parsing(path, "a MATLAB file"):
            return mat_signal(MatFile(path), "audio", options)

    return splice(paths, load)


def _spliced(paths: Sequence[Path], kind: str, options: ReadOptions) -> Signal | None:
    signal = _chunks(paths, options) if kind == "audio" else None
    return signal and _microphones(paths[0], signal, options)


def _spliced_sync(paths: Sequence[Path], options: ReadOptions, channel: Channel) -> Signal | None:
    signal = _chunks(paths, options)
    return signal and one_channel(paths[0], signal, -1 if channel is None else channel)


def _microphones(path: Path, signal: Signal, options: ReadOptions) -> Signal:
    if signal.n_channels == 1 or options.channels:
        return signal
    warn(path, "the last channel of recbuf was taken as the sync line and left out; channels: overrides that")
    return with_channels(path, signal, range(signal.n_channels - 1))


def _entry(mat: MatFile) -> dict[str, Any]:
    arrays = _arrays(mat)
    if _is_cortex(mat):
        return {"kind": "tracking"}
    if len(_cells(mat, "bat_pos") if "bat_pos.0" in mat else []) == 3:
        return {"kind": "tracking", "rate_hz": None}
    if any(name in mat for name in _SOUND_NAMES):
        return {"kind": "audio"}
    largest = max(arrays, key=lambda name: mat.variables[name].size, default="")
    rate_hz = mat.scalar(*RATE_NAMES, near=largest)
    if rate_hz and largest:
        return {"kind": "audio" if rate_hz > 60_000 else "lfp", "variable": largest}
    if _cells(mat, None):
        return {"kind": "units"}
    table = _as_table(mat, ReadOptions())
    if len(table.columns) == 1:
        return (
            {"kind": "units"} if (np.diff(table.numbers(0)) >= 0).all() else {"kind": "lfp", "rate_hz": None}
        )
    is_known = "x_m" in guess_columns(table, "tracking") or match_columns(table, "events", ReadOptions())
    return table_entry(table) if is_known or not table.has_header else {"kind": None, "variable": None}


def _contents(path: Path) -> Contents:
    mat = MatFile(path)
    facts = {"variables": mat.summary(40)}
    if _is_cortex(mat) and "AnalogSignals" in mat:
        facts["sync"] = "a column of AnalogSignals, counted from 0, as in sync: {channel: 1, ...}"
    return Contents(facts, [_entry(mat)])


MATLAB = Reader(
    "mat",
    "a MATLAB file",
    lambda path, head: head.startswith(b"MATLAB") or (path.suffix.lower() == ".mat" and bool(head)),
    dict.fromkeys(KINDS, _read),
    read_sync=_read_sync,
    contents=_contents,
    read_together=_spliced,
    sync_together=_spliced_sync,
)
