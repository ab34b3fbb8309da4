import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import batjoint as bj
from batjoint.analysis.place import decoder
from batjoint.analysis.replay import chance, context, order_tests, scores, sequences
from batjoint.analysis.replay.decoded import find_candidates
from batjoint.analysis.replay.events import combine
from batjoint.analysis.replay.parameters import ReplayParams
from batjoint.simulate.replay.foraging import Bursts, simulate_foraging
from batjoint.timeseries import Intervals, Track
from tests.support.foraging import as_trains, find_replays, planted_paths, rat_session, shuffles_of

METHODS = ["sequence", "decoded"]


@pytest.fixture(scope="module")
def cases(shared):
    found = [dict(np.load(path)) for path in sorted((shared / "replay-cases").glob("*.npz"))]
    assert len(found) == 15
    return found


def test_the_decoder_and_four_scores_match_the_authors_code(cases):
    for case in cases:
        posterior = decoder.posterior(case["counts"], case["rate_maps_hz"], case["tau_s"])
        np.testing.assert_allclose(posterior, case["posterior"], rtol=0, atol=1e-9)
        expected = [case[name] for name in ("weighted_corr", "replay_score", "posterior_spread", "coverage")]
        np.testing.assert_allclose(scores.score_posterior(posterior), expected, rtol=0, atol=1e-9)


def test_decoding_from_spike_times_matches_the_authors_code(cases):
    for case in cases:
        trains = [
            case["spike_time_s"][case["spike_cell"] == cell] for cell in range(len(case["rate_maps_hz"]))
        ]
        event = Intervals(10, 10 + 0.005 * len(case["counts"]))
        decoded = decoder.decode(trains, case["rate_maps_hz"], event, 0.005, mirror_s=[0.005], tau_s=0.02)
        np.testing.assert_allclose(
            np.nan_to_num(decoded.posterior), case["posterior_flight_variant"], rtol=0, atol=1e-9
        )


def test_rank_correlation_and_its_published_rule_match_the_authors_code(cases):
    for case in cases:
        rank = np.flatnonzero(np.isfinite(case["first_spike_s"]))
        tau, _, cells_per_s = sequences.first_spike_order(
            case["first_spike_s"][rank], rank, np.arange(len(rank))[None]
        )
        assert tau == pytest.approx(case["rank_corr"], abs=1e-9)
        assert cells_per_s == pytest.approx(case["cells_per_s"], rel=1e-6)
        assert sequences.published_rank_p(tau, case["rank_shuffles"], "own_side") == pytest.approx(
            case["rank_p"]
        )


@given(st.integers(0, 1000))
def test_shuffled_rank_correlations_equal_scipys_with_ties(seed):
    rng = np.random.default_rng(seed)
    first_s, rank, orders = rng.random(9).round(1), np.arange(9), chance.permutations(rng, 9, 3)
    expected = [stats.kendalltau(first_s[order], rank).statistic for order in orders]
    np.testing.assert_allclose(sequences.first_spike_order(first_s, rank, orders)[1], expected, atol=1e-12)


@given(st.integers(0, 1000))
def test_the_weighted_order_correlation_equals_a_sum_over_spike_pairs(seed):
    rng = np.random.default_rng(seed)
    time_s, rank, weight = np.sort(rng.random(20).round(1)), rng.integers(8, size=20), rng.random(20)
    pairs = np.outer(weight, weight) * np.sign(rank - rank[:, None])
    expected = (pairs * np.sign(time_s - time_s[:, None])).sum() / np.abs(pairs).sum()
    assert order_tests.rank_test(time_s, rank, weight, shuffles_of(8, rng))[
        "order_correlation"
    ] == pytest.approx(expected)


@given(st.integers(0, 1000))
def test_the_line_search_equals_trying_every_line(seed):
    rng = np.random.default_rng(seed)
    test = order_tests.LineTest(rng.random((6, 30)) ** 4, (0.1, 0.4))
    time_s, cell = np.sort(rng.uniform(0, 0.3, 15)), rng.integers(6, size=15)
    gains, moving = test.evidence[cell].astype(float), 0.0
    for traverse_s in test.traverse_s:
        step = ((time_s - time_s[0]) / traverse_s * 16).astype(int)
        for entry in range(-15, step[-1] + 1):
            on = np.flatnonzero((step >= entry) & (step < entry + 16))
            moving = max(moving, gains[on, step[on] - entry].sum(), gains[on, 15 + entry - step[on]].sum())
    standing = max(gains[first:stop].sum(axis=0).max() for first in range(15) for stop in range(first, 16))
    found = test(time_s, cell, 1000, shuffles_of(6, rng))[0]
    assert found["line_log_ratio"] == pytest.approx(moving - standing, abs=1e-4)


def diagonal(n_steps=40):
    posterior = np.exp(-0.5 * (np.arange(30) - np.linspace(3, 26, n_steps)[:, None]) ** 2)
    return posterior / posterior.sum(axis=1, keepdims=True)


def test_empty_windows_bend_no_line_and_score_only_chance():
    posterior = diagonal()
    whole = scores.score_posterior(posterior)
    posterior[20:] = np.nan
    gapped = scores.score_posterior(posterior)
    assert gapped.weighted_correlation > 0.99 and gapped.coverage_fraction == pytest.approx(
        whole.coverage_fraction, abs=0.02
    )
    assert gapped.replay_score == pytest.approx((whole.replay_score + 0.2) / 2, abs=0.02)


def test_the_published_shuffles_equal_scoring_the_shuffled_posterior():
    rng = np.random.default_rng(0)
    posterior = rng.dirichlet(np.full(30, 0.2), 25)
    rows, shifts = rng.permutation(25), rng.integers(5, 26, 25)
    shuffled = np.array([np.roll(posterior[row], shift) for row, shift in zip(rows, shifts, strict=True)])
    direct = scores._score(posterior, *scores.Steps.of(posterior)[:2], rows[None], shifts[None], 0.1)
    np.testing.assert_allclose(direct[0], np.delete(scores.score_posterior(shuffled), 2))


def test_trimming_finds_the_sequence_and_keeps_over_half_of_the_event():
    posterior = np.r_[np.tile(diagonal()[-1], (25, 1)), diagonal()]
    core = scores.trim(posterior, np.random.default_rng(0), 1000, 0.5, 0.05)
    assert core.stop - core.start > len(posterior) / 2 and core.start >= 23 and core.stop >= 58


def test_confident_stretches_are_dropped_joined_and_cut_by_the_rules():
    pattern = [(4, 20), (10, 14), (10, 15), (14, 30), (300, 0)]  # confident steps, then others
    confident = np.repeat([True, False] * len(pattern), np.ravel(pattern))
    density = np.abs(np.arange(len(confident)) - 250.0)
    grid_s = 0.005 * np.arange(len(confident))
    assert find_candidates(grid_s, confident, density, ReplayParams()) == [
        slice(24, 58),
        slice(117, 250),
        slice(250, 417),
    ]
    grid_s[40:] += 3  # a flight between the two stretches that were joined
    assert find_candidates(grid_s, confident, density, ReplayParams())[0] == slice(117, 250)


@pytest.fixture(scope="module")
def searched():
    day = simulate_foraging(
        np.random.default_rng(0), 45, 70, Bursts(60, 300, 40), rest_s=1300, background_hz=0.1, start_s=9000
    )
    return day, find_replays(planted_paths(day.flights), day.spikes, day.flights.rest, n_shuffles=200)


@pytest.mark.parametrize("method", METHODS)
def test_planted_replays_are_found_on_their_path_in_their_direction(searched, method):
    day, events = searched
    best = events[(events.method == method) & events.is_significant & events.is_best]
    planted = day.recovered(best).loc[day.replays.index]
    assert planted.is_found.mean() >= 0.85 and planted.is_right[planted.is_found].mean() >= 0.95
    assert not day.flights.intervals.contains(np.r_[events.start_s + 1e-6, events.stop_s - 1e-6]).any()

    pairs = pd.merge_asof(
        planted.assign(time_s=(planted.start_s + planted.stop_s) / 2), best, on="time_s", direction="nearest"
    )
    duration_s = pairs.stop_s_x - pairs.start_s_x
    assert np.median(pairs.speed_mps * duration_s / day.flights.path_length_m[pairs.path_x]) == pytest.approx(
        1, abs=0.05
    )
    assert np.median(pairs.duration_s / duration_s) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("method", METHODS)
def test_bursts_without_order_rarely_pass_the_calibrated_test(searched, method):
    day, events = searched
    passed = events[(events.method == method) & events.is_significant]
    is_random = day.events.kind == "random"
    assert (
        day.recovered(events[(events.method == method) & events.p_value.notna()]).on_path[is_random].mean()
        > 0.95
    )
    assert day.recovered(passed[passed.is_best]).is_found[is_random].mean() <= 0.07
    assert day.recovered(passed).on_path[day.events.kind == "standing"].mean() <= 0.2


@pytest.mark.parametrize("method", METHODS)
def test_false_replays_are_about_as_many_as_expected_and_have_high_q_values(searched, method):
    day, events = searched
    events = events[events.method == method]
    best = events[events.is_best & events.is_significant]
    is_false = ~Intervals(day.replays.start_s, day.replays.stop_s).contains(best.time_s)
    assert is_false.sum() == pytest.approx(events.chance_of_passing.sum(), abs=10)
    assert is_false.mean() == pytest.approx(best.q_value.max(), abs=0.12)
    assert best.q_value[is_false].median() > best.q_value[~is_false].median()


def test_the_published_decoded_rule_finds_replays_but_passes_many_bursts(searched):
    day, events = searched
    on_path = day.recovered(events[(events.method == "decoded") & events.meets_published]).on_path
    assert on_path[day.replays.index].mean() > 0.8 and on_path[day.events.kind == "random"].mean() > 0.12


def test_of_overlapping_events_the_strongest_of_each_method_is_best():
    rows = [
        ("decoded", 1, 0.0, 0.3, 0.002, 4.0, True, False),
        ("decoded", 2, 0.1, 0.4, 0.002, 7.0, True, False),
        ("decoded", 3, 0.2, 0.5, np.nan, np.nan, False, True),
        ("sequence", 1, 0.25, 0.5, 0.04, 2.0, True, True),
        ("decoded", 1, 2.0, 2.3, 0.5, 0.0, False, False),
    ]
    columns = [
        "method",
        "path_id",
        "start_s",
        "stop_s",
        "path_p_value",
        "order_z",
        "is_significant",
        "meets_published",
    ]
    assert combine([pd.DataFrame(rows, columns=columns)]).is_best.tolist() == [
        False,
        True,
        False,
        True,
        False,
    ]


def test_a_real_rat_exceeds_chance_and_has_more_replays_than_with_identities_shuffled(shared):
    repeated, spikes, rest = rat_session(shared)
    rest &= Intervals(18400, 19400)
    at_rest = spikes.during(rest).times_s
    others = np.random.default_rng(0).permutation(len(spikes))
    mixed = [
        np.r_[train[~rest.contains(train)], at_rest[other]]
        for train, other in zip(spikes.times_s, others, strict=True)
    ]
    real, shuffled = (
        bj.find_replay(trains, repeated, rest, n_shuffles=100, n_trims=10).chance
        for trains in (spikes, as_trains(mixed, spikes.valid))
    )
    assert (real.n_replays > shuffled.n_replays).all() and real.n_replays.min() >= 10
    assert real.exceeds_chance.all()


def test_replays_are_placed_against_the_flights_of_their_path():
    flights = pd.DataFrame({"start_s": [10, 20, 30, 200, 300], "path_id": [1, 2, 1, 1, context.UNKNOWN]})
    flights["stop_s"] = flights.start_s + 3
    rows = [
        (5, 1, "forward"),
        (15, 1, "reverse"),
        (18, 2, "forward"),
        (100, 1, "forward"),
        (190, 2, "reverse"),
        (250, 1, "forward"),
    ]
    replays = pd.DataFrame(rows, columns=["time_s", "path_id", "direction"]).assign(replay_id=range(6))
    points_m = {1: np.array([[0.0], [5.0]]), 2: np.array([[5.0], [0.0]])}
    position_m = np.array([[0.2], [5], [5], [5], [5], [np.nan]])
    found = context.place_in_context(replays, flights, points_m, position_m, context.ReplayContextParams())
    assert found.relation.fillna("").tolist() == ["", "previous", "next", "both", "other", ""]
    assert found.path_lag_s.tolist() == [5, -2, 2, -70, -167, -50]
    assert found.is_local.tolist() == [True, True, True, False, False, None]
    assert found.is_near_flight.tolist() == [True, True, True, False, True, False]


def test_a_hidden_bat_rests_where_it_was_seen_in_that_rest_only():
    time_s = np.arange(0, 30, 0.1)
    track = Track(time_s, np.where(time_s < 5, time_s, np.nan)[:, None])
    position_m = context.resting_position_m(track, Intervals([5, 20], [15, 30]), np.array([12.0, 25.0]))
    np.testing.assert_allclose(position_m[:, 0], [4.9, np.nan])
