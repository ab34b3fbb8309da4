"""Wing beats, the LFP, and locked, precessing and rhythmic cells, across sessions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy

from batjoint.analysis.rhythms import oscillation
from batjoint.analysis.stats import circular
from batjoint.analysis.stats.inference import pearson, signed_rank_p, t_test_p
from batjoint.population.base import DAY, GROUP, per_group, summary
from batjoint.population.place.rate_maps import UNIT, described
from batjoint.schemas.behaviour.paths import FlightPath, PathField
from batjoint.schemas.jobs import master_of
from batjoint.schemas.rhythms.phase_coding import Oscillation, PhaseLock, PhasePrecession
from batjoint.schemas.rhythms.references import LfpCycle, ThetaBout, Wingbeat
from batjoint.schemas.sessions import Session

ANALYSIS = ["experiment_id", "analysis_id"]
VERDICTS = ("p_value", "is_significant", "meets_published")


def rows_of(table: Any, restriction: Any, *columns: str) -> pd.DataFrame:
    """These columns of a table's restricted rows, each with its experiment."""
    query = table & ({} if restriction is None else restriction)
    return query.frame(*columns).merge((Session & query.proj()).frame("experiment_id"))


def tested_cells(part: Any, restriction: Any, *columns: str) -> pd.DataFrame:
    """The cells with a calibrated test, with their region, cell type, `is_place_cell` and the step's `alpha`."""
    return judged_cells(part & "p_value is not null", part, restriction, *columns)


def judged_cells(rows: Any, part: Any, restriction: Any, *columns: str) -> pd.DataFrame:
    """The same for any `rows` of a part. A cell without a calibrated test is not significant."""
    query = rows & ({} if restriction is None else restriction)
    cells = described(query.proj(*VERDICTS, *columns))
    days = cells[DAY].drop_duplicates().to_dict("records")
    steps = (master_of(part) & days).frame("parameters")
    steps["alpha"] = [parameters["alpha"] for parameters in steps.pop("parameters")]
    fields = (PathField.Cell & days & "is_place_cell").frame("is_place_cell")[UNIT].drop_duplicates()
    cells = cells.merge(steps).merge(fields, how="left", indicator="is_place_cell")
    is_significant = cells.is_significant.astype("boolean").fillna(False).astype(bool)
    return cells.assign(is_place_cell=cells.is_place_cell == "both", is_significant=is_significant)


def mean_phase(phase_rad: pd.Series, groups: Any = None) -> dict[str, float]:
    """The mean direction with its bootstrap 95% interval, and the vector length."""
    angles = phase_rad.to_numpy(float)
    values = (
        *circular.mean_vector(angles),
        *circular.mean_interval(angles, np.random.default_rng(0), groups),
    )
    return dict(zip(("phase_rad", "vector_length", "phase_low_rad", "phase_high_rad"), values, strict=True))


def _fractions(cells: pd.DataFrame) -> dict[str, Any]:
    n_passed, place = int(cells.is_significant.sum()), cells[cells.is_place_cell]
    return {
        "n_cells": len(cells),
        "n_significant": n_passed,
        "significant_fraction": n_passed / len(cells),
        "binomial_p_value": scipy.stats.binomtest(n_passed, len(cells), cells.alpha.max(), "greater").pvalue,
        "published_fraction": cells.meets_published.astype(float).mean(),
        "n_place_cells": len(place),
        "place_significant_fraction": place.is_significant.mean(),
        "place_published_fraction": place.meets_published.astype(float).mean(),
    }


@summary(PhaseLock)
def phase_locked_fractions(restriction: Any = None) -> pd.DataFrame:
    """Phase-locked cells and their mean preferred phase, for each reference.

    The binomial test is of the calibrated verdicts against `alpha`, and takes the cells as independent.
    The phase and its 95% interval are those of the significant cells, each counted once.
    """
    return per_group(
        tested_cells(PhaseLock.Cell, restriction, "preferred_phase_rad"),
        lambda cells: _fractions(cells) | mean_phase(cells.preferred_phase_rad[cells.is_significant]),
        [*GROUP, "reference"],
    )


@summary(PhaseLock)
def population_phase(restriction: Any = None, verdict: str = "is_significant") -> pd.DataFrame:
    """The locked cells' mean share of spikes at each phase, less the share of time spent there.

    `verdict="meets_published"` selects the cells by the paper's rule instead.
    """
    cells = tested_cells(PhaseLock.Cell, restriction, "phase_counts")
    cells = cells[cells[verdict].eq(True)]
    cells = cells.merge(
        (PhaseLock.Reference & cells[DAY].drop_duplicates().to_dict("records")).frame("occupancy_s")
    )
    rows = [
        {name: getattr(cell, name) for name in [*GROUP, "reference"]} | {"phase_rad": phase, "excess": excess}
        for cell in cells.itertuples()
        for phase, excess in zip(
            circular.bin_centres(len(cell.phase_counts)),
            cell.phase_counts / cell.phase_counts.sum() - cell.occupancy_s / cell.occupancy_s.sum(),
            strict=True,
        )
    ]
    by = [*GROUP, "reference", "phase_rad"]
    return per_group(
        pd.DataFrame(rows, columns=[*by, "excess"]),
        lambda group: {
            "n_cells": len(group),
            "excess_fraction": group.excess.mean(),
            "error_fraction": group.excess.sem(),
        },
        by,
    )


@summary(PhasePrecession)
def precessing_fractions(restriction: Any = None) -> pd.DataFrame:
    """Precessing cells for each reference: over all tests, and by each of the tests made once per cell.

    The `locked_place` columns count as Forli et al. do, among the place cells locked to that reference:
    locking and precession both by the calibrated tests, or both by the published rules.
    """
    parts = {
        "overall": PhasePrecession.Cell,
        "autocorrelation": PhasePrecession.Autocorrelation,
        "passes": PhasePrecession.Passes,
        "early_late": PhasePrecession.EarlyLate,
    }
    tables = [tested_cells(part, restriction).assign(test=name) for name, part in parts.items()]
    cells = pd.concat([table for table in tables if len(table)] or tables[:1])
    by = [*GROUP, "reference"]
    fractions = per_group(cells, _fractions, [*by, "test"])
    if fractions.empty:
        return fractions
    locks = judged_cells(PhaseLock.Cell(), PhaseLock.Cell, restriction)
    days = locks[DAY].drop_duplicates().to_dict("records")
    verdicts = {name: (part & days).frame(*VERDICTS) for name, part in parts.items()}
    counts = [
        among_locked_place_cells(locks[(locks[by] == row[by]).all(axis=1)], verdicts[row.test])
        for _, row in fractions.iterrows()
    ]
    return fractions.join(pd.DataFrame(counts))


def among_locked_place_cells(locks: pd.DataFrame, precession: pd.DataFrame) -> dict[str, Any]:
    """The share of the locked place cells that precess. One that could not be tested does not."""
    key, row = [*UNIT, "reference"], dict[str, Any]()
    for verdict, name in (("is_significant", "significant"), ("meets_published", "published")):
        locked = locks[locks.is_place_cell & locks[verdict].eq(True)][key]
        n_passed = len(locked.merge(precession[precession[verdict].eq(True)][key]))
        row[f"n_locked_place_{name}"] = len(locked)
        row[f"locked_place_{name}_fraction"] = n_passed / len(locked) if len(locked) else np.nan
    return row


@summary(PhasePrecession)
def early_late_correlations(restriction: Any = None, verdict: str = "meets_published") -> pd.DataFrame:
    """Correlations of the LFP around pairs of spikes from the same half of a field, and from different halves.

    The pairs of all the cells that pass `verdict` are pooled for the rank-sum test of Eliav et al. Pairs share
    spikes, and the cells were chosen for this difference, so the p-value is no evidence of phase coding.
    """
    part = PhasePrecession.EarlyLate
    cells = judged_cells(part & "correlation_counts is not null", part, restriction, "correlation_counts")
    return per_group(cells[cells[verdict].eq(True)], pooled_correlations)


def pooled_correlations(cells: pd.DataFrame) -> dict[str, Any]:
    """Medians and the two-sided rank-sum test from the cells' histograms. Pairs in one bin are ties."""
    same, other = np.sum(list(cells.correlation_counts), axis=0, dtype=float)
    both, edges = same + other, np.linspace(-1, 1, len(same) + 1)
    n = both.sum()
    excess = same @ (np.cumsum(both) - both / 2 - n / 2)
    variance = same.sum() * other.sum() * (n**3 - (both**3).sum()) / (12 * n * (n - 1))
    row: dict[str, Any] = {"n_cells": len(cells)}
    for name, counts in (("same", same), ("other", other)):
        middle = np.searchsorted(np.cumsum(counts), counts.sum() / 2)
        row[f"n_{name}_half_pairs"] = int(counts.sum())
        row[f"{name}_half_median_r"] = edges[middle : middle + 2].mean() if counts.any() else np.nan
    p = 2 * scipy.special.ndtr(-abs(excess) / np.sqrt(variance)) if variance > 0 else np.nan
    return row | {"rank_sum_p_value": p}


@summary(Oscillation)
def oscillatory_fractions(restriction: Any = None) -> pd.DataFrame:
    """Rhythmic cells by the calibrated test and by each of the paper's, and their median frequency.

    `fit_fraction` is of all the cells. `usable_fit_fraction` leaves out poor fits, as Eliav et al. do.
    """
    columns = ("frequency_hz", "is_fit_usable", "has_fit_rhythm", "has_spectral_rhythm")
    return per_group(
        tested_cells(Oscillation.Cell, restriction, *columns),
        lambda cells: (
            _fractions(cells)
            | {
                "fit_fraction": cells.has_fit_rhythm.mean(),
                "spectral_fraction": cells.has_spectral_rhythm.mean(),
                "median_frequency_hz": cells.frequency_hz[cells.is_significant].median(),
            }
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
    days = locks[DAY].drop_duplicates().to_dict("records")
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
        [one[: round(oscillation.RESIDUAL_LAGS_S[1] / step_s) + 1] for one in cells.autocorrelogram]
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
            "residual_frequency_hz": oscillation.residual_peak_hz(*mean_autocorrelogram(cells)),
            "wingbeat_frequency_hz": cells.frequency_hz.mean(),
        },
    )


@summary(Wingbeat)
def wingbeat_frequencies(restriction: Any = None) -> pd.DataFrame:
    """Each animal's wing beat by both measures, and its variation over all flights and within a path."""
    measures = ("spectral_frequency_hz", "hilbert_frequency_hz")
    flights = rows_of(Wingbeat.Frequency & "spectral_frequency_hz is not null", restriction, *measures)
    flights = flights.merge(
        (FlightPath.Member & flights[DAY].drop_duplicates().to_dict("records")).frame("path_id"), how="left"
    )

    def describe(group: pd.DataFrame) -> dict[str, Any]:
        by_path = group.groupby([*DAY, "path_id"]).spectral_frequency_hz
        return {
            "n_flights": len(group),
            **group[list(measures)].mean(),
            "measures_r": float(pearson(group.spectral_frequency_hz, group.hilbert_frequency_hz)),
            "cv": group.spectral_frequency_hz.std() / group.spectral_frequency_hz.mean(),
            "within_path_cv": (by_path.std() / by_path.mean()).median(),
        }

    return per_group(flights, describe, [*ANALYSIS, "subject_id"])


@summary(LfpCycle)
def lfp_rhythms(restriction: Any = None) -> pd.DataFrame:
    """The LFP over sessions: rhythms, steadiness of cycles, power in flight, and frequency against speed.

    Power is compared by a signed-rank test, and frequency at high and low speed by a paired t-test.
    """
    columns: Sequence[str] = (
        "peak_hz",
        "flight_power_uv2",
        "rest_power_uv2",
        "slow_frequency_hz",
        "fast_frequency_hz",
    )
    days = rows_of(LfpCycle & "n_cycles > 0", restriction, *columns).astype(dict.fromkeys(columns, float))
    steady = LfpCycle.Variability & {"band_id": 1} & days[DAY].to_dict("records")
    return per_group(
        days.merge(steady.frame("is_significant"), how="left"),
        lambda group: {
            "n_sessions": len(group),
            "n_rhythmic": group.peak_hz.notna().sum(),
            "median_peak_hz": group.peak_hz.dropna().median(),
            "n_steady": group.is_significant.eq(True).sum(),
            "flight_power_ratio": (group.flight_power_uv2 / group.rest_power_uv2).dropna().median(),
            "power_p_value": signed_rank_p(group.flight_power_uv2 - group.rest_power_uv2),
            "speed_change_hz": (group.fast_frequency_hz - group.slow_frequency_hz).mean(),
            "speed_p_value": t_test_p((group.fast_frequency_hz - group.slow_frequency_hz).dropna()),
        },
        ANALYSIS,
    )


@summary(ThetaBout)
def theta_in_flight(restriction: Any = None) -> pd.DataFrame:
    """Flights with theta, where bouts fall, and relative theta power in bouts against flight (signed-rank)."""
    days = rows_of(ThetaBout, restriction, "bout_theta_fraction", "flight_theta_fraction")
    keys = days[DAY].to_dict("records")
    flights = (ThetaBout.Takeoff & keys).frame("is_significant", "meets_published")
    bouts = (ThetaBout.Event & keys).frame("start_s", "stop_s", "flight_fraction")

    def describe(group: pd.DataFrame) -> dict[str, Any]:
        flown, found = flights.merge(group[DAY]), bouts.merge(group[DAY])
        return {
            "n_sessions": len(group),
            "n_flights": flown.meets_published.notna().sum(),
            "significant_fraction": flown.is_significant.astype(float).mean(),
            "published_fraction": flown.meets_published.astype(float).mean(),
            "n_bouts": len(found),
            "mean_bout_s": (found.stop_s - found.start_s).mean(),
            "rest_bout_fraction": (found.flight_fraction.dropna() < 0.5).mean(),
            "bout_theta_fraction": group.bout_theta_fraction.mean(),
            "flight_theta_fraction": group.flight_theta_fraction.mean(),
            "p_value": signed_rank_p(group.bout_theta_fraction - group.flight_theta_fraction),
        }

    return per_group(days, describe, ANALYSIS)
