import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from batjoint.analysis.place.occupancy import Visits
from batjoint.analysis.place.path_fields import PathFieldParams, path_fields
from batjoint.analysis.rhythms import (
    early_late,
    field_passes,
    phase_autocorrelation,
    phase_lines,
    phase_slopes,
    precession,
)
from batjoint.analysis.rhythms.phase import PhaseReference
from batjoint.analysis.rhythms.phase_lines import PhaseLine
from batjoint.analysis.rhythms.precession_parameters import PhasePrecessionParams
from batjoint.analysis.rhythms.triggered_lfp import Windows
from batjoint.analysis.stats.shuffles import BlockTest
from batjoint.analysis.stats.smoothing import smooth
from batjoint.simulate.behaviour.flights import draw_place_cells, place_spikes
from batjoint.simulate.rhythms import phase_coding as rhythms
from batjoint.timeseries import Intervals, Track
from tests.support.rhythms import as_spikes, small_day

PARAMS = PhasePrecessionParams(n_shuffles=400, pass_radius_m=1.0)


def run(name, n_cells, slope_cycles, has_bursts=False, rhythm=None):
    day, rng = small_day(), np.random.default_rng(0)
    cells = draw_place_cells(rng, n_cells, 2, field_probability=1, sigma=0.08)
    gain = rhythms.precessing(
        rhythm or day.truth[name], day.flights, cells, rng.uniform(0, 2 * np.pi, n_cells), slope_cycles
    )
    trains = [
        rhythms.with_bursts(rng, train) if has_bursts else train
        for train in place_spikes(rng, day.flights, cells, gain=gain)
    ]
    spikes, test = as_spikes(trains).during(day.flights.intervals), BlockTest(rng, PARAMS.n_shuffles)
    maps, visits = (
        [path_fields(path, spikes, PathFieldParams()).rate_hz for path in day.paths],
        Visits(day.flights.track, day.flights.intervals, 0.01),
    )
    tests = [
        precession.run_tests(
            train,
            day.references[name],
            [(path, rate_hz[cell]) for path, rate_hz in zip(day.paths, maps, strict=True)],
            field_passes.find_passes(train, visits, 1.0),
            True,
            PARAMS,
            test,
            rng,
        )
        for cell, train in enumerate(spikes.times_s)
    ]
    tables = {
        kind: pd.DataFrame(row for one in tests for row in getattr(one, kind))
        for kind in ("paths", "fields", "passes")
    }
    return tables | {
        "autocorrelation": pd.DataFrame(one.autocorrelation for one in tests),
        "cells": pd.DataFrame(one.overall("forli-2025", 0.05) for one in tests),
    }


@pytest.mark.parametrize("name", ["wingbeat", "lfp"])
def test_precessing_cells_are_found_by_every_test_with_their_slope(name):
    found = run(name, 12, -0.7)
    assert found["cells"].is_significant.all() and found["cells"].meets_published.all()
    assert min(table.is_significant.mean() for table in found.values()) >= 0.8
    assert found["fields"].slope_rad_per_m.median() == pytest.approx(
        -0.7 * 2 * np.pi / (0.32 * 7.45), rel=0.15
    )
    assert found["autocorrelation"].relative_frequency.median() > 1


@pytest.mark.parametrize("name", ["wingbeat", "lfp"])
def test_locking_alone_is_not_precession_even_with_bursts(name):
    found = run(name, 40, 0.0, has_bursts=True)
    assert max(table.is_significant.mean() for table in found.values()) <= 0.11
    assert found["paths"].meets_published.mean() > 0.15


def test_a_rhythm_of_the_cells_own_passes_the_published_autocorrelation_and_none_of_ours():
    time_s = np.arange(0, small_day().flights.stop_s[-1] + 1, 0.05)
    cycles = np.cumsum(np.random.default_rng(5).normal(9.4 * 0.05, 0.04, len(time_s)))
    found = run("wingbeat", 30, 0.0, rhythm=rhythms.Rhythm(time_s, cycles))
    assert found["autocorrelation"].meets_published.mean() > 0.8
    assert max(table.is_significant.mean() for table in found.values()) <= 0.11


def crossings(rng, n_flights=20, n_spikes=10):
    """Positions in widths of a field, and their flights."""
    return rng.normal(0, 0.25, n_flights * n_spikes), np.repeat(np.arange(n_flights), n_spikes)


def test_locking_that_fades_is_not_precession_and_a_fall_in_one_jump_is():
    rng = np.random.default_rng(0)
    test, fading, jumping = BlockTest(rng, 200), [], []
    for _ in range(60):
        across, flight = crossings(rng)
        fading.append(PhaseLine(across, rng.vonmises(1, 3 * (across < 0)), flight, 2).p_value(test))
        phase = rng.vonmises(-2.8 * (across > 0), 2)
        jumping.append(PhaseLine(across, phase, flight, 2).p_value(test))
    assert np.mean(np.array(fading) < 0.05) <= 0.1 and np.mean(np.array(jumping) < 0.05) > 0.9


def test_the_length_found_four_times_in_five_is_at_most_a_quarter_below_the_detectable():
    rng = np.random.default_rng(0)
    test, found = BlockTest(rng, 200), []
    for _ in range(150):
        across, flight = crossings(rng)
        length = PhaseLine(across, rng.uniform(0, 2 * np.pi, len(across)), flight, 2).detectable_length(0.05)
        for planted in (length, 0.75 * length):
            phase = rng.vonmises(0, 2 * planted + planted**3, len(across)) - 2 * np.pi * across
            found.append(PhaseLine(across, phase, flight, 2).p_value(test) < 0.05)
    assert np.mean(found[::2]) > 0.8 > np.mean(found[1::2])


def test_a_path_with_several_fields_is_judged_by_them_and_corrected_for_their_number():
    rng = np.random.default_rng(0)
    across, flight = crossings(rng, n_spikes=30)
    field = rng.integers(0, 3, len(across))
    phase = np.where(field == 1, rng.vonmises(-5 * across, 2), rng.uniform(0, 2 * np.pi, len(across)))
    spikes, test = (1 + 2 * field + across, phase % (2 * np.pi), flight), BlockTest(rng, 400)
    fields = [
        phase_slopes.within_field(*spikes, (2 * n + 0.5, 2 * n + 1.5), PARAMS, test) | {"field_id": n + 1}
        for n in range(3)
    ]
    path = phase_slopes.along_path(*spikes, fields, True, PARAMS, test)
    assert path["is_significant"] and path["p_value"] == pytest.approx(3 * fields[1]["p_value"])
    assert path["best_field_id"] == 2 and path["slope_rad_per_m"] == pytest.approx(-5, abs=1)


def test_halves_that_differ_only_in_strength_of_locking_agree():
    rng, is_late, number = np.random.default_rng(0), np.arange(400) % 2 == 1, np.arange(400) // 20
    test = BlockTest(rng, 400)

    def p_value(early_rad, late_rad, late_kappa):
        phase = rng.vonmises(np.where(is_late, late_rad, early_rad), np.where(is_late, late_kappa, 4))
        shapes = np.c_[np.cos(phase), np.sin(phase)]
        return test.flipped_norm(early_late.disagreements(shapes, is_late, number))

    assert np.mean([p_value(1, 1, 0.7) < 0.05 for _ in range(60)]) <= 0.12
    assert max(p_value(1, 0, 2), p_value(1, 1 - np.pi, 2)) < 0.01


def test_mean_correlations_are_those_of_the_pairs_from_two_passes():
    rng = np.random.default_rng(0)
    traces, is_late, number = rng.normal(size=(30, 9)), rng.random(30) < 0.5, rng.integers(0, 5, 30)
    r, is_same, apart = np.corrcoef(traces), is_late == is_late[:, None], number != number[:, None]
    assert early_late.mean_correlations(traces, is_late, number) == pytest.approx(
        (r[apart & is_same].mean(), r[apart & ~is_same].mean())
    )


def test_the_kernels_of_slopes_and_bouts_equal_plain_numpy():
    rng = np.random.default_rng(0)
    time_s, unit, sums = (
        np.sort(rng.uniform(0, 5, 40)),
        np.exp(6j * rng.random(40)),
        np.zeros((1, 7), complex),
    )
    phase_lines.add_unwound(time_s, unit, np.zeros(40, dtype=int), -1.0, 0.5, sums)
    np.testing.assert_allclose(sums[0], unit @ np.exp(-2j * np.pi * np.outer(time_s, np.arange(-2, 5) / 2)))
    lag_s = time_s[:, None] - time_s
    weight = np.clip(1 - (lag_s / 0.8) ** 2, 0, None) ** 2
    expected = (weight * lag_s).sum(axis=1) / weight.sum(axis=1), weight.sum(axis=1)
    np.testing.assert_allclose(phase_autocorrelation.place_in_bouts(time_s, 0.8), expected, atol=1e-12)


def test_a_phase_that_rises_is_not_precession():
    found = run("wingbeat", 6, 0.7)
    assert not found["cells"].is_significant.any() and (found["fields"].slope_cycles > 0).all()


@given(st.integers(0, 10_000))
def test_the_best_offset_is_that_of_a_plain_search_with_scipy(seed):
    rng = np.random.default_rng(seed)
    position_m, phase = rng.random(40).round(1), rng.uniform(0, 2 * np.pi, 40)
    plain = max(
        (stats.spearmanr(position_m, (phase + k * np.pi / 3) % (2 * np.pi)) for k in range(6)),
        key=lambda found: abs(found.statistic),
    )
    found = phase_slopes.best_spearman(position_m, phase, 6)
    assert (abs(found["spearman_rho"]), found["spearman_p_value"]) == pytest.approx(
        (abs(plain.statistic), plain.pvalue)
    )


@given(st.integers(0, 10_000))
def test_the_pair_kernel_equals_plain_numpy(seed):
    bins, counts = np.random.default_rng(seed).uniform(0, 9, (1, 25)), np.zeros((1, 10), dtype=np.int64)
    phase_autocorrelation.count_near_pairs(bins, np.full(25, 25), counts)
    apart = np.abs(bins - bins.T)[np.triu_indices(25, 1)]
    np.testing.assert_array_equal(counts[0], np.bincount(np.rint(apart).astype(int), minlength=10))


@given(st.lists(st.floats(0, 30), min_size=5, max_size=60))
def test_fields_lie_on_the_path_and_do_not_overlap(rate_hz):
    edges_m = np.ravel(phase_slopes.find_fields(np.array(rate_hz), 6.0, PARAMS))
    assert (np.diff(np.r_[0, edges_m, 6.0 + 1e-9]) >= 0).all() and (np.diff(edges_m)[::2] > 0).all()


def test_two_fields_are_told_apart_and_end_at_a_fifth_of_their_peaks():
    x_m = np.arange(0.025, 6, 0.05)
    rate_hz = 20 * np.exp(-0.5 * ((x_m - 2) / 0.3) ** 2) + 8 * np.exp(-0.5 * ((x_m - 4.5) / 0.2) ** 2)
    np.testing.assert_allclose(
        phase_slopes.find_fields(rate_hz, 6, PARAMS), [(1.46, 2.54), (4.14, 4.86)], atol=0.04
    )


def test_phase_coding_is_found_on_passes_from_all_directions_through_an_open_field():
    rng, span, time_s = np.random.default_rng(1), Intervals(0, 900), np.arange(22_500) / 25
    heading = np.cumsum(smooth(rng.normal(0, 0.06, len(time_s)), 10))
    walk_m = np.cumsum(0.008 * np.c_[np.cos(heading), np.sin(heading)], axis=0)
    track, lfp = Track(time_s, np.abs(walk_m % 2 - 1)), rhythms.draw_cycle_lfp(rng, span)
    reference, params = (
        PhaseReference(lfp.rhythm.time_s, lfp.rhythm.cycles, span),
        PhasePrecessionParams(n_shuffles=400),
    )
    visits, windows, test = (
        Visits(track, span, 0.01),
        Windows(lfp.signal(rng), (1, 6), 0.2),
        BlockTest(rng, 400),
    )

    def tested(slope_rad_per_m):
        def rate_hz(at_s):
            offset_m, velocity = track.at(at_s) - (0.5, 0.45), track.sample(track.velocity_mps, at_s)
            along_m = (offset_m * velocity).sum(axis=1) / 0.2
            return (
                8
                * np.exp(-0.5 * (offset_m**2).sum(axis=1) / 0.12**2)
                * rhythms.tuning(lfp.rhythm.phase_at(at_s) - slope_rad_per_m * along_m, 1.5)
            )

        spikes_s = rhythms.modulated_spikes(rng, Intervals(0, 899), rate_hz, 22)
        passes = field_passes.find_passes(spikes_s, visits, 0.25)
        return field_passes.judge_passes(
            spikes_s, passes, reference, params, test, rng
        ), early_late.compare_early_and_late(spikes_s, passes, windows, reference, params, test, rng)

    (slope, halves), (locked_slope, locked_halves) = tested(-10), tested(0)
    assert (slope["centre_x_m"], slope["centre_y_m"]) == pytest.approx((0.5, 0.45), abs=0.09)
    assert slope["slope_rad_per_m"] == pytest.approx(-10, rel=0.2) and slope["regression_r"] < -0.3
    assert all(row["is_significant"] and row["meets_published"] for row in (slope, halves))
    assert halves["same_half_correlation"] > 0.1 > halves["other_half_correlation"]
    assert not locked_slope["is_significant"] and not locked_halves["is_significant"]
