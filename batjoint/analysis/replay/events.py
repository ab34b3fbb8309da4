"""Replay of one day: both methods on every path, and the best path for each event."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from batjoint.analysis.place.path_decoding import PathDecoder
from batjoint.analysis.place.path_fields import Fields
from batjoint.analysis.replay.decoded import find_decoded
from batjoint.analysis.replay.parameters import Method, ReplayParams
from batjoint.analysis.replay.sequences import find_sequences
from batjoint.timeseries import Bools, Intervals, SpikeTrains

_POSTERIOR_MARGIN_S = 0.1
_EVENTS_AT_ONCE = 100
_COLUMNS = {
    "method": object,
    "path_id": int,
    "start_s": float,
    "stop_s": float,
    "direction": object,
    "p_value": float,
    "order_z": float,
    "published_p_value": float,
    "is_significant": bool,
    "meets_published": bool,
}


@dataclass(frozen=True, eq=False)
class Template:
    """What one path gives to the search: its length, its fields and its decoder."""

    path_id: int
    length_m: float
    fields: Fields
    decoder: PathDecoder


def search_path(
    method: Method,
    template: Template,
    spikes: SpikeTrains,
    rest: Intervals,
    params: ReplayParams,
    rng: np.random.Generator,
) -> tuple[dict, pd.DataFrame]:
    """The counts of one method on one path, and its candidates."""
    fields, decoder, rest = template.fields, template.decoder, rest & spikes.valid
    units = [fields.ids[row] for row in fields.place_order]
    if method == "decoded":
        units = [unit for unit in units if unit in decoder.spikes.ids]
    found, reason = pd.DataFrame(), None
    if len(units) < params.min_cells:
        reason = f"the path has {len(units)} place cells, and min_cells is {params.min_cells}"
    elif not (rest.durations_s > params.min_candidate_s).any():
        reason = "no rest was recorded"
    elif method == "sequence":
        place_cells = spikes.take([spikes.ids.index(unit) for unit in units])
        found = find_sequences(
            place_cells, fields.cells.peak_m.to_numpy()[fields.place_order], rest, params, rng
        )
    else:
        rows = np.array([decoder.spikes.ids.index(unit) for unit in units])
        found = find_decoded(decoder, rows, template.length_m, rest, params, rng)

    name = {"method": method, "path_id": template.path_id}
    found = _typed(found.assign(**name))
    return name | {
        "n_candidates": len(found),
        "n_tested": found.p_value.notna().sum(),
        "n_significant": found.is_significant.sum(),
        "n_published": found.meets_published.sum(),
        "reason": reason,
    }, found


def combine(found: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """All candidates in time order, numbered from 1, with `is_best` marked within each method."""
    events = _typed(pd.concat([pd.DataFrame(), *(part for part in found if len(part))]))
    events = events.sort_values(["start_s", "method", "path_id"], ignore_index=True)
    events["replay_id"] = np.arange(1, len(events) + 1)
    events["time_s"] = (events.start_s + events.stop_s) / 2
    events["duration_s"] = events.stop_s - events.start_s
    events["is_best"] = _best(events)
    return events


def posteriors(events: pd.DataFrame, templates: Sequence[Template], params: ReplayParams) -> list[dict]:
    """The posterior around each event that passes either verdict, for plotting."""
    rows = []
    for template in templates:
        passed = events[
            (events.is_significant | events.meets_published) & (events.path_id == template.path_id)
        ]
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


def _typed(events: pd.DataFrame) -> pd.DataFrame:
    return events.reindex(columns=list(dict.fromkeys([*_COLUMNS, *events.columns]))).astype(_COLUMNS)


def _best(events: pd.DataFrame) -> Bools:
    """Which events pass a verdict and overlap no stronger one that does."""
    is_best = np.zeros(len(events), dtype=bool)
    passed = events[events.is_significant | events.meets_published]
    ranked = passed.sort_values(["p_value", "order_z", "published_p_value"], ascending=[True, False, True])
    for _, rows in ranked.groupby("method"):
        start_s, stop_s, kept = (
            rows.start_s.to_numpy(),
            rows.stop_s.to_numpy(),
            np.zeros(len(rows), dtype=bool),
        )
        for row in range(len(rows)):
            kept[row] = not (kept & (start_s < stop_s[row]) & (stop_s > start_s[row])).any()
        is_best[rows.index[kept]] = True
    return is_best
