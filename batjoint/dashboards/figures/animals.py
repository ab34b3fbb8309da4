"""Drawing each animal as a point."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from batjoint.dashboards.figures.base import COLOURS

_MARKERS = "o^sDv"
_MAX_NAMED = 10


class Animals:
    """Gives each of a study's animals one colour and marker, in every panel of a figure."""

    def __init__(self, subject_ids: Any) -> None:
        self._names = sorted(set(subject_ids))

    def style(self, name: str) -> dict[str, Any]:
        index = self._names.index(name)
        colour, marker = COLOURS[index % len(COLOURS)], _MARKERS[index % len(_MARKERS)]
        return {"color": colour, "marker": marker, "markersize": 5.5, "markeredgecolor": "white", "zorder": 4}

    def draw(
        self, axes: Axes, at: float, values: pd.Series, across: bool = False, width: float = 0.3
    ) -> None:
        """One point for each animal in the index of `values`, side by side at x = `at`, or at y if `across`."""
        for name, value in values.dropna().items():
            place = at + width * ((self._names.index(name) + 0.5) / len(self._names) - 0.5)
            axes.plot(*((value, place) if across else (place, value)), linestyle="", **self.style(str(name)))

    def name(self, axes: Axes) -> None:
        """A legend below the figure."""
        if 0 < len(self._names) <= _MAX_NAMED:
            marks = [axes.plot([], [], linestyle="", **self.style(name))[0] for name in self._names]
            names = [name.replace("$", r"\$") for name in self._names]
            options = {"frameon": False, "fontsize": "small", "handletextpad": 0.1, "columnspacing": 0.8}
            axes.figure.legend(marks, names, loc="outside lower center", ncols=min(len(names), 5), **options)


def animal_means(rows: pd.DataFrame, values: Any) -> pd.Series:
    """For each animal, the mean of its days' means of a column, as the summaries weigh them."""
    numbers = (rows[values] if isinstance(values, str) else pd.Series(values)).to_numpy(
        float, na_value=np.nan
    )
    days = rows[["subject_id", "session_id"]].assign(value=numbers).groupby(["subject_id", "session_id"])
    return days.value.mean().groupby("subject_id").mean()
