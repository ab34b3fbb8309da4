"""Model place cells beside the recorded ones."""

from typing import Any

import pandas as pd

from batjoint.analysis.stats.inference import t_test_p
from batjoint.population.base import DAY, GROUP, summary
from batjoint.population.units.cells import described
from batjoint.schemas.place.models import PlaceModel
from batjoint.schemas.place.remapping import RemappingIndex


@summary(PlaceModel)
def models_beside_data(restriction: Any = None) -> pd.DataFrame:
    """Mean sharpening of each place-cell model, and of the recorded cells by region and cell type."""
    cells = described(RemappingIndex.Cell, restriction)
    rows = []
    for (experiment_id, analysis_id), recorded in cells.groupby(GROUP[:2]):
        name = {"experiment_id": experiment_id, "analysis_id": analysis_id}
        days = (PlaceModel & recorded[DAY].drop_duplicates().to_dict("records")).keys()
        simulated = (PlaceModel.Cell & days[:1]).frame()  # every day holds the same simulation
        for source, groups in (
            ("recorded", recorded.groupby(GROUP[2:])),
            ("model", simulated.groupby(["model", "variant"])),
        ):
            for label, group in groups:
                index = group.sharpening_index.astype(float).dropna()
                outcome = {
                    "n_cells": len(index),
                    "mean_index": index.mean(),
                    "sem": index.sem(),
                    "p_value": t_test_p(index),
                }
                rows.append(name | {"source": source, "group": " ".join(label)} | outcome)
    return pd.DataFrame(
        rows, columns=[*GROUP[:2], "source", "group", "n_cells", "mean_index", "sem", "p_value"]
    )
