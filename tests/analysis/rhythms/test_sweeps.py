import numpy as np
import pytest
from pydantic import ValidationError

from batjoint.analysis.place.path_fields import PathFieldParams, path_fields
from batjoint.analysis.rhythms import (
    sweep_decoding,
    sweep_events,
    sweep_frequencies,
    sweep_locking,
    sweep_matching,
)
from batjoint.analysis.rhythms.sweep_decoding import AHEAD_M
from batjoint.analysis.rhythms.sweep_parameters import SweepParams
from batjoint.analysis.stats import circular
from batjoint.analysis.stats.shuffles import BlockTest
from batjoint.errors import InputError
from batjoint.simulate.behaviour.flights import draw_place_cells, place_spikes
from batjoint.simulate.rhythms import phase_coding
from batjoint.timeseries import Intervals
from tests.support.rhythms import as_spikes, degrees_apart, small_day

PARAMS = SweepParams()


def decoded(rng, n_cells=60, **planted):
    day = small_day()
    spikes = as_spikes(
        place_spikes(rng, day.flights, draw_place_cells(rng, n_cells, 2, field_probability=1), **planted)
    )
    return [
        one
        for path in day.paths
        for one in sweep_decoding.decode_flights(
            path, path_fields(path, spikes, PathFieldParams()), spikes, PARAMS
        )
    ]


def judged(flights, rng, name="wingbeat"):
    reference = small_day().references[name]
    cycles = sweep_locking.CycleErrors(flights, reference, PARAMS)
    return cycles.average(cycles.in_middle, rng) | sweep_locking.judge_locking(
        flights, reference, PARAMS, BlockTest(rng, 400)
    )


@pytest.fixture(scope="module")
def sweeping():
    day, rng = small_day(), np.random.default_rng(0)
    truth = phase_coding.draw_sweeps(rng, day.flights, day.truth["wingbeat"], 5.5, fraction=0.5)
    return truth, decoded(rng, lead_m=truth.lead_m)


def test_planted_sweeps_lock_the_error_to_the_wing_beat_and_not_to_the_lfp(sweeping):
    flights, rng = sweeping[1], np.random.default_rng(1)
    assert not any(flight.why_unused(PARAMS) for flight in flights)
    wing, lfp = judged(flights, rng), judged(flights, rng, "lfp")
    assert wing["is_significant"] and wing["meets_published"] and not lfp["is_significant"]
    assert degrees_apart(wing["error_phase_rad"], 5.5) < 20 and wing["centre_z"] > 3
    assert wing["error_phase_low_rad"] < wing["error_phase_rad"] < wing["error_phase_high_rad"]
    assert np.median(
        [sweep_frequencies.error_frequencies_hz([flight], PARAMS) for flight in flights]
    ) == pytest.approx(8, abs=0.4)


def test_single_sweeps_are_found_at_their_time_phase_and_extent(sweeping):
    truth, flights = sweeping
    candidates = sweep_events.find_candidates(flights, PARAMS)
    events = candidates[candidates.shape_score >= PARAMS.min_shape_score]
    apart_s = np.abs(events.time_s.to_numpy()[:, None] - truth.time_s)
    assert (apart_s.min(axis=1) < 0.03).mean() > 0.85 and (apart_s.min(axis=0) < 0.03).mean() > 0.4
    assert (
        degrees_apart(circular.mean_vector(small_day().truth["wingbeat"].phase_at(events.time_s))[0], 5.5)
        < 10
    )
    assert 0.7 < events.extent_m.median() < 1.2 and events.snippet.iloc[0].shape == (19, 25)
    assert np.nanmedian(sweep_events.instant_frequency_hz(events.time_s.to_numpy(), PARAMS)) == pytest.approx(
        8, abs=0.4
    )


def test_rate_modulation_with_empty_windows_makes_no_sweep():
    rng = np.random.default_rng(2)
    gain = phase_coding.locking(small_day().truth["wingbeat"], np.full(60, 1.0), 1.5)
    days = [decoded(rng, 30, gain=gain) for _ in range(8)]
    assert np.mean([flight.decoded_fraction for flight in days[0]]) < 0.95
    rows = [judged(flights, rng) for flights in days]
    assert np.ptp(np.mean([row["error_curves_m"][0] for row in rows], axis=0)) < 0.15
    assert sum(row["is_significant"] for row in rows) <= 1


def test_cycles_with_calls_are_averaged_apart_from_those_without(sweeping):
    truth, flights = sweeping
    cycles = sweep_locking.CycleErrors(flights, small_day().references["wingbeat"], PARAMS)
    is_quiet = np.searchsorted(truth.time_s, cycles.stop_s) > np.searchsorted(truth.time_s, cycles.start_s)
    calls_s = (cycles.start_s + cycles.stop_s)[~is_quiet] / 2
    rows, unheard = (
        sweep_matching.compare_calls(cycles, calls_s, heard, cycles.flight_id, None, np.random.default_rng(3))
        for heard in (Intervals(0, 1e4), Intervals())
    )
    whole = {row["calls"]: row for row in rows if row["stretch"] == "whole"}
    assert whole["without"]["swing_m"] > 3 * whole["with"]["swing_m"]
    assert whole["with"]["n_cycles"] == len(calls_s)
    assert all(row["n_cycles"] == 0 and "too few cycles" in row["reason"] for row in unheard)


def test_the_template_is_the_authors():
    np.testing.assert_allclose(
        0.9 * sweep_events.template(PARAMS)[:6], [0, 0.036, 0.143, 0.363, 0.666, 0.9], atol=0.012
    )


def test_the_shape_score_prefers_a_smooth_sweep_to_silence_a_step_or_a_dip():
    def score(ahead_m):
        snippet = np.exp(-0.5 * ((AHEAD_M[:, None] - ahead_m) / 0.1) ** 2)
        return sweep_events.describe(np.nan_to_num(snippet / snippet.sum(axis=0)))["shape_score"]

    lag = np.linspace(-3, 3, 25)
    bump = np.exp(-0.5 * lag**2)
    assert score(bump) > 0.95 and score(np.where(np.arange(25) % 3, np.nan, bump)) < 0.4
    assert max(score(1.0 * (lag > 0)), score(-0.6 * bump), score(np.full(25, np.nan))) < 0.1


def test_a_classifier_learns_labels_and_is_at_chance_on_random_ones(sweeping):
    truth, flights = sweeping
    candidates = sweep_events.find_candidates(flights, SweepParams(min_height_m=0.15))
    is_good = np.abs(candidates.time_s.to_numpy()[:, None] - truth.time_s).min(axis=1) < 0.03
    weights, accuracy = sweep_events.train_classifier(candidates, is_good, candidates.flight_id.to_numpy())
    assert (
        accuracy > 0.75
        and (
            (sweep_events.sweep_probability(candidates, SweepParams(classifier=weights).classifier) > 0.5)
            == is_good
        ).mean()
        > 0.75
    )
    assert (
        sweep_events.train_classifier(
            candidates, np.random.default_rng(4).permutation(is_good), candidates.flight_id.to_numpy()
        )[1]
        < 0.6
    )
    with pytest.raises(InputError, match="at least 10 of each"):
        sweep_events.train_classifier(candidates[:12], is_good[:12], np.arange(12))


def test_labels_go_to_the_nearest_candidate_and_wrong_words_are_refused():
    assert sweep_events.match_labels(
        np.array([1.0, 2.0, 3.0]), np.array([1.01, 2.5, 3.0]), ["good", "good", "Noise"]
    ) == [True, None, False]
    with pytest.raises(InputError, match="Use good or noise"):
        sweep_events.match_labels(np.array([1.0]), np.array([1.0]), ["maybe"])
    with pytest.raises(ValidationError, match='Did you mean "extent_m"'):
        SweepParams(classifier={"extent": 1.0})
