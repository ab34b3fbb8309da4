"""The parameters of sweeps."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from batjoint.analysis.signals.bands import Band
from batjoint.errors import did_you_mean
from batjoint.specs.base import Params

FEATURES = (
    "height_m",
    "extent_m",
    "mass_fraction",
    "template_r",
    "decoded_fraction",
    "max_jump_m",
    "edge_offset_m",
)
_Lag = Annotated[float, Field(ge=-1, le=1)]
_Weight = Annotated[float, Field(ge=-1e9, le=1e9)]


class SweepParams(Params):
    """How sweeps are decoded, tested and detected. The defaults are those of Forli et al. 2025."""

    min_stability: float = Field(0.6, ge=-1, le=1)
    """A cell is used for decoding on a path if its field's stability is above this."""
    stability: Literal["halves", "odd_even"] = "halves"
    """Which flights stability compares. The paper says halves; the authors' code uses odd and even."""
    min_cells: int = Field(3, ge=1, le=100_000)
    """A path with fewer such cells is not decoded."""
    window_s: float = Field(0.03, ge=0.002, le=1)
    """The decoding window."""
    step_s: float = Field(0.005, ge=0.001, le=0.02)
    """The step between windows."""
    mirror_s: tuple[_Lag, ...] = Field((0.005, 0.01), max_length=50)
    """Each spike also counts this much earlier and later."""
    max_rms_error_m: float = Field(1.3, gt=0, le=1e9)
    """A flight is used if its root mean square decoding error is below this."""
    min_decoded_fraction: float = Field(0.7, ge=0, le=1)
    """A flight is used if more than this share of its windows holds a spike."""
    tail_fraction: float = Field(0.15, ge=0, le=0.4)
    """Cycles in this share of the path at each end are left out of the average."""
    max_shift_s: float = Field(0.06, gt=0, le=30)
    """The published shuffle moves each cycle by up to this much."""
    n_shifts: int = Field(20, ge=2, le=1000)
    """Repeats of the published shuffle."""
    n_shuffles: int = Field(1000, ge=20, le=100_000)
    """Shuffles of the calibrated tests."""
    n_surrogates: int = Field(10, ge=0, le=200)
    """Copies of the day without sweeps, which give every chance level. With 0, no phase or frequency is given."""
    alpha: float = Field(0.05, gt=0, lt=1)
    """The significance level."""
    template_s: float = Field(0.06, ge=0.02, le=0.5)
    """The width of the Gaussian template, which spans six standard deviations. Snippets span twice this."""
    min_height_m: float = Field(0.64, gt=0, le=1000)
    """A candidate matches the template at least this tall: the authors' threshold of 2."""
    trend_degree: int = Field(15, ge=0, le=30)
    """The degree of the polynomial that is taken from each flight's error before matching."""
    min_shape_score: float = Field(0.5, ge=0, le=1)
    """Without a classifier, a candidate is a sweep if its shape score reaches this."""
    classifier: dict[str, _Weight] = {}
    """Logistic weights by feature, and `intercept`, from `sweep_classifier`. They replace the shape score."""
    max_interval_s: float = Field(0.18, gt=0, le=60)
    """Sweeps closer than this are consecutive, and give an instantaneous frequency."""
    frequency_band_hz: Band = (5.0, 16.0)
    """Where the peak of the decoding error's spectrum is sought."""
    call_window_s: float = Field(0.04, gt=0, le=30)
    """The call rate at a sweep is taken over this long on each side."""

    @field_validator("classifier")
    @classmethod
    def _names_features(cls, weights: dict[str, float]) -> dict[str, float]:
        for name in weights.keys() - {*FEATURES, "intercept"}:
            raise ValueError(
                f'"{name}" is not a feature of a sweep.{did_you_mean(name, [*FEATURES, "intercept"])}'
            )
        return weights
