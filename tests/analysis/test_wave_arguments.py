"""What the public functions of replay, rhythms and sonar refuse, and what they give when there is nothing to find."""

import subprocess
import sys

import numpy as np
import pynapple as nap
import pytest

import batjoint as bj
from batjoint.analysis.replay.ripple_coupling import rate_around
from batjoint.analysis.rhythms import theta
from batjoint.analysis.sonar import call_rates

RNG = np.random.default_rng(0)
TIME_S = np.arange(0, 30, 0.002)
PHASE = TIME_S, 2 * np.pi * (8 * TIME_S % 1)
NOISE = RNG.normal(0, 1, len(TIME_S))
SPIKES = {"a": np.sort(RNG.uniform(0, 30, 200)), "b": [1.0]}
HEAD = TIME_S, np.tile([[0.02, 0, 1], [-0.01, 0.01, 1], [-0.01, -0.01, 1]], (len(TIME_S), 1, 1))
DAY = bj.Intervals(0, 86_400)


def test_they_import_no_database_and_no_pynapple():
    names = [name for name, module in bj._PUBLIC.items() if module.startswith("analysis.")]
    code = f"import sys, batjoint; [getattr(batjoint, name) for name in {names}]; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "batjoint.analysis.replay.events" in loaded and not {"datajoint", "pynapple"} & set(loaded)


def test_a_phase_may_be_wrapped_either_way_or_unwrapped_and_keeps_its_gaps():
    support = nap.IntervalSet([0, 20], [10, 30])
    forms = [PHASE[1], np.angle(np.exp(1j * PHASE[1])), 2 * np.pi * 8 * TIME_S]
    cells = [
        bj.measure_phase_locking(SPIKES, nap.Tsd(TIME_S, one, time_support=support)).cells for one in forms
    ]
    inside_s = SPIKES["a"][np.abs(SPIKES["a"] - 15) > 5]
    direction = np.angle(np.exp(2j * np.pi * 8 * inside_s).sum()) % (2 * np.pi)
    for rows in cells:
        assert rows.n_spikes.tolist() == [len(inside_s), 1]
        assert rows.preferred_phase_rad[0] == pytest.approx(direction, abs=0.05)


def test_a_cell_that_cannot_be_tested_keeps_a_row_that_no_verdict_selects():
    few = {"b": SPIKES["b"]}
    for cells in (
        bj.measure_phase_locking(few, PHASE).cells,
        bj.measure_precession(few, PHASE).cells,
        bj.measure_rhythm(few, (0, 30)),
    ):
        assert cells.unit_id.tolist() == ["b"] and "fewer than" in cells.reason[0]
        assert cells[cells.is_significant].empty and cells.p_value.isna().all()


def test_nothing_to_search_gives_a_reason_and_the_usual_columns():
    ripples = bj.find_ripples(NOISE, sample_rate_hz=250)
    assert "too slowly" in ripples.reason and ripples.events.time_s.empty
    beats = bj.find_wingbeat(1 + NOISE, (0, 30), sample_rate_hz=500)
    assert "no rhythm" in beats.reason and beats.cycles.start_s.empty
    with pytest.raises(bj.InputError, match="no rhythm"):
        bj.measure_phase_locking(SPIKES, beats)
    calls = bj.find_calls(NOISE, sample_rate_hz=8000, detector="fm")
    assert "too slowly" in calls.problems[0] and calls.events.time_s.empty
    assert bj.find_replay(SPIKES, [], (0, 30)).events.query("is_best and is_significant").empty
    assert bj.find_sweeps(SPIKES, [], PHASE).summary["reason"] == "no path was flown often enough"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bj.find_ripples(NOISE), "sample_rate_hz"),
        (lambda: bj.find_lfp_cycles(NOISE, rate_hz=500), "sample_rate_hz"),
        (lambda: bj.find_lfp_cycles(NOISE, sample_rate_hz=500, during="flight"), "no effect on arrays"),
        (lambda: bj.measure_phase_locking(SPIKES, (TIME_S, np.degrees(PHASE[1]))), "radians"),
        (lambda: bj.measure_phase_locking(SPIKES, (TIME_S, np.sin(PHASE[1]))), "not a signal"),
        (lambda: bj.measure_phase_locking(SPIKES, PHASE[1]), "time_s, phase_rad"),
        (lambda: bj.measure_phase_locking(SPIKES, PHASE, (100, 200)), "clock"),
        (lambda: bj.measure_phase_locking(SPIKES, PHASE, seed=None), "seed"),
        (lambda: bj.measure_rhythm(SPIKES, (0, 30), is_pyramidal=[True]), "each of the 2 units"),
        (
            lambda: bj.measure_precession(SPIKES, PHASE, locking=bj.measure_phase_locking([[1]], PHASE)),
            "locking",
        ),
        (lambda: bj.find_replay(SPIKES, (TIME_S, NOISE), (0, 30)), "cluster_paths"),
        (lambda: bj.find_calls(NOISE, sample_rate_hz=2e5, microphones_m=np.eye(3)), "3 rows"),
        (lambda: bj.find_calls(NOISE, sample_rate_hz=2e5, position=HEAD), "microphones_m"),
        (lambda: bj.predict_echoes([1], (TIME_S, HEAD[1][:, 0]), [(1, 0, 1)]), "front, left and right"),
        (lambda: bj.predict_echoes([1], HEAD, [(1, 0)]), "objects x 3"),
        (lambda: bj.predict_echoes([1], HEAD, [(1, 0, 1)], air_temperature_c=293), "Celsius"),
    ],
)
def test_a_slip_is_named(call, message):
    with pytest.raises(bj.InputError, match=message):
        call()


def short_windows():
    params = theta.ThetaBoutParams(takeoff_window_s=1e-7)
    power = theta.theta_power(bj.Signal(NOISE[:, None], 500), params)
    theta.judge_flights(power, bj.Intervals(5, 8), DAY, params)


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda: bj.find_replay(SPIKES, [], DAY, step_s=0.001), "replay.step_s"),
        (lambda: bj.find_replay(SPIKES, [], (0, 2e4), step_s=0.001, density_sigma_s=5), "density_sigma_s"),
        (
            lambda: bj.find_replay(SPIKES, [], (0, 30), max_duration_s=30, n_published_shuffles=10_000),
            "shuffles",
        ),
        (lambda: bj.find_replay(SPIKES, [], (0, 30), max_duration_s=30, traverse_s=(0.001, 1)), "traverse_s"),
        (lambda: bj.measure_rhythm(SPIKES, [(0, 30), (1e9, 1e9 + 30)]), "oscillation.bin_s"),
        (lambda: bj.measure_rhythm(SPIKES, (0, 30), bin_s=0.002, max_lag_s=10, n_starts=10_000), "n_starts"),
        (lambda: rate_around(TIME_S, TIME_S, DAY, 0.001, 30), "bin_s"),
        (
            lambda: call_rates.around(
                TIME_S, TIME_S, DAY, call_rates.CallRateParams(bin_s=0.005, max_lag_s=60)
            ),
            "bin_s",
        ),
        (short_windows, "takeoff_window_s"),
    ],
)
def test_legal_parameters_that_would_take_gigabytes_on_this_day_are_refused(call, remedy):
    with pytest.raises(bj.InputError, match=f"and the limit is .*{remedy}"):
        call()
