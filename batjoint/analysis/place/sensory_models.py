"""Two models that build place fields from what an animal senses of the walls of a square arena."""

import numpy as np

from batjoint.analysis.stats.smoothing import smooth
from batjoint.timeseries import Floats

N_PLACES = 30  # along each side of the arena
N_BEARINGS = 180  # at which a boundary cell senses the walls
N_PIXELS = 500  # around a panorama
PREFERRED_DISTANCES_M = (0.081, 0.169, 0.265, 0.369, 0.4825, 0.6065, 0.741)
DISTANCE_SCALE_M = 1.83  # over which the width of a boundary cell's distance tuning doubles
TEXELS_PER_SIDE = 256


def places_m(side_m: float) -> Floats:
    """Places x 2: the centres of a square grid, with y changing fastest."""
    axis = (np.arange(N_PLACES) + 0.5) * side_m / N_PLACES
    return np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1).reshape(-1, 2)


def cast_rays(side_m: float, n_rays: int) -> tuple[Floats, Floats, Floats]:
    """Bearings; then, for each place and bearing, the distance to the wall and the point that is hit."""
    bearing_rad = 2 * np.pi * (np.arange(n_rays) + 0.5) / n_rays
    heading, start = np.stack([np.cos(bearing_rad), np.sin(bearing_rad)], axis=-1), places_m(side_m)[:, None]
    distance_m = ((side_m * (heading > 0) - start) / heading).min(axis=-1)
    return bearing_rad, distance_m, start + distance_m[..., None] * heading


def above_threshold(drive: Floats, threshold_fraction: float) -> Floats:
    """Threshold-linear rates, with each cell's threshold at a fraction of its own strongest drive."""
    return np.maximum(drive - threshold_fraction * drive.max(axis=1, keepdims=True), 0)


def boundary_drive(
    side_m: float,
    distance_sd_m: float,
    angle_sd_rad: float,
    n_cells: int,
    n_inputs: int,
    rng: np.random.Generator,
) -> Floats:
    """Cells x places: the sum of random boundary vector cells, each tuned to a wall's distance and bearing."""
    bearing_rad, distance_m, _ = cast_rays(side_m, N_BEARINGS)
    preferred_m = rng.choice(PREFERRED_DISTANCES_M, (n_cells, n_inputs))
    preferred_rad = rng.uniform(0, 2 * np.pi, (n_cells, n_inputs, 1))
    off_rad = (bearing_rad - preferred_rad + np.pi) % (2 * np.pi) - np.pi
    angular = np.exp(-0.5 * (off_rad / angle_sd_rad) ** 2) / angle_sd_rad
    drive = np.zeros((n_cells, len(distance_m)))
    for best_m in PREFERRED_DISTANCES_M:
        sd_m = distance_sd_m * (1 + best_m / DISTANCE_SCALE_M)
        radial = np.exp(-0.5 * ((distance_m - best_m) / sd_m) ** 2) / sd_m
        drive += (angular * (preferred_m == best_m)[..., None]).sum(axis=1) @ radial.T
    return drive


def panoramas(side_m: float, blur_pixels: float, rng: np.random.Generator) -> Floats:
    """Places x pixels: the horizon of walls that are striped with the 1/f spectrum of natural scenes."""
    n_texels = 4 * TEXELS_PER_SIDE
    frequency = np.arange(1, n_texels // 2 + 1)
    spectrum = np.exp(2j * np.pi * rng.random(len(frequency))) / np.sqrt(frequency)
    stripes = np.fft.irfft(np.r_[0, spectrum], n_texels)
    x, y = np.moveaxis(cast_rays(side_m, N_PIXELS)[2] / side_m, -1, 0)
    around = np.where(x >= y, x + y, 4 - x - y)  # distance along the walls, in sides
    return smooth(np.interp(around * TEXELS_PER_SIDE, np.arange(n_texels), stripes), blur_pixels, edge="wrap")


def view_drive(
    side_m: float,
    blur_pixels: float,
    path_sd_m: float,
    view_fraction: float,
    n_cells: int,
    rng: np.random.Generator,
) -> Floats:
    """Cells x places: likeness to the view stored at a cell's own place, mixed with path integration.

    A view's features are the responses of edge detectors at three scales, bright and dark apart.
    """
    views, places = panoramas(side_m, blur_pixels, rng), places_m(side_m)
    edges = np.hstack(
        [np.gradient(smooth(views, scale, edge="wrap"), axis=1) * scale for scale in (2, 8, 32)]
    )
    features = np.hstack([np.maximum(edges, 0), np.maximum(-edges, 0)])
    features /= np.linalg.norm(features, axis=1, keepdims=True)
    home = rng.integers(len(places), size=n_cells)
    likeness = features[home] @ features.T
    reckoned = np.exp(-0.5 * ((places[home, None] - places) ** 2).sum(axis=-1) / path_sd_m**2)
    return view_fraction * likeness + (1 - view_fraction) * reckoned
