"""Whether each cell of a day fires rhythmically."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from batjoint.analysis.behaviour.arguments import as_checked_track
from batjoint.analysis.rhythms.autocorrelogram_tests import Rhythmicity
from batjoint.analysis.rhythms.oscillation_parameters import OscillationParams
from batjoint.analysis.rhythms.phase import EPOCH_PARAMS
from batjoint.analysis.stats.limits import check_work
from batjoint.analysis.stats.result_frames import VERDICT, as_frame
from batjoint.analysis.stats.seeds import random_stream
from batjoint.analysis.stats.shuffles import least_draws
from batjoint.errors import InputError
from batjoint.specs.keywords import with_keywords
from batjoint.timeseries import SpikeTrains
from batjoint.timeseries.conversion import (
    IntervalsLike,
    PositionLike,
    SpikesLike,
    as_intervals,
    as_spike_trains,
    check_one_clock,
)


def measure_rhythm(
    spikes: SpikesLike,
    intervals: IntervalsLike,
    *,
    position: PositionLike | None = None,
    is_pyramidal: ArrayLike = False,
    seed: int = 0,
    params: OscillationParams | Mapping[str, Any] | None = None,
    **keywords: Any,
) -> pd.DataFrame:
    """Whether each cell's own spike train is rhythmic (Eliav et al. 2018), as in the table `Oscillation`.

    `spikes` is a list or dict of spike times in seconds, or a `TsGroup`; those within `intervals`, (start, stop)
    pairs, count. With `position`, a pair `(time_s, frames x axes)` in metres or a `TsdFrame`, the null trains follow
    each cell's rate map. They keep the bursts of the cells that burst or are marked in `is_pyramidal`, which has one
    flag for all cells or one for each. Keywords are the parameters of the step `oscillation`.

    Gives a row for each unit, with `frequency_hz`, `p_value`, `is_significant`, `meets_published` and the other
    columns of `Oscillation.Cell`. `detectable_depth` says how deep a rhythm the cell's spikes could have shown.

    >>> rng = np.random.default_rng(0)
    >>> rhythmic_s = (rng.integers(0, 800, 1000) + rng.normal(0, 0.15, 1000)) / 8
    >>> cells = bj.measure_rhythm([rhythmic_s, rng.uniform(0, 100, 1000)], (0, 100), n_shuffles=200)
    >>> cells.is_significant.tolist(), cells.frequency_hz.tolist()[0]
    ([True, False], 8.0)
    """
    spikes, params = as_spike_trains(spikes), with_keywords(OscillationParams, params, keywords, EPOCH_PARAMS)
    active, track = (
        as_intervals(intervals) & spikes.valid,
        None if position is None else as_checked_track(position),
    )
    if track is not None and track is not position:
        check_one_clock(intervals=active.edges_s, position=track.time_s)
    flags = np.asarray(is_pyramidal)
    if flags.shape not in ((), (len(spikes),)) or flags.size and flags.dtype != bool:
        raise InputError(f"is_pyramidal must be True or False, once or for each of the {len(spikes)} units.")
    if len(active):
        _check_draws(spikes.during(active), params)
        tests = Rhythmicity(track, active, params)
        rows = [
            tests.judge(spikes_s, flag, random_stream(seed, unit))
            for (unit, spikes_s), flag in zip(spikes, np.broadcast_to(flags, len(spikes)), strict=True)
        ]
    else:
        rows = [{"n_spikes": 0, "reason": "no spikes were recorded in the analysed time"}] * len(spikes)
    cells = (names | row for names, row in zip(spikes.id_rows(), rows, strict=True))
    return as_frame(
        cells, ("unit_id", "n_spikes", "frequency_hz", "modulation_depth", "detectable_depth", *VERDICT)
    )


def _check_draws(spikes: SpikeTrains, params: OscillationParams) -> None:
    """A drawn train costs its spikes x lags for the pairs, and lags x lags for the spectrum, eight at a time."""
    n_lags = params.max_lag_s / params.bin_s
    per_draw = sum(len(train) + n_lags for train in spikes.times_s) * n_lags / 8
    remedy = "Lower n_shuffles or max_lag_s of oscillation, or let it stop_early"
    check_work(least_draws(params.n_shuffles, params.stop_early) * per_draw, "steps to draw trains", remedy)
