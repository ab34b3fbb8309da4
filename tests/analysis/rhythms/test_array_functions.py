"""What the functions of rhythms on arrays refuse, and what they give when there is nothing to find."""

import numpy as np
import pynapple as nap
import pytest

import batjoint as bj
from batjoint.analysis.rhythms import theta

RNG = np.random.default_rng(0)
TIME_S = np.arange(0, 30, 0.002)
NOISE = RNG.normal(0, 1, len(TIME_S))
DAY = bj.Intervals(0, 86_400)
SPIKES = {"a": np.sort(RNG.uniform(0, 30, 200)), "b": [1.0]}
PHASE = TIME_S, 2 * np.pi * (8 * TIME_S % 1)
BUSY = [np.linspace(0, 30, 100_000)] * 20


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
    beats = bj.find_wingbeat(1 + NOISE, (0, 30), sample_rate_hz=500)
    assert "no rhythm" in beats.reason and beats.cycles.start_s.empty
    with pytest.raises(bj.InputError, match="no rhythm"):
        bj.measure_phase_locking(SPIKES, beats)
    assert bj.find_sweeps(SPIKES, [], PHASE).summary["reason"] == "no path was flown often enough"


def short_windows():
    params = theta.ThetaBoutParams(takeoff_window_s=1e-7)
    power = theta.theta_power(bj.Signal(NOISE[:, None], 500), params)
    theta.judge_flights(power, bj.Intervals(5, 8), DAY, params)


@pytest.mark.parametrize(
    ("call", "message"),
    [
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
    ],
)
def test_a_slip_is_named(call, message):
    with pytest.raises(bj.InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda: bj.measure_rhythm(SPIKES, [(0, 30), (1e9, 1e9 + 30)]), "oscillation.bin_s"),
        (lambda: bj.measure_rhythm(SPIKES, (0, 30), bin_s=0.002, max_lag_s=10, n_starts=10_000), "n_starts"),
        (
            lambda: bj.measure_rhythm(BUSY, (0, 30), n_shuffles=20_000, max_lag_s=5, stop_early=False),
            "stop_early",
        ),
        (lambda: bj.measure_precession(BUSY, PHASE, n_shuffles=20_000, stop_early=False), "stop_early"),
        (short_windows, "takeoff_window_s"),
    ],
)
def test_legal_parameters_that_would_take_gigabytes_or_hours_on_this_day_are_refused(call, remedy):
    with pytest.raises(bj.InputError, match=f"and the limit is .*{remedy}"):
        call()
