"""From what users hold (arrays, lists, dicts, data frames, pynapple objects) to the value types.

Every public analysis passes its arguments through these functions. A value type is returned as it is. `name`
is the argument's name in an error. pynapple's objects are known by their attributes, so it is never imported.
"""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from batjoint.errors import InputError
from batjoint.timeseries.arrays import Bools, Floats, Ints
from batjoint.timeseries.events import Events
from batjoint.timeseries.intervals import Intervals
from batjoint.timeseries.signal import Signal
from batjoint.timeseries.spikes import SpikeTrains, UnitId
from batjoint.timeseries.track import Markers, Track

IntervalsLike: TypeAlias = Any
"""What `as_intervals` takes."""
TimesLike: TypeAlias = Any
"""What `as_times` takes."""
SpikesLike: TypeAlias = Any
"""What `as_spike_trains` takes."""
PositionLike: TypeAlias = Any
"""What `as_markers` and `as_track` take."""
SignalLike: TypeAlias = Any
"""What `as_signal` takes."""

ALL_TIME = Intervals(-np.inf, np.inf)
MAX_FRAMES = 20_000_000
_MAX_JITTER = 0.3  # of a step: how far a rounded time may lie from the even grid
_AXES = ("x_m", "y_m", "z_m")


def as_intervals(intervals: IntervalsLike, name: str = "intervals") -> Intervals:
    """From one (start, stop) pair in seconds, a list or array of pairs, an `IntervalSet`, or a data frame
    with `start_s` and `stop_s`. They are put in time order, and overlapping ones are joined.

    >>> list(as_intervals([(0, 1), (5, 7)]))
    [(0.0, 1.0), (5.0, 7.0)]
    """
    if isinstance(intervals, Intervals):
        return intervals
    if isinstance(intervals, pd.DataFrame):
        intervals = _columns(intervals, ["start_s", "stop_s"], name)
    elif hasattr(intervals, "time_support"):
        raise InputError(f"{name} is a time series. Give its .time_support, or (start, stop) pairs.")
    elif hasattr(intervals, "start") and hasattr(intervals, "end"):
        intervals = np.column_stack([intervals.start, intervals.end])
    pairs = _numbers(intervals, name)
    if pairs.size and (pairs.ndim not in (1, 2) or pairs.shape[-1] != 2):
        raise InputError(f"{name} has shape {pairs.shape}. Give (start, stop) pairs, as intervals x 2.")
    start_s, stop_s = pairs.reshape(-1, 2).T
    if len(bad := np.flatnonzero(~(stop_s >= start_s))):
        raise InputError(
            f"{name}[{bad[0]}] runs from {start_s[bad[0]]:g} to {stop_s[bad[0]]:g} s. "
            "Give (start, stop) pairs in which the stop follows the start."
        )
    return Intervals(start_s, stop_s)


def as_times(times: TimesLike, name: str = "times") -> Floats:
    """Rising times in seconds, from a vector, a `Ts`, or a data frame with `time_s`.

    Times out of order are refused, since results refer to them by position.
    """
    time_s = _moments(times, name)
    _check_rising(time_s, name, strictly=False)
    return time_s


def as_spike_trains(spikes: SpikesLike, name: str = "spikes") -> SpikeTrains:
    """From a list or dict with one vector of spike times (s) for each unit, one such vector, a `TsGroup`, a
    `Ts`, or a data frame with `time_s`, `unit_id` and perhaps `group_id`. Each train is sorted.

    A unit's id is its key, or its position from 0. The recorded time is pynapple's time support. Plain
    arrays do not tell it, so they count as recorded at all times.

    >>> as_spike_trains({7: [0.2, 0.1], 9: []}).id_table().unit_id.tolist()
    [7, 9]
    """
    if isinstance(spikes, SpikeTrains):
        return spikes
    trains = _by_unit(spikes, name)
    holders = [spikes] if hasattr(spikes, "time_support") else list(trains.values())
    valid = ALL_TIME
    if holders and all(hasattr(holder, "time_support") for holder in holders):
        # A Ts given no support has one from its first spike to its last, so theirs are joined, as in a TsGroup.
        supports = [as_intervals(holder.time_support) for holder in holders]
        start_s = np.concatenate([support.start_s for support in supports])
        stop_s = np.concatenate([support.stop_s for support in supports])
        valid = Intervals(start_s, np.nextafter(stop_s, np.inf))  # pynapple's intervals hold their ends
    ids = [
        UnitId(*unit) if isinstance(unit, tuple) and len(unit) == 2 else UnitId("", unit) for unit in trains
    ]
    times_s = [np.sort(_moments(train, f"{name}[{unit!r}]")) for unit, train in trains.items()]
    for unit, train in zip(trains, times_s, strict=True):
        if not valid.contains(train).all():
            raise InputError(f"{name}[{unit!r}] has spikes outside its time support. Give it a time_support.")
    return SpikeTrains(ids, times_s, valid)


def as_markers(position: PositionLike, name: str = "position") -> Markers:
    """Tracking at any rising times, from a pair `(time_s, position_m)`, a `Tsd`, `TsdFrame` or `TsdTensor`,
    or a data frame with `time_s, x_m[, y_m, z_m]` or `time_s, front_x_m, front_y_m, ...`.

    Positions are metres, as frames, frames x axes or frames x markers x axes, with NaN where unseen.
    A `TsdFrame`'s columns are taken by name if they are named x, y and z, and else in their order.
    """
    if isinstance(position, Markers):
        return position
    names: tuple[str, ...] = ()
    if isinstance(position, Track):
        position = position.time_s, position.position_m
    elif isinstance(position, pd.DataFrame):
        position, names = _marker_columns(position, name)
    elif hasattr(position, "time_support") and hasattr(position, "columns"):
        position = position.t, np.asarray(position.values)[:, _axis_order(position.columns, name)]
    time_s, values = _timed(position, name, "(time_s, position_m)")
    position_m = _numbers(values, name)
    if position_m.ndim < 3:
        position_m = position_m.reshape(len(time_s), 1, -1)
    if position_m.ndim != 3 or not 1 <= position_m.shape[2] <= 3 or not position_m.shape[1]:
        raise InputError(
            f"{name} has shape {np.shape(values)}. Give frames x axes, or frames x markers x axes, "
            "with 1 to 3 axes."
        )
    position_m = np.where(np.isfinite(position_m).all(axis=2, keepdims=True), position_m, np.nan)
    return Markers(time_s, position_m, names or tuple(f"marker{i}" for i in range(position_m.shape[1])))


def as_track(position: PositionLike, name: str = "position") -> Track:
    """One position per frame, from the same forms as `as_markers`. Nothing is cleaned or smoothed.

    The frames must be evenly spaced. Skipped ones, such as those outside a time support, become NaN.

    >>> as_track(([0.0, 0.1, 0.2, 0.4], [1, 2, 3, 5])).position_m[:, 0]
    array([ 1.,  2.,  3., nan,  5.])
    """
    if isinstance(position, Track):
        return position
    markers = as_markers(position, name)
    if len(markers.names) > 1:
        raise InputError(f"{name} holds {len(markers.names)} markers. Give one position, as frames x axes.")
    time_s = markers.time_s
    step_s = _usual_step(np.diff(time_s))[0]
    if (time_s[-1] - time_s[0]) / step_s > MAX_FRAMES:
        raise InputError(
            f"{name} runs from {time_s[0]:g} to {time_s[-1]:g} s at {1 / step_s:g} Hz, which is over "
            f"{MAX_FRAMES:,} frames. Check that all its times are on one clock."
        )
    frames = np.r_[0, np.cumsum(np.maximum(np.rint(np.diff(time_s) / step_s), 1))].astype(int)
    grid_s = np.linspace(time_s[0], time_s[-1], frames[-1] + 1)
    _check_even(time_s, grid_s[frames], step_s, name)
    position_m = np.full((len(grid_s), markers.position_m.shape[2]), np.nan)
    position_m[frames] = markers.position_m[:, 0]
    return Track(grid_s, position_m)


def as_signal(signal: SignalLike, rate_hz: float | None = None, name: str = "signal") -> Signal:
    """From samples x channels (or one channel) with `rate_hz`, which then start at 0 s; from a pair
    `(time_s, samples)`; from a `Tsd` or `TsdFrame`; or from a data frame with `time_s` and a column a channel.

    Times must be even, apart from gaps. A sample that is NaN on every channel is a gap too.

    >>> list(as_signal([1, 2, np.nan, 4], rate_hz=2).valid)
    [(0.0, 1.0), (1.5, 2.0)]
    """
    if rate_hz is not None and not 0 < rate_hz < np.inf:
        raise InputError(f"sample_rate_hz is {rate_hz}. Give the samples a second of {name}, above zero.")
    if isinstance(signal, pd.DataFrame):
        signal = _columns(signal, ["time_s"], name)[:, 0], signal.drop(columns="time_s").to_numpy()
    if isinstance(signal, Signal):
        result = signal
    elif _is_pair(signal) or hasattr(signal, "time_support"):
        time_s, values = _timed(signal, name, "(time_s, samples)")
        result = _without_nan(_in_segments(time_s, _samples(values, name), name), name)
    elif rate_hz is None:
        raise InputError(f"{name} has no times. Give sample_rate_hz, or a pair (time_s, samples).")
    else:
        result = _without_nan(Signal(_samples(signal, name), float(rate_hz)), name)
        _check_no_time_column(result, name)
    if rate_hz is not None and abs(result.rate_hz / rate_hz - 1) > 1e-3:
        raise InputError(
            f"sample_rate_hz is {rate_hz:g}, but the times of {name} give {result.rate_hz:g} Hz. "
            "Check that they are seconds, or leave out the rate."
        )
    return result


def as_signals(signals: SignalLike, rate_hz: float | None, name: str) -> dict[str, Signal]:
    """A dict of streams by their ids, each as for `as_signal`. A single signal gets the id `name`."""
    if not isinstance(signals, Mapping):
        return {name: as_signal(signals, rate_hz, name)}
    if not signals:
        raise InputError(f"{name} is an empty dict. Give at least one signal.")
    return {stream: as_signal(signal, rate_hz, f"{name}[{stream!r}]") for stream, signal in signals.items()}


def check_one_clock(**times_s: Floats) -> None:
    """Refuses two named, rising series of times of which one ends before the other starts."""
    (name, one_s), (other, other_s) = times_s.items()
    if len(one_s) and len(other_s) and (one_s[-1] < other_s[0] or other_s[-1] < one_s[0]):
        raise InputError(
            f"{name} runs from {one_s[0]:.9g} to {one_s[-1]:.9g} s, and {other} from {other_s[0]:.9g} to "
            f"{other_s[-1]:.9g} s. Check that both are in seconds, on one clock."
        )


def _numbers(values: Any, name: str) -> Floats:
    try:
        if np.ma.isMaskedArray(values):
            return np.ma.filled(values.astype(float), np.nan)
        if values is not None and np.asarray(values).dtype.kind in "fiuO":
            return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be an array of real numbers, with rows of one length. Times are seconds.")


def _columns(frame: pd.DataFrame, columns: Sequence[str], name: str) -> Floats:
    if missing := [column for column in columns if column not in frame]:
        found = ", ".join(map(str, frame.columns))
        raise InputError(f'{name} has no column "{missing[0]}" (found: {found}). Rename its columns.')
    return np.column_stack([_numbers(frame[column], f"{name}.{column}") for column in columns])


def _moments(times: Any, name: str) -> Floats:
    """A vector of finite times. MATLAB's row and column vectors count as vectors."""
    if isinstance(times, Events):
        return times.time_s
    if isinstance(times, pd.DataFrame):
        times = _columns(times, ["time_s"], name)
    time_s = _numbers(times.t if hasattr(times, "time_support") and hasattr(times, "t") else times, name)
    if time_s.size and time_s.size != max(time_s.shape, default=1):
        raise InputError(f"{name} has shape {time_s.shape}. Give one vector of times in seconds.")
    time_s = time_s.ravel()
    if len(bad := np.flatnonzero(~np.isfinite(time_s))):
        raise InputError(f"{name} has the time {time_s[bad[0]]} at index {bad[0]}. Remove it.")
    return time_s


def _check_rising(time_s: Floats, name: str, strictly: bool) -> None:
    steps_s = np.diff(time_s)
    if len(bad := np.flatnonzero(steps_s <= 0 if strictly else steps_s < 0)):
        raise InputError(
            f"The times of {name} must rise, but {time_s[bad[0] + 1]:.9g} s follows {time_s[bad[0]]:.9g} s "
            f"at index {bad[0] + 1}. Sort them{', and remove repeats' if strictly else ''}."
        )


def _by_unit(spikes: Any, name: str) -> dict[Any, Any]:
    if isinstance(spikes, pd.DataFrame):
        time_s = pd.Series(_moments(spikes, name), index=spikes.index)
        keys = ["group_id", "unit_id"] if "group_id" in spikes else ["unit_id"]
        if "unit_id" not in spikes or spikes[keys].isna().any(axis=None):
            raise InputError(f"{name} needs the columns time_s and unit_id, with a value in every row.")
        groups = time_s.groupby([spikes[key].to_numpy() for key in keys])
        return {unit if len(keys) == 2 else unit[0]: train for unit, train in groups}
    if isinstance(spikes, Mapping) or isinstance(spikes, pd.Series) and spikes.dtype == object:
        return dict(spikes.items())
    if hasattr(spikes, "time_support"):
        if hasattr(spikes, "values"):
            raise InputError(f"{name} holds values as well as times. Give a TsGroup, as from .to_tsgroup().")
        return {0: spikes}
    if isinstance(spikes, np.ndarray) and spikes.ndim == 2:
        if spikes.dtype == object and 1 in spikes.shape:  # a MATLAB cell array
            return dict(enumerate(spikes.ravel()))
        if spikes.shape[1] <= 2 < len(spikes):
            raise InputError(
                f"{name} has shape {spikes.shape}, which would be {len(spikes)} units. Give a list with one "
                "vector for each unit, or a data frame with time_s and unit_id."
            )
        spikes = list(_numbers(spikes, name))
    if isinstance(spikes, str) or not hasattr(spikes, "__len__"):
        raise InputError(f"{name} must be a list or dict with one vector of spike times for each unit.")
    if len(spikes) and all(np.isscalar(item) for item in spikes):
        return {0: spikes}
    return {unit: _unpadded(train) for unit, train in enumerate(spikes)}


def _unpadded(train: Any) -> Any:
    """Without the NaN that fills out a row of a matrix of trains."""
    if isinstance(train, np.ndarray) and train.ndim == 1 and train.dtype.kind == "f":
        return train[: np.flatnonzero(~np.isnan(train)).max(initial=-1) + 1]
    return train


def _is_pair(series: Any) -> bool:
    return isinstance(series, tuple | list) and len(series) == 2 and not np.isscalar(series[0])


def _timed(series: Any, name: str, pair: str) -> tuple[Floats, Any]:
    """The strictly rising times of a series, and its values, which are not read."""
    if hasattr(series, "t") and hasattr(series, "values"):
        series = series.t, series.values
    if not _is_pair(series):
        raise InputError(f"{name} must be a pair {pair}, a data frame, or a pynapple Tsd or TsdFrame.")
    time_s = _moments(series[0], name)
    values = series[1] if hasattr(series[1], "shape") else _numbers(series[1], name)
    if values.shape[:1] != time_s.shape or len(time_s) < 2:
        raise InputError(
            f"{name} has {len(time_s)} times and values of shape {values.shape}. "
            "Give two or more times, and one row of values for each."
        )
    _check_rising(time_s, name, strictly=True)
    return time_s, values


def _marker_columns(frame: pd.DataFrame, name: str) -> tuple[tuple[Floats, Floats], tuple[str, ...]]:
    names = [str(column)[:-4] for column in frame if str(column).endswith("_x_m") and "x_m" not in frame]
    prefixes = [f"{marker}_" for marker in names] or [""]
    n_axes = max((i + 1 for i, axis in enumerate(_AXES) if prefixes[0] + axis in frame), default=1)
    markers = [_columns(frame, [prefix + axis for axis in _AXES[:n_axes]], name) for prefix in prefixes]
    return (_columns(frame, ["time_s"], name)[:, 0], np.stack(markers, axis=1)), tuple(names)


def _axis_order(columns: Sequence[Any], name: str) -> Ints:
    axes = [str(column).lower().removesuffix("_m") for column in columns]
    others = [column for column, axis in zip(columns, axes, strict=True) if axis not in ("x", "y", "z")]
    if others and len(others) < len(axes):
        raise InputError(f'{name} has the column "{others[0]}", which is no axis. Give only x, y and z.')
    return np.arange(len(axes)) if others else np.argsort(axes)


def _usual_step(steps_s: Floats) -> tuple[float, Bools]:
    """The mean step between times that may be rounded, and which steps are gaps."""
    is_gap = steps_s > 1.6 * np.quantile(steps_s, 0.5, method="lower")
    return float(steps_s[~is_gap].mean()), is_gap


def _check_even(time_s: Floats, grid_s: Floats, step_s: float, name: str) -> None:
    off_s = np.abs(time_s - grid_s)
    if off_s[worst := off_s.argmax()] > _MAX_JITTER * step_s:
        raise InputError(
            f"The times of {name} are uneven: {time_s[worst]:.9g} s lies {off_s[worst] / step_s:.2g} steps "
            f"from an even grid at {1 / step_s:.6g} Hz. Resample it first, for example with numpy.interp."
        )


def _samples(values: Any, name: str) -> Any:
    """Samples x channels. A memory map, or another array that is read on demand, stays unread."""
    is_plain = hasattr(values, "dtype") and not np.ma.isMaskedArray(values) and not hasattr(values, "iloc")
    samples = values if is_plain and np.dtype(values.dtype).kind in "fiu" else _numbers(values, name)
    if len(samples.shape) == 1:
        samples = np.asarray(samples)[:, None]
    if len(samples.shape) != 2 or not 0 < samples.shape[1] <= samples.shape[0]:
        raise InputError(
            f"{name} has shape {samples.shape}. Give samples x channels; transpose it if need be."
        )
    return samples


def _check_no_time_column(signal: Signal, name: str) -> None:
    steps = np.diff(np.asarray(signal.samples[:1000], dtype=float), axis=0) * signal.rate_hz
    if signal.n_channels > 1 and len(steps) > 100 and (np.abs(steps[:, 0] - 1) < 0.5).all():
        raise InputError(f"The first column of {name} holds its times. Give a pair (time_s, samples).")


def _in_segments(time_s: Floats, samples: Any, name: str) -> Signal:
    step_s, is_gap = _usual_step(np.diff(time_s))
    rows: Ints = np.r_[0, np.flatnonzero(is_gap) + 1]
    rate_hz = float(f"{1 / step_s:.10g}")  # 1000 Hz, not 999.9999999999
    signal = Signal(samples, rate_hz, time_s[rows], rows)
    _check_even(time_s, signal.time_of(np.arange(len(time_s))), step_s, name)
    return signal


def _without_nan(signal: Signal, name: str) -> Signal:
    """With its missing samples as gaps, since one NaN would spread through every filter."""
    if np.dtype(signal.samples.dtype).kind != "f":
        return signal
    block = max((1 << 22) // signal.n_channels, 1)
    is_known = np.empty(signal.n_samples, dtype=bool)
    for first in range(0, signal.n_samples, block):
        finite = np.isfinite(signal.samples[first : first + block])
        is_known[first : first + block] = whole = finite.all(axis=1)
        if not whole.all() and len(partly := np.flatnonzero(finite.any(axis=1) & ~whole)):
            raise InputError(
                f"Channel {finite[partly[0]].argmin()} of {name} has no value at sample {first + partly[0]}, "
                "where others have one. Leave out the channel, or set the whole sample to NaN."
            )
    if is_known.all():
        return signal
    if not len(kept := np.flatnonzero(is_known)):
        raise InputError(f"Every sample of {name} is NaN.")
    rows = np.flatnonzero((np.diff(kept, prepend=-2) > 1) | np.isin(kept, signal.segment_rows))
    return Signal(signal.samples[:][kept], signal.rate_hz, signal.time_of(kept[rows]), rows)
