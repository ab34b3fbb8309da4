"""Frequency-modulated sonar calls in audio, told apart from their echoes."""

from typing import Annotated

import numpy as np
import pandas as pd
import scipy
from pydantic import Field

from batjoint.analysis.signals.bands import Band
from batjoint.analysis.sonar import sound
from batjoint.specs.base import Params
from batjoint.timeseries import Bools, Floats, Ints, Signal

_FRAME_S = 1.25e-4
_DYNAMIC_RANGE_DB = 70.0  # below a chunk's loudest frame, everything counts as noise
_MAX_RHYTHM_S = 0.1  # a bat that starts calling is expected to repeat no slower than this
_MAX_DUTY_CYCLE = 0.5
_MAX_ECHO_LAG_S = 0.04
_SHOULDER = 0.6  # of edge_db
_Drop = Annotated[float, Field(ge=0, le=10_000)]


class FmParams(Params):
    """The detector of frequency-modulated calls."""

    fm_band_hz: Band = (18_000.0, 100_000.0)
    """The band in which calls are sought. Its top is lowered to what the sampling rate can hold."""
    min_snr_db: float = Field(10.0, gt=0, le=200)
    """How far a call's peak must rise above the noise floor, and above the sound on either side."""
    edge_db: float = Field(25.0, gt=0, le=200)
    """A call starts and ends this far below its peak, or where it meets the background."""
    min_interval_s: float = Field(0.0035, gt=0, le=2)
    """The shortest time from one call to the next. A feeding buzz reaches about 4.5 ms."""
    max_duration_s: float = Field(0.025, gt=0, le=1)
    """The longest call."""
    echo_drop_db: tuple[_Drop, _Drop] = (3.0, 10.0)
    """A sound weaker than the last call by more than this is its echo: the first value right after the
    call, rising to the second when the next call is due."""
    echo_fade_db_per_s: float = Field(100.0, ge=0, le=1e9)
    """How fast that margin widens further with the time since the call."""
    echo_dip_db: float = Field(5.0, gt=0, le=10_000)
    """A sound this much weaker than the calls on both sides, and soon after the first, is an echo too."""


def find_fm_calls(audio: Signal, params: FmParams, chunk_s: float | None = None) -> pd.DataFrame:
    """The calls on each channel: `channel`, `time_s` of arrival, `duration_s`, `level_db` and `snr_db`."""
    frame = max(round(_FRAME_S * audio.rate_hz), 1)
    frame_s = frame / audio.rate_hz
    found = [np.empty((0, 5))]
    for chunk in sound.scan(audio, frame, 2 * params.max_duration_s, chunk_s):
        if len(chunk.values) < 8 * frame:
            continue
        for channel, values in enumerate(chunk.values.T):
            level_db = _level_db(sound.in_band(values, params.fm_band_hz, audio.rate_hz), frame)
            peak, first, last, floor_db = _pulses(level_db, frame_s, params)
            start_s = chunk.start_s + (first + 0.5) * frame_s
            rows = np.c_[
                np.full(len(peak), channel),
                start_s,
                (last - first) * frame_s,
                level_db[peak],
                level_db[peak] - floor_db,
            ]
            found.append(rows[(peak * frame >= chunk.core.start) & (peak * frame < chunk.core.stop)])
    pulses = pd.DataFrame(np.vstack(found), columns=["channel", "time_s", "duration_s", "level_db", "snr_db"])
    pulses = pulses.astype({"channel": int}).sort_values(["channel", "time_s"], ignore_index=True)
    keep = np.zeros(len(pulses), dtype=bool)
    for _, heard in pulses.groupby("channel"):
        keep[heard.index] = is_call(heard, params)
    return pulses[keep].reset_index(drop=True)


def _level_db(values: Floats, frame: int) -> Floats:
    """Mean power over three frames, for each frame."""
    frames = values[: len(values) // frame * frame].reshape(-1, frame)
    power = np.convolve(np.einsum("ij,ij->i", frames, frames), np.ones(3) / (3 * frame), "same")
    return 10 * np.log10(np.maximum(power, 1e-24))


def _pulses(level_db: Floats, frame_s: float, params: FmParams) -> tuple[Ints, Floats, Floats, float]:
    """The peak, start and end of each pulse of sound, in frames, and the noise floor."""
    live = level_db[level_db > -200]  # stretches filled with zeros say nothing about the noise
    quiet_db = np.percentile(live[::4], 30) if len(live) > 4 * params.max_duration_s / frame_s else -200
    floor_db = float(max(quiet_db, level_db.max() - _DYNAMIC_RANGE_DB))
    level_db = np.maximum(level_db, floor_db)
    peak, shape = scipy.signal.find_peaks(
        level_db,
        height=floor_db + params.min_snr_db,
        prominence=params.min_snr_db,
        wlen=2 * round(params.max_duration_s / frame_s) + 3,
    )

    def edge(side: str, step: int) -> Floats:
        def crossing(depth_db: float) -> Floats:
            above_db = level_db[peak] - level_db[shape[side]] - params.min_snr_db / 2
            bases = (np.minimum(depth_db, above_db), shape["left_bases"], shape["right_bases"])
            return scipy.signal.peak_widths(level_db, peak, rel_height=1, prominence_data=bases)[
                2 + (step > 0)
            ]

        # Below its shoulder a pulse goes on only while it falls: a level stretch is some echo beside it.
        outer, at = crossing(params.edge_db), np.rint(crossing(_SHOULDER * params.edge_db)).astype(int)
        while (falls := _falls(level_db, at, step) & ((outer - at) * step > 0)).any():
            at += step * falls
        # The three-frame mean widens a pulse by about one frame at each end.
        return step * np.maximum(np.minimum(step * outer, step * at) - 1, step * peak + 0.5)

    return peak, edge("left_bases", -1), edge("right_bases", 1), floor_db


def _falls(level_db: Floats, at: Ints, step: int) -> Bools:
    return level_db.take(at + step, mode="clip") < level_db[at] - 0.3


def is_call(pulses: pd.DataFrame, params: FmParams) -> Bools:
    """Which pulses (`time_s` rising, `duration_s`, `level_db`) are calls and not echoes.

    An echo is weaker than its call and comes before the next call is due, while successive calls change
    little in level, even in a buzz. So the drop in level that a pulse is allowed grows with its lag
    behind the last call, measured against that call's own interval.
    """
    time_s, duration_s, level_db = (pulses[name].tolist() for name in ("time_s", "duration_s", "level_db"))
    soon_db, due_db = params.echo_drop_db
    calls: list[int] = []
    for pulse, (now_s, now_db) in enumerate(zip(time_s, level_db, strict=True)):
        if not calls:
            calls.append(pulse)
            continue
        last = calls[-1]
        lag_s, drop_db = now_s - time_s[last], level_db[last] - now_db
        rhythm_s = min(time_s[last] - time_s[calls[-2]], _MAX_RHYTHM_S) if len(calls) > 1 else _MAX_RHYTHM_S
        if lag_s < max(params.min_interval_s, duration_s[last] / _MAX_DUTY_CYCLE):
            if drop_db < -soon_db:  # the earlier pulse was a stray echo just ahead of this call
                calls[-1] = pulse
            continue
        allowed_db = soon_db + (due_db - soon_db) * min(lag_s / max(rhythm_s, params.min_interval_s), 1)
        if drop_db <= allowed_db + params.echo_fade_db_per_s * lag_s:
            calls.append(pulse)
    keep = np.zeros(len(pulses), dtype=bool)
    keep[calls] = ~_is_dip(np.take(time_s, calls), np.take(level_db, calls), params) if calls else False
    return keep


def _is_dip(time_s: Floats, level_db: Floats, params: FmParams) -> Bools:
    """Loud echoes: weaker than the calls on both sides, and much nearer to the one before."""
    gap_s = np.diff(time_s, prepend=-np.inf, append=np.inf)
    step_db = np.diff(level_db, prepend=np.nan, append=np.nan)
    is_weak = np.minimum(-step_db[:-1], step_db[1:]) > params.echo_dip_db
    return is_weak & (gap_s[:-1] < np.minimum(gap_s[1:] / 2, _MAX_ECHO_LAG_S))
