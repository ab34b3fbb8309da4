"""The tests across animals, on constructed rows with a planted effect and without one.

In every study, a share of the replays is false, and falls where the effect would put it.
"""

import numpy as np
import pandas as pd
import pytest

from batjoint.analysis.replay.context import ReplayContextParams, place_in_context
from batjoint.population.replay import events as replay
from batjoint.population.replay import ripple_coupling
from batjoint.population.replay.context import RELATIONS, compare_rates, compare_recency, compare_remoteness
from batjoint.population.replay.path_length import compare_replay_lengths

N_SESSIONS, N_NULLS = 12, 12
FLOWN_SHARES = [0.6, 0.3, 0.1]


def rows(per_session, **columns):
    """The rows of one study. Four bats share their session names, so a session is told only by both."""
    session = np.repeat(np.arange(N_SESSIONS), per_session)
    study = {"experiment_id": "e", "analysis_id": "main", "method": "sequence"}
    days = {"subject_id": session % 4, "session_id": session // 4, "path_id": np.arange(len(session)) % 3 + 1}
    false = {"false_fraction": 0.5, "expected_false_fraction": 0.5}
    return pd.DataFrame(study | days | false | columns)


def counts(rng, effect):
    expected = rng.uniform(5, 20, N_SESSIONS)
    n_replays = rng.poisson(expected * (1 + 3 * effect))
    return replay.compare_counts(
        rows(1, n_replays=n_replays, n_expected_false=expected, exceeds_chance=False)
    )


def directions(rng, effect):
    """Each day leans its own way, as fixed latencies make it."""
    forward = np.repeat(rng.uniform(0.25, 0.75, N_SESSIONS), 100) + 0.4 * effect
    direction = np.where(rng.random(len(forward)) < forward, "forward", "reverse")
    return replay.compare_directions(rows(100, direction=direction, duration_s=0.3, active_fraction=0.4))


def rates(rng, effect):
    near, long = (
        rng.poisson(real + false, N_SESSIONS * 3)
        for real, false in ((20 - 10 * effect, 4), (20 + 10 * effect, 36))
    )
    paths = rows(3, n_replays=near + long, n_near=near, near_flight_per_min=near, long_rest_per_min=long)
    chance = {"false_near_flight": 0.1, "chance_near_flight_per_min": 4, "chance_long_rest_per_min": 36}
    return compare_rates(paths.assign(near_flight_rest_s=60, long_rest_s=60, **chance))


def remoteness(rng, effect):
    is_local = rng.random(N_SESSIONS * 61) < (0.2 + 0.5 - 0.4 * effect) / 2
    return compare_remoteness(rows(61, direction="forward", is_local=is_local, false_remote=0.8))


def frequency(rng, effect):
    n_flights, false = np.tile([[30, 15, 8], [70, 30, 20]], N_SESSIONS)
    n_replays = rng.poisson(false + (false if effect else 40))
    return replay.compare_frequency(
        rows(3, n_flights=n_flights, n_replays=n_replays, n_expected_false=false), 15, 3
    )


def reward(rng, effect):
    to_feeder, false = np.tile([[False, True, False], [15, 30, 15]], N_SESSIONS)
    forward, reverse = rng.poisson(false + (false if effect else 20), (2, len(to_feeder)))
    paths = rows(3, ends_at_feeder=to_feeder, forward=forward, reverse=reverse, n_replays=forward + reverse)
    return replay.compare_reward(paths.assign(n_expected_false=2 * false)).query("direction == 'all'")


def recency_of(rng, effect):
    """One path is both flown and replayed most. The effect is that a replay repeats the flight before."""
    start_s, n_replays = 10.0 * np.arange(2000), N_SESSIONS * 60
    flown = rng.choice([1, 2, 3], len(start_s), p=FLOWN_SHARES)
    before = np.sort(rng.integers(len(flown) - 1, size=n_replays))
    repeats = rng.random(n_replays) < 0.6 * effect
    path_id = np.where(repeats, flown[before], rng.choice([1, 2, 3], n_replays, p=FLOWN_SHARES))
    events = rows(
        60, path_id=path_id, time_s=start_s[before] + 6, direction="forward", replay_id=range(n_replays)
    )
    flights = pd.DataFrame({"start_s": start_s, "stop_s": start_s + 3, "path_id": flown})
    context = place_in_context(events, flights, {}, np.zeros((n_replays, 3)), ReplayContextParams())
    context = context.astype({"previous_path_id": float, "next_path_id": float})
    no_false = {f"false_{name}": 0.0 for name in (*RELATIONS, "fraction")}
    return compare_recency(events.merge(context).assign(**no_false), 1).set_index("relation")


def recency(rng, effect):
    return recency_of(rng, effect).loc[["previous"]]


def firing(rng, effect):
    """Ripples come when the cells fire more anyway."""
    rest_hz, lag_s = np.repeat(rng.uniform(0.5, 2, N_SESSIONS), 3), np.tile([-1.0, 0, 1], N_SESSIONS)
    rate_hz = rest_hz * rng.normal(1.3 + effect * (lag_s == 0), 0.1)
    return ripple_coupling.compare_firing(rows(3, lag_s=lag_s, rest_rate_hz=rest_hz, rate_hz=rate_hz)).query(
        "lag_s == 0"
    )


STUDIES = [counts, directions, rates, remoteness, frequency, reward, recency, firing]


@pytest.mark.parametrize("study", STUDIES)
def test_a_planted_effect_is_found_with_its_sign(study):
    ((_, found),) = study(np.random.default_rng(0), 1).iterrows()
    assert found.p_value < 0.02 and found.effect > 0
    assert (found.n_subjects, found.n_sessions) == (4, N_SESSIONS)


@pytest.mark.parametrize("study", STUDIES)
def test_studies_without_an_effect_seldom_pass_though_the_papers_test_does(study):
    rng = np.random.default_rng(0)
    found = pd.concat([study(rng, 0) for _ in range(N_NULLS)])
    assert (found.p_value <= 0.05).sum() <= 2 and found.p_value.median() > 0.2
    assert study in (counts, recency) or (found.published_p_value <= 0.05).sum() > 2


def test_the_published_chance_of_recency_misjudges_paths_of_unequal_frequency():
    found = recency_of(np.random.default_rng(0), 0)
    assert np.allclose(found.replay_fraction, found.chance_fraction, atol=0.04)
    assert found.published_p_value.min() < 0.05


@pytest.mark.parametrize("n_real_days", [0, 8])
def test_only_days_that_exceed_chance_are_tested_against_length(n_real_days):
    rng = np.random.default_rng(0)
    length_m = rng.uniform(3, 13, N_SESSIONS * 3)
    paths = rows(3, length_m=length_m)
    paths = paths.assign(
        speed_mps=rng.normal(length_m / 0.35, 3), exceeds_chance=paths.index < 3 * n_real_days
    )
    ((_, found),) = compare_replay_lengths(paths, ["speed_mps"]).iterrows()
    assert found.n_paths == len(paths) and found.n_sessions == n_real_days and found.published_p_value < 1e-6
    assert found.p_value < 0.01 if n_real_days else np.isnan(found.p_value) and "chance" in found.reason
