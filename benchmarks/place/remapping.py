"""A simulated day of 100 units and three 40-minute epochs through the geva-sagiv-2016 preset.

Prints the time of each step, and planted against recovered.
"""

import tempfile
import time
from pathlib import Path

import pandas as pd

import batjoint as bj
from batjoint.database.embedded import EmbeddedServer
from batjoint.schemas.step import steps
from batjoint.simulate.place.flyway import write_study

COUNTS = {
    "stable": 20,
    "shifted": 30,
    "light_only": 5,
    "dark_only": 5,
    "directional": 15,
    "sharpened": 15,
    "interneuron": 10,
}


def populate():
    wall_s, total_s = time.perf_counter(), 0.0
    for step in steps():
        started = time.process_time()
        outcome = step.populate()
        assert not outcome["error_list"]
        total_s += time.process_time() - started
        if outcome["success_count"]:
            print(f"{step.label:16} {time.process_time() - started:5.1f} s")
    print(f"{'all steps':16} {total_s:5.1f} s of CPU, {time.perf_counter() - wall_s:.1f} s by the clock")


def compare(planted):
    cells = bj.RemappingIndex.Cell.frame().join(planted, on="unit_id")
    kinds = dict(list(cells.groupby("kind")))
    stable = kinds["stable"]
    print(f"stable: median index {stable.remapping_index.median():.3f}")
    print(cells.filter(regex="^(kind|matched_.*index)").groupby("kind").mean().round(3).to_string())
    print(f"stable: mean sharpening {stable.sharpening_index.mean():.4f}")
    shuffle = bj.population.remapping_against_shuffle({"unit_id": kinds["shifted"].unit_id.tolist()})
    print("shifted:", shuffle.filter(regex="index|published|^effect$").round(2).to_dict("records"))
    on_off = cells.groupby([cells.kind.str.endswith("_only"), "unit_id"]).is_on_off.any()
    print(f"on/off: {on_off[True].sum()} of {len(on_off[True])} found")
    directional = bj.Directionality.Cell.frame().join(planted, on="unit_id").query("kind == 'directional'")
    print(f"directional: {directional.is_significant.sum()} of {len(directional)} found")
    index, widening = kinds["sharpened"].matched_sharpening_index, kinds["sharpened"].widening
    print(f"sharpened: {(index > 0).sum()} of {len(index)} positive")
    print(f"sharpened: rank correlation with the planted widening {index.corr(widening, 'spearman'):.2f}")
    print(bj.PlaceModel.Run.frame()[["model", "mean_sharpening_index", "p_value"]].to_string(index=False))


def main():
    with tempfile.TemporaryDirectory() as folder:
        lab = bj.init(folder)
        try:
            flyway, cells = write_study(Path(folder, "data"), 0, COUNTS, epoch_s=2400, rest_s=(4, 12))
            print(f"{len(flyway.flights)} flights, {len(cells)} units")
            bj.ingest(Path(folder, "data"))
            populate()
            rows = [(cell.kind, cell.dark.sigma_m / cell.light.sigma_m) for cell in cells]
            compare(pd.DataFrame(rows, range(1, len(rows) + 1), ["kind", "widening"]))
        finally:
            bj.disconnect()
            EmbeddedServer(lab).stop()


if __name__ == "__main__":
    main()
