"""MATLAB variables as a table or a signal, with what the variables beside them state."""

from dataclasses import replace

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.base import (
    MAX_CHANNELS,
    warn,
)
from batjoint.formats.gaps import sparse_stamps, stamped
from batjoint.formats.quantities import FACTORS, SECONDS, symbol, ticks_per_second
from batjoint.formats.readers import neuralynx_export
from batjoint.formats.readers.hdf5_file import Dataset
from batjoint.formats.readers.matlab_file import MatFile
from batjoint.formats.tables.arrays import array_signal
from batjoint.formats.tables.columns import header_unit
from batjoint.formats.tables.table import Table
from batjoint.specs.reader_keys import ReadOptions
from batjoint.specs.streams import StreamSpec
from batjoint.timeseries import Samples, Signal

RATE_NAMES = (
    "fs",
    "rate_hz",
    "sample_rate",
    "samplerate",
    "sampling_rate",
    "samplingrate",
    "srate",
    "sr",
    "sampling_freq",
    "samplingfrequency",
    "sampling_frequency",
    "fsample",
)
CLOCK_NAMES = ("t", "time", "times", "timestamps", "ts", "tvec", "t_ds", "time_s")
_GAIN_NAMES = ("gain", "scale", "conversion", "bitVolts", "ADBitVolts", "scaling")
_START_NAMES = ("t0", "start", "start_time", "startTime", "t_start", "tstart", "first_timestamp", "delay")
SOUND_NAMES = ("recbuf", "sig")
_MAX_COLUMNS = 64  # of a matrix whose columns can be named one by one


def is_cortex(mat: MatFile) -> bool:
    return "Markers" in mat and "VideoFrameRate" in mat


def arrays_of(mat: MatFile) -> list[str]:
    """The variables that could be data: numbers, and more than one of them."""
    return mat.plain(
        [name for name, value in mat.variables.items() if value.dtype.kind in "biuf" and value.size > 1]
    )


def as_table(mat: MatFile, options: ReadOptions) -> Table:
    """Every vector as a column; and of a matrix `pos`, the columns `pos.0`, `pos.1` and so on."""
    asked = [
        str(theirs)
        for ours, theirs in (options.columns or {}).items()
        if (ours, theirs) != ("contact", "none")
    ]
    owner = options.variable or only_table(mat, asked)
    rate_hz = mat.scalar(*RATE_NAMES, near=owner or "")
    names = mat.members(owner) if owner else list(mat.variables)
    by_position = any(theirs.isdigit() for theirs in asked) and owner not in mat.tables
    if not asked or by_position:
        names = mat.plain(names)
    candidates = names if len(names) == 1 else [name for name in arrays_of(mat) if name in set(names)]
    if len(candidates) == 1 and (by_position or not asked) and owner not in mat.tables:
        table = Table.of_matrix(mat.path, mat.array(candidates[0]))
        unit = header_unit(candidates[0], SECONDS) if len(table.columns) == 1 else None
        return replace(table, rate_hz=rate_hz, names=[f"time_{unit}"] if unit and not asked else table.names)
    if by_position:
        raise InputError(f"{mat.path}: say with variable: whose columns are meant (found: {mat.summary()}).")
    columns, units = {}, {}
    second = [
        n
        for n in mat.by_field
        if any(f"{own}.".startswith(f"{n.removeprefix(f'{owner}.')}.") for own in asked)
    ]
    for name in [*names, *second]:
        shape, short = mat[name].shape, name.removeprefix(f"{owner}.")
        if sum(length > 1 for length in shape) <= 1:
            columns[short], units[short] = mat.array(name).ravel(), mat.units.get(name, "")
        elif len(shape) == 2 and min(shape) <= _MAX_COLUMNS:
            parts = Table.of_matrix(mat.path, mat.array(name)).columns
            columns |= {f"{short}.{i}": values for i, values in enumerate(parts)}
    noun = "column" if owner in mat.tables else "variable"
    return Table(mat.path, list(columns), list(columns.values()), noun=noun, rate_hz=rate_hz, units=units)


def only_table(mat: MatFile, asked: list[str]) -> str | None:
    """The table that is all that the file holds, unless `columns:` names its columns in full."""
    for table in mat.tables if len(mat.tables) == 1 else ():
        if all(name.startswith(f"{table}.") for name in arrays_of(mat)) and not any(
            own in mat for own in asked
        ):
            return table
    return None


def samples_of(mat: MatFile, name: str) -> Samples:
    value = mat[name]
    if value.ndim != 2:
        raise InputError(
            f'{mat.path}: "{name}" has shape {value.shape}, where samples x channels are needed.'
        )
    time_axis = int(value.shape[1] > value.shape[0])
    if isinstance(value, Dataset):
        return value.samples(time_axis)
    return value.T if time_axis else value


def mat_signal(mat: MatFile, kind: str, options: ReadOptions) -> Signal:
    if neuralynx_export.is_channel(mat) and options.variable in (None, "Samples") and not options.columns:
        return neuralynx_export.channel(mat, kind, options)
    time = (options.columns or {}).get("time_s")
    times = mat.members(str(time)) if time is not None else []
    names = [name for name in SOUND_NAMES if name in mat] or [
        name for name in arrays_of(mat) if name not in times
    ]
    names = mat.plain(mat.members(options.variable)) if options.variable else names
    if len(names) != 1:
        raise InputError(f"{mat.path}: say with variable: which holds the samples (found: {mat.summary()}).")
    name, samples = names[0], samples_of(mat, names[0])
    if (gain := mat.scalar("voltage_scaling", near=name)) and options.gain is None:
        if samples.dtype.kind in "iu" or (np.nan_to_num(samples[:1000]) % 1 == 0).all():
            options = options.model_copy(update={"gain": gain})
        elif kind in FACTORS:
            warn(
                mat.path,
                f"{name} holds no counts, so voltage_scaling was not applied; gain: {gain:g} applies it",
            )
    rate_hz = mat.scalar(*RATE_NAMES, near=name)
    clock = times[0] if times else own_clock(mat, name, samples.shape[0], rate_hz, options)
    timed = _stamped(mat, clock, samples, options) if clock else None
    signal = array_signal(mat.path, samples, kind, options, rate_hz, timed, stated_unit(mat, name, kind))
    warn_of_unused(mat, name, options, is_timed=bool(clock or options.timestamps))
    for own in mat.beside(name, "channelPositions") if kind in ("lfp", "wideband") else ():
        if mat[own].shape == (signal.n_channels, 2):
            return replace(signal, positions_um=mat.array(own).astype(float))
    return signal


def _stamped(mat: MatFile, clock: str, samples: Samples, options: ReadOptions) -> Signal:
    rows, ticks = sparse_stamps(samples_of(mat, clock))
    if len(rows) == 0 or rows[-1] + 1 != samples.shape[0] or not np.isfinite(ticks).all():
        raise InputError(
            f'{mat.path}: "{clock}" must hold one time for each of the {samples.shape[0]} samples.'
        )
    return stamped(
        mat.path, samples, rows, ticks / ticks_per_second(options, header_unit(clock, SECONDS)), options
    )


def own_clock(mat: MatFile, name: str, count: int, rate_hz: float | None, options: ReadOptions) -> str | None:
    """A time for each sample beside the data, where it plainly is seconds. Any other is named in a warning."""
    clocks = [own for own in mat.beside(name, *CLOCK_NAMES) if mat[own].size == count > 1 and own != name]
    if not clocks or options.timestamps or mat[clocks[0]].dtype.kind not in "iuf":
        return None
    clock, rate_hz = clocks[0], options.rate_hz or rate_hz
    stamps = samples_of(mat, clock)
    first_s, last_s = stamps[:1000][:, 0].astype(float), float(stamps[count - 1 :][0, 0])
    if rate_hz and abs(first_s[0]) + abs(last_s - (count - 1) / rate_hz) < 1.5 / rate_hz:
        return None  # it says nothing that the rate does not
    is_placed = isinstance(options, StreamSpec) and options.sync is not None
    if rate_hz and abs(np.median(np.diff(first_s)) * rate_hz - 1) < 0.01 and not is_placed:
        warn(mat.path, f"{name} was timed by {clock}, which starts at {first_s[0]:.6g} s")
        return clock
    if rate_hz:
        warn(
            mat.path,
            f"{name} was timed by its rate from zero, and not by {clock}; columns: {{time_s: {clock}}} uses that",
        )
        return None
    raise InputError(
        f"{mat.path} does not state its sampling rate. If {clock} holds the times, add variable: {name} and "
        f"columns: {{time_s: {clock}}}; or else give rate_hz:."
    )


def stated_unit(mat: MatFile, name: str, kind: str) -> str | None:
    known = FACTORS.get(kind, {})
    stated = mat.units.get(name) or mat.text("unit", "units", near=name) or ""
    return stated if symbol(stated) in known else header_unit(name, known)


def warn_of_unused(mat: MatFile, name: str, options: ReadOptions, is_timed: bool = False) -> None:
    """Numbers beside the data whose names speak of a scale or a start. Labs differ in what they mean."""
    for words, key, neutral, is_settled in (
        (_GAIN_NAMES, "gain", 1, options.gain is not None),
        (("offset",), "zero_count", 0, options.zero_count is not None),
        (_START_NAMES, "sync", 0, is_timed or bool(isinstance(options, StreamSpec) and options.sync)),
    ):
        for own in () if is_settled else mat.beside(name, *words):
            if own != name and mat[own].dtype.kind in "iuf" and 0 < mat[own].size <= MAX_CHANNELS:
                values = mat.array(own).ravel()
                if (values != neutral).any():
                    warn(
                        mat.path,
                        f"{own} ({values[0]:.9g}) was not applied to {name}; if it should be, set {key}:",
                    )
