"""Files that give the time of every sample of another file."""

from pathlib import Path

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.base import head_of, parsing
from batjoint.formats.gaps import sparse_stamps, stamped
from batjoint.formats.quantities import ticks_per_second
from batjoint.formats.readers.npy_file import npy_header, open_npy
from batjoint.formats.readers.spikegadgets_file import RecFile, is_rec
from batjoint.formats.readers.trodes_file import TRODES_MARK, TrodesFile
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Floats, Ints, Samples, Signal


def read_stamps(path: Path, options: ReadOptions) -> tuple[Ints, Floats]:
    """Rows and their times, from the first row to the last. Rows between two of them are evenly spaced."""
    with parsing(path, "a timestamp file (.npy, .rec or a Trodes export)"):
        if head_of(path).startswith(TRODES_MARK):
            export = TrodesFile(path)
            rows, ticks = sparse_stamps(export.samples("time"))
            clock_hz = export.clock_hz(options)
        elif is_rec(head_of(path)):
            recording = RecFile(path)
            (rows, ticks), clock_hz = sparse_stamps(recording.ticks()), recording.rate_hz
        else:
            stored = open_npy(path)
            if stored.shape[1] != 1:
                raise InputError(f"{path} has {stored.shape[1]} columns; a timestamp file has one.")
            if stored.dtype.kind in "iu" and not (options.clock_hz or options.time_unit):
                raise InputError(f"{path} counts in ticks. Add clock_hz: with the ticks per second.")
            (rows, ticks), clock_hz = sparse_stamps(stored), ticks_per_second(options)
    if not len(rows) or not np.isfinite(ticks).all():
        raise InputError(f"{path} is empty or has missing times. Export it again.")
    return rows, ticks / clock_hz


def sorters_ticks_hz(path: Path, options: ReadOptions, sorter_hz: float | None) -> float | None:
    """Whole numbers that time a sorter's input count its samples, unless a key says otherwise."""
    counts_ticks = path.suffix == ".npy" and npy_header(path)[2].kind in "iu" and not options.time_unit
    return options.clock_hz or (options.rate_hz or sorter_hz if counts_ticks else None)


def timestamped(path: Path, samples: Samples, timestamps: Path, options: ReadOptions) -> Signal:
    rows, time_s = read_stamps(timestamps, options)
    if rows[-1] + 1 != samples.shape[0]:
        raise InputError(
            f"{path} has {samples.shape[0]} samples, but {timestamps} has {rows[-1] + 1} times. One of them is "
            "truncated or from another recording."
        )
    return stamped(timestamps, samples, rows, time_s, options)
