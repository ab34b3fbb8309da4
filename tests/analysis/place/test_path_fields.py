"""Fields along repeated paths, and decoding from them."""

import numpy as np
import pytest

from batjoint.analysis.place import path_decoding
from batjoint.analysis.place.path_decoding import PathDecodingParams
from batjoint.analysis.place.path_fields import PathFieldParams, compute_path_fields, path_fields
from batjoint.simulate.behaviour.flights import (
    ROUTES,
    draw_place_cells,
    place_spikes,
    simulate_flights,
)
from batjoint.timeseries import Intervals
from tests.support.foraging import as_trains, planted_paths, rat_session


@pytest.fixture(scope="module")
def flown():
    return simulate_flights(np.random.default_rng(0), 64, ROUTES, rest_s=2, noise_m=0, start_s=5000)


def held_out_error(path, spikes):
    return path_decoding.decoding_errors(
        path, list(path_decoding.held_out(path, spikes, PathDecodingParams()))
    )[0]


def test_planted_fields_are_found_where_and_as_wide_as_they_are(flown):
    rng = np.random.default_rng(1)
    cells = draw_place_cells(rng, 60, 4)
    spikes = as_trains(place_spikes(rng, flown, cells), flown.session)
    for path in planted_paths(flown):
        found, centre = path_fields(path, spikes, PathFieldParams()).cells, cells.centre[:, path.path_id]
        has_field = np.isfinite(centre)
        assert found.is_place_cell[has_field].mean() > 0.9 and not found.is_place_cell[~has_field].any()
        assert (found.reason.isna() == found.is_place_cell).all()
        assert np.nanmedian(np.abs(found.peak_fraction - centre)) < 0.015
        expected_m = 2.355 * np.hypot(cells.sigma * path.length_m, 1.4 * 0.15)
        assert found.width_m[np.abs(centre - 0.5) < 0.3].median() == pytest.approx(expected_m, rel=0.15)
        assert found.information_bits[has_field].median() > 1


def test_cells_fail_the_place_rule_for_the_right_reason(flown):
    path = planted_paths(flown)[0]
    time_s = np.concatenate([np.arange(start, stop, 0.02) for start, stop in path.flights])
    along, is_early = flown.fraction_at(time_s), path.flights.index(time_s) < len(path) / 2
    first, second = np.abs(along - 0.25) < 0.06, np.abs(along - 0.75) < 0.06
    trains = [time_s[mask] for mask in (first, first | second, np.where(is_early, first, second), along < 0)]
    cells = path_fields(path, as_trains(trains, flown.session), PathFieldParams()).cells
    assert cells.reason.tolist() == [
        None,
        "has a second field",
        "unstable between the halves",
        "too few spikes per flight",
    ]
    assert cells.peak_rate_hz[0] == pytest.approx(50, rel=0.15) and cells.odd_even_stability[2] > 0.8

    # Flights from before the spike recording began count neither as silence nor as a first half.
    recorded = Intervals(path.flights.start_s[len(path) // 2], flown.session.stop_s)
    late = path_fields(
        path, as_trains([trains[0][recorded.contains(trains[0])]], recorded), PathFieldParams()
    ).cells
    assert late.is_place_cell[0] and late.peak_rate_hz[0] == pytest.approx(cells.peak_rate_hz[0], rel=0.05)


def test_a_path_is_decoded_by_its_own_maps_only(flown):
    rng = np.random.default_rng(2)
    spikes = as_trains(place_spikes(rng, flown, draw_place_cells(rng, 80, 4)), flown.session)
    path, other = planted_paths(flown)[:2]
    crossed = path_decoding.cross_decode(
        path, path_decoding.train_decoder(other, spikes, PathDecodingParams())
    )
    assert held_out_error(path, spikes)["median_error_m"] < 0.04 * path.length_m
    assert path_decoding.decoding_errors(path, crossed)[0]["rms_error_fraction"] > 0.25


def test_held_out_decoding_is_at_chance_for_cells_without_fields(flown):
    rng = np.random.default_rng(3)
    cells = draw_place_cells(rng, 300, 4, field_probability=0, background_hz=0.3)
    spikes, path = as_trains(place_spikes(rng, flown, cells), flown.session), planted_paths(flown)[0]
    seen = path_decoding.cross_decode(path, path_decoding.train_decoder(path, spikes, PathDecodingParams()))
    assert path_decoding.decoding_errors(path, seen)[0]["median_error_m"] < 0.1 * path.length_m
    assert held_out_error(path, spikes)["median_error_m"] > 0.2 * path.length_m


def test_a_real_rat_has_two_paths_decoded_within_8_cm(shared):
    repeated, spikes, _ = rat_session(shared)
    assert sorted(np.sign(path.points_m[-1, 0] - path.points_m[0, 0]) for path in repeated) == [-1, 1]
    assert max(held_out_error(path, spikes)["median_error_m"] for path in repeated) < 0.08


def test_untuned_cells_are_place_cells_on_no_path_and_planted_ones_are_kept():
    rng = np.random.default_rng(4)
    flown = simulate_flights(rng, 32, ROUTES, rest_s=2, noise_m=0)
    planted = draw_place_cells(rng, 20, 4, peak_hz=(8, 15))
    events = place_spikes(rng, flown, draw_place_cells(rng, 200, 4, field_probability=0, background_hz=0.7))
    bursty = [np.r_[train, train[::2] + 0.005, train[::4] + 0.01] for train in events]
    spikes = as_trains(place_spikes(rng, flown, planted) + bursty, flown.session)
    found = compute_path_fields(spikes, planted_paths(flown), n_shuffles=199)

    untuned = found.units[20:]
    assert untuned.meets_published.mean() > 0.1 and untuned.is_place_cell.mean() <= 0.05
    assert 0.01 < untuned.is_significant.mean() < 0.09 and untuned.n_tested.max() == 4
    cells = found.cells
    assert not (cells.p_value < cells.path_p_value).any()
    assert set(cells.reason[cells.meets_published & ~cells.is_place_cell]) == {"not significant"}
    fields = cells[cells.unit_id <= 20][np.isfinite(planted.centre.T).ravel()]
    assert fields.is_place_cell.sum() >= 0.95 * fields.meets_published.sum() > 30

    paper = compute_path_fields(spikes, planted_paths(flown), n_shuffles=1, select_by="meets_published")
    assert paper.cells.is_place_cell.equals(cells.meets_published)
    blind = compute_path_fields(spikes.take([0, 1, 2]), planted_paths(flown), n_shuffles=9).cells
    assert blind.reason[blind.meets_published].str.contains("raise path_field.n_shuffles").all()
