"""Fifty rounds of killing workers and restarting the database: python benchmarks/faults.py [ROUNDS] [DATABASE]

Each round kills a worker or the whole command at a random moment. Every fourth restarts the database first,
and every eighth crashes it. Each time the study is finished, its tables must equal an undisturbed run's, with
no job reserved and no array missing or damaged; a failure of any of that ends the script with an error.
"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
import batjoint as bj
from batjoint.database import inventory
from tests.support.benches import BACKENDS, bench_lab
from tests.support.faults import Study, torment

if __name__ == "__main__":
    n_rounds = int(sys.argv[1]) if sys.argv[1:] else 50
    for backend in sys.argv[2:] or BACKENDS:
        with bench_lab(backend) as (lab, mariadb):
            study = Study(lab, lab.folder.parent / "data", mariadb).add_days(8)
            try:
                n_caught, n_compared = torment(study, n_rounds, np.random.default_rng(1))
            finally:
                study.close()
            inventory.collect_garbage(bj.schema.connection)
            n_files, n_arrays = (
                len(list(lab.store.rglob("*.npy"))),
                len(inventory.referenced(bj.schema.connection)),
            )
            print(
                f"{backend}: {n_rounds} rounds, {n_rounds // 4} restarts; {n_caught} kills left a job reserved; "
                f"{n_compared} finished studies all equal the undisturbed one; "
                f"after gc, {n_files} files for {n_arrays} arrays",
                flush=True,
            )
