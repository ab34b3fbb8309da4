"""The parameters of the tests for a rhythm."""

from typing import Self

from pydantic import Field, model_validator

from batjoint.analysis.rhythms.phase import During
from batjoint.analysis.signals.bands import Band
from batjoint.specs.base import Params


class OscillationParams(Params):
    """How a spike train is tested for a rhythm. The defaults are those of Eliav et al. 2018, in flight."""

    during: During = "flight"
    """Which spikes count: those in flights, or in every epoch whose condition is not a rest condition."""
    rest_conditions: tuple[str, ...] = ("sleep", "rest")
    """The conditions of the epochs that are not behaviour."""
    min_spikes: int = Field(50, ge=2, le=10_000_000)
    """A cell with fewer spikes is not tested."""
    bin_s: float = Field(0.01, ge=0.002, le=0.05)
    """The bin of the autocorrelogram."""
    max_lag_s: float = Field(2.0, ge=0.5, le=10)
    """The reach of the autocorrelogram."""
    band_hz: Band = (1.5, 20.0)
    """The frequencies at which a rhythm is sought."""
    n_starts: int = Field(500, ge=8, le=10_000)
    """Starting points of the decaying-sine fit."""
    has_pedestal: bool = True
    """Fit cos + 1, as Royer et al. 2010 do, which keeps the index under about 0.5; or else the bare cosine."""
    min_r2: float = Field(0.7, ge=-1000, le=1)
    """By the published rule, the fit must explain more than this."""
    min_peak_count: int = Field(10, ge=0, le=10_000_000)
    """By the published rule, the autocorrelogram's highest bin must hold more pairs than this."""
    min_fit_index: float = Field(0.05, ge=0, le=10)
    """By the published rule, the sine is at least this share of the fit's maximum."""
    n_shuffles: int = Field(2000, ge=20, le=20_000)
    """Spike trains drawn for the spectral test, and the most autocorrelograms drawn for the calibrated one."""
    stop_early: bool = True
    """Stop drawing spike trains, after 100 at least, once more would not change the spectral verdict."""
    map_bin_m: float | None = Field(None, gt=0, le=1000)
    """The bin of the rate map behind those trains. By default, 30 ms of movement and at least 3 cm."""
    max_burst_interval_s: float = Field(0.006, ge=0, le=1)
    """Spikes this close belong to one burst. The paper gives no value."""
    min_persistence: float = Field(0.4, ge=0, lt=1)
    """The least steady rhythm that is sought keeps this share of its swing from one cycle to the next."""
    detectable_at_hz: float = Field(8.0, gt=0, le=1000)
    """The frequency of the rhythm that `detectable_depth` describes. Outside `band_hz`, the nearer edge is used."""
    block_s: float = Field(5.0, ge=0.001, le=86_400)
    """The calibrated test needs spikes in three flights, or in three blocks this long."""
    alpha: float = Field(0.05, gt=0, lt=1)
    """The significance level."""

    @model_validator(mode="after")
    def _band_fits_the_lags(self) -> Self:
        if self.band_hz[0] * self.max_lag_s < 3 or self.band_hz[1] * self.bin_s > 0.25:
            raise ValueError(
                "band_hz needs three cycles of its lowest frequency within max_lag_s, and four bins of bin_s "
                "in a cycle of its highest"
            )
        return self
