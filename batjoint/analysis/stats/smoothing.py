"""Gaussian smoothing."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import scipy

from batjoint.timeseries import Floats


def smooth(
    values: Floats,
    sigma: float,
    axes: Sequence[int] = (-1,),
    edge: Literal["constant", "nearest", "wrap", "reflect"] = "constant",
    radius: int | None = None,
) -> Floats:
    """A Gaussian of `sigma` samples along `axes`, cut at `radius` (4 sigma), with zeros past the edge."""
    data = np.asarray(values, dtype=np.result_type(values, np.float32) if values.dtype.kind == "f" else float)
    return (
        scipy.ndimage.gaussian_filter(data, sigma, mode=edge, radius=radius, axes=tuple(axes))
        if sigma > 0
        else data
    )


def smooth_known(values: Floats, sigma: float, axes: Sequence[int] = (-1,)) -> Floats:
    """A Gaussian mean of the known neighbours only. NaN stays NaN, and edges are not pulled to zero."""
    known = np.isfinite(values)
    weight = np.where(known, smooth(known, sigma, axes), np.nan)
    return smooth(np.where(known, values, 0.0), sigma, axes) / weight
