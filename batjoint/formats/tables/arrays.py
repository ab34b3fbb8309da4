"""A bare array as a stream: what .npy files and MATLAB variables have in common."""

from pathlib import Path

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.base import MAX_CHANNELS, needed_rate
from batjoint.formats.quantities import value_scale
from batjoint.formats.timestamp_files import timestamped
from batjoint.formats.tracker_frames import lost_as_nan
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Array, Markers, Samples, Signal


def array_signal(
    path: Path,
    samples: Samples,
    kind: str,
    options: ReadOptions,
    rate_hz: float | None = None,
    timed: Signal | None = None,
    unit: str | None = None,
) -> Signal:
    """Samples x channels at an even rate, or with the clock of a `timestamps:` file, or of `timed`."""
    if samples.dtype.kind not in "biuf":
        raise InputError(f"{path} holds values of type {samples.dtype}, where real numbers are needed.")
    if samples.shape[1] > MAX_CHANNELS:
        raise InputError(f"{path} has {samples.shape[1]} channels. Store it as samples x channels.")
    is_counted_sound = kind == "audio" and samples.dtype.kind == "i" and samples.dtype.itemsize <= 4
    gain = value_scale(
        path, kind, options, unit, gain=2.0 ** (1 - 8 * samples.dtype.itemsize) if is_counted_sound else 1
    )
    if timed:
        signal = timed
    elif options.timestamps:
        signal = timestamped(path, samples, Path(options.timestamps), options)
    else:
        signal = Signal(samples, needed_rate(path, rate_hz, options))
    offset = -gain * (options.zero_count or 0)
    return Signal(signal.samples, signal.rate_hz, signal.segment_starts_s, signal.segment_rows, gain, offset)


def array_markers(
    path: Path,
    stored: Array,
    options: ReadOptions,
    rate_hz: float | None = None,
    unit: str | None = None,
    missing: float | None = None,
    names: tuple[str, ...] | None = None,
) -> Markers:
    """Frames x markers x axes at an even rate, with what the file says of rate, unit and lost markers."""
    if stored.ndim != 3 or not 1 <= stored.shape[2] <= 3:
        raise InputError(
            f"{path} holds an array of shape {stored.shape}, where frames x markers x axes are needed."
        )
    position_m = lost_as_nan(stored, missing if options.missing is None else options.missing)
    position_m *= value_scale(path, "tracking", options, unit)
    time_s = np.arange(len(stored)) / needed_rate(path, rate_hz, options)
    return Markers(time_s, position_m, names or tuple(f"marker{i}" for i in range(stored.shape[1])))
