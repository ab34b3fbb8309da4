import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from batjoint.analysis.signals.clocks import fit_clock
from batjoint.analysis.signals.pulses import pulse_train
from batjoint.errors import InputError
from batjoint.simulate.signals.pulses import simulate_pulses
from batjoint.timeseries import Signal

seeds = st.integers(0, 10_000)


def worst_error_s(fit, truth):
    return np.abs(fit.clock(truth.own_s) - truth.offset_s - truth.scale * truth.own_s).max()


def irregular(seed=0, n=600):
    return np.cumsum(np.random.default_rng(seed).uniform(1, 5, n))


@settings(max_examples=12)
@given(seeds, st.sampled_from([-1000, -100, 100]), st.sampled_from([120, 30000]))
def test_irregular_pulses_give_offset_and_drift_despite_faults(seed, drift_ppm, rate_hz):
    truth = simulate_pulses(np.random.default_rng(seed), "random", 900, drift_ppm, rate_hz=rate_hz)
    fit = fit_clock(truth.own_s, truth.reference_s, precision_s=1 / rate_hz)
    assert worst_error_s(fit, truth) < 0.001
    assert fit.clock.drift_ppm == pytest.approx(drift_ppm, abs=2)


@settings(max_examples=12)
@given(seeds, st.sampled_from(["regular", "cyclic"]), st.floats(-0.9, 0.9))
def test_repeating_pulses_need_a_rough_offset_and_then_fit(seed, pattern, miss_s):
    truth = simulate_pulses(np.random.default_rng(seed), pattern, 900)
    with pytest.raises(InputError, match="more than one way.*offset_s"):
        fit_clock(truth.own_s, truth.reference_s)
    assert (
        worst_error_s(fit_clock(truth.own_s, truth.reference_s, offset_s=truth.offset_s + miss_s), truth)
        < 0.001
    )


@pytest.mark.parametrize("n", [2, 3, 5, 10, 100])
def test_equal_counts_of_identical_pulses_are_not_taken_as_a_match(n):
    with pytest.raises(InputError, match="offset_s"):
        fit_clock(3.0 * np.arange(n) + 7, 3.0 * np.arange(n))


def test_an_offset_halfway_between_two_matches_is_refused():
    with pytest.raises(InputError, match="lies between"):
        fit_clock(3.0 * np.arange(100) + 7, 3.0 * np.arange(100), offset_s=-8.4)


def test_an_offset_that_misses_the_reference_altogether_is_refused():
    with pytest.raises(InputError, match="offset_s"):
        fit_clock(3.0 * np.arange(100) + 7000, 3.0 * np.arange(100), offset_s=7000)


def test_same_first_pulse_passes_over_stray_edges():
    own_s = np.r_[0.4, 5.5, 7 + 3.0003 * np.arange(200)]
    fit = fit_clock(own_s, np.r_[-1.3, 3.0 * np.arange(300)], same_first_pulse=True)
    assert fit.clock(7) == pytest.approx(0, abs=1e-6)
    assert (fit.n_pulses, len(fit.own_s), fit.n_missing) == (202, 200, 0)


def test_same_first_pulse_is_refused_when_the_cycle_shows_it_false():
    train_s = pulse_train((21, 13, 8, 5, 4), 0, 900)
    assert fit_clock(train_s[:60] + 9, train_s, same_first_pulse=True).clock.offset_s == pytest.approx(-9)
    with pytest.raises(InputError, match="different pulses"):
        fit_clock(train_s[1:60] + 9, train_s, same_first_pulse=True)


@pytest.mark.parametrize(
    "own, reference", [((200, 215), (0, 600)), ((0, 600), (500, 530)), ((0, 350), (250, 600))]
)
def test_trains_that_overlap_only_in_part_are_matched(own, reference):
    times_s = irregular()
    fit = fit_clock((times_s[slice(*own)] + 1.7e9) / 1.0001, times_s[slice(*reference)])
    assert np.abs(fit.clock((times_s[250:350] + 1.7e9) / 1.0001) - times_s[250:350]).max() < 1e-4


@settings(max_examples=12)
@given(seeds, st.sampled_from([3, 6, 20, 300]), st.sampled_from([None, 0.0]))
def test_unrelated_trains_never_match(seed, n, offset_s):
    with pytest.raises(InputError):
        fit_clock(irregular(seed, n), irregular(seed + 1, 300), offset_s=offset_s)


@pytest.mark.parametrize("jump_s", [0.01, 0.05, 1.0])
@pytest.mark.parametrize("at", [60, 300, 590])
@pytest.mark.parametrize("offset_s", [None, 0.0])
def test_dropped_samples_are_reported_and_not_averaged_over(jump_s, at, offset_s):
    times_s = irregular() if offset_s is None else 3.0 * np.arange(600)
    with pytest.raises(InputError, match="dropped"):
        fit_clock(times_s - jump_s * (np.arange(600) >= at), times_s, offset_s=offset_s)


def test_a_wandering_clock_is_followed_by_times_and_by_signals():
    def own(time_s):
        return time_s * 1.0001 + 0.004 * np.sin(time_s / 300)

    times_s, probe_s = irregular(), np.linspace(10, 1700, 500)
    clock = fit_clock(own(times_s), times_s).clock
    assert np.abs(clock(own(probe_s)) - probe_s).max() < 0.001
    signal = clock.retime(Signal(np.zeros((1800 * 2000, 1), np.int8), 2000))
    assert np.abs(signal.time_of(own(probe_s) * 2000) - probe_s).max() < 0.001


def test_random_jitter_is_averaged_by_a_straight_line():
    times_s = irregular()
    fit = fit_clock(times_s + np.random.default_rng(1).normal(0, 0.003, 600) + 4, times_s)
    assert not len(fit.clock.knots_s)
    assert np.abs(fit.clock(times_s + 4) - times_s).max() < 0.001


def test_one_pulse_on_each_side_gives_an_offset():
    clock = fit_clock(np.array([3.0]), np.array([10.0])).clock
    assert (clock.offset_s, clock.scale) == (7, 1)


def test_a_pulse_for_every_camera_frame_is_matched():
    times_s = np.arange(60_000) / 120
    fit = fit_clock(times_s / 1.0001 + 2, times_s, same_first_pulse=True)
    assert fit.clock.drift_ppm == pytest.approx(100, abs=0.01)
