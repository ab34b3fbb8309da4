"""Place cells, their directionality and the behaviour on the flyway, across sessions."""

from typing import Any

import pandas as pd
import scipy

from batjoint.analysis.stats.inference import t_test_p
from batjoint.population.base import DAY, GROUP, per_group, summary
from batjoint.schemas.place.flyway import Coverage, DistanceCode
from batjoint.schemas.place.rate_maps import RateMap
from batjoint.schemas.place.remapping import Directionality, RemappingIndex
from batjoint.schemas.sessions import Session
from batjoint.schemas.units.ensemble import Ensemble
from batjoint.schemas.units.sorting import ElectrodeGroup

UNIT = [*DAY, "group_id", "unit_id"]


def described(part: Any, restriction: Any = None) -> pd.DataFrame:
    """Rows of a table of cells, each with its experiment, region and cell type."""
    query = part & ({} if restriction is None else restriction)
    cells = query.frame().sort_values(query.primary_key)
    for table, column in (
        (Session, "experiment_id"),
        (ElectrodeGroup, "region"),
        (Ensemble.Cell, "cell_type"),
    ):
        cells = cells.merge((table & query.proj()).frame(column), how="left")
    return cells.assign(region=cells.region.astype(object).fillna("unknown"))


@summary(RateMap)
def place_cell_fractions(restriction: Any = None) -> pd.DataFrame:
    """Active cells and place cells, by region and cell type.

    As in the paper, a place cell is active and significant in the xy map of either direction in any epoch,
    with no correction for the number of maps. `n_significant` counts the less active cells too.
    A day with no one-way flights is judged on all its flights.
    """
    maps = described(RateMap.Cell & {"projection": "xy"}, restriction)
    is_one_way = maps.direction != "both"
    has_one_way = (
        (is_one_way & maps.is_active.astype(bool)).groupby([maps[name] for name in DAY]).transform("any")
    )

    def describe(group: pd.DataFrame) -> dict[str, Any]:
        units = group.groupby(UNIT)[["is_active", "meets_published", "is_significant"]].any()
        return {
            "n_cells": len(units),
            "n_significant": units.is_significant.sum(),
            "n_active": units.is_active.sum(),
            "n_place_cells": units.meets_published.sum(),
            "place_fraction": units.meets_published[units.is_active].mean(),
            "mean_stability": group.stability[group.meets_published].mean(),
        }

    return per_group(maps[is_one_way == has_one_way], describe)


@summary(Directionality)
def directionality_fractions(restriction: Any = None) -> pd.DataFrame:
    """Kinds of directional tuning among the tested cells, by region and cell type."""

    def describe(group: pd.DataFrame) -> dict[str, Any]:
        shape, rate = group.is_shape_change, group.is_rate_change
        return {
            "n_cells": len(group),
            "directional_fraction": group.is_significant.mean(),
            "published_fraction": group.meets_published.mean(),
            "shape_only_fraction": (shape & ~rate).mean(),
            "rate_only_fraction": (rate & ~shape).mean(),
            "shape_and_rate_fraction": (shape & rate).mean(),
        }

    return per_group(described(Directionality.Cell, restriction).dropna(subset="p_value"), describe)


@summary(DistanceCode)
def distance_coding(restriction: Any = None) -> pd.DataFrame:
    """Mirrored-map correlations of place cells, which distance coding would make positive.

    Each unit counts once, by its mean over epochs. `p_value` is a signed-rank test against 0.
    """

    def describe(group: pd.DataFrame) -> dict[str, Any]:
        units = group.groupby(UNIT)[["mirror_correlation", "place_correlation"]].mean()
        return {
            "n_cells": len(units),
            "median_mirror_correlation": units.mirror_correlation.median(),
            "median_place_correlation": units.place_correlation.median(),
            "p_value": scipy.stats.wilcoxon(units.mirror_correlation).pvalue,
        }

    cells = described(DistanceCode.Cell, restriction).dropna(subset="mirror_correlation")
    return per_group(cells[cells.is_place_cell.astype(bool)], describe)


@summary(Coverage)
def behaviour_between_conditions(restriction: Any = None) -> pd.DataFrame:
    """Coverage and speed in the two conditions, for each animal: paired t-tests over its days."""
    query = Coverage.Flyway & {"direction": "both"}
    query = query if restriction is None else query & restriction
    rows = query.frame().merge((Session & query.proj()).frame("experiment_id"))
    measures = ["radius_m", "peak_speed_mps", "mean_speed_mps", "n_xy_bins", "n_xz_bins", "n_yz_bins"]
    return _paired(rows, measures, DAY, ["experiment_id", "analysis_id", "subject_id"])


@summary(RemappingIndex)
def firing_between_conditions(restriction: Any = None) -> pd.DataFrame:
    """Mean rate and odd-even stability in the two conditions: paired t-tests over cells."""
    maps = described(RateMap.Cell & {"projection": "xy", "direction": "both"}, restriction)
    maps["stability"] = maps.stability.where(maps.is_active.astype(bool))
    return _paired(maps, ["mean_rate_hz", "stability"], UNIT, GROUP)


def _paired(rows: pd.DataFrame, measures: list[str], pair: list[str], by: list[str]) -> pd.DataFrame:
    """Each measure in the reference against the test condition, after averaging a condition's epochs."""
    sides = []
    for key in (RemappingIndex & rows[DAY].drop_duplicates().to_dict("records")).keys():
        design = (RemappingIndex & key).design()
        sides += [{**key, "epoch_id": epoch, "side": "reference"} for epoch in design.reference]
        sides += [{**key, "epoch_id": epoch, "side": "test"} for epoch in design.test]
    rows = rows.merge(pd.DataFrame(sides, columns=[*DAY, "epoch_id", "side"]))
    long = rows.melt(list({*pair, *by, "side"}), measures, "measure").astype({"value": float})

    def describe(group: pd.DataFrame) -> dict[str, Any]:
        means = group.pivot_table("value", pair, "side").reindex(columns=["reference", "test"]).dropna()
        return {
            "n_pairs": len(means),
            "reference_mean": means.reference.mean(),
            "test_mean": means.test.mean(),
            "p_value": t_test_p(means.reference - means.test),
        }

    return per_group(long.dropna(subset="value"), describe, [*by, "measure"])
