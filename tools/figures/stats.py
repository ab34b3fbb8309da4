"""Draws the figure of docs/methods/stats.md, and prints its rates, from simulated cells with no effect."""

from math import tau

import numpy as np
from simulated_lab import save

import batjoint as bj
from batjoint.analysis.stats.circular import rayleigh
from batjoint.analysis.stats.shuffles import BlockTest, block_sums

N_CELLS, N_FLIGHTS, BURST = 2000, 40, 4

if __name__ == "__main__":
    rng = np.random.default_rng(0)
    test, flight = BlockTest(rng, 1000), np.repeat(np.arange(N_FLIGHTS), BURST)
    # One burst in each flight, at a random phase.
    cells = rng.uniform(0, tau, (N_CELLS, N_FLIGHTS))[:, flight] + rng.normal(0, 0.4, (N_CELLS, len(flight)))
    p_values = {
        "Rayleigh test of spikes": [rayleigh(phases)[1] for phases in cells],
        "shuffle of whole flights": [
            test.turned(block_sums(np.exp(1j * phases), flight)) for phases in cells
        ],
    }
    canvas, axes = bj.panels(1, 2, size=(3.8, 2.6), sharey=True)
    for panel, (name, values) in zip(axes.flat, p_values.items(), strict=True):
        title = f"{name}: {np.mean(np.array(values) < 0.05):.1%} pass"
        print(title)
        panel.hist(values, np.linspace(0, 1, 21), weights=np.full(N_CELLS, 100 / N_CELLS))
        panel.axhline(5, color="black", lw=0.8, ls=":")
        panel.set(xlabel="p-value", ylabel="cells (%)")
        panel.set_title(title, size=10)
    save(canvas, "stats-calibration")
