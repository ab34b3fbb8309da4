"""What gamma power would be if sound groups were no more than their calls.

A window in a sound group holds more calls, and their echoes come from nearer objects. It has more power even if
every call at a given range brings the same. The model therefore lets every call add one time course of any
shape, which may change smoothly with the range of its first echo.
"""

import numpy as np
import pandas as pd

from batjoint.analysis.stats.score_test import smooth_terms
from batjoint.timeseries import Bools, Floats

_LAGS_S = (-0.04, 0.1)  # a call may bear on gamma from 40 ms before it to 100 ms after
_N_LAGS, _N_RANGE_LAGS = 29, 8  # every 5 ms, and every 20 ms for the change with range
_DELAY_S = 0.015  # about that of an answer to a call's echo


def during_groups(trigger_s: Floats, lag_s: Floats, calls: pd.DataFrame) -> Bools:
    """Triggers x lags: whether the nearest call, allowing for the delay of its answer, is in a sound group."""
    due_s = calls.time_s.to_numpy(float) + _DELAY_S
    nearest = np.searchsorted((due_s[:-1] + due_s[1:]) / 2, trigger_s[:, None] + lag_s)
    return calls.in_sound_group.to_numpy(bool)[nearest]


def power_terms(trigger_s: Floats, lag_s: Floats, calls: pd.DataFrame) -> Floats:
    """The model's columns, with a row for each trigger and lag. `calls` has `time_s`, and may have `range_m`."""
    time_s, call_s = (trigger_s[:, None] + lag_s).ravel(), calls.time_s.to_numpy(float)
    terms = [
        np.tile(np.eye(len(lag_s)), (len(trigger_s), 1)),
        _calls_by_lag(time_s, call_s, np.ones((len(call_s), 1)), _N_LAGS),
    ]
    if "range_m" in calls and (has_echo := (calls.range_m > 0).to_numpy()).any():
        nearness = np.zeros((len(call_s), 3))
        nearness[has_echo, 0] = 1
        nearness[has_echo, 1:] = smooth_terms(np.log(calls.range_m.to_numpy(float)[has_echo]))
        # Gamma may also follow range between the calls.
        steady = np.column_stack([np.interp(time_s, call_s, column) for column in nearness.T])
        terms += [steady, _calls_by_lag(time_s, call_s, nearness, _N_RANGE_LAGS)]
    return np.hstack(terms)


def _calls_by_lag(time_s: Floats, call_s: Floats, weights: Floats, n_lags: int) -> Floats:
    """Times x (lags x weights): the calls made that long before, each shared between its two nearest lags."""
    first, stop = (np.searchsorted(call_s, time_s - lag_s) for lag_s in _LAGS_S[::-1])
    sums = np.zeros((len(time_s), n_lags, weights.shape[1]))
    for step in range((stop - first).max()):
        rows = np.flatnonzero(first + step < stop)
        call = first[rows] + step
        place = (time_s[rows] - call_s[call] - _LAGS_S[0]) / np.ptp(_LAGS_S) * (n_lags - 1)
        low = np.clip(place.astype(int), 0, n_lags - 2)
        sums[rows, low] += (1 - (place - low))[:, None] * weights[call]
        sums[rows, low + 1] += (place - low)[:, None] * weights[call]
    return sums.reshape(len(time_s), -1)
