"""Classes of midbrain cells across sessions (Kothari et al. 2018)."""

from typing import Any

import pandas as pd

from batjoint.population.base import per_group, summary
from batjoint.population.sonar.comparisons import REGION
from batjoint.population.units.cells import described
from batjoint.schemas.sonar.echo_responses import EchoResponse

CLASSES = ("sensory", "sensorimotor", "vocal_premotor", "unclassified")


@summary(EchoResponse)
def echo_cell_classes(restriction: Any = None) -> pd.DataFrame:
    """Numbers of sensory, sensorimotor, vocal premotor and unclassified cells."""

    def describe(cells: pd.DataFrame) -> dict[str, Any]:
        sensory = cells[cells.cell_class == "sensory"]
        return (
            {"n_cells": len(cells)}
            | {f"n_{name}": (cells.cell_class == name).sum() for name in CLASSES}
            | {
                "n_untested": cells.reason.count(),
                "n_answering_later_echoes": sensory.answers_later_echoes.sum(),
                "mean_latency_s": sensory.echo_latency_s.mean(),
                "median_spread_s": sensory.echo_spread_s.median(),
            }
        )

    return per_group(described(EchoResponse.Cell, restriction), describe, REGION)
