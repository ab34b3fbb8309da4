"""`hierarchical_test` on simulated studies, beside pooled cells, a resampling bootstrap and a permutation of animals.

Each entry is the share of studies that pass. Animals, days and cells each add noise of one standard deviation
unless the row says otherwise. A study has 3 days of each animal, and 3 to 29 cells a day.
"""

import itertools

import numpy as np
import pandas as pd
from scipy import stats

from batjoint.analysis.stats.hierarchy import evidence

N_STUDIES, N_DAYS, N_RESAMPLES = 1000, 3, 400


def study(rng: np.random.Generator, n_animals: int, animals: str) -> pd.DataFrame:
    sizes = rng.integers(3, 30, n_animals * N_DAYS)
    day = np.repeat(np.arange(len(sizes)), sizes)
    own = {
        "differ": rng.normal(size=n_animals),
        "alike": np.zeros(n_animals),
        "skewed": rng.exponential(size=n_animals) - 1,
    }[animals]
    y = own[day // N_DAYS] + rng.normal(size=len(sizes))[day] + rng.normal(size=len(day))
    return pd.DataFrame({"subject_id": day // N_DAYS, "session_id": day, "y": y})


def peers(rng: np.random.Generator, rows: pd.DataFrame) -> dict[str, float]:
    days = rows.groupby("session_id").y.agg(["mean", "sem"])
    n = len(days) // N_DAYS
    drawn = N_DAYS * rng.integers(n, size=(N_RESAMPLES, n, 1)) + rng.integers(
        N_DAYS, size=(N_RESAMPLES, n, N_DAYS)
    )
    resampled = rng.normal(days["mean"].to_numpy()[drawn], days["sem"].to_numpy()[drawn]).mean(axis=(1, 2))
    animals = days["mean"].to_numpy().reshape(n, N_DAYS).mean(axis=1)
    flipped = np.array(list(itertools.product((1, -1), repeat=n))) @ animals
    return {
        "pooled cells": stats.ttest_1samp(rows.y, 0).pvalue,
        "resampling": 2 * min((resampled > 0).mean(), (resampled < 0).mean()),
        "permutation": (np.abs(flipped) >= abs(animals.sum()) - 1e-9).mean(),
    }


def main() -> None:
    rng, lines = np.random.default_rng(0), []
    for (animals, effect), n_animals in itertools.product(
        [("differ", 0), ("alike", 0), ("skewed", 0), ("differ", 3)], (3, 6)
    ):
        studies = (
            study(rng, n_animals, animals).assign(y=lambda rows, e=effect: rows.y + e)
            for _ in range(N_STUDIES)
        )
        p = pd.DataFrame({"batjoint": evidence(rows, "y")["p_value"]} | peers(rng, rows) for rows in studies)
        lines.append({"animals": animals, "effect": effect, "n_animals": n_animals, **(p < 0.05).mean()})
    print(pd.DataFrame(lines).to_string(index=False))


if __name__ == "__main__":
    main()
