"""The tests between sessions, on constructed rows with a planted effect and without one."""

import numpy as np
import pandas as pd
import pytest

from batjoint.analysis.replay.context import ReplayContextParams, place_in_context
from batjoint.population.replay import events as replay
from batjoint.population.replay import ripple_coupling
from batjoint.population.replay.context import compare_rates, compare_recency, compare_remoteness

N_SESSIONS, N_NULLS = 12, 20
FLOWN_SHARES = [0.6, 0.3, 0.1]


def rows(per_session, **columns):
    """The rows of one study. Two bats share their session names, so a session is told only by both."""
    session = np.repeat(np.arange(N_SESSIONS), per_session)
    study = {"experiment_id": "e", "analysis_id": "main", "method": "sequence"}
    days = {"subject_id": session % 2, "session_id": session // 2, "path_id": np.arange(len(session)) % 3 + 1}
    return pd.DataFrame(study | days | columns)


def directions(rng, effect):
    direction = np.where(rng.random(N_SESSIONS * 30) < 0.5 + 0.2 * effect, "forward", "reverse")
    found = replay.compare_directions(rows(30, direction=direction, duration_s=0.3, active_fraction=0.4))
    return found.p_value.item(), found.forward_fraction.item() - 0.5


def rates(rng, effect):
    usual = rng.uniform(0.2, 1, N_SESSIONS * 3)
    near, long = (rng.poisson(30 * usual * gain) / 30 for gain in (1, 1 + effect / 2))
    found = compare_rates(rows(3, near_flight_per_min=near, long_rest_per_min=long))
    return found.p_value.item(), (found.long_rest_per_min - found.near_flight_per_min).item()


def remoteness(rng, effect):
    is_local = rng.random(N_SESSIONS * 31) < 0.5 - 0.2 * effect
    found = compare_remoteness(rows(31, direction="forward", is_local=is_local))
    assert found.n_sessions.item() == N_SESSIONS
    return found.p_value.item(), found.median_remote_fraction.item() - 0.5


def frequency(rng, effect):
    n_flights = np.tile([30, 15, 8], N_SESSIONS)
    paths = rows(3, n_flights=n_flights, n_replays=rng.poisson(40 + effect * n_flights))
    found = replay.compare_frequency(paths, 15, 3)
    return found.replay_p_value.item(), (found.replay_fraction_1 - found.replay_fraction_3).item()


def reward(rng, effect):
    to_feeder = np.tile([False, True, False], N_SESSIONS)
    forward, reverse = rng.poisson(20 * (1 + effect * to_feeder), (2, len(to_feeder)))
    paths = rows(3, ends_at_feeder=to_feeder, forward=forward, reverse=reverse, n_replays=forward + reverse)
    found = replay.compare_reward(paths).set_index("direction").loc["all"]
    return found.p_value, found.feeder_fraction - found.perch_fraction


def recency_of(rng, effect):
    """One path is both flown and replayed most. The effect is that a replay repeats the flight before."""
    start_s, n_replays = 10.0 * np.arange(2000), N_SESSIONS * 60
    flown = rng.choice([1, 2, 3], len(start_s), p=FLOWN_SHARES)
    before = np.sort(rng.integers(len(flown) - 1, size=n_replays))
    repeats = rng.random(n_replays) < 0.4 * effect
    path_id = np.where(repeats, flown[before], rng.choice([1, 2, 3], n_replays, p=FLOWN_SHARES))
    events = rows(
        60, path_id=path_id, time_s=start_s[before] + 6, direction="forward", replay_id=range(n_replays)
    )
    flights = pd.DataFrame({"start_s": start_s, "stop_s": start_s + 3, "path_id": flown})
    context = place_in_context(events, flights, {}, np.zeros((n_replays, 3)), ReplayContextParams())
    context = context.astype({"previous_path_id": float, "next_path_id": float})
    return compare_recency(events.merge(context), 1).set_index("relation")


def recency(rng, effect):
    found = recency_of(rng, effect).loc["previous"]
    return found.p_value, found.replay_fraction - found.chance_fraction


def firing(rng, effect):
    rest_hz = rng.uniform(0.5, 2, N_SESSIONS)
    bins = rows(
        1, lag_s=0.0, rest_rate_hz=rest_hz, rate_hz=rest_hz * rng.normal(1 + effect / 2, 0.1, N_SESSIONS)
    )
    found = ripple_coupling.compare_firing(bins)
    return found.p_value.item(), (found.rate_hz - found.rest_rate_hz).item()


STUDIES = [
    directions,
    rates,
    remoteness,
    frequency,
    reward,
    recency,
    firing,
]


@pytest.mark.parametrize("study", STUDIES)
def test_a_planted_effect_is_found_with_its_sign(study):
    p_value, size = study(np.random.default_rng(0), 1)
    assert p_value < 0.01 and size > 0


@pytest.mark.parametrize("study", STUDIES)
def test_studies_without_an_effect_seldom_pass(study):
    rng = np.random.default_rng(0)
    p_values = np.array([study(rng, 0)[0] for _ in range(N_NULLS)])
    assert (p_values <= 0.05).sum() <= 3 and np.median(p_values) > 0.25


def test_the_published_chance_of_recency_misjudges_paths_of_unequal_frequency():
    found = recency_of(np.random.default_rng(0), 0)
    assert np.allclose(found.replay_fraction, found.chance_fraction, atol=0.04)
    assert found.published_p_value.min() < 0.05
