"""Sound groups against single calls, across sessions (Kothari et al. 2018)."""

from typing import Any

import pandas as pd

from batjoint.population.base import per_group, summary
from batjoint.population.sonar.comparisons import REGION, paired_comparison
from batjoint.population.units.cells import described
from batjoint.schemas.sonar.gamma import GammaPower
from batjoint.schemas.sonar.group_tuning import SoundGroupTuning

COMPARISONS = {  # what is compared: its table, then the column for sound groups or last calls, then the other
    "range_sd_m": (SoundGroupTuning.Width, "group_sd_m", "single_sd_m"),
    "best_range_m": (SoundGroupTuning.Shift, "group_range_m", "single_range_m"),
    "gamma_rms_uv": (GammaPower.Cell, "group_rms_uv", "single_rms_uv"),
    "last_call_probability": (SoundGroupTuning.FirstLast, "last_probability", "first_probability"),
    "last_call_range_m": (SoundGroupTuning.FirstLast, "last_range_m", "first_range_m"),
}


def compared_cells(measure: str, restriction: Any = None) -> pd.DataFrame:
    """The cells in one of the `COMPARISONS`, with `value` and `reference`. Ranges count only if tuned."""
    table, value, reference = COMPARISONS[measure]
    if measure.endswith("_m"):
        table &= (SoundGroupTuning.Cell & {"is_range_tuned": True}).proj()
    cells = described(table, restriction).rename(columns={value: "value", reference: "reference"})
    if measure == "last_call_range_m":
        cells["is_significant"] = pd.NA  # the row's verdict is on spike probability
    return cells.dropna(subset=["value", "reference"]).assign(measure=measure)


@summary(SoundGroupTuning)
def sound_group_effects(restriction: Any = None) -> pd.DataFrame:
    """Sound groups against single calls, and their last calls against their first, paired by cell."""

    def describe(cells: pd.DataFrame) -> dict[str, Any]:
        verdicts = (
            cells.reindex(columns=["is_significant", "meets_published"]).astype("Float64").sum(min_count=1)
        )
        counts = {"n_significant": verdicts.is_significant, "n_published": verdicts.meets_published}
        return paired_comparison(cells.value, cells.reference) | counts

    cells = pd.concat([compared_cells(measure, restriction) for measure in COMPARISONS], ignore_index=True)
    return per_group(cells, describe, [*REGION, "measure"])
