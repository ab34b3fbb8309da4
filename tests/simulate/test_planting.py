"""What is planted has the stated size, and what is removed is gone."""

import numpy as np
import pytest

from batjoint.simulate.planting import places, spikes, waves
from batjoint.timeseries import Intervals, Track

TIME_S = np.arange(0, 400, 0.01)
FLIGHTS = Intervals(
    np.arange(0, 400, 4.0), np.arange(0, 400, 4.0) + 2
)  # all alike: the hard case for a shift
TRACK = Track(TIME_S, np.abs((TIME_S % 8 // 4) * 4 - np.minimum(TIME_S % 4, 2) * 2)[:, None])
ROUTE = places.Route(FLIGHTS, TRACK)


def x_of(train):
    return TRACK.at(train)[:, 0]


def place_cell(rng, count=2000):
    return np.sort(ROUTE.draw(np.exp(-0.5 * ((ROUTE.position_m[:, 0] - 1) / 0.2) ** 2), count, rng))


def test_scattering_removes_a_field_from_flights_of_one_length_and_keeps_the_spikes():
    rng = np.random.default_rng(0)
    train = spikes.scattered(place_cell(rng), FLIGHTS, rng)
    assert FLIGHTS.contains(train).sum() == 2000
    assert np.histogram(x_of(train), 4, (0, 4))[0].max() < 750


def test_a_planted_field_has_its_rise_and_the_same_count():
    rng, bump = np.random.default_rng(0), (ROUTE.position_m[:, 0] < 1) * 1.0
    train = places.with_field(np.sort(ROUTE.draw(bump * 0 + 1, 20_000, rng)), ROUTE, bump, 2, rng)
    assert len(train) == 20_000
    assert 3 * np.sum(x_of(train) < 1) / np.sum(x_of(train) >= 1) == pytest.approx(3, rel=0.05)


@pytest.mark.parametrize("contrast", [0, 0.5])
def test_redrawing_by_place_keeps_the_field_and_sets_the_contrast(contrast):
    rng, side = np.random.default_rng(0), np.arange(100) % 2
    real = place_cell(rng, 600)
    real = real[side[FLIGHTS.index(real)] == 0]
    trains = [places.by_place(real, ROUTE, side, contrast, rng) for _ in range(20)]
    contrasts = [abs(2 * side[FLIGHTS.index(train)].mean() - 1) for train in trains]
    assert np.mean(contrasts) == pytest.approx(contrast, abs=0.08)
    train = np.concatenate(trains)
    assert np.nanmedian(x_of(train)) == pytest.approx(1, abs=0.07) and np.nanstd(x_of(train)) < 0.3


def test_locking_gives_the_vector_length_and_redrawing_takes_it_away():
    rng = np.random.default_rng(0)
    knots = waves.rhythm_knots(TIME_S, 8, rng)
    train = spikes.locked(np.sort(rng.uniform(0, 400, 2000)), knots, 0.4, rng)
    redrawn = places.without_rhythm(train, places.Route(Intervals(0, 400), None), rng)
    lengths = [abs(np.exp(2j * np.pi * np.interp(one, *knots)).mean()) for one in (train, redrawn)]
    assert lengths == pytest.approx([0.4, 0], abs=0.05)


def test_permuted_identities_keep_every_spike_and_no_order():
    rng = np.random.default_rng(0)
    trains = [np.arange(1, 600, 3.0) + 0.01 * cell for cell in range(20)]
    permuted = spikes.with_permuted_identities(trains, Intervals(0, 600), rng)
    assert np.array_equal(spikes.joined(*permuted), spikes.joined(*trains))
    assert np.std([np.mean((train - 1) % 3) for train in permuted]) < 0.01  # 0.058 in the real order
