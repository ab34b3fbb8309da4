"""Auto- and cross-correlograms of spike trains."""

import numpy as np
from numba import njit

from batjoint.timeseries import Floats, Ints


def correlogram(
    reference_s: Floats, target_s: Floats | None = None, *, bin_s: float, max_lag_s: float
) -> tuple[Floats, Ints]:
    """Bin centres, and the number of spike pairs at each lag of target minus reference. Times are sorted.

    The middle bin is centred on zero. Without a target this is the autocorrelogram, which is symmetric and
    pairs no spike with itself.

    >>> correlogram(np.array([0.0, 0.1, 0.3]), bin_s=0.1, max_lag_s=0.2)[1].tolist()
    [1, 1, 0, 1, 1]
    """
    half = round(max_lag_s / bin_s)
    reference = np.array(reference_s, dtype=float)
    counts = np.zeros(2 * half + 1, dtype=np.int64)
    _count_pairs(reference, reference if target_s is None else np.array(target_s, dtype=float), bin_s, counts)
    if target_s is None:
        counts[half] -= len(reference)
    return np.arange(-half, half + 1) * bin_s, counts


@njit(cache=True)
def _count_pairs(reference: Floats, target: Floats, bin_s: float, counts: Ints) -> None:
    half = len(counts) // 2
    reach, first = (half + 1) * bin_s, 0
    for time in reference:
        while first < len(target) and target[first] < time - reach:
            first += 1
        for j in range(first, len(target)):
            lag = target[j] - time
            if not lag <= reach:
                break
            # Sampled spike times put many lags exactly on a bin edge. The nudge sends them all outward,
            # where rounding error would split them unevenly between the two bins.
            step = int(abs(lag) / bin_s + 0.500001)
            if step <= half:
                counts[half + (step if lag > 0 else -step)] += 1
