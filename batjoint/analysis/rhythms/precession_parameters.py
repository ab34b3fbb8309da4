"""The parameters that the tests of precession share."""

from typing import Any

from pydantic import Field

from batjoint.analysis.signals.bands import Band
from batjoint.specs.base import Params


class PhasePrecessionParams(Params):
    """How phase precession is tested. The defaults are those of Forli et al. 2025, and else Eliav et al. 2018."""

    min_spikes: int = Field(30, ge=5, le=10_000_000)
    """A test needs this many spikes that have a phase."""
    lfp_band_hz: Band | None = None
    """A narrower band for the cycles of a non-rhythmic LFP. By default, those of `lfp_cycle` are used."""
    lfp_weak_fraction: float | None = Field(None, ge=0, lt=1)
    """The share of LFP cycles too weak to give a phase. By default, that of `lfp_cycle`."""
    n_offsets: int = Field(20, ge=1, le=360)
    """Phase offsets among which the strongest correlation with position is sought."""
    min_field_peak_hz: float = Field(3.0, ge=0, le=10_000)
    """A field on a path peaks above this rate."""
    field_edge_fraction: float = Field(0.2, gt=0, lt=1)
    """A field ends where the rate falls to this share of its peak."""
    max_slope_cycles: float = Field(2.0, ge=0.2, le=5)
    """The steepest slope that is fitted, in cycles per field."""
    pass_radius_m: float = Field(0.25, gt=0, le=1000)
    """A pass is the stretch of a trajectory within this distance of the rate map's peak."""
    map_bin_m: float | None = Field(None, gt=0, le=1000)
    """The bin of that rate map. By default, 30 ms of movement and at least 3 cm."""
    triggered_window_s: float = Field(0.2, ge=0.02, le=2)
    """The LFP around early and late spikes is compared over this long on each side."""
    min_peak_count: int = Field(5, ge=0, le=10_000_000)
    """The phase autocorrelation is tested if its highest bin holds this many pairs."""
    n_shuffles: int = Field(1000, ge=20, le=20_000)
    """Shuffles of each test."""
    stop_early: bool = True
    """Stop a published test's shuffles, after 100 at least, once more would not change its verdict."""
    block_s: float = Field(5.0, ge=0.001, le=86_400)
    """The calibrated test without position takes each flight, or block this long, as one observation."""
    alpha: float = Field(0.05, gt=0, lt=1)
    """The significance level."""


def too_few(n_spikes: int, params: PhasePrecessionParams) -> dict[str, Any]:
    return {"n_spikes": n_spikes, "reason": f"fewer than {params.min_spikes} spikes have a phase"}
