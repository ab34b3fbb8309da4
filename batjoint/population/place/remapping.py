"""Remapping and sharpening across sessions, by region and cell type (Geva-Sagiv et al. 2016).

A directional cell counts once per direction, as in the paper.
"""

from collections import defaultdict
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd
import scipy

from batjoint.analysis.place import spatial_bins
from batjoint.analysis.place.remapping import all_pairs_correlation
from batjoint.analysis.stats.inference import t_test_p
from batjoint.errors import InputError
from batjoint.population.base import DAY, GROUP, per_group, summary
from batjoint.population.units.cells import UNIT, described
from batjoint.schemas.place.rate_maps import RateMap
from batjoint.schemas.place.remapping import RemappingIndex
from batjoint.timeseries import Floats, UnitId

MAX_SHUFFLED_CELLS = 2000  # 4 million pairs; a larger group is represented by a random subset
SHARPENING = {
    "information": "sharpening_index",
    "overlap": "overlap_sharpening_index",
    "sparsity": "sparsity_sharpening_index",
    "coherence": "coherence_sharpening_index",
}


def indexed_cells(restriction: Any = None) -> pd.DataFrame:
    """The cells that have a remapping index."""
    return described(RemappingIndex.Cell, restriction).dropna(subset="remapping_index")


def cell_shuffle(cells: pd.DataFrame) -> Floats:
    """Cells x cells: the remapping index of each cell's reference maps against each other's test maps.

    Maps of different days meet in the room's coordinates. Pairs from one unit are NaN.
    """
    if len(cells) > MAX_SHUFFLED_CELLS:
        cells = cells.sample(MAX_SHUFFLED_CELLS, random_state=0)
    cells = cells.reset_index(drop=True)
    pieces, bin_sizes = defaultdict(list), set()  # by plane; then side and which of that side's epochs
    for (*day, direction), rows in cells.groupby([*DAY, "direction"]):
        key = dict(zip(DAY, day, strict=True))
        design = (RemappingIndex & key).design()
        maps = (RateMap & key).maps(list(map(UnitId, rows.group_id, rows.unit_id)), direction)
        bin_sizes.add((RateMap & key).map_params().bin_m)
        for plane, (side, epochs) in product(design.planes, enumerate((design.reference, design.test))):
            for repeat, epoch in enumerate(epochs):
                pieces[plane].append(((side, repeat), rows.index, maps[epoch, plane]))
    if len(bin_sizes) > 1:
        raise InputError(
            "These days' maps have different bin sizes. Run `batjoint ingest --update` on all of them."
        )

    total, n_known = np.zeros((2, len(cells), len(cells)))
    for of_plane in pieces.values():
        bins, _ = spatial_bins.distinct(np.concatenate([piece.index for _, _, piece in of_plane]))
        stacks = {slot: np.full((len(cells), len(bins)), np.nan) for slot, _, _ in of_plane}
        for slot, row, piece in of_plane:
            stacks[slot][row] = spatial_bins.on_bins(piece.rate_hz, piece.index, bins)
        for a, b in product(stacks, stacks):
            if (a[0], b[0]) == (0, 1):
                r = all_pairs_correlation(stacks[a], stacks[b])
                total, n_known = total + np.nan_to_num(r), n_known + np.isfinite(r)
    unit = cells.groupby(UNIT).ngroup().to_numpy()
    return 1 - total / np.where((n_known > 0) & (unit[:, None] != unit), n_known, np.nan)


def _compare(first: Floats, second: Floats) -> dict[str, float]:
    """Welch's t-test and the Kolmogorov-Smirnov test."""
    if min(len(first), len(second)) < 2:
        return {"t_p_value": np.nan, "ks_p_value": np.nan}
    return {
        "t_p_value": scipy.stats.ttest_ind(first, second, equal_var=False).pvalue,
        "ks_p_value": scipy.stats.ks_2samp(first, second, method="asymp").pvalue,
    }


@summary(RemappingIndex)
def remapping_against_shuffle(restriction: Any = None) -> pd.DataFrame:
    """Remapping indices against those of all pairs of different cells, which global remapping would give."""

    def describe(cells: pd.DataFrame) -> dict[str, Any]:
        shuffled = pd.Series(cell_shuffle(cells).ravel()).dropna()
        return {
            "n_cells": len(cells),
            "median_index": cells.remapping_index.median(),
            "mean_index": cells.remapping_index.mean(),
            "n_pairs": len(shuffled),
            "median_shuffled_index": shuffled.median(),
            "mean_shuffled_index": shuffled.mean(),
        } | _compare(cells.remapping_index.to_numpy(), shuffled.to_numpy())

    return per_group(indexed_cells(restriction), describe)


@summary(RemappingIndex)
def uniform_field_control(
    restriction: Any = None, n_subsets: int = 1000, n_bins: int = 25, alpha: float = 0.05, seed: int = 0
) -> pd.DataFrame:
    """The cell shuffle again, on subsets of cells whose fields lie evenly along the flyway.

    A subset draws one cell from each of `n_bins` stretches that holds any, by its peak in the reference
    condition, and is compared with its own pairs by the Kolmogorov-Smirnov test.
    """

    def describe(cells: pd.DataFrame) -> dict[str, Any]:
        rng = np.random.default_rng(seed)
        cells = cells.sample(min(len(cells), MAX_SHUFFLED_CELLS), random_state=seed)
        index, shuffled = cells.remapping_index.to_numpy(), cell_shuffle(cells)
        stretch = np.clip(cells.peak_fraction.to_numpy() * n_bins, 0, n_bins - 1).astype(int)
        subsets = np.column_stack(
            [rng.choice(np.flatnonzero(stretch == s), n_subsets) for s in np.unique(stretch)]
        )
        p_values = pd.Series(np.nan, range(n_subsets))
        for draw, chosen in enumerate(subsets):
            pairs = shuffled[np.ix_(chosen, chosen)]
            if np.isfinite(pairs).sum() > 1:
                p_values[draw] = scipy.stats.ks_2samp(
                    index[chosen], pairs[np.isfinite(pairs)], method="asymp"
                ).pvalue
        return {
            "n_cells": len(cells),
            "n_filled_bins": subsets.shape[1],
            "median_p_value": p_values.median(),
            "min_p_value": p_values.min(),
            "significant_fraction": (p_values.dropna() <= alpha).mean(),
        }

    return per_group(indexed_cells(restriction).dropna(subset="peak_fraction"), describe)


def _between_groups(cells: pd.DataFrame, column: str, mean_name: str) -> pd.DataFrame:
    """One column compared between every two groups of cells within an analysis."""
    rows = []
    for analysis_id, of_analysis in cells.groupby("analysis_id"):
        groups = of_analysis.groupby(["experiment_id", "region", "cell_type"])[column]
        for (name, first), (other, second) in combinations(groups, 2):
            rows.append(
                {"analysis_id": analysis_id, "first": " ".join(name), "second": " ".join(other)}
                | {"n_first_cells": len(first), "n_second_cells": len(second)}
                | {f"first_{mean_name}": first.mean(), f"second_{mean_name}": second.mean()}
                | _compare(first.to_numpy(float), second.to_numpy(float))
            )
    return pd.DataFrame(rows, columns=None if rows else ["analysis_id", "first", "second"])


def _active_cells(restriction: Any) -> pd.DataFrame:
    """The cells that have a remapping index or remap on/off."""
    return described(RemappingIndex.Cell, restriction).dropna(subset="active_in")


@summary(RemappingIndex)
def remapping_between_groups(restriction: Any = None) -> pd.DataFrame:
    """Remapping indices compared between regions, cell types or experiments of one analysis."""
    return _between_groups(indexed_cells(restriction), "remapping_index", "mean_index")


@summary(RemappingIndex)
def peak_rates_between_groups(restriction: Any = None) -> pd.DataFrame:
    """Peak rates of the stable, active cells compared between regions, cell types or experiments.

    A cell's peak is that of its xy map in the epoch where it is highest.
    """
    return _between_groups(_active_cells(restriction), "highest_peak_rate_hz", "mean_peak_rate_hz")


@summary(RemappingIndex)
def peak_rates_by_on_off(restriction: Any = None) -> pd.DataFrame:
    """Peak rates of the cells that remap on/off against those that fire in both conditions."""

    def describe(cells: pd.DataFrame) -> dict[str, Any]:
        peaks_hz, is_on_off = cells.highest_peak_rate_hz.astype(float), cells.is_on_off.astype(bool)
        on_off, both = peaks_hz[is_on_off], peaks_hz[~is_on_off]
        return {
            "n_on_off_cells": len(on_off),
            "n_other_cells": len(both),
            "on_off_mean_peak_rate_hz": on_off.mean(),
            "other_mean_peak_rate_hz": both.mean(),
        } | _compare(on_off.to_numpy(), both.to_numpy())

    return per_group(_active_cells(restriction), describe)


@summary(RemappingIndex)
def on_off_fractions(restriction: Any = None) -> pd.DataFrame:
    """How many of the stable, active cells fire in one condition only."""

    def describe(cells: pd.DataFrame) -> dict[str, Any]:
        return {
            "n_cells": len(cells),
            "n_reference_only": (cells.active_in == "reference").sum(),
            "n_test_only": (cells.active_in == "test").sum(),
            "on_off_fraction": cells.is_on_off.mean(),
        }

    return per_group(_active_cells(restriction), describe)


@summary(RemappingIndex)
def sharpening_tests(restriction: Any = None) -> pd.DataFrame:
    """Sharpening indices against 0, by t-test and sign test, for each measure of a field's compactness."""

    def describe(cells: pd.DataFrame) -> dict[str, Any]:
        index = cells.value.astype(float)
        n_up, n_moved = int((index > 0).sum()), int((index != 0).sum())
        return {
            "n_cells": len(index),
            "mean_index": index.mean(),
            "median_index": index.median(),
            "t_p_value": t_test_p(index),
            "sign_p_value": scipy.stats.binomtest(n_up, n_moved).pvalue if n_moved else np.nan,
        }

    cells = described(RemappingIndex.Cell, restriction).rename(columns={v: k for k, v in SHARPENING.items()})
    return per_group(cells.melt(GROUP, list(SHARPENING), "measure").dropna(), describe, [*GROUP, "measure"])


def with_velocity(cells: pd.DataFrame) -> pd.DataFrame:
    """Each cell with the velocity-change index of its day and direction."""
    days = cells[DAY].drop_duplicates().to_dict("records")
    return cells.merge((RemappingIndex.Velocity & days).frame(), how="left")


@summary(RemappingIndex)
def remapping_correlates(restriction: Any = None) -> pd.DataFrame:
    """Pearson correlations of the remapping index with sharpening, and with the change of velocity."""

    def describe(cells: pd.DataFrame) -> dict[str, Any]:
        x, y = cells.remapping_index.astype(float), cells.value.astype(float)
        r, p_value = (
            scipy.stats.pearsonr(x, y)
            if len(cells) > 2 and min(x.nunique(), y.nunique()) > 1
            else (np.nan,) * 2
        )
        return {"n_cells": len(cells), "correlation": r, "p_value": p_value}

    cells = with_velocity(indexed_cells(restriction))
    long = cells.melt([*GROUP, "remapping_index"], ["sharpening_index", "velocity_change_index"], "against")
    return per_group(long.dropna(), describe, [*GROUP, "against"])
