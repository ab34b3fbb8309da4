"""Rhythmic cells across sessions."""

from typing import Any

import numpy as np
import pandas as pd

from batjoint.analysis.rhythms import autocorrelogram_tests
from batjoint.population.base import DAY, days_of, per_group, summary
from batjoint.population.rhythms.cells import PASSING, median_detectable, passing_fractions, tested_cells
from batjoint.schemas.rhythms.oscillation import Oscillation
from batjoint.schemas.rhythms.phase_locking import PhaseLock
from batjoint.schemas.rhythms.wingbeat import Wingbeat


@summary(Oscillation, effects={"": PASSING})
def oscillatory_fractions(restriction: Any = None) -> pd.DataFrame:
    """Rhythmic cells by the calibrated test and by each of the paper's, and their median frequency.

    The test is that the share of significant cells exceeds `alpha`. `median_detectable_depth` is the depth of
    rhythm that the typical other cell could have shown. `fit_fraction` is of all the cells. `usable_fit_fraction`
    leaves out poor fits, as Eliav et al. do.
    """
    columns = ("frequency_hz", "detectable_depth", "is_fit_usable", "has_fit_rhythm", "has_spectral_rhythm")
    return per_group(
        tested_cells(Oscillation.Cell, restriction, *columns),
        lambda cells: (
            passing_fractions(cells)
            | {
                "fit_fraction": cells.has_fit_rhythm.mean(),
                "spectral_fraction": cells.has_spectral_rhythm.mean(),
                "median_frequency_hz": cells.frequency_hz[cells.is_significant].median(),
            }
            | median_detectable(cells, "detectable_depth")
            | published_rhythms(cells)
        ),
    )


def published_rhythms(cells: pd.DataFrame) -> dict[str, Any]:
    """The counts of the paper's two tests, each on its own."""
    usable = cells.has_fit_rhythm[cells.is_fit_usable.eq(True)].eq(True)
    return {
        "n_usable_fits": len(usable),
        "n_fit_rhythmic": int(usable.sum()),
        "usable_fit_fraction": usable.mean(),
        "n_spectral_rhythmic": int(cells.has_spectral_rhythm.eq(True).sum()),
    }


def locked_autocorrelograms(restriction: Any = None, verdict: str = "is_significant") -> pd.DataFrame:
    """The cells that are locked to the wing beat, each with its autocorrelogram and its day's wing beat."""
    locks = tested_cells(PhaseLock.Cell, restriction)
    locks = locks[locks[verdict].eq(True) & (locks.reference == "wingbeat")]
    days = days_of(locks)
    for query, column in (
        (Oscillation.Cell & "autocorrelogram is not null", "autocorrelogram"),
        (Oscillation, "lag_step_s"),
        (Wingbeat, "frequency_hz"),
    ):
        locks = locks.merge((query & days).frame(column))
    return locks


def mean_autocorrelogram(cells: pd.DataFrame) -> tuple[Any, Any]:
    """Lags, and the mean over these cells of the share of pairs at each, up to 500 ms."""
    step_s = cells.lag_step_s.iloc[0]
    counts = np.array(
        [one[: round(autocorrelogram_tests.RESIDUAL_LAGS_S[1] / step_s) + 1] for one in cells.autocorrelogram]
    )
    return np.arange(counts.shape[1]) * step_s, (
        counts / np.maximum(2 * counts.sum(axis=1) - counts[:, 0], 1)[:, None]
    ).mean(axis=0)


@summary(Oscillation)
def intrinsic_frequency(restriction: Any = None, verdict: str = "is_significant") -> pd.DataFrame:
    """The rhythm of the mean autocorrelogram of the cells locked to the wing beat, beside the wing beat's."""
    return per_group(
        locked_autocorrelograms(restriction, verdict),
        lambda cells: {
            "n_cells": len(cells),
            "n_subjects": cells.subject_id.nunique(),
            "n_sessions": len(cells[DAY].drop_duplicates()),
            "residual_frequency_hz": autocorrelogram_tests.residual_peak_hz(*mean_autocorrelogram(cells)),
            "wingbeat_frequency_hz": cells.frequency_hz.mean(),
        },
    )
