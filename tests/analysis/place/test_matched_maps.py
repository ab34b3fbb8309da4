"""Indices from equally many flights and spikes."""

from dataclasses import replace

import numpy as np
import pytest

import batjoint as bj
from batjoint.analysis.place.matched_maps import burst_ids
from batjoint.simulate.place import flyway as sim

N = 80


@pytest.fixture(scope="module")
def flyway():
    return sim.simulate_flyway(np.random.default_rng(0), 400, sim.EPOCHS[:2], rest_s=(0.5, 1))


def measure(flyway, change, dark_s=400, burst_size=1):
    """The indices of faint fields, each of which `change` turns into its field in the dark."""
    rng = np.random.default_rng(1)
    fields = [replace(sim.draw_field(rng), sigma_m=0.25, peak_hz=5, floor_hz=0.3) for _ in range(N)]
    cells = [sim.Cell("", field, change(field), burst_size=burst_size) for field in fields]
    time_s = np.arange(0, 800, 0.04)
    position = time_s, np.column_stack([np.interp(time_s, flyway.time_s, x) for x in flyway.position_m.T])
    maps = bj.compute_rate_maps(
        [sim.fire(rng, flyway, cell) for cell in cells],
        position,
        flyway.flights[["start_s", "stop_s"]].to_numpy(),
        epochs={"light": (0, 400), "dark": (400, 400 + dark_s)},
        directions=["both"],
        projections=["xy"],
        n_shuffles=1,
    )
    return bj.measure_remapping(maps, design="AB", split_by="never", n_matched_draws=4).cells


def halved(field):
    return replace(field, peak_hz=field.peak_hz / 2, floor_hz=field.floor_hz / 2)


@pytest.mark.parametrize(
    "sampling", [{"change": halved}, {"change": halved, "burst_size": 3}, {"change": replace, "dark_s": 200}]
)
def test_half_the_spikes_or_flights_sharpen_the_published_index_and_no_matched_one(flyway, sampling):
    cells = measure(flyway, **sampling)
    assert cells.coherence_sharpening_index.mean() > 0.12 and cells.remapping_index.mean() > 0.04
    matched = cells.filter(regex="^matched_.*(index|sign)")
    assert matched.shape[1] == 6 and matched.count().min() > 0.9 * N
    assert (matched.mean().abs() < 3 * matched.sem()).all()


def test_wider_and_moved_fields_are_still_found_with_half_the_spikes(flyway):
    wider = measure(flyway, lambda field: replace(halved(field), sigma_m=0.4))
    assert wider.matched_sharpening_index.mean() > 0.15 > wider.matched_remapping_index.mean()
    rng = np.random.default_rng(2)
    moved = measure(flyway, lambda field: replace(halved(field), centre_m=sim.draw_field(rng).centre_m))
    assert moved.matched_remapping_index.mean() == pytest.approx(moved.remapping_index.mean(), abs=0.1)
    assert moved.matched_remapping_index.mean() > 0.6


def test_too_few_flights_give_no_matched_index_and_a_reason(flyway):
    cells = measure(flyway, replace, dark_s=5)
    assert (
        cells.matched_sharpening_index.isna().all() and cells.matched_reason.str.contains("fewer than").all()
    )


def test_bursts_are_joined_and_the_close_spikes_of_a_fast_cell_are_not():
    rng = np.random.default_rng(3)
    fast, events = (np.sort(rng.uniform(0, 500, n)) for n in (20_000, 1000))
    assert burst_ids(fast, 0.015, rng)[-1] > 0.97 * len(fast)
    assert burst_ids(np.sort(np.r_[events, events + 0.005, events + 0.011]), 0.015, rng)[-1] == pytest.approx(
        1000, rel=0.05
    )
