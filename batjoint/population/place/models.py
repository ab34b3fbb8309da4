"""Model place cells beside the recorded ones."""

from typing import Any

import pandas as pd

from batjoint.analysis.stats.hierarchy import COLUMNS
from batjoint.analysis.stats.inference import t_test_p
from batjoint.population.base import GROUP, STUDY, days_of, summary
from batjoint.population.place.comparisons import matched_evidence
from batjoint.population.units.cells import described
from batjoint.schemas.place.models import PlaceModel
from batjoint.schemas.place.remapping import RemappingIndex

_SIMULATED = {"n_subjects": 0, "n_sessions": 0, "reason": "a simulation has no animals or days to test over"}


@summary(PlaceModel, effects={"": "matched sharpening index"})
def models_beside_data(restriction: Any = None) -> pd.DataFrame:
    """Mean sharpening of each place-cell model, and matched sharpening of the recorded cells by region and type."""
    rows = []
    for study, recorded in described(RemappingIndex.Cell, restriction).groupby(STUDY):
        for label, cells in recorded.groupby(GROUP[2:]):
            test = matched_evidence(cells, "matched_sharpening_index")
            rows.append(
                _row(study, "recorded", label, cells.matched_sharpening_index, cells.sharpening_index) | test
            )
        days = (PlaceModel & days_of(recorded)).keys()
        for label, cells in (
            (PlaceModel.Cell & days[:1]).frame().groupby(["model", "variant"])
        ):  # all days' are equal
            row = _row(study, "model", label, cells.sharpening_index, cells.sharpening_index)
            rows.append(row | _SIMULATED | {"effect": row["mean_index"]})
    described_by = ["source", "group", "n_cells", "mean_index", "sem"]
    return pd.DataFrame(
        rows, columns=[*STUDY, *described_by, *COLUMNS, "published_mean_index", "published_p_value"]
    )


def _row(study: tuple, source: str, label: tuple, index: pd.Series, published: pd.Series) -> dict[str, Any]:
    index, published = index.astype(float), published.astype(float)
    return dict(zip(STUDY, study, strict=True)) | {
        "source": source,
        "group": " ".join(label),
        "n_cells": index.count(),
        "mean_index": index.mean(),
        "sem": index.sem(),
        "published_mean_index": published.mean(),
        "published_p_value": t_test_p(published),
    }
