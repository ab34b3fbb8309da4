"""The count, phase and circumstances of single sweeps, beside those of the day's surrogates.

`events` holds the sweeps of every version of the day, with `version` 0 for the day itself. Surrogates have no
labels, so all are judged without them.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from batjoint.analysis.rhythms.sweep_chance import Versions, beyond_surrogates
from batjoint.analysis.rhythms.sweep_decoding import DecodedFlight
from batjoint.analysis.stats import circular
from batjoint.timeseries import Floats, Ints

PHASE_EDGES_RAD = np.linspace(0, 2 * np.pi, 11)
TURN_EDGES_S = np.linspace(-1, 1, 11)
_N_STRETCHES = 10  # of a path, in which the usual call rate is taken


def compare_counts(events: pd.DataFrame, versions: Versions) -> dict[str, float]:
    counts = versions.by_flight(np.ones(len(events)), events.flight_id, events.version)
    return {
        "surrogate_n_sweeps": counts[1:].sum(axis=1).mean(),
        "excess_n_sweeps": beyond_surrogates(counts).sum(),
        "count_p_value": versions.test(counts, np.real).p_value,
    }


def published_phase(events: pd.DataFrame, rng: np.random.Generator) -> dict[str, float]:
    """The mean wing-beat phase of these events, whether or not chance explains them."""
    events = events.dropna(subset="wingbeat_phase_rad")
    phase = events.wingbeat_phase_rad.to_numpy(float)
    values = (
        *circular.mean_vector(phase),
        *circular.mean_interval(phase, rng, events.flight_id.to_numpy(int)),
    )
    names = ("phase_rad", "vector_length", "phase_low_rad", "phase_high_rad")
    return {f"published_sweep_{name}": value for name, value in zip(names, values, strict=True)}


def compare_phases(
    events: pd.DataFrame, versions: Versions, alpha: float, rng: np.random.Generator
) -> dict[str, float]:
    """The sum of the sweeps' unit vectors less the surrogates'. Its direction is given if it passes the test."""
    events = events.dropna(subset="wingbeat_phase_rad")
    phase = events.wingbeat_phase_rad.to_numpy(float)
    vectors = versions.by_flight(np.exp(1j * phase), events.flight_id, events.version)
    outcome, is_own = versions.test(vectors, np.abs), events.version.to_numpy() == 0
    row = {"excess_resultant": outcome.excess, "phase_p_value": outcome.p_value}
    row["surrogate_phase_rad"], row["surrogate_vector_length"] = circular.mean_vector(phase[~is_own])
    if outcome.p_value < alpha:
        excess = beyond_surrogates(vectors)
        row["sweep_phase_rad"] = float(circular.wrap(np.angle(excess.sum())))
        row["sweep_vector_length"] = min(abs(excess.sum()) / max(is_own.sum(), 1), 1.0)
        interval = circular.mean_interval(np.angle(excess), rng, weights=np.abs(excess))
        row["sweep_phase_low_rad"], row["sweep_phase_high_rad"] = interval
    return row


def phase_bins(events: pd.DataFrame, n_surrogates: int) -> pd.DataFrame:
    return _histogram(events, "wingbeat_phase_rad", PHASE_EDGES_RAD, n_surrogates)


def turn_bins(
    events: pd.DataFrame, flights: Sequence[DecodedFlight], turn_s: pd.Series, n_surrogates: int
) -> pd.DataFrame:
    """Sweeps at each lag from a turn, and the time decoded there; no rows if no flight turns."""
    turns_s = turn_s.reindex([one.flight_id for one in flights]).to_numpy(float)
    ends_s = (np.array([one.time_s[[0, -1]] for one in flights]) - turns_s[:, None])[np.isfinite(turns_s)]
    bins = _histogram(events, "turn_lag_s", TURN_EDGES_S, n_surrogates).assign(
        flown_s=time_around_turns(ends_s)
    )
    return bins if len(ends_s) else bins[:0]


def time_around_turns(ends_s: Floats) -> Floats:
    """The seconds in each bin of TURN_EDGES_S, from each flight's start and stop relative to its turn."""
    return np.diff(np.clip(TURN_EDGES_S, ends_s[:, :1], ends_s[:, 1:])).sum(axis=0)


def _histogram(events: pd.DataFrame, column: str, edges: Floats, n_surrogates: int) -> pd.DataFrame:
    values, is_own = events[column].to_numpy(float), events.version.to_numpy() == 0
    return pd.DataFrame(
        {
            "bin_id": np.arange(1, len(edges)),
            column: (edges[1:] + edges[:-1]) / 2,
            "n_sweeps": np.histogram(values[is_own], edges)[0],
            "surrogate_n_sweeps": np.histogram(values[~is_own], edges)[0] / n_surrogates,
        }
    )


def compare_call_rates(events: pd.DataFrame, windows: pd.DataFrame) -> dict[str, Any]:
    """The call rate at sweeps beyond what their phase and place predict, less the same at the surrogates'.

    Both tables have `call_rate_hz`, `wingbeat_phase_rad`, `path_id` and `path_fraction`. Bats call at one phase
    of the wing beat and near the ends of a path, so sweeps that kept to another would seem to avoid calls.
    """
    events, windows = (rows.dropna(subset=["call_rate_hz", "path_fraction"]) for rows in (events, windows))
    is_own = events.version.to_numpy() == 0
    if is_own.all() or not is_own.any():
        return {}
    both = pd.concat([rows[windows.columns] for rows in (windows, events)]).astype(float)
    rate_hz, is_window = both.call_rate_hz.to_numpy(), np.arange(len(both)) < len(windows)
    usual_hz = np.ones(len(both))
    for level in _circumstances(both):
        seen, expected = (np.bincount(level, is_window * values) for values in (rate_hz, usual_hz))
        usual_hz *= (seen / np.where(expected > 0, expected, 1))[level]
    beyond_hz = (rate_hz - usual_hz)[~is_window]
    return {
        "surrogate_call_rate_hz": events.call_rate_hz[~is_own].mean(),
        "excess_call_rate_hz": beyond_hz[is_own].mean() - beyond_hz[~is_own].mean(),
    }


def _circumstances(rows: pd.DataFrame) -> tuple[Ints, Ints]:
    """Each row's stretch of its path, and its bin of phase. A missing phase has a bin of its own."""
    stretch = np.minimum(rows.path_fraction.to_numpy() * _N_STRETCHES, _N_STRETCHES - 1).astype(int)
    phase = np.digitize(rows.wingbeat_phase_rad, np.linspace(0, 2 * np.pi, 21))
    return pd.factorize(rows.path_id)[0] * _N_STRETCHES + stretch, phase
