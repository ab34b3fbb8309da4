import numpy as np
import pytest

from batjoint.analysis.place import attractor, sensory_models
from batjoint.analysis.place.models import PlaceModelParams, simulate


def test_the_attractor_sharpens_far_less_than_the_sensory_models():
    index = {run.model: run.cells().sharpening_index.mean() for run in simulate(PlaceModelParams(n_trials=3))}
    assert 0 < 20 * index["attractor"] < index["view"] < index["boundary"]


def test_equal_senses_give_no_sharpening():
    same = {
        "boundary_distance_sd_m": (0.1, 0.1),
        "boundary_angle_sd_rad": (0.2, 0.2),
        "view_blur_pixels": (3, 3),
    }
    for run in simulate(PlaceModelParams(models=("boundary", "view"), n_cells=10, **same)):
        assert (run.cells().sharpening_index == 0).all()


def test_rays_end_on_the_walls():
    hits_m = sensory_models.cast_rays(0.61, 36)[2]
    np.testing.assert_allclose(abs(hits_m - 0.305).max(axis=-1), 0.305)


def test_the_bump_follows_the_animal():
    fields = attractor.place_fields(attractor.Ring(), 0.005, 3, np.random.default_rng(0))
    offset_rad = np.angle(fields @ np.exp(1j * attractor.ANGLES_RAD) / np.exp(1j * attractor.ANGLES_RAD))
    assert abs(offset_rad).max() < 0.2


def test_a_gaussian_field_gives_its_width_across_the_seam():
    field = np.roll(np.exp(-0.5 * ((attractor.ANGLES_RAD - np.pi) / 0.3) ** 2), 98)
    assert attractor.field_widths_rad(field[None]) == pytest.approx(0.3, abs=1e-4)


@pytest.mark.parametrize(("n_noises", "release", "n_disordered"), [(1, 0.0, 0), (200, 0.8, 200)])
def test_the_ring_kernel_equals_the_equations_with_a_full_weight_matrix(n_noises, release, n_disordered):
    rng, theta = np.random.default_rng(0), attractor.ANGLES_RAD
    noise, sensed = rng.normal(0, 2, (300, n_noises)), rng.normal(1, 0.1, 300)
    disorder = rng.normal(0, 0.07, (n_disordered, 200)).astype(np.float32)
    weights = (15 * np.cos(theta[:, None] - theta) - 15) / 200 + (disorder.T if n_disordered else 0)
    rate, x, expected = np.zeros(200), np.ones(200), np.zeros(200)
    for step in range(300):
        current = weights @ (rate * x) + 2 + np.cos(theta - sensed[step]) + noise[step]
        x = x + 0.001 * ((1 - x) / 0.8 - release * x * rate)
        rate = rate + 0.1 * (1.5 * np.maximum(current, 0) - rate)
        expected += rate
    total, cue = np.zeros((1, 200)), np.array([np.cos(sensed), np.sin(sensed)])
    attractor._run(0.01, 15.0, 15.0, 1.5, 2.0, release, cue, noise, disorder, np.zeros(300, int), total)
    np.testing.assert_allclose(total[0], expected, atol=1e-6)


def test_spatial_noise_has_its_stated_size_and_reach():
    noise = attractor._noise(attractor.VARIANTS["spatial_noise"], 20_000, np.random.default_rng(0))
    assert noise.std() == pytest.approx(5, rel=0.05)
    assert np.mean(noise * np.roll(noise, 6, axis=1)) / 25 == pytest.approx(np.exp(-0.1885 / 0.2), abs=0.04)
    assert np.mean(noise[20:] * noise[:-20]) / 25 == pytest.approx(np.exp(-1), abs=0.04)
