"""The calibrated test for a rhythm: what it finds in real rats, what it passes over, and what it says it could show."""

import zipfile
from math import tau

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

import batjoint as bj
from batjoint.analysis.rhythms.autocorrelogram_tests import Rhythmicity
from batjoint.analysis.rhythms.oscillation_parameters import OscillationParams
from batjoint.simulate.rhythms import cycles, phase_coding
from batjoint.timeseries import Intervals

SPAN = Intervals(0, 200)
NVT = np.dtype(
    {
        "names": ["us", "x", "y"],
        "formats": ["<u8", "<i4", "<i4"],
        "offsets": [6, 1616, 1620],
        "itemsize": 1828,
    }
)


def judge(trains, **parameters):
    rng, tests = (
        np.random.default_rng(0),
        Rhythmicity(None, SPAN, OscillationParams(n_shuffles=100, n_starts=8, **parameters)),
    )
    trains = (train[SPAN.contains(train)] for train in trains)
    return pd.DataFrame(tests.rhythm_test(train, tests.visits.expected_hz(train), rng) for train in trains)


def spikes(rng, gain=np.ones_like, rate_hz=5.0):
    return phase_coding.modulated_spikes(rng, SPAN, lambda time_s: rate_hz * gain(time_s), 8 * rate_hz)


def rhythm(rng, depth, jitter=0.073, frequency_hz=8):
    wandering = cycles.draw_wandering_rhythm(rng, 200, frequency_hz, jitter)
    return lambda time_s: 1 + depth * np.cos(wandering.phase_at(time_s))


def locked(rng, band_hz=(1, 10), exponent=1.5):
    irregular, preferred = cycles.draw_filtered_cycles(rng, 200, band_hz, exponent), rng.uniform(0, tau)
    return lambda time_s: phase_coding.tuning(irregular.phase_at(time_s) - preferred, 1.5)


def real_rats(data):
    """The spikes, the analysed time and the position of each rat, as its specs give them."""
    with zipfile.ZipFile(data / "rat-vandermeer-r050/R050-2014-04-02-VT1.zip") as archive:
        frames = np.frombuffer(archive.read("VT1.nvt"), NVT, offset=16_384)
    xy_m = np.where(frames["x"][:, None] > 0, 0.00377 * np.c_[frames["x"], -frames["y"]], np.nan)
    runs = bj.find_flights((frames["us"] / 1e6, xy_m), min_speed_mps=0.1, min_length_m=2.0, max_pause_s=1.0)
    cells = pd.read_csv(data / "rat-vandermeer-r050/spikes.csv").groupby("cell").tick
    yield [ticks.to_numpy() / 10_000 for _, ticks in cells], runs.intervals, runs.track

    leds = pd.read_csv(data / "rat-barry-openfield/leds.csv").replace({"big_x": 1023, "big_y": 1023}, np.nan)
    cells = pd.read_csv(data / "rat-barry-openfield/spikes.csv").groupby("cell").tick
    position = leds.time_s.to_numpy(), leds[["big_x", "big_y"]].to_numpy() / 365
    yield [ticks.to_numpy() / 96_000 for _, ticks in cells], (0, position[0][-1]), position

    track = loadmat(data / "rat-hafting2008/11684-20020710_POS.mat")
    position = track["post"].ravel(), np.c_[track["posx"], track["posy"]] / 100
    files = sorted((data / "rat-hafting2008").glob("*_T?C?.mat"))
    yield [loadmat(path)["cellTS"].ravel() for path in files], (0, position[0][-1]), position


def test_the_plain_theta_cells_of_three_real_rats_are_found_at_theta(shared):
    cells = pd.concat(
        bj.measure_rhythm(trains, during, position=position, is_pyramidal=True, n_starts=8, n_shuffles=300)
        for trains, during, position in real_rats(shared / "data")
    )
    plain = cells[(cells.spectral_z > 10) & cells.spectral_frequency_hz.between(6, 11)]
    assert len(plain) >= 28
    assert (plain.is_significant & plain.frequency_hz.between(6, 11)).mean() >= 0.85


def test_dips_after_bursts_and_irregular_cycles_of_other_bands_are_no_rhythm():
    rng = np.random.default_rng(1)
    dips = [
        phase_coding.with_bursts(rng, cycles.with_recovery(rng, spikes(rng), 0.01, 0.06)) for _ in range(20)
    ]
    lfps = [((1, 10), 1), ((1, 6), 2), ((2, 20), 1.5), ((1, 4), 1)] * 5
    assert judge(dips + [spikes(rng, locked(rng, *lfp), 10) for lfp in lfps]).is_significant.sum() <= 3


def test_a_rhythm_is_found_on_top_of_stronger_irregular_cycles():
    rng = np.random.default_rng(2)
    steady, irregular = rhythm(rng, 0.5, 0.02, 9), locked(rng)
    found = judge([spikes(rng, lambda time_s: steady(time_s) * irregular(time_s), 15)]).iloc[0]
    assert found.is_significant and found.frequency_hz == pytest.approx(9, abs=0.15)


def test_the_detectable_depth_is_found_in_most_cells_and_half_of_it_in_few():
    rng = np.random.default_rng(3)
    depth = judge([spikes(rng) for _ in range(3)]).detectable_depth.median()
    full, half = (judge([spikes(rng, rhythm(rng, size)) for _ in range(30)]) for size in (depth, depth / 2))
    assert 0.65 <= full.is_significant.mean() <= 0.97 and half.is_significant.mean() < 0.25
    assert full.modulation_depth.median() == pytest.approx(depth, rel=0.3)


@pytest.mark.parametrize(
    ("frequency_hz", "parameters"),
    [
        (40, {"bin_s": 0.002, "max_lag_s": 0.5, "band_hz": (20, 80)}),
        (1, {"bin_s": 0.05, "max_lag_s": 10, "band_hz": (0.3, 5)}),
        (8, {"min_persistence": 0}),
    ],
)
def test_other_bands_bins_and_persistences_work(frequency_hz, parameters):
    rng = np.random.default_rng(4)
    found = judge([spikes(rng, rhythm(rng, 0.9, 0.05, frequency_hz), 15), spikes(rng)], **parameters)
    assert found.is_significant.tolist() == [True, False]
    assert found.frequency_hz[0] == pytest.approx(frequency_hz, rel=0.05)


def test_cells_with_nothing_to_test_say_why():
    lone_bursts = np.add.outer(np.arange(5.0, 195, 5), [0, 0.005, 0.01]).ravel()
    assert judge([lone_bursts, np.linspace(1, 4, 60)]).reason.tolist() == [
        "no two bursts lie within 2 s",
        "the spikes fall in fewer than 3 flights or blocks",
    ]
