"""How much model place fields widen when the senses are degraded (Geva-Sagiv et al. 2016, "Simulations")."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from batjoint.analysis.place import attractor, sensory_models
from batjoint.analysis.place.rate_maps import Once
from batjoint.analysis.place.remapping import contrast
from batjoint.analysis.place.spatial_bins import information_bits
from batjoint.analysis.stats.limits import MAX_VALUES, check_size, check_work
from batjoint.specs.base import Params
from batjoint.timeseries import Floats

ModelName = Literal["boundary", "view", "attractor"]
Variant = Literal[
    "standard", "sampling_8hz", "sampling_40hz", "spatial_noise", "quenched_noise", "depression"
]
TimeConstants = Annotated[tuple[Annotated[float, Field(ge=0.005, le=10)], ...], Field(max_length=100)]
Width = Annotated[float, Field(ge=0.001, le=10)]  # metres or radians
Blur = Annotated[float, Field(ge=0, le=sensory_models.N_PIXELS)]
Noise = Annotated[float, Field(ge=0, le=10)]


class PlaceModelParams(Params):
    """The simulated place cells. Each pair gives the sharp sense and then the degraded one."""

    models: Annotated[tuple[ModelName, ...], Once] = ("boundary", "view", "attractor")
    """The models to run."""
    model_seed: int = Field(0, ge=0, le=2**32 - 1)
    """Draws the cells and the noise. It does not depend on the day, so every day meets the same models."""
    n_cells: int = Field(200, ge=2, le=10_000)
    """Cells of the boundary and view models. The attractor has 200."""
    arena_side_m: float = Field(0.61, ge=0.01, le=10)
    """The side of the square arena of the boundary and view models."""
    threshold_fraction: float = Field(0.6, ge=0, lt=1)
    """A boundary or view place cell fires where its drive is above this share of its strongest."""
    boundary_distance_sd_m: tuple[Width, Width] = (0.10, 0.12)
    """Width of a boundary vector cell's tuning to distance, next to the wall."""
    boundary_angle_sd_rad: tuple[Width, Width] = (0.192, 0.2967)
    """Width of its tuning to bearing; 11 and 17 degrees."""
    n_boundary_inputs: int = Field(4, ge=1, le=50)
    """Boundary vector cells that one place cell sums."""
    view_blur_pixels: tuple[Blur, Blur] = (0.0, 10.0)
    """Standard deviation of the blur of a 500-pixel panorama."""
    view_fraction: float = Field(0.5, ge=0, le=1)
    """The share of a view-based cell's drive that comes from the view. The rest is path integration."""
    view_path_sd_m: float = Field(0.1, ge=0.001, le=100)
    """Width of the path integrator's input to a view-based cell."""
    attractor_sensory_sd_rad: tuple[Noise, Noise] = (0.005236, 0.034907)
    """Noise in the sensed position on the ring; 0.3 and 2 degrees."""
    attractor_variants: Annotated[tuple[Variant, ...], Once] = ("standard",)
    """The networks to run: the main one, and the paper's checks of its robustness."""
    attractor_taus_s: TimeConstants = ()
    """Further runs of the standard network with these time constants of its units. The paper spans 5 to 200 ms."""
    attractor_noise_taus_s: TimeConstants = ()
    """Further runs with these time constants of the noise. The paper spans 5 to 200 ms."""
    n_trials: int = Field(50, ge=1, le=10_000)
    """Runs of three laps for each network and resolution. The paper has 1,000."""


@dataclass(frozen=True, eq=False)
class Simulation:
    """One model's fields under the sharp and the degraded sense."""

    model: str
    variant: str
    resolution_ratio: float  # degraded over sharp angular resolution
    fields: Floats  # 2 x cells x places
    widths_rad: Floats | None = None  # 2 x cells

    def examples(self, n_cells: int) -> Floats:
        """The fields of a few cells, spread through the model's list."""
        return self.fields[:, np.linspace(0, self.fields.shape[1], n_cells + 2, dtype=int)[1:-1]]

    def cells(self) -> pd.DataFrame:
        """One row per model cell."""
        sharp, degraded = information_bits(self.fields, np.ones(self.fields.shape[-1]))
        widths = (np.nan, np.nan) if self.widths_rad is None else self.widths_rad
        return pd.DataFrame(
            {
                "cell_id": np.arange(1, len(sharp) + 1),
                "sharp_information_bits": sharp,
                "degraded_information_bits": degraded,
                "sharpening_index": contrast(sharp, degraded),
                "sharp_width_rad": widths[0],
                "degraded_width_rad": widths[1],
            }
        )


@lru_cache(maxsize=2)
def simulate(params: PlaceModelParams) -> tuple[Simulation, ...]:
    """Every model that the parameters ask for. Both resolutions see the same cells and the same noise."""
    _check_sizes(params)
    runs = {"boundary": _boundary, "view": _view, "attractor": _attractor}
    return tuple(run for model in params.models for run in runs[model](params))


def _check_sizes(params: PlaceModelParams) -> None:
    if "boundary" in params.models:
        n_values = params.n_cells * params.n_boundary_inputs * sensory_models.N_BEARINGS
        remedy = "Lower place_model.n_cells or n_boundary_inputs"
        check_size(n_values, "tuning values of boundary cells", remedy, MAX_VALUES / 4)
    if "attractor" in params.models:
        rings = attractor.rings(
            params.attractor_variants, params.attractor_taus_s, params.attractor_noise_taus_s
        )
        n_updates = 2 * params.n_trials * sum(map(attractor.updates_per_trial, rings.values()))
        check_work(n_updates, "updates of model units", "Lower place_model.n_trials, or list fewer networks")


def _rng(params: PlaceModelParams) -> np.random.Generator:
    return np.random.default_rng(params.model_seed)


def _boundary(params: PlaceModelParams) -> Iterator[Simulation]:
    sizes, angles = (params.n_cells, params.n_boundary_inputs), params.boundary_angle_sd_rad
    drives = [
        sensory_models.boundary_drive(params.arena_side_m, distance, angle, *sizes, _rng(params))
        for distance, angle in zip(params.boundary_distance_sd_m, angles, strict=True)
    ]
    fields = [sensory_models.above_threshold(drive, params.threshold_fraction) for drive in drives]
    yield Simulation("boundary", "standard", angles[1] / angles[0], np.array(fields))


def _view(params: PlaceModelParams) -> Iterator[Simulation]:
    mix, blurs = (params.view_path_sd_m, params.view_fraction), params.view_blur_pixels
    drives = [
        sensory_models.view_drive(params.arena_side_m, b, *mix, params.n_cells, _rng(params)) for b in blurs
    ]
    fields = [sensory_models.above_threshold(drive, params.threshold_fraction) for drive in drives]
    yield Simulation("view", "standard", max(blurs[1], 1) / max(blurs[0], 1), np.array(fields))


def _attractor(params: PlaceModelParams) -> Iterator[Simulation]:
    sharp, degraded = params.attractor_sensory_sd_rad
    rings = attractor.rings(params.attractor_variants, params.attractor_taus_s, params.attractor_noise_taus_s)
    for name, ring in rings.items():
        fields = [attractor.place_fields(ring, sd, params.n_trials, _rng(params)) for sd in (sharp, degraded)]
        widths = np.array([attractor.field_widths_rad(field) for field in fields])
        yield Simulation("attractor", name, degraded / sharp if sharp else np.nan, np.array(fields), widths)
