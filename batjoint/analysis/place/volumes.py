"""Three-dimensional rate maps with adaptive smoothing, for display."""

from collections.abc import Sequence

import numpy as np
import scipy
from pydantic import Field

from batjoint.analysis.behaviour.flight_samples import FlightSamples
from batjoint.analysis.place.rate_maps import count_spikes
from batjoint.analysis.place.spatial_bins import Bins, bin_index
from batjoint.analysis.stats.limits import check_size
from batjoint.specs.base import MAX_S, Params
from batjoint.timeseries import Floats

MAX_PAIRS = 50_000_000


class RateVolumeParams(Params):
    """How far each voxel looks for data. Voxels have the size of the bins of `rate_map`."""

    adaptive_scale_s: float = Field(20.0, ge=0, le=MAX_S)
    """A sphere grows until its radius in bins, times its seconds, times the root of its spikes, reaches this."""
    max_radius_bins: int = Field(4, ge=1, le=8)
    """The sphere stops growing here."""
    min_occupancy_s: float = Field(0.15, ge=0, le=MAX_S)
    """A voxel is left out if even its largest sphere holds less time than this."""


def rate_volume(
    samples: FlightSamples, spike_times_s: Sequence[Floats], bin_m: float, params: RateVolumeParams
) -> tuple[Floats, Floats]:
    """The centres of the visited voxels (voxels x 3), and each unit's rate in them (units x voxels)."""
    voxels = Bins(bin_index(samples.position_m, bin_m), samples.step_s)
    counts = count_spikes(voxels, [samples.locate(times) for times in spike_times_s])
    return (voxels.index + 0.5) * bin_m, adaptive_rates(voxels, counts, params)


def adaptive_rates(voxels: Bins, counts: Floats, params: RateVolumeParams) -> Floats:
    """Units x voxels: spikes over time in the smallest sphere that holds enough of both.

    It keeps detail inside a field and averages widely outside.
    """
    rate, is_open = np.full(counts.shape, np.nan), np.ones(counts.shape, dtype=bool)
    tree, shape = scipy.spatial.KDTree(voxels.index), (len(voxels), len(voxels))
    if len(voxels) * (2 * params.max_radius_bins + 1) ** 3 > MAX_PAIRS:
        n_pairs = tree.count_neighbors(tree, params.max_radius_bins + 1e-6)
        check_size(
            n_pairs,
            "pairs of voxels",
            "Lower rate_volume.max_radius_bins, or raise rate_map.bin_m",
            MAX_PAIRS,
        )
    for radius in range(1, params.max_radius_bins + 1):
        pairs = tree.query_pairs(radius + 1e-6, output_type="ndarray")
        above = scipy.sparse.csr_array((np.ones(len(pairs)), pairs.T), shape=shape)
        sphere = above + above.T + scipy.sparse.eye_array(len(voxels))
        time_s, n_spikes = sphere @ voxels.occupancy_s, (sphere @ counts.T).T
        is_sampled = time_s >= params.min_occupancy_s
        rate = np.where(is_open & is_sampled, n_spikes / time_s, rate)
        is_open &= ~is_sampled | (radius * time_s * np.sqrt(n_spikes) < params.adaptive_scale_s)
    return rate
