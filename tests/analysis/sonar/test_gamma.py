import numpy as np
import pandas as pd
import pytest

from batjoint.analysis.sonar import gamma
from batjoint.analysis.sonar.echoes import call_blocks
from batjoint.simulate.sonar import day
from batjoint.timeseries import Signal

PARAMS = gamma.GammaPowerParams(n_shuffles=200)
TRIALS = day.simulate_trials(np.random.default_rng(0), 15)
CALLS = pd.DataFrame({"time_s": TRIALS.call_s, "block": call_blocks(TRIALS.call_s)})


def around_calls(lfp, in_group=TRIALS.in_group, calls=CALLS):
    triggers = gamma.Triggers(TRIALS.call_s, in_group, CALLS.block.to_numpy(), np.arange(lfp.n_channels))
    return gamma.triggered_gamma(lfp, calls.assign(in_sound_group=in_group), [triggers], PARAMS)[0]


def test_the_screen_rejects_wing_beats_and_dead_channels():
    lfp = day.gamma_lfp(TRIALS, np.random.default_rng(1), wingbeat_uv=(0, 150, 0))
    lfp.samples[:, 2] = 0
    assert (gamma.artefact_db(lfp, CALLS, PARAMS) < 6).tolist() == [True, False, False]


def test_a_planted_gain_and_its_latency_are_found():
    rng = np.random.default_rng(2)
    row = around_calls(day.gamma_lfp(TRIALS, rng, wingbeat_uv=(0, 0))).compare(slice(None), PARAMS, rng)
    assert row["is_significant"] and row["gain_db"] > 3 and row["excess_power_ratio"] > 0.3
    assert row["single_peak_latency_s"] == pytest.approx(0.018, abs=0.002)


def test_more_calls_in_a_window_raise_its_power_but_are_not_significant():
    rng = np.random.default_rng(5)
    channels = [day.gamma_lfp(TRIALS, rng, 1.0, (0,), rate_hz=500).read() for _ in range(30)]
    sums = around_calls(Signal(np.hstack(channels), 500))
    rows = pd.DataFrame([sums.compare(slice(k, k + 1), PARAMS, rng) for k in range(30)])
    assert rows.published_gain_db.mean() > 0.4 and abs(rows.gain_db.mean()) < 0.1
    assert rows.is_significant.sum() <= 4 and abs(rows.excess_power_ratio.mean()) < 0.02


def test_a_planted_power_ratio_is_recovered():
    rng = np.random.default_rng(6)
    lfp = day.gamma_lfp(TRIALS, rng, 1.0, (0, 0))
    lfp.samples[:] *= day.group_envelope(TRIALS, np.arange(len(lfp.samples)) / lfp.rate_hz, 2.0)[:, None]
    row = around_calls(lfp).compare(slice(None), PARAMS, rng)
    assert row["gain_db"] == pytest.approx(3.0, abs=0.5)
    assert 0 < row["detectable_excess_power_ratio"] < row["excess_power_ratio"]


def test_larger_bursts_near_objects_are_not_taken_for_sound_groups():
    rng = np.random.default_rng(7)
    trials = day.simulate_trials(rng, 25, groups_near_objects=True)
    lfp = day.gamma_lfp(trials, rng, 1.0, (0, 0), rate_hz=500, range_exponent=1.0)
    calls = pd.DataFrame({"time_s": trials.call_s, "in_sound_group": trials.in_group})
    calls = calls.assign(block=call_blocks(trials.call_s), range_m=trials.echoes[:, 0, 0]).replace(
        np.inf, np.nan
    )
    triggers = [gamma.Triggers.of(calls, "time_s", np.arange(2))]
    held, free = (
        gamma.triggered_gamma(lfp, known, triggers, PARAMS)[0].compare(slice(None), PARAMS, rng)["gain_db"]
        for known in (calls, calls.drop(columns="range_m"))
    )
    assert abs(held) < 0.4 and free > 0.8


def test_a_cell_takes_its_nearest_channel_or_none():
    places_um = np.array([[np.nan, np.nan], [0, 0], [0, 100], [0, 200]])
    lfp, clean = Signal(np.zeros((10, 4)), 1000, positions_um=places_um), np.array([0, 1, 2])
    chosen = [gamma.channels_of(np.array([5, y_um]), lfp, clean).tolist() for y_um in (90, 190, np.nan)]
    assert chosen == [[2], [], [0, 1, 2]]


def test_noise_shows_no_gain_although_the_rarer_kind_has_the_larger_average_wave():
    rng = np.random.default_rng(3)
    sums = around_calls(Signal(rng.normal(0, 10, (60_000, 60)), 1000), TRIALS.is_last)
    rows = pd.DataFrame([sums.compare(slice(k, k + 1), PARAMS, rng) for k in range(60)])
    assert rows.is_significant.sum() <= 7
    assert (rows.group_evoked_rms_uv > rows.single_evoked_rms_uv).mean() > 0.8


def test_a_sine_has_its_own_rms_and_windows_in_a_gap_are_left_out():
    wave = 10 * np.sin(2 * np.pi * 90 * np.arange(50_000) / 1000)[:, None]
    lfp = Signal(wave, 1000, np.array([0.0, 30.0]), np.array([0, 20_000]))
    row = around_calls(lfp).compare(slice(None), PARAMS, np.random.default_rng(4))
    assert row["single_rms_uv"] == pytest.approx(10 / 2**0.5, rel=0.02)
    assert row["n_single"] + row["n_group"] == lfp.valid.padded(-0.05).contains(TRIALS.call_s).sum()
