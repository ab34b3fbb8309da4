"""Two workers against one, on a simulated study of several days: python benchmarks/workers.py [DAYS] [DATABASE]

It needs two idle cores. Times are of the whole command, after a first day has filled the kernel cache.
"""

import shutil
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))
import batjoint as bj
from batjoint.schemas.step import steps
from batjoint.simulate.place.flyway import write_study
from tests.support.benches import BACKENDS, bench_lab, timed
from tests.support.faults import contents

CELLS = {"stable": 20, "shifted": 10, "directional": 10, "untuned": 10}


def write_days(folder: Path, n_days: int) -> None:
    for number in range(n_days, 0, -1):
        write_study(folder, number, CELLS)
        spec = folder / "day1" / "session.yaml"
        spec.write_text(spec.read_text().replace("day1", f"day{number}"))
        shutil.move(folder / "day1", folder / f"day{number}")


if __name__ == "__main__":
    n_days = int(sys.argv[1]) if sys.argv[1:] else 12
    for backend in sys.argv[2:] or BACKENDS:
        with bench_lab(backend) as (lab, _):
            write_days(lab.folder / "data", n_days)
            bj.ingest(lab.folder / "data")
            timed("populate", "--session", "day1", "--lab", lab.folder)
            seconds, results = {}, {}
            for workers in (1, 2):
                for step in (bj.Flight, bj.Ensemble):
                    step().delete(prompt=False)
                seconds[workers] = timed("populate", "--workers", workers, "--lab", lab.folder)
                results[workers] = contents(
                    [t.label for step in steps() for t in (step, *step.part_tables())]
                )
            (one, one_cpu), (two, two_cpu) = seconds.values()
            print(
                f"{backend}, {n_days} days: one worker {one:.1f} s ({one_cpu:.1f} s CPU), two {two:.1f} s "
                f"({two_cpu:.1f} s CPU), {one / two:.2f} times as fast; equal tables: {results[1] == results[2]}",
                flush=True,
            )
