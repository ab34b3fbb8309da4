"""The parameters of both ways to find replay."""

from typing import Annotated, Literal

from pydantic import Field

from batjoint.specs.base import Params

Method = Literal["sequence", "decoded"]
_Traverse = Annotated[float, Field(ge=0.001, le=100)]


class ReplayParams(Params):
    """Replay from spike sequences and from continuous decoding. Defaults are those of Forli et al. 2025."""

    methods: tuple[Method, ...] = Field(("sequence", "decoded"), min_length=1)
    """The methods to run."""
    alpha: float = Field(0.05, gt=0, lt=1)
    """The level of both verdicts, and of the test of the whole day. `is_significant` shares it among the paths."""
    n_shuffles: int = Field(500, ge=20, le=100_000)
    """The most shuffles of cell identity behind `p_value`; it rises to 5 x paths / `alpha` where that is more.
    Events without order stop sooner. A fifth of them, from 2 / `alpha` to 1,000, are surrogate days."""
    n_published_shuffles: int = Field(100, ge=20, le=10_000)
    """Shuffles in each of the paper's tests."""
    margin_s: float = Field(0.0, ge=0, le=86_400)
    """Rest this near to movement is not searched. Raise it for a rat, whose runs start and end slowly."""
    min_cells: int = Field(5, ge=3, le=100_000)
    """A path needs this many place cells, and a candidate is tested if this many of them fire."""
    max_duration_s: float = Field(1.0, ge=0.1, le=30)
    """A longer density event is dropped. A longer confident stretch is cut where the place cells are quietest."""

    density_sigma_s: float = Field(0.1, gt=0, le=5)
    """Sequences: Gaussian smoothing of the place cells' pooled spikes. Use 0.02 to read the paper's 100 ms as
    the width of the window."""
    min_density_z: float = Field(2.0, gt=0, le=1000)
    """Sequences: an event lasts while the density is this many SDs above its mean at rest."""
    max_density_gap_s: float = Field(0.2, ge=0, le=60)
    """Sequences: events closer than this are joined."""
    min_density_duration_s: float = Field(0.05, ge=0, le=30)
    """Sequences: shorter events are dropped."""
    min_rank_correlation: float = Field(0.2, ge=0, le=1)
    """Sequences, published rule: the absolute rank correlation of first spikes exceeds this."""
    min_active_cells: int = Field(6, ge=2, le=100_000)
    """Sequences, published rule: at least this many place cells fire."""
    min_active_fraction: float = Field(0.3, ge=0, le=1)
    """Sequences, published rule: at least this share of the place cells fire."""
    rank_tail: Literal["absolute", "own_side"] = "absolute"
    """Sequences, published rule: which shuffles count against an event. The authors' code uses `own_side`."""

    window_s: float = Field(0.02, ge=0.001, le=1)
    """Decoded: length of a window. The authors' code amounts to 0.005 with a `tau_s` of 0.02."""
    step_s: float = Field(0.005, ge=0.001, le=0.05)
    """Decoded: time from one window to the next. The spike density has the same steps."""
    tau_s: float | None = Field(None, gt=0, le=10)
    """Decoded: the duration in the Poisson term, if not that of the window."""
    max_spread_fraction: float = Field(0.3, gt=0, le=1000)
    """Decoded: a confident window has a posterior spread of at most this share of the path."""
    min_peak_ratio: float = Field(3.0, ge=1, le=1000)
    """Decoded: a confident window peaks at this multiple of a flat posterior or more."""
    min_stretch_s: float = Field(0.025, ge=0, le=30)
    """Decoded: shorter confident stretches are dropped."""
    max_stretch_gap_s: float = Field(0.075, ge=0, le=60)
    """Decoded: confident stretches closer than this are joined."""
    max_unconfident_fraction: float = Field(0.7, ge=0, le=1)
    """Decoded: a candidate has at most this share of other windows. The authors' code uses 0.3."""
    min_candidate_s: float = Field(0.075, gt=0, le=30)
    """Decoded: shorter candidates are dropped."""
    n_trims: int = Field(1000, ge=1, le=100_000)
    """Decoded: random segments from which the core is chosen. The authors' code uses 100."""
    min_trim_fraction: float = Field(0.5, gt=0, le=1)
    """Decoded: a segment is longer than this share of its candidate. 1 turns trimming off."""
    top_trim_fraction: float = Field(0.05, gt=0, le=1)
    """Decoded: the core is drawn from this best share of the segments."""
    min_core_s: float = Field(0.05, ge=0, le=30)
    """Decoded, published rule: the core is at least this long."""
    min_break_s: float = Field(0.05, gt=0, le=1000)
    """Decoded: the replay extends from its core until confidence is low for this long."""
    max_extension_s: float = Field(0.2, ge=0, le=1000)
    """Decoded: the replay extends at most this far on each side of its core."""
    band_fraction: float = Field(0.1, gt=0, lt=0.5)
    """Decoded: the replay score is the probability within this share of the path from the fitted line."""
    min_weighted_correlation: float = Field(0.4, ge=0, le=1)
    """Decoded, published rule: the absolute weighted correlation exceeds this."""
    min_replay_score: float = Field(0.4, ge=0, le=1)
    """Decoded, published rule: the replay score exceeds this."""
    min_coverage_fraction: float = Field(0.5, ge=0, le=1)
    """Decoded, published rule: the fitted line covers more than this share of the path."""
    traverse_s: tuple[_Traverse, _Traverse] = (0.08, 1.5)
    """Decoded, calibrated test: the least and most time that a line takes for the whole path."""
    min_log_ratio: float = Field(2.0, gt=0, le=1e6)
    """Decoded, calibrated test: `p_value` is 1 unless a moving line beats a standing position by this log
    likelihood ratio."""
    min_background_ratio: float = Field(1.25, ge=0, le=1e6)
    """Decoded, calibrated test: the log ratio must also reach this times the root of the number of spikes
    that the median rate at rest gives the candidate. Most candidates are only background, and without this
    floor they would pass by chance in greater numbers than there are replays."""
