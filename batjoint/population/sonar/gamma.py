"""The timing of gamma across sessions (Kothari et al. 2018)."""

from typing import Any

import pandas as pd

from batjoint.population.base import per_group, summary
from batjoint.population.sonar.comparisons import REGION
from batjoint.population.units.cells import described
from batjoint.schemas.sonar.gamma import GammaPower


@summary(GammaPower)
def gamma_latencies(restriction: Any = None) -> pd.DataFrame:
    """When gamma peaks after echo-evoked spikes, averaged over cells."""
    cells = described(GammaPower.Cell, restriction)
    names = {f"{kind}_peak_latency_s": kind for kind in ("group", "single")}
    long = cells.rename(columns=names).melt(REGION, list(names.values()), "calls").dropna()

    def describe(group: pd.DataFrame) -> dict[str, Any]:
        return {
            "n_cells": len(group),
            "mean_latency_s": group.value.mean(),
            "sd_latency_s": group.value.std(),
        }

    return per_group(long, describe, [*REGION, "calls"])
