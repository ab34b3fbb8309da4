import numpy as np
import pandas as pd
import pytest
from scipy import signal

from batjoint.analysis.rhythms import lfp_cycles, lfp_trace, theta
from batjoint.analysis.rhythms.lfp_cycles import LfpCycleParams
from batjoint.analysis.signals import spectra
from batjoint.errors import InputError
from batjoint.simulate.rhythms import phase_coding
from batjoint.timeseries import Intervals, Signal, Track
from tests.support.rhythms import degrees_apart

SPAN, PARAMS = Intervals(0, 300), LfpCycleParams(n_shuffles=100)
TIME_S = np.arange(75_000) / 250


def trace_of(values):
    return Signal(np.asarray(values, dtype=np.float32).reshape(len(values), -1), 250.0)


def cycles_of(trace, during=SPAN):
    return lfp_cycles.find_cycles(trace, PARAMS.band_hz, during, 0.25, 0.01)


def test_irregular_cycles_are_found_and_the_weakest_quarter_gives_no_phase():
    rng = np.random.default_rng(0)
    lfp = phase_coding.draw_cycle_lfp(rng, SPAN)
    reference, cycles = cycles_of(lfp.signal(rng), Intervals(20, 280))
    phase = reference.phase_at(TIME_S)
    known = np.isfinite(phase)
    assert np.median(degrees_apart(phase[known], lfp.rhythm.phase_at(TIME_S[known]))) < 12
    assert cycles.has_phase.mean() == pytest.approx(0.75, abs=0.01) and not known[TIME_S < 20].any()
    weak = cycles[~cycles.has_phase]
    assert np.isnan(reference.phase_at((weak.start_s + weak.stop_s) / 2)).all()


def test_missing_and_flat_stretches_become_gaps():
    values = 100 * np.cos(2 * np.pi * 6 * TIME_S)
    values[(TIME_S > 50) & (TIME_S < 52)], values[(TIME_S > 90) & (TIME_S < 95)] = np.nan, 0
    trace = lfp_trace.mean_trace(trace_of(values), np.array([0]), 500)
    reference = lfp_cycles.find_cycles(trace, PARAMS.band_hz, SPAN, 0, 0.01)[0]
    assert len(trace.valid) == 3 and np.isnan(reference.phase_at([51, 92])).all()
    assert degrees_apart(reference.phase_at([40.0, 70.0, 200.0]), np.pi).max() < 2
    assert np.diff(reference.cycles_at([49.5, 52.5]))[0] > 50  # so that no lag in cycles spans the gap


def test_welch_agrees_with_scipy_and_tells_a_rhythm_from_a_slope():
    rng = np.random.default_rng(1)
    noise = phase_coding.draw_noise_lfp(rng, SPAN).values_uv
    frequency_hz, power = spectra.welch([noise], 250, 2.0, padding=1)
    np.testing.assert_allclose(power[1:-1], signal.welch(noise, 250, "hamming", 500)[1][1:-1], rtol=1e-4)
    flat, peaked = (
        lfp_cycles.spectrum_columns(trace_of(one), SPAN, Intervals(), PARAMS)
        for one in (noise, noise + 80 * np.sin(2 * np.pi * 8.2 * TIME_S))
    )
    assert np.isnan(flat["peak_hz"]) and peaked["peak_hz"] == pytest.approx(8.2, abs=0.05)
    assert [len(part) for part in spectra.pieces(trace_of(noise), Intervals([-5, 299], [1, 400]))] == [
        250,
        250,
    ]


def test_the_channel_with_most_theta_is_averaged_with_its_live_neighbours_of_the_same_sign():
    rng = np.random.default_rng(2)
    values = 30 * rng.normal(size=(len(TIME_S), 8)) + np.outer(
        50 * np.sin(2 * np.pi * 7 * TIME_S), [0, 0.2, 0.3, 0.5, 1, -0.5, 0, 0.1]
    )
    values[:, 6] = 12.0
    streams = {"noise": trace_of(values[:, :1]), "probe": trace_of(values)}
    choice = lfp_trace.choose_channels(streams, SPAN, PARAMS)
    assert (choice.stream, choice.channel, choice.used.tolist()) == ("probe", 4, [2, 3, 4])
    assert choice.table.correlation[3] > 0.8 > -0.8 > choice.table.correlation[5] and np.isnan(
        choice.table.theta_fraction[6]
    )
    assert lfp_trace.choose_channels({"dead": trace_of(values[:, 6])}, SPAN, PARAMS) is None
    assert lfp_trace.choose_channels({"brief": trace_of(values[:500])}, SPAN, PARAMS) is None
    for wrong, words in (({"stream": "prob"}, 'Did you mean "probe"'), ({"channel": 8}, "no channel 8")):
        with pytest.raises(InputError, match=words):
            lfp_trace.choose_channels(streams, SPAN, LfpCycleParams(**wrong))


def test_only_cycles_of_slowly_drifting_length_are_steadier_than_permuted_ones():
    rng = np.random.default_rng(3)
    drifting_hz = 7 + np.sin(2 * np.pi * TIME_S / 9)
    drifting = np.cos(2 * np.pi * np.cumsum(drifting_hz) / 250) * (100 + 30 * np.sin(TIME_S))
    verdicts = []
    for trace in (trace_of(drifting), phase_coding.draw_noise_lfp(rng, SPAN).signal(rng)):
        cycles = cycles_of(trace)[1]
        bout = lfp_cycles.find_bouts(cycles, 3)
        assert np.bincount(bout)[1:].min() >= 3
        verdicts.append(
            lfp_cycles.variability(cycles.frequency_hz.to_numpy(), bout, PARAMS, rng).is_significant[0]
        )
    assert verdicts == [True, False]

    track = Track(TIME_S, np.cumsum(drifting_hz - 5)[:, None] / 250)
    by_speed = lfp_cycles.frequency_by_speed(cycles_of(trace_of(drifting))[1], track)
    assert by_speed["fast_frequency_hz"] - by_speed["slow_frequency_hz"] == pytest.approx(4 / np.pi, abs=0.15)


def test_planted_theta_is_found_as_bouts_and_at_take_off_and_nowhere_else():
    rng, params = np.random.default_rng(4), theta.ThetaBoutParams()
    start_s = np.arange(10.0, 290, 14)
    flights = Intervals(start_s, start_s + 3)
    trace = phase_coding.with_theta_bouts(phase_coding.draw_noise_lfp(rng, SPAN), flights[:3]).signal(rng)
    power = theta.theta_power(trace, params)
    bouts = theta.find_bouts(power, SPAN, params)
    np.testing.assert_allclose([bouts.start_s, bouts.stop_s], [start_s[:3], start_s[:3] + 3], atol=0.5)
    judged = theta.judge_flights(power, flights | Intervals(298.5, 299.5), SPAN, params)
    assert judged.is_significant[:3].all() and judged.is_significant[3:-1].sum() <= 2
    assert judged.meets_published[:-1].tolist() == [True] * 3 + [False] * 17
    assert "does not cover" in judged.reason.iloc[-1]
    assert (
        theta.theta_fraction(trace, flights[:3], params)
        > 0.8
        > 0.4
        > theta.theta_fraction(trace, flights[3:], params)
    )


def test_landings_do_not_hide_theta_at_take_off_if_the_lfp_is_weaker_in_flight():
    rng, params, span = np.random.default_rng(5), theta.ThetaBoutParams(), Intervals(0, 620)
    flights, lfp = (
        Intervals(np.arange(10.0, 600, 20), np.arange(13.0, 600, 20)),
        phase_coding.draw_noise_lfp(rng, span),
    )
    gain = np.where(flights[:10].contains(lfp.time_s), 1.8, np.where(flights.contains(lfp.time_s), 0.3, 1))
    judged = theta.judge_flights(
        theta.theta_power(trace_of(gain * lfp.values_uv), params), flights, span, params
    )
    assert 1.2 < judged.detectable_gain[0] < 1.8
    assert judged.is_significant[:10].sum() >= 8 and not judged.is_significant[10:].any()


def test_a_narrow_filter_does_not_make_noise_steady_but_a_rhythm_is():
    rng, time_s = np.random.default_rng(0), np.arange(0, 400, 0.01)

    def judged(rhythm_uv):
        lfp = rng.normal(0, 100, len(time_s)) + rhythm_uv * np.cos(2 * np.pi * 7 * time_s)
        found = lfp_cycles.find_lfp_cycles(
            lfp, sample_rate_hz=100, rate_hz=100, band_hz=(4, 12), n_shuffles=39
        )
        return found.variability[["is_significant", "meets_published"]].dropna().astype(float)

    null = pd.concat([judged(0) for _ in range(10)]).mean()
    assert null.is_significant <= 0.07 and null.meets_published > 0.2
    assert judged(60).is_significant[0]
