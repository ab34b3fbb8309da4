import numpy as np
import pytest

from batjoint.analysis.behaviour import flight_samples
from batjoint.analysis.behaviour.flights import FlightParams, flight_track, segment_track
from batjoint.analysis.place.directionality import DirectionalityParams, compare_directions, joint_p
from batjoint.analysis.place.flyway import coverage, mirror_correlation
from batjoint.analysis.place.rate_maps import RateMapParams, axes_of, map_cells, project
from batjoint.analysis.place.spatial_bins import Bins, bin_index
from batjoint.analysis.place.volumes import RateVolumeParams, adaptive_rates
from batjoint.analysis.stats.inference import pearson
from batjoint.simulate.place import flyway as sim

FLIGHT = FlightParams(min_speed_mps=0.2, min_duration_s=0.5)


def fly(epoch_s=900, lost_x_m=(0, 0), **behaviour):
    rng = np.random.default_rng(1)
    flyway = sim.simulate_flyway(rng, epoch_s, sim.EPOCHS[:1], **behaviour)
    markers = flyway.markers(rng)
    x_m = markers.position_m[:, 0, 0]
    markers.position_m[(x_m > lost_x_m[0]) & (x_m < lost_x_m[1])] = np.nan
    track = flight_track(markers, FLIGHT)
    samples = flight_samples.sample_flights(track, segment_track(track, FLIGHT)[0], 0.1)
    return flyway, flight_samples.outside_flight_ends(samples, 0.1)


@pytest.fixture(scope="module")
def day():
    return fly()


def plant(flyway, **counts):
    rng = np.random.default_rng(2)
    cells = sim.draw_cells(rng, counts)
    return cells, [sim.fire(rng, flyway, cell) for cell in cells]


def mapped(samples, trains, **changes):
    rngs = [np.random.default_rng(unit) for unit in range(len(trains))]
    return map_cells(samples, [samples.locate(t) for t in trains], "xy", 0, rngs, RateMapParams(**changes))


def test_planted_place_cells_are_found_with_their_peaks_within_one_bin(day):
    planted, trains = plant(day[0], stable=100)
    _, cells = mapped(day[1], trains)
    true_bin = bin_index(np.array([cell.light.centre_m[:2] for cell in planted]), 0.1)
    is_near = (abs(bin_index(cells[["peak_x_m", "peak_y_m"]].to_numpy(), 0.1) - true_bin) <= 1).all(axis=1)
    assert (cells.is_significant & is_near).mean() >= 0.95
    assert cells.stability.median() > 0.9


def test_untuned_and_bursty_cells_are_rarely_significant(day):
    _, cells = mapped(day[1], plant(day[0], untuned=500, bursty=500)[1], n_shuffles=199)
    assert cells.reason.isna().all()
    assert 0.03 < cells.is_significant.mean() <= 0.07
    assert abs(cells.stability.mean()) < 0.05


def test_equally_long_flights_defeat_the_published_test_but_not_the_calibrated_one():
    flyway, samples = fly(200, flight_s=(1.5, 1.5))
    samples.position_m[:, 1:] = 0
    _, cells = mapped(samples.toward("outbound"), plant(flyway, stable=40, untuned=400)[1], n_shuffles=199)
    assert cells.meets_published[:40].mean() < 0.7
    assert cells.is_significant[:40].mean() >= 0.95
    assert cells.is_significant[40:].mean() <= 0.07


def test_lost_tracking_counts_neither_as_time_nor_as_spikes():
    _, samples = fly(300, lost_x_m=(0.5, 1.3))
    maps, cells = mapped(samples, [np.arange(0, 300, 0.001)], n_shuffles=1)
    np.testing.assert_allclose(maps.rate_hz, 1000, rtol=0.02)
    assert not np.isin(maps.index[:, 0], range(6, 12)).any()
    assert cells.mean_rate_hz[0] == pytest.approx(1000, rel=0.01)


def test_a_silent_cell_says_why_and_only_active_cells_meet_the_published_rule(day):
    samples = day[1]
    in_field = samples.time_s[abs(samples.position_m[:, 0] - 1) < 0.05]
    trains = [np.empty(0), samples.time_s[samples.flight == 3], in_field[::20][:25], in_field[::20][:26]]
    _, cells = mapped(samples, trains, min_peak_rate_hz=0.1)
    assert cells.reason.tolist() == ["fewer than 5 spikes", None, None, None]
    assert np.isnan(cells.p_value[0]) and np.isnan(cells.information_bits[0])
    assert cells.is_significant[2:].all() and cells.meets_published.tolist() == [False, False, False, True]
    assert not mapped(samples, trains, min_peak_rate_hz=3)[1].is_active.any()


def test_information_of_unsmoothed_maps_agrees_with_pynapple(day):
    nap = pytest.importorskip("pynapple")
    flyway, samples = day
    trains = [samples.time_s[samples.locate(train)] for train in plant(flyway, stable=5, untuned=3)[1]]
    _, cells = mapped(samples, trains, sigma_bins=0, min_occupancy_s=0, n_shuffles=1)
    position = nap.TsdFrame(samples.time_s, samples.position_m[:, axes_of("xy")])
    units = nap.TsGroup(dict(enumerate(map(nap.Ts, trains))))
    curves = nap.compute_tuning_curves(units, position, [np.arange(-1, 3, 0.1)] * 2, fs=1 / samples.step_s)
    theirs = nap.compute_mutual_information(curves, cells.mean_rate_hz.to_numpy())["bits/spike"]
    np.testing.assert_allclose(cells.information_bits, theirs, rtol=1e-9)


def compare(samples, trains, **changes):
    params = DirectionalityParams(**changes)
    return compare_directions(samples, trains, np.random.default_rng(0), params, RateMapParams())


def test_directional_cells_are_found_and_classed(day):
    planted, trains = plant(day[0], directional=40)
    cells, moves = compare(day[1], trains), np.array([cell.inbound.peak_hz > 0 for cell in planted])
    assert cells.is_significant.mean() >= 0.9
    assert cells.is_shape_change[moves].all() and cells.is_rate_change[~moves].all()


def test_the_calibrated_verdict_passes_few_non_directional_cells_and_the_published_more():
    flyway, samples = fly(300, skew=1.5)
    cells = compare(samples, plant(flyway, stable=600, bursty=300, interneuron=100)[1], n_shuffles=199)
    assert 0 < cells.is_significant.mean() <= min(0.07, cells.meets_published.mean() / 2)


def test_a_contrast_of_the_detectable_size_is_found_about_four_times_in_five(day):
    rng, (flyway, samples) = np.random.default_rng(5), day

    def cells(contrast):
        out, back = (sim.Field(floor_hz=2 * (1 + side * contrast)) for side in (1, -1))
        trains = [sim.fire(rng, flyway, sim.Cell("", out, out, back)) for _ in range(60)]
        return compare(samples, trains, n_shuffles=199)

    assert 0.65 < cells(cells(0).detectable_rate_contrast.median()).is_significant.mean() < 0.95


def test_the_direction_kernel_equals_plain_maps(day):
    trains = plant(day[0], stable=2, directional=2)[1]
    bins, halves = project(day[1], "xy", RateMapParams()), []
    for direction in ("outbound", "inbound"):
        mine = (day[1].flight_direction == direction)[day[1].flight]
        counts = np.array([bins.count(s[mine[s]]) for s in map(day[1].locate, trains)])
        halves.append(bins.rates(counts, bins.count(mine) * bins.step_s))
    np.testing.assert_allclose(
        compare(day[1], trains, n_shuffles=9).xy_correlation, pearson(*halves), atol=1e-4
    )


def test_joining_copies_of_one_test_costs_nothing():
    values = -np.r_[4.5, np.arange(99.0)]
    assert joint_p(np.array([values, values, values * np.nan])) == 0.06


def test_a_mirrored_map_matches_only_for_a_cell_that_codes_distance(day):
    flyway, samples = day
    near, far = (sim.Field((x_m, 0.85, 1.2), peak_hz=30) for x_m in (0.5, sim.LENGTH_M - 0.5))
    cells = [sim.Cell("distance", near, near, inbound=far), sim.Cell("place", near, near)]
    trains = [sim.fire(np.random.default_rng(0), flyway, cell) for cell in cells]
    maps = [
        mapped(samples.toward(direction), trains, n_shuffles=1)[0] for direction in ("outbound", "inbound")
    ]
    distance, place = mirror_correlation(*maps, np.mean(flight_samples.flyway_ends_m(samples)), 0.1)
    assert distance > 0.95 and place < 0


def test_coverage_gives_the_planted_spread_and_speed(day):
    flyway, samples = day
    middle = flyway.position_m[abs(flyway.position_m[:, 0] - 0.9) < 0.01, 1:]
    found = coverage(samples, 0.9)
    assert found["radius_m"] == pytest.approx(np.sqrt(middle.var(axis=0).sum()), rel=0.1)
    peak_mps = np.pi / 2 * sim.LENGTH_M / (flyway.flights.stop_s - flyway.flights.start_s)
    assert found["peak_speed_mps"] == pytest.approx(peak_mps.mean(), rel=0.05)


def test_adaptive_volumes_keep_a_flat_rate_and_find_a_field(day):
    flyway, samples = day
    (cell,), (train,) = plant(flyway, stable=1)
    voxels = Bins(bin_index(samples.position_m, 0.1), samples.step_s)
    counts = np.array([7 * voxels.occupancy_s, voxels.count(samples.locate(train))])
    flat, field = adaptive_rates(voxels, counts, RateVolumeParams())
    np.testing.assert_allclose(flat, 7)
    assert pearson(field, cell.light.rate_hz((voxels.index + 0.5) * 0.1)) > 0.85
