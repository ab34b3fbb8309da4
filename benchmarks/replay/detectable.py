"""How often the effects that replay calls detectable are found. They should be 80% of the time.

python benchmarks/replay/detectable.py
"""

import numpy as np
import pandas as pd

from batjoint.analysis.replay.chance import Shuffles, judge_day, surrogate_days
from batjoint.analysis.replay.order_tests import LineTest, rank_test
from batjoint.analysis.replay.parameters import ReplayParams

PARAMS, N_CELLS = ReplayParams(), 40
CENTRES = (np.arange(N_CELLS) + 0.5) / N_CELLS
MAPS_HZ = 0.2 + 20 * np.exp(-0.5 * ((np.linspace(0, 1, 30) - CENTRES[:, None]) / 0.08) ** 2)
SCATTERS = (0.05, 0.1, 0.15, 0.2, 0.27, 0.35, 0.5)  # of the cells' times, as a share of the replay's duration


def shuffles(rng, n_paths):
    return Shuffles(surrogate_days(rng, N_CELLS, PARAMS), np.arange(N_CELLS), n_paths, PARAMS, rng)


def event(rng, n_active, scatter):
    """Two spikes of each of some cells, in a replay of 300 ms."""
    cell = rng.permutation(N_CELLS)[:n_active]
    time_s = rng.normal(np.repeat(0.3 * rng.normal(CENTRES[cell], scatter), 2), 0.005)
    return np.sort(time_s), np.repeat(cell, 2)[np.argsort(time_s)]


def of_events(rng, method, n_active, n_paths):
    """The share found at the scatter that makes the mean statistic the detectable one."""
    line, rows = LineTest(MAPS_HZ, PARAMS.traverse_s), []
    for scatter in np.repeat(SCATTERS, 100):
        (time_s, cell), null = event(rng, n_active, scatter), shuffles(rng, n_paths)
        if method == "sequence":
            row = rank_test(time_s, cell, np.ones(len(cell)), null)
            shortfall = row["detectable_correlation"] - row["order_correlation"]
        else:
            row = line(time_s, cell, PARAMS.min_log_ratio, null)[0]
            shortfall = row["detectable_log_ratio"] - row["line_log_ratio"]
        rows.append((scatter, shortfall, row["is_significant"]))
    means = pd.DataFrame(rows).groupby(0).mean()
    return np.interp(0, means[1], means[2], left=np.nan, right=np.nan)


def of_days(rng):
    """The shares of days with 100 bursts that exceed chance: as they are, and with the detectable replays."""
    outcomes = []
    for _ in range(100):
        null = shuffles(rng, 1)
        for _ in range(100):
            rank_test(*event(rng, 16, 100), np.ones(32), null)
        before = judge_day([null.evidence], PARAMS.alpha)
        for _ in range(before["detectable_n_replays"]):
            rank_test(*event(rng, 16, 0.05), np.ones(32), null)
        outcomes.append(
            (before["exceeds_chance"], judge_day([null.evidence], PARAMS.alpha)["exceeds_chance"])
        )
    return np.mean(outcomes, axis=0)


if __name__ == "__main__":
    random = np.random.default_rng(0)
    for name in ("sequence", "decoded"):
        for sizes in ((10, 2), (16, 8), (30, 4)):
            print(
                f"{name}, {sizes[0]} cells, {sizes[1]} paths: {of_events(random, name, *sizes):.2f}",
                flush=True,
            )
    print("days without and with detectable_n_replays:", of_days(random))
