"""Replay of one day: both methods on every path, and the best path for each event."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from batjoint.analysis.place.path_arguments import (
    FieldsLike,
    PathsLike,
    as_paths,
    as_recorded_spikes,
    fields_of,
)
from batjoint.analysis.place.path_decoding import PathDecoder, PathDecodingParams, train_decoder
from batjoint.analysis.place.path_fields import Fields
from batjoint.analysis.replay.chance import Shuffles, judge_day, q_values, surrogate_days
from batjoint.analysis.replay.decoded import find_decoded
from batjoint.analysis.replay.parameters import Method, ReplayParams
from batjoint.analysis.replay.sequences import find_sequences
from batjoint.analysis.stats.limits import MAX_VALUES, check_size, check_work
from batjoint.analysis.stats.result_frames import as_frame
from batjoint.analysis.stats.seeds import random_stream
from batjoint.errors import InputError
from batjoint.specs.keywords import with_keywords
from batjoint.timeseries import Intervals, SpikeTrains
from batjoint.timeseries.conversion import (
    IntervalsLike,
    SpikesLike,
    as_intervals,
    check_one_clock,
)

_POSTERIOR_MARGIN_S = 0.1
_EVENTS_AT_ONCE = 100
_COLUMNS = {
    "method": object,
    "path_id": int,
    "start_s": float,
    "stop_s": float,
    "direction": object,
    "speed_mps": float,
    "p_value": float,
    "path_p_value": float,
    "q_value": float,
    "chance_of_passing": float,
    "order_z": float,
    "published_start_s": float,
    "published_stop_s": float,
    "published_p_value": float,
    "is_significant": bool,
    "meets_published": bool,
}
_CHANCE = (
    "method",
    "n_paths",
    "n_replays",
    "n_expected_false",
    "chance_p_value",
    "exceeds_chance",
    "detectable_n_replays",
)


@dataclass(frozen=True, eq=False)
class Replays:
    """What `find_replay` found."""

    events: pd.DataFrame  # every candidate on every path by each method, as in `Replay.Event`
    paths: pd.DataFrame = field(repr=False)  # the counts of each search, or its `reason`, as in `Replay.Path`
    posteriors: pd.DataFrame = field(repr=False)  # around the candidates that pass, as in `Replay.Posterior`
    searched: Intervals
    chance: pd.DataFrame = field(repr=False)  # each method's replays beside chance, as in `Replay.Chance`

    @property
    def reason(self) -> str | None:
        """Why nothing could be searched, or None."""
        if self.paths.empty:
            return "there is no repeated path"
        if not len(self.searched):
            return "no rest was recorded"
        return self.paths.reason.iloc[0] if self.paths.reason.notna().all() else None


def find_replay(
    spikes: SpikesLike,
    paths: PathsLike,
    rest: IntervalsLike,
    *,
    recorded: IntervalsLike | None = None,
    fields: FieldsLike | None = None,
    decoders: Mapping[int, PathDecoder] | None = None,
    seed: int = 0,
    params: ReplayParams | Mapping[str, Any] | None = None,
    **keywords: Any,
) -> Replays:
    """Replay of flight paths at rest, by both methods of Forli et al. 2025, as in the table `Replay`.

    `spikes` is a list or dict of spike times in seconds, or a `TsGroup`. `paths` is what `cluster_paths`
    returns. `rest`, (start, stop) pairs, is where to search, and holds no flight. `recorded` is the time in which
    spikes were recorded, as (start, stop) pairs, where that is not the whole day. `fields`, from
    `compute_path_fields`, and `decoders`, by path id, are made with default parameters unless given. Other
    keywords are the parameters of the step `replay`.

    The result's `events` has a row for each candidate, path and method, with `start_s`, `stop_s`, `direction`,
    `p_value` and the other columns of `Replay.Event`. The replays are the rows with `is_best` and `is_significant`.
    Its `chance` gives, for each method, how many of them chance would give, and whether the day exceeds chance.
    Its `reason` says why, if nothing could be searched.

    >>> rng, time_s = np.random.default_rng(0), np.arange(0, 200, 0.01)
    >>> x_m = np.where(time_s < 160, 2 + np.clip(4 * np.sin(time_s / 2), -2, 2), 0)  # to and fro, then rest
    >>> centres_m, is_outbound = np.linspace(0.3, 3.7, 20), np.gradient(x_m) > 0
    >>> spikes = []
    >>> for centre_m in centres_m:  # each fires in its field, and again in one replay at 180 s
    ...     rate_hz = 40 * is_outbound * np.exp(-(((x_m - centre_m) / 0.2) ** 2))
    ...     replayed_s = 180 + centre_m / 15 + rng.normal(0, 0.005, 3)
    ...     spikes.append(np.r_[time_s[rng.random(len(time_s)) < 0.01 * rate_hz], replayed_s])
    >>> flights = bj.find_flights((time_s, x_m))
    >>> events = bj.find_replay(spikes, bj.cluster_paths(flights.track, flights), (165, 200)).events
    >>> replays = events.query("is_best and is_significant").sort_values("method")
    >>> replays[["method", "time_s", "direction"]].round().values.tolist()
    [['decoded', 180.0, 'forward'], ['sequence', 180.0, 'forward']]
    """
    paths, params = as_paths(paths), with_keywords(ReplayParams, params, keywords)
    spikes = as_recorded_spikes(spikes, paths[0].track if paths else None, recorded)
    searched = as_intervals(rest, "rest").padded(-params.margin_s) & spikes.valid
    if not isinstance(rest, Intervals):
        _check_rest(searched, spikes, paths)
    _check_sizes(searched, params)
    fields = fields_of(paths, spikes, fields)
    if decoders is None:
        usual = PathDecodingParams.model_validate({})
        decoders = {path.path_id: train_decoder(path, spikes, usual) for path in paths}
    for path_id in {path.path_id for path in paths} - decoders.keys():
        raise InputError(f"decoders has none for path {path_id}. Give one for each path, by its id.")
    templates = [
        Template(path.path_id, path.length_m, fields[path.path_id], decoders[path.path_id]) for path in paths
    ]

    searches = {
        name: search(name, templates, spikes, searched, params, seed)
        for name in dict.fromkeys(params.methods)
    }
    counts = [row for of_paths, _, _ in searches.values() for row in of_paths]
    events = combine([found for _, found, _ in searches.values()])
    n_replays = (events.is_best & events.is_significant).groupby(events.method).sum()
    chance = [
        verdict | {"method": name, "n_replays": n_replays.get(name, 0)}
        for name, (_, _, verdict) in searches.items()
        if verdict
    ]
    return Replays(
        events,
        as_frame(counts, ("method", "path_id", "reason")),
        as_frame(posteriors(events, templates, params), ["replay_id"]),
        searched,
        pd.DataFrame(chance, columns=list(_CHANCE)),
    )


def _check_rest(searched: Intervals, spikes: SpikeTrains, paths: PathsLike) -> None:
    """Refuses rest on another clock, or with a flight in it: place cells fire in order there too."""
    ends_s = [time_s for train in spikes.times_s if len(train) for time_s in train[[0, -1]]]
    check_one_clock(rest=searched.edges_s, spikes=np.sort(ends_s))
    for path in as_paths(paths):
        flights = path.flights
        inside_s = searched.elapsed(flights.stop_s) - searched.elapsed(flights.start_s)
        for start_s, stop_s in flights[inside_s > flights.durations_s / 2]:
            raise InputError(
                f"rest holds the flight from {start_s:.9g} to {stop_s:.9g} s, which would pass as a replay. "
                "Leave the flights out, as the .rest of find_flights does."
            )


def _check_sizes(rest: Intervals, params: ReplayParams) -> None:
    n_steps, longest = rest.total_s / params.step_s, params.max_duration_s / params.step_s
    check_size(n_steps, "steps of rest", "Raise replay.step_s", MAX_VALUES / 4)
    kernel = 8 * max(params.density_sigma_s, params.max_duration_s / 20) / params.step_s
    check_work(
        10 * n_steps * kernel, "steps of smoothing", "Raise replay.step_s, or lower its density_sigma_s"
    )
    remedy = "Lower n_published_shuffles or max_duration_s of replay"
    check_size(params.n_published_shuffles * longest, "shuffled steps", remedy, MAX_VALUES / 4)
    remedy = "Raise replay.traverse_s, or lower its max_duration_s"
    check_size(params.max_duration_s / min(params.traverse_s), "lines through one candidate", remedy, 10_000)


@dataclass(frozen=True, eq=False)
class Template:
    """What one path gives to the search: its length, its fields and its decoder."""

    path_id: int
    length_m: float
    fields: Fields
    decoder: PathDecoder

    def place_cells(self, method: Method) -> list[int]:
        """The rows of `fields` that a method uses, in field order."""
        rows = self.fields.place_order
        return [
            row for row in rows if method == "sequence" or self.fields.ids[row] in self.decoder.spikes.ids
        ]

    def obstacle(self, method: Method, rest: Intervals, params: ReplayParams) -> str | None:
        """Why a method cannot search this path."""
        if (n_cells := len(self.place_cells(method))) < params.min_cells:
            return f"the path has {n_cells} place cells, and min_cells is {params.min_cells}"
        return None if (rest.durations_s > params.min_candidate_s).any() else "no rest was recorded"


def search(
    method: Method,
    templates: Sequence[Template],
    spikes: SpikeTrains,
    rest: Intervals,
    params: ReplayParams,
    seed: int,
) -> tuple[list[dict], pd.DataFrame, dict]:
    """One method's counts on each path, its candidates, and its verdict on the day if it searched any path."""
    reasons = {path.path_id: path.obstacle(method, rest, params) for path in templates}
    usable = [path for path in templates if reasons[path.path_id] is None]
    days = surrogate_days(random_stream(seed, method, "days"), len(spikes), params)
    found, evidence = [], []
    for path in usable:
        rng, rows = random_stream(seed, method, path.path_id), path.place_cells(method)
        units, peaks_m = (
            [path.fields.ids[row] for row in rows],
            path.fields.cells.peak_m.to_numpy(float)[rows],
        )
        cells = np.array([spikes.ids.index(unit) for unit in units])
        shuffles = Shuffles(days, cells, len(usable), params, rng)
        if method == "sequence":
            own = find_sequences(spikes.take(cells), peaks_m, path.length_m, rest, shuffles, params, rng)
        else:
            cells = np.array([path.decoder.spikes.ids.index(unit) for unit in units])
            own = find_decoded(path.decoder, cells, peaks_m, path.length_m, rest, shuffles, params, rng)
        found.append(own.assign(method=method, path_id=path.path_id))
        evidence.append(shuffles.evidence)

    events = _joined(found)
    if len(tested := events[events.p_value.notna()]):
        is_counted = tested.index.isin(_strongest(tested[tested.p_value < 1]))
        events.loc[tested.index, "q_value"] = q_values(
            tested.p_value.to_numpy(), is_counted, tested.reach.to_numpy(), len(usable)
        )
    counts = [
        {"method": method, "path_id": path_id, **_counts(events[events.path_id == path_id]), "reason": reason}
        for path_id, reason in reasons.items()
    ]
    totals = {"n_paths": len(usable), "n_expected_false": events.chance_of_passing.sum()}
    verdict = totals | judge_day(evidence, params.alpha) if usable else {}
    return counts, events.drop(columns="reach", errors="ignore"), verdict


def _counts(events: pd.DataFrame) -> dict:
    return {
        "n_candidates": len(events),
        "n_tested": events.p_value.notna().sum(),
        "n_significant": events.is_significant.sum(),
        "n_expected_false": events.chance_of_passing.sum(),
        "n_published": events.meets_published.sum(),
    }


def combine(found: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """All candidates in time order, numbered from 1, with `is_best` marked within each method."""
    events = _joined(found).sort_values(["start_s", "method", "path_id"], ignore_index=True)
    events["replay_id"] = np.arange(1, len(events) + 1)
    events["time_s"] = (events.start_s + events.stop_s) / 2
    events["duration_s"] = events.stop_s - events.start_s
    events["is_best"] = events.index.isin(_strongest(events[events.is_significant | events.meets_published]))
    return events


def posteriors(events: pd.DataFrame, templates: Sequence[Template], params: ReplayParams) -> list[dict]:
    """The posterior around each event that passes either verdict, for plotting."""
    rows = []
    for template in templates:
        passed = events[
            (events.is_significant | events.meets_published) & (events.path_id == template.path_id)
        ]
        n_windows = (passed.duration_s + 2 * _POSTERIOR_MARGIN_S).sum() / params.step_s
        check_size(
            n_windows * template.decoder.rate_hz.shape[1], "values in posteriors", "Raise replay.step_s"
        )
        for first in range(0, len(passed), _EVENTS_AT_ONCE):
            some = passed.iloc[first : first + _EVENTS_AT_ONCE]
            spans_s = zip(some.start_s - _POSTERIOR_MARGIN_S, some.stop_s + _POSTERIOR_MARGIN_S, strict=True)
            times_s = [np.arange(*span_s, params.step_s) for span_s in spans_s]
            decoded = template.decoder.decode_at(np.concatenate(times_s), params.window_s, params.tau_s)
            pieces = np.split(decoded.posterior.astype(np.float32), np.cumsum([len(t) for t in times_s])[:-1])
            rows += [
                {
                    "replay_id": replay_id,
                    "first_window_s": time_s[0],
                    "step_s": params.step_s,
                    "posterior": piece,
                }
                for replay_id, time_s, piece in zip(some.replay_id, times_s, pieces, strict=True)
            ]
    return rows


def _joined(found: Sequence[pd.DataFrame]) -> pd.DataFrame:
    events = pd.concat([pd.DataFrame(), *(part for part in found if len(part))], ignore_index=True)
    return events.reindex(columns=list(dict.fromkeys([*_COLUMNS, *events.columns]))).astype(_COLUMNS)


def _strongest(events: pd.DataFrame) -> list[int]:
    """The labels of the events that overlap no stronger one of their method. A sequence takes up its whole burst."""
    ranked = events.sort_values(
        ["path_p_value", "order_z", "published_p_value"], ascending=[True, False, True]
    )
    labels = []
    for method, rows in ranked.groupby("method"):
        span = ["published_start_s", "published_stop_s"] if method == "sequence" else ["start_s", "stop_s"]
        (start_s, stop_s), kept = rows[span].to_numpy().T, np.zeros(len(rows), dtype=bool)
        for row in range(len(rows)):
            kept[row] = not (kept & (start_s < stop_s[row]) & (stop_s > start_s[row])).any()
        labels += rows.index[kept].tolist()
    return labels
