"""Controls for remapping: whether behaviour and firing differ between the two conditions."""

from typing import Any

import pandas as pd

from batjoint.analysis.stats.inference import t_test_p
from batjoint.population.base import DAY, GROUP, per_group, summary
from batjoint.population.units.cells import UNIT, described
from batjoint.schemas.place.flyway import Coverage
from batjoint.schemas.place.rate_maps import RateMap
from batjoint.schemas.place.remapping import RemappingIndex
from batjoint.schemas.sessions import Session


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
