import numpy as np
import pytest

from batjoint.analysis.units.quality import isolation, measure_units, refractory_fraction, spike_widths
from batjoint.analysis.units.waveforms import describe_units
from batjoint.timeseries import Signal, SortedUnit


def spike(rate_hz=32000, peak_after_s=0.0004):
    time_s = np.arange(-16, 32) / rate_hz
    return -np.exp(-0.5 * (time_s / 6e-5) ** 2) + 0.3 * np.exp(-0.5 * ((time_s - peak_after_s) / 8e-5) ** 2)


@pytest.mark.parametrize("sign", [1, -1])
def test_widths_are_measured_between_samples_on_the_largest_channel(sign):
    waveform = sign * np.c_[0.3 * spike(peak_after_s=0.0007), spike(peak_after_s=0.00042)]
    assert spike_widths(waveform, 32000) == pytest.approx((0.00042, 2.355 * 6e-5), abs=4e-6)


def test_an_after_peak_larger_than_the_trough_is_not_taken_for_it():
    waveform = np.where(spike() > 0, 4 * spike(), spike())[:, None]
    assert spike_widths(waveform, 32000)[0] == pytest.approx(0.0004, abs=1e-5)


def test_a_flat_or_cut_waveform_has_no_width():
    assert np.isnan(spike_widths(np.zeros((32, 4)), 32000)).all()
    assert np.isnan(spike_widths(spike()[:26, None], 32000)[0])


def test_refractory_fraction_counts_intervals_under_2_ms():
    assert refractory_fraction(np.array([1, 1.001, 1.003, 2, 3])) == 0.25
    assert np.isnan(refractory_fraction(np.array([1.0])))


def test_isolation_equals_spikeinterface_and_ignores_a_dead_wire():
    from spikeinterface.metrics.quality.pca_metrics import mahalanobis_metrics

    rng = np.random.default_rng(0)
    labels = np.repeat([0, 1], [200, 500])
    features = (rng.normal(size=(700, 8)) + labels[:, None]) @ rng.normal(size=(8, 8))
    expected = mahalanobis_metrics(features, labels, 0)
    assert isolation(features[:200], features[200:]) == pytest.approx(expected)
    dead = np.c_[features, np.full(700, 3.3), np.zeros(700)]
    assert isolation(dead[:200], dead[200:]) == pytest.approx(expected)
    assert np.isnan(isolation(features[200:], features[:200])[0])


def test_only_spikes_of_the_same_contact_are_neighbours():
    rng = np.random.default_rng(0)
    one, apart, same, far = (
        SortedUnit(i, np.arange(100.0), contact=contact, features=rng.normal(centre, 1, (100, 4)))
        for i, (contact, centre) in enumerate([(0, 0), (0, 8), (0, 0), (1, 0)])
    )
    assert measure_units([one, apart, far])[0].l_ratio < 1e-6
    assert measure_units([one, apart], others=[same])[0].l_ratio > 0.3
    assert np.isnan(measure_units([one, far])[0].l_ratio)


def test_waveforms_cut_from_a_probe_give_each_unit_its_contact_and_separate_the_neighbours():
    samples = np.random.default_rng(0).normal(0, 5, (160_000, 8))
    rows = {unit: np.arange(200 * unit, 160_000 - 100, 900) for unit in (1, 2, 3)} | {4: np.array([2])}
    for unit, heights in {1: {2: 200, 3: 150}, 2: {2: 200, 1: 150}, 3: {6: 100}}.items():
        for channel, height in heights.items():
            samples[rows[unit][:, None] + np.arange(-16, 32), channel] += height * spike()
    positions_um = np.c_[np.zeros(8), 20 * np.arange(8)]
    signal = Signal(samples, 32000, np.array([50.0]), positions_um=positions_um)
    units = describe_units(signal, rows, positions_um)
    assert [unit.contact for unit in units] == [2, 2, 6, None]
    assert units[2].position_um == (0, 120)
    assert units[0].time_s[0] == 50 + 200 / 32000
    quality = measure_units(units)
    assert quality[0].isolation_distance > 100
    assert quality[0].trough_to_peak_s == pytest.approx(0.0004, abs=5e-5)
