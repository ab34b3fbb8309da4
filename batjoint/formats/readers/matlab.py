"""MATLAB files by variable name, and the layouts that need no names: Cortex, head markers, audio."""

from collections.abc import Sequence
from pathlib import Path
from typing import cast

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.assembly.channels import one_channel, with_channels
from batjoint.formats.assembly.sound_chunks import splice
from batjoint.formats.base import (
    KINDS,
    SIGNAL_KINDS,
    UNNUMBERED,
    Channel,
    Reader,
    Stream,
    listing,
    parsing,
    warn,
)
from batjoint.formats.gaps import rising_rows
from batjoint.formats.readers import forli_layout
from batjoint.formats.readers.matlab_contents import contents_of
from batjoint.formats.readers.matlab_file import MatFile
from batjoint.formats.readers.matlab_units import (
    cell_explorer_struct,
    cell_explorer_units,
    cell_units,
    cells_of,
    spike_columns,
    table_of,
)
from batjoint.formats.readers.matlab_variables import (
    RATE_NAMES,
    arrays_of,
    as_table,
    is_cortex,
    mat_signal,
    only_table,
    own_clock,
    samples_of,
    stated_unit,
    warn_of_unused,
)
from batjoint.formats.tables.arrays import array_markers
from batjoint.formats.tables.stream_kinds import from_table, sync_from_table
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import HEAD_MARKERS, Events, Markers, Signal, SortedUnit


def _tracking(mat: MatFile, options: ReadOptions) -> Stream:
    if options.columns:
        return from_table(as_table(mat, options), "tracking", options)
    name = options.variable or ("Markers" if is_cortex(mat) else "bat_pos" if "bat_pos.0" in mat else None)
    if name == "Markers" and is_cortex(mat):
        stored = mat.array(name)
        stored = stored[:, None] if stored.ndim == 2 else stored
        return array_markers(mat.path, stored, options, mat.scalar("VideoFrameRate"), "mm", missing=0)
    rate_hz = mat.scalar(*RATE_NAMES, near=name or "")
    if name and (cells := cells_of(mat, name)):
        if len({mat[cell].shape for cell in cells}) > 1:
            raise InputError(
                f'{mat.path}: the cells of "{name}" differ in size. Name one, as in variable: {cells[0]}.'
            )
        names = HEAD_MARKERS if name == "bat_pos" and len(cells) == 3 else None
        stored = np.stack([mat.array(cell) for cell in cells], axis=1)
        return array_markers(mat.path, stored, options, rate_hz, names=names)
    members = mat.members(name) if name else arrays_of(mat)
    if len(members) != 1:
        return from_table(as_table(mat, options), "tracking", options)
    own, unit = members[0], stated_unit(mat, members[0], "tracking")
    if mat[own].ndim == 3:
        markers = array_markers(mat.path, mat.array(own), options, rate_hz, unit)
    else:
        stated = options.model_copy(update={"unit": options.unit or (None if options.gain else unit)})
        markers = cast(Markers, from_table(as_table(mat, options), "tracking", stated))
    if markers.time_s[:1].any() or len(markers.time_s) < 2:
        return markers
    warn_of_unused(mat, own, options)
    if clock := own_clock(mat, own, len(markers.time_s), 1 / np.diff(markers.time_s[:2]).sum(), options):
        time_s = mat.array(clock).ravel().astype(float)
        rows = rising_rows(mat.path, time_s, options)
        return Markers(time_s, markers.position_m, markers.names, markers.confidence).take(rows)
    return markers


def _times(mat: MatFile, kind: str, options: ReadOptions) -> Stream:
    """Units or events. A cell array holds one unit per cell, or the events of one trial per cell."""
    if kind == "units" and not options.columns:
        if not options.variable and forli_layout.kind_of(mat) == "units":
            return forli_layout.units(mat, options)
        if (struct := cell_explorer_struct(mat)) and options.variable in (None, struct):
            return cell_explorer_units(mat, struct, options)
        table = options.variable or only_table(mat, [])
        if table and mat.tables.get(table) and (columns := spike_columns(mat, table)):
            own = [name for name in columns if "local" not in name.casefold()]
            if len(own) != 1:
                raise InputError(
                    f"{mat.path}: name the spike times, as in variable: {columns[0]} (found: {listing(columns)})."
                )
            return cell_units(mat, cells_of(mat, own[0]), options)
    cells = [] if options.columns else cells_of(mat, options.variable)
    if kind == "units" and (len(cells) > 1 or (cells and table_of(mat, cells[0]))):
        return cell_units(mat, cells, options)
    if len(cells) > 1:
        raise InputError(
            f"{mat.path}: the {len(cells)} cells may be trials with a clock each. Name one, as in variable: {cells[0]}."
        )
    if kind == "units" and [value.size for value in mat.variables.values()] == [0]:
        return [SortedUnit(UNNUMBERED, np.empty(0), mat.path.stem)]
    return from_table(as_table(mat, options), kind, options)


def _read(path: Path, kind: str, options: ReadOptions) -> Stream:
    mat = MatFile(path)
    options = forli_layout.completed(mat, kind, options)
    if kind == "tracking":
        return _tracking(mat, options)
    if kind not in SIGNAL_KINDS:
        return _times(mat, kind, options)
    columns = options.columns or {}
    is_table = set(columns) - {"time_s"} or isinstance(columns.get("time_s"), int)
    is_table = is_table or (options.variable or only_table(mat, [])) in mat.tables
    if is_table or (kind == "accelerometer" and "x_g" in mat and not options.variable):
        return from_table(as_table(mat, options), kind, options)
    signal = mat_signal(mat, kind, options)
    return _microphones(path, signal, options) if kind == "audio" and "recbuf" in mat else signal


def _read_sync(path: Path, options: ReadOptions, channel: Channel) -> Signal | Events:
    mat = MatFile(path)
    if is_cortex(mat) and "AnalogSignals" in mat:
        rate_hz = mat.scalar("AnalogFrameRate", "VideoFrameRate") or 0
        return one_channel(path, Signal(samples_of(mat, "AnalogSignals"), rate_hz), channel)
    has_rate = options.rate_hz or mat.scalar(*RATE_NAMES, near=options.variable or "")
    if isinstance(channel, str) and channel in mat and not options.columns:
        options, channel = options.model_copy(update={"variable": channel}), None
    if has_rate and not options.columns:
        channel = -1 if channel is None and "recbuf" in mat else channel
        return one_channel(path, mat_signal(mat, "sync", options), channel)
    return sync_from_table(as_table(mat, options), options, channel)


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


MATLAB = Reader(
    "mat",
    "a MATLAB file",
    lambda path, head: head.startswith(b"MATLAB") or (path.suffix.lower() == ".mat" and bool(head)),
    dict.fromkeys(KINDS, _read),
    read_sync=_read_sync,
    contents=contents_of,
    read_together=_spliced,
    sync_together=_spliced_sync,
)
