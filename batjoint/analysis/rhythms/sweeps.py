"""Sweeps: the decoded position running ahead of the bat within a wing beat (Forli et al. 2025)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from batjoint.analysis.behaviour.day_paths import FlightPaths
from batjoint.analysis.behaviour.paths import FlightPathParams, RepeatedPath, describe_flights
from batjoint.analysis.place.path_arguments import (
    FieldsLike,
    PathsLike,
    as_paths,
    as_recorded_spikes,
    fields_of,
)
from batjoint.analysis.place.path_fields import Fields
from batjoint.analysis.rhythms import sweep_decoding, sweep_events
from batjoint.analysis.rhythms.phase import PhaseLike, PhaseReference, as_cycles
from batjoint.analysis.rhythms.sweep_decoding import DecodedFlight
from batjoint.analysis.rhythms.sweep_locking import CycleErrors, judge_locking
from batjoint.analysis.rhythms.sweep_parameters import SweepParams
from batjoint.analysis.stats import circular
from batjoint.analysis.stats.result_frames import VERDICT, as_frame
from batjoint.analysis.stats.seeds import random_stream
from batjoint.analysis.stats.shuffles import BlockTest
from batjoint.specs.keywords import with_keywords
from batjoint.timeseries import Floats, Intervals, SpikeTrains
from batjoint.timeseries.conversion import (
    ALL_TIME,
    IntervalsLike,
    SpikesLike,
    TimesLike,
    as_intervals,
    as_times,
)

NO_WINGBEAT = "no wing beat was given"


@dataclass(frozen=True, eq=False)
class Sweeps:
    """What `find_sweeps` found. Each data frame has the columns of a part of `Sweep`."""

    summary: dict[str, Any]  # the test against the wing beat, and the counts, as in `Sweep`
    events: pd.DataFrame = field(repr=False)  # single sweeps
    rejected: pd.DataFrame = field(repr=False)  # the other candidates
    flights: pd.DataFrame = field(repr=False)  # how well each flight was decoded, as in `Sweep.Decoding`
    averages: pd.DataFrame = field(repr=False)  # the error over the cycle of each reference
    call_averages: pd.DataFrame = field(repr=False)  # the same over wing beats with and without calls


def find_sweeps(
    spikes: SpikesLike,
    paths: PathsLike,
    wingbeat: PhaseLike | None = None,
    *,
    lfp: PhaseLike | None = None,
    recorded: IntervalsLike | None = None,
    fields: FieldsLike | None = None,
    calls: TimesLike | None = None,
    heard: IntervalsLike | None = None,
    turns_s: Mapping[int, float] | None = None,
    labels: Sequence[tuple[float, str]] = (),
    seed: int = 0,
    params: SweepParams | Mapping[str, Any] | None = None,
    **keywords: Any,
) -> Sweeps:
    """Decoding in flight, its locking to the wing beat, and single sweeps, as in the table `Sweep`.

    `spikes` is a list or dict of spike times in seconds, or a `TsGroup`. `paths` is what `cluster_paths`
    returns. `wingbeat` and `lfp` are phase references, as for `measure_phase_locking`. `recorded` is the time
    in which spikes were recorded, as (start, stop) pairs, where that is not the whole day. `fields`, from
    `compute_path_fields`, are computed with default parameters unless given. `calls` are call times or what
    `find_calls` returns, and `heard` is the time in which sound was recorded. `turns_s` overrules the time of
    each turn, by flight id. `labels` are pairs of a time and "good" or "noise". Other keywords are the
    parameters of the step `sweep`.

    The result's `summary` has `p_value` and `is_significant`, for the locking of the decoding error to the wing beat.
    Its `events` has a row for each sweep, with `time_s`, `wingbeat_phase_rad` and the other columns of `Sweep.Event`.

    >>> rng, time_s = np.random.default_rng(0), np.arange(0, 120, 0.002)
    >>> x_m, phase_rad = 4 + np.clip(8 * np.sin(time_s / 2), -4, 4), 2 * np.pi * (8 * time_s % 1)
    >>> ahead_m = np.sign(np.gradient(x_m)) * np.exp(-(((phase_rad - 2) / 0.7) ** 2))  # 1 m ahead, at 2 rad
    >>> rates_hz = 150 * np.exp(-(((x_m + ahead_m - np.linspace(0.2, 7.8, 30)[:, None]) / 0.3) ** 2))
    >>> spikes = [time_s[rng.random(len(time_s)) < 0.002 * rate_hz] for rate_hz in rates_hz]
    >>> flights = bj.find_flights((time_s, x_m))
    >>> found = bj.find_sweeps(spikes, bj.cluster_paths(flights.track, flights), (time_s, phase_rad))
    >>> found.summary["is_significant"], round(found.summary["sweep_phase_rad"])
    (True, 2)
    """
    params = with_keywords(SweepParams, params, keywords)
    turn_s, paths = _turns_s(paths) if turns_s is None else pd.Series(turns_s, dtype=float), as_paths(paths)
    spikes = as_recorded_spikes(spikes, paths[0].track if paths else None, recorded)
    sources = {"wingbeat": wingbeat, "lfp": lfp}
    references = {name: as_cycles(one, name).reference for name, one in sources.items() if one is not None}
    sound = None if calls is None else _Sound.of(calls, heard)

    flights, decodings = _decode(paths, fields_of(paths, spikes, fields), spikes, params)
    averages = _averages(flights, references, params, seed)
    candidates = sweep_events.find_candidates(flights, params)
    _add_context(candidates, references, turn_s, sound, labels, params)
    is_sweep = sweep_events.are_sweeps(candidates, params)
    events = candidates[is_sweep].reset_index(drop=True)
    events["instant_frequency_hz"] = sweep_events.instant_frequency_hz(events.time_s.to_numpy(float), params)

    test = averages.get("wingbeat") or {"n_cycles": 0, "reason": _why_untested(decodings, flights)}
    summary = {name: test.get(name) for name in ("n_cycles", *VERDICT)}
    summary |= {"n_flights": len(flights), "n_sweeps": len(events), "n_rejected": int((~is_sweep).sum())}
    summary["n_unmatched_labels"] = len(labels) - int(candidates.is_labelled_good.notna().sum())
    summary |= _mean_phase(events.dropna(subset="wingbeat_phase_rad"), random_stream(seed, "phase"))
    by_calls = []
    if flights and sound:
        window_s = np.concatenate([flight.time_s for flight in flights])
        summary["sweep_call_rate_hz"] = events.call_rate_hz.mean()
        summary["flight_call_rate_hz"] = pd.Series(sound.rate_hz(window_s, params)).mean()
        if "wingbeat" in references:
            straight = np.setdiff1d([flight.flight_id for flight in flights], turn_s.dropna().index)
            cycles = CycleErrors(flights, references["wingbeat"], params)
            by_calls = cycles.by_calls(sound.calls_s, sound.heard, straight, random_stream(seed, "calls"))
    rejected = candidates[~is_sweep].reset_index(drop=True)
    return Sweeps(summary, events, rejected, decodings, as_frame(averages.values()), as_frame(by_calls))


@dataclass(frozen=True, eq=False)
class _Sound:
    calls_s: Floats
    heard: Intervals

    @classmethod
    def of(cls, calls: TimesLike, heard: IntervalsLike | None) -> "_Sound":
        if heard is None:
            heard = getattr(calls, "recorded", getattr(calls, "time_support", ALL_TIME))
        return cls(as_times(getattr(calls, "events", calls), "calls"), as_intervals(heard, "heard"))

    def rate_hz(self, time_s: Floats, params: SweepParams) -> Floats:
        return sweep_events.call_rate_hz(time_s, self.calls_s, self.heard, params)


def _turns_s(paths: PathsLike) -> pd.Series:
    if isinstance(paths, FlightPaths):
        return paths.members.set_index("flight_id").turn_s.astype(float)
    usual = FlightPathParams.model_validate({})
    rows = [row for path in as_paths(paths) for row in describe_flights(path, usual)]
    return pd.Series({row["flight_id"]: row["turn_s"] for row in rows}, dtype=float)


def _decode(
    paths: list[RepeatedPath], fields: Mapping[int, Fields], spikes: SpikeTrains, params: SweepParams
) -> tuple[list[DecodedFlight], pd.DataFrame]:
    """The flights that pass the criteria, and a row for every flight on a repeated path."""
    used, rows = [], []
    for path in paths:
        own = fields[path.path_id]
        decoded = {one.flight_id: one for one in sweep_decoding.decode_flights(path, own, spikes, params)}
        for flight_id in path.flight_ids:
            row = {"flight_id": flight_id, "n_cells": len(sweep_decoding.stable_cells(own, params))}
            if flight := decoded.get(flight_id):
                row |= {"decoded_fraction": flight.decoded_fraction, "rms_error_m": flight.rms_error_m}
                row |= {"error_frequency_hz": sweep_decoding.error_frequency_hz(flight, params)}
            reason = (
                flight.why_unused(params) if flight else f"fewer than {params.min_cells} cells are stable"
            )
            rows.append(row | {"is_used": reason is None, "reason": reason})
            used += [flight] if flight and reason is None else []
    return used, as_frame(rows, ("flight_id", "is_used", "reason"))


def _averages(
    flights: list[DecodedFlight], references: dict[str, PhaseReference], params: SweepParams, seed: int
) -> dict[str, dict[str, Any]]:
    """The mean error over the cycle of each reference, and its tests."""
    cycles = {name: CycleErrors(flights, phase, params) for name, phase in references.items() if flights}
    rows = {}
    for name, errors in cycles.items():
        rng = random_stream(seed, name)
        rows[name] = {"reference": name} | errors.average(errors.in_middle, rng)
        if "reason" not in rows[name]:
            rows[name] |= judge_locking(flights, references[name], params, BlockTest(rng, params.n_shuffles))
        if len(cycles) == 2:
            beats, waves = cycles.values()
            shared = np.intersect1d(beats.flight_id[beats.in_middle], waves.flight_id[waves.in_middle])
            chosen = errors.in_middle & np.isin(errors.flight_id, shared)
            rows[name]["shared_centre_z"] = errors.average(chosen, rng).get("centre_z")
    return rows


def _add_context(
    candidates: pd.DataFrame,
    references: dict[str, PhaseReference],
    turn_s: pd.Series,
    sound: _Sound | None,
    labels: Sequence[tuple[float, str]],
    params: SweepParams,
) -> None:
    """Adds each candidate's id, phases, turn, calls, label and probability."""
    time_s = candidates.time_s.to_numpy(float)
    candidates["sweep_id"] = np.arange(1, len(candidates) + 1)
    for name in ("wingbeat", "lfp"):
        candidates[f"{name}_phase_rad"] = references[name].phase_at(time_s) if name in references else np.nan
    candidates["turn_lag_s"] = time_s - turn_s.reindex(candidates.flight_id).to_numpy(float)
    candidates["call_rate_hz"] = sound.rate_hz(time_s, params) if sound else np.nan
    label_s, values = np.array([at_s for at_s, _ in labels], dtype=float), [value for _, value in labels]
    candidates["is_labelled_good"] = pd.Series(
        sweep_events.match_labels(time_s, label_s, values), dtype=object
    )
    candidates["probability"] = sweep_events.sweep_probability(candidates, params.classifier)


def _mean_phase(events: pd.DataFrame, rng: np.random.Generator) -> dict[str, float]:
    phase = events.wingbeat_phase_rad.to_numpy(float)
    values = (
        *circular.mean_vector(phase),
        *circular.mean_interval(phase, rng, events.flight_id.to_numpy(int)),
    )
    names = ("sweep_phase_rad", "sweep_vector_length", "sweep_phase_low_rad", "sweep_phase_high_rad")
    return dict(zip(names, values, strict=True))


def _why_untested(decodings: pd.DataFrame, flights: list[DecodedFlight]) -> str:
    if decodings.empty:
        return "no path was flown often enough"
    if not flights:
        return f"no flight passes the decoding criteria; most often, {decodings.reason.mode()[0]}"
    return NO_WINGBEAT
