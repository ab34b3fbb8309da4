"""Sound groups against single calls, across sessions (Kothari et al. 2018)."""

from typing import Any

import numpy as np
import pandas as pd

from batjoint.population.base import per_group, summary
from batjoint.population.sonar.comparisons import REGION, by_region, paired_evidence
from batjoint.schemas.jobs import master_of
from batjoint.schemas.sonar.gamma import GammaPower
from batjoint.schemas.sonar.group_tuning import SoundGroupTuning

COMPARISONS = {  # what is compared: its table, then the column for sound groups or last calls, then the other
    "range_sd_m": (SoundGroupTuning.Width, "group_sd_m", "single_sd_m"),
    "best_range_m": (SoundGroupTuning.Shift, "group_range_m", "single_range_m"),
    "gamma_rms_uv": (GammaPower.Cell, "group_rms_uv", "single_rms_uv"),
    "last_call_probability": (SoundGroupTuning.FirstLast, "last_probability", "first_probability"),
    "last_call_range_m": (SoundGroupTuning.FirstLast, "last_range_m", "first_range_m"),
}
_LOG_SCALES = {"range_sd_m": 1.0, "gamma_rms_uv": 20 / np.log(10)}  # the other measures are differences
_MATCHED_SINCE = 2  # the version of both steps
_OUTDATED = "some days were compared without matching their calls; run `batjoint populate --refresh`"


def compared_cells(measure: str, restriction: Any = None) -> pd.DataFrame:
    """The cells in one of the `COMPARISONS`, with `value`, `reference` and the `change` that is tested.

    The paper's pair stands under `published_`, and a cell may have only one pair. Ranges count only if tuned.
    """
    table, value, reference = COMPARISONS[measure]
    query = table & ({} if restriction is None else restriction)
    if measure.endswith("_m"):
        query &= (SoundGroupTuning.Cell & {"is_range_tuned": True}).proj()
    cells = by_region(query * master_of(table).proj("method_version", "parameters"))
    cells["is_outdated"] = cells.method_version < _MATCHED_SINCE
    for role, column in (("value", value), ("reference", reference)):
        cells[role] = cells[column]
        cells[f"published_{role}"] = cells[f"published_{column}"].mask(cells.is_outdated, cells[column])
    if measure in _LOG_SCALES:
        change = _LOG_SCALES[measure] * np.log(cells.value / cells.reference)
    else:
        change = cells.value - cells.reference
    cells = cells.assign(measure=measure, change=change.mask(cells.is_outdated))
    if measure == "last_call_range_m":
        cells["is_significant"] = pd.NA  # the row's verdict is on spike probability
    return cells[change.notna() | (cells.published_value - cells.published_reference).notna()]


def group_evidence(cells: pd.DataFrame) -> dict[str, Any]:
    """The test of one measure's `compared_cells`, and how many of them pass their own tests."""
    verdicts = cells.reindex(columns=["is_significant", "meets_published"]).astype("Float64")
    totals = verdicts.sum(min_count=1)
    levels = [parameters["alpha"] for parameters in cells.parameters[verdicts.is_significant.notna()]]
    return paired_evidence(cells, untested=_OUTDATED if cells.is_outdated.any() else None) | {
        "n_significant": totals.is_significant,
        "n_significant_by_chance": sum(levels) if levels else np.nan,
        "n_published": totals.meets_published,
    }


@summary(
    SoundGroupTuning,
    effects={"": "group less single, or last less first (m or probability; log ratio of SDs; gamma in dB)"},
)
def sound_group_effects(restriction: Any = None) -> pd.DataFrame:
    """Sound groups against single calls, and their last calls against their first, paired by cell."""
    tables = [
        per_group(compared_cells(measure, restriction), group_evidence, [*REGION, "measure"])
        for measure in COMPARISONS
    ]
    rows = pd.concat([table for table in tables if len(table)] or tables[:1])
    return rows.sort_values([*REGION, "measure"], ignore_index=True)
