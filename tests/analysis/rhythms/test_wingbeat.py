from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.io import loadmat

from batjoint.analysis.behaviour.flights import FlightParams, flight_track, segment_track, spans
from batjoint.analysis.rhythms import wingbeat
from batjoint.analysis.rhythms.wingbeat import WingbeatParams
from batjoint.analysis.signals import spectra
from batjoint.simulate.behaviour.flights import simulate_flights
from batjoint.simulate.rhythms import phase_coding
from batjoint.timeseries import Intervals, Markers, Signal
from tests.support.rhythms import degrees_apart

PARAMS = WingbeatParams()


def planted(frequency_hz=8.0, start_s=0.0):
    rng = np.random.default_rng(0)
    flights = simulate_flights(rng, 8, rest_s=2.0, start_s=start_s)
    return rng, flights, phase_coding.draw_wingbeat(rng, flights, frequency_hz)


def measure(signal, flights, params=PARAMS):
    beats = wingbeat.find_wingbeat(signal, flights, params=params)
    return (beats.reason, None) if beats.reason else (beats.reference, beats.flights)


def from_height(flights):
    return wingbeat.vertical_acceleration(
        Markers(flights.track.time_s, flights.track.position_m[:, None], ("a",)), PARAMS
    )


@pytest.mark.parametrize(
    ("source", "frequency_hz", "start_s", "params"),
    [
        (500.0, 8.0, 0.0, PARAMS),
        (100.0, 8.0, 1.7e9, PARAMS),
        (500.0, 6.4, 0.0, PARAMS),
        (500.0, 12.0, 0.0, WingbeatParams(band_hz=(10, 14))),
        ("height", 8.0, 0.0, PARAMS),
    ],
)
def test_phase_and_frequency_are_recovered_with_zero_at_the_trough(source, frequency_hz, start_s, params):
    rng, flights, truth = planted(frequency_hz, start_s)
    bobbing = phase_coding.with_bobbing(flights, truth)
    signal = (
        from_height(bobbing)
        if source == "height"
        else phase_coding.accelerometer(rng, flights, truth, source)
    )
    reference, table = measure(signal, flights.intervals, params)
    time_s = np.concatenate([np.arange(start + 0.4, stop - 0.4, 0.01) for start, stop in flights.intervals])
    assert np.median(degrees_apart(reference.phase_at(time_s), truth.phase_at(time_s))) < (
        6 if source == "height" else 3
    )
    true_hz = (
        np.diff(np.interp(np.c_[flights.start_s, flights.stop_s], truth.time_s, truth.cycles))[:, 0]
        / flights.intervals.durations_s
    )
    assert np.abs(table.hilbert_frequency_hz - true_hz).max() < 0.2
    assert np.abs(table.spectral_frequency_hz - true_hz).max() < 0.2
    assert np.isnan(reference.phase_at(flights.stop_s + 0.1)).all()


def test_a_gap_gives_no_phase_and_leaves_the_rest_of_the_flight_alone():
    rng, flights, truth = planted()
    signal, gap_s = phase_coding.accelerometer(rng, flights, truth), flights.start_s[2] + 1
    first, stop = signal.row_of([gap_s, gap_s + 0.3])
    broken = replace(
        signal,
        samples=np.delete(signal.samples, slice(first, stop), axis=0),
        segment_starts_s=signal.time_of([0, stop]),
        segment_rows=np.array([0, first]),
    )
    reference = measure(broken, flights.intervals)[0]
    assert np.isnan(reference.phase_at(gap_s + np.array([0.01, 0.15, 0.29]))).all()
    beside_s = gap_s + np.array([-0.3, 0.6])
    assert degrees_apart(reference.phase_at(beside_s), truth.phase_at(beside_s)).max() < 10
    cycles = wingbeat.whole_cycles(reference)
    assert not ((cycles.start_s < gap_s + 0.3) & (cycles.stop_s > gap_s)).any()


def test_no_phase_is_made_up_without_a_beat_in_the_band():
    rng, flights, truth = planted(12.0)
    assert measure(from_height(flights), flights.intervals)[0].startswith("no rhythm at 6-10 Hz")
    assert "so set band_hz" in measure(phase_coding.accelerometer(rng, flights, truth), flights.intervals)[0]
    assert (
        "too slowly" in measure(phase_coding.accelerometer(rng, flights, truth, 20.0), flights.intervals)[0]
    )
    assert (
        "missing"
        in measure(phase_coding.accelerometer(rng, flights, truth).retimed(1e4), flights.intervals)[0]
    )


def steady(frequency_hz, gravity, beat):
    """A noiseless beat with a trough at time 0, and two flights."""
    wave = -0.6 * np.cos(2 * np.pi * frequency_hz * np.arange(10_000) / 500)
    return Signal(gravity + np.outer(wave, beat), 500.0, np.zeros(1)), Intervals([3, 12], [6, 15])


@pytest.mark.parametrize("up", [[0, 0, 1], [0, -1, 0], [1], [-1]])
def test_a_steady_beat_on_one_axis_has_its_frequency_and_trough_however_the_sensor_is_mounted(up):
    signal, flights = steady(8, up, up)
    spectrum = wingbeat.day_spectrum(wingbeat.around_flights(signal, flights), 500)
    assert spectra.strongest_rhythm(*spectrum, PARAMS.search_band_hz)[0] == pytest.approx(8, abs=0.02)
    phase = measure(signal, flights)[0].phase_at([4, 4 + 1 / 32])
    assert degrees_apart(phase, np.array([0, np.pi / 2])).max() < 2


@pytest.mark.parametrize(
    ("frequency_hz", "gravity", "found"), [(12, [0, 1], "12.0"), (8, [1, 0], "16.0"), (8, [0, 0], "16.0")]
)
def test_leakage_from_a_rhythm_outside_the_band_is_no_wing_beat(frequency_hz, gravity, found):
    assert f"there is one at {found} Hz" in measure(*steady(frequency_hz, gravity, [0, 1]))[0]


def test_a_band_must_rise():
    with pytest.raises(ValidationError, match="the lower one first"):
        WingbeatParams(band_hz=(9, 7))


@pytest.mark.parametrize(("name", "reference_hz"), [("Gal_200311", 6.9), ("Zoom2_190702", 7.9)])
def test_real_bats_beat_their_wings_at_the_reference_frequency(shared, name, reference_hz):
    position_mm = loadmat(shared / "data/bat-flights" / f"{name}_fly-1_track.mat")["Markers"].astype(float)
    markers = Markers(
        np.arange(len(position_mm)) / 120,
        np.where(position_mm == 0, np.nan, position_mm / 1000),
        ("a", "b", "c"),
    )
    flights = spans(segment_track(flight_track(markers, FlightParams()), FlightParams())[0])
    table = measure(wingbeat.vertical_acceleration(markers, PARAMS), flights)[1]
    assert abs(table.spectral_frequency_hz.median() - reference_hz) < 0.5
    assert abs(table.hilbert_frequency_hz.median() - reference_hz) < 0.5
