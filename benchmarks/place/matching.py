"""The published and the matched indices of unchanged fields, when the dark has half the spikes or half the flights."""

from dataclasses import replace

import numpy as np
import pandas as pd

import batjoint as bj
from batjoint.simulate.place import flyway as sim

N_DAYS, N_CELLS, EPOCH_S = 4, 50, 450
KINDS = {
    "place": {"sigma_m": 0.28, "peak_hz": 4, "floor_hz": 0.3},
    "broad": {"sigma_m": 0.45, "peak_hz": 6, "floor_hz": 10},
}
INDICES = ["sharpening_index", "coherence_sharpening_index", "remapping_index"]


def draw_cell(rng, kind, gain, burst_size):
    field = replace(sim.draw_field(rng), **KINDS[kind])
    dark = replace(field, peak_hz=gain * field.peak_hz, floor_hz=gain * field.floor_hz)
    return sim.Cell(kind, field, dark, burst_size=burst_size, rest_hz=0)


def day(rng, design, halved):
    flyway = sim.simulate_flyway(rng, EPOCH_S, sim.EPOCHS[: len(design)])
    markers, epochs = flyway.markers(rng), flyway.epochs.rename(columns={"id": "epoch_id"})
    flights = bj.find_flights(
        (markers.time_s, markers.position_m[:, 0]), min_speed_mps=0.2, min_duration_s=0.5
    )
    if halved == "flights":
        epochs.loc[1, "stop_s"] -= EPOCH_S / 2
    labels = pd.DataFrame(
        [(kind, size) for kind in KINDS for size in (1, 2)] * N_CELLS, columns=["kind", "burst_size"]
    )
    cells = [draw_cell(rng, kind, 0.5 if halved == "spikes" else 1, size) for kind, size in labels.to_numpy()]
    trains = [sim.fire(rng, flyway, cell) for cell in cells]
    options = {"directions": ["both"], "projections": ["xy", "xz"], "n_shuffles": 1}
    maps = bj.compute_rate_maps(trains, flights.track, flights, epochs=epochs, **options)
    found = bj.measure_remapping(maps, design=design, split_by="never", n_matched_draws=3).cells
    return labels.assign(halved=halved).join(found[[*INDICES, *(f"matched_{name}" for name in INDICES)]])


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    designs = ["ABA", "AB"] * (N_DAYS // 2)
    rows = pd.concat(day(rng, design, halved) for halved in ("spikes", "flights") for design in designs)
    groups = rows.groupby(["halved", "kind", "burst_size"])
    print(
        groups.mean().round(3).to_string(),
        "\nstandard errors:\n",
        groups.sem().round(3).to_string(header=False),
    )
