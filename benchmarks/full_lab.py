"""A lab of 500 sessions and 100,000 units: python benchmarks/full_lab.py [DATABASE...]

One simulated day of 200 units is ingested and populated, with every step named in its analysis; those that
need LFP, sound or an accelerometer are not applicable, which is the dearer case to tell. Its rows are then
copied under 499 other session ids. The copies share its stored arrays. Of the parts with over 1000 rows a
day, only the measures of the xy rate maps are copied.
"""

import shutil
import sys
import time
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).parents[1]))
import batjoint as bj
from batjoint.schemas.step import steps
from batjoint.simulate.place.flyway import write_study
from tests.support.benches import BACKENDS, bench_lab, timed

N_SESSIONS = 500
CELLS = {"stable": 80, "shifted": 40, "directional": 30, "untuned": 50}


def quick_analysis() -> dict[str, Any]:
    """Every step, with few shuffles: what matters here is the number of rows."""
    fewer = {"n_shuffles": 100, "n_trials": 2}
    return {
        step.step_name(): {name: n for name, n in fewer.items() if name in step.Params.model_fields}
        for step in steps()
    }


def ingest_another(data: Path, name: str) -> float:
    """Seconds to ingest a copy of the first day under this name."""
    spec = shutil.copytree(data / "day1", data / name) / "session.yaml"
    spec.write_text(spec.read_text().replace("day1", name))
    began = time.perf_counter()
    bj.ingest(spec)
    return time.perf_counter() - began


def multiply() -> None:
    connection = bj.schema.connection
    names = " UNION ALL ".join(f"SELECT 'copy{n:03}' AS copy_id" for n in range(1, N_SESSIONS))
    unchecked = (
        "SET session_replication_role = replica" if connection.is_postgres else "SET foreign_key_checks = 0"
    )
    connection.query(unchecked)
    for table in bj.schema.tables():
        columns = table.layout().columns
        rows = table & {"projection": "xy"} if table is bj.RateMap.Cell else table()
        if "session_id" in columns and (table is bj.RateMap.Cell or 0 < len(table) <= 1000):
            values = ", ".join(
                "copy_id" if name == "session_id" else connection.quote(name) for name in columns
            )
            connection.query(
                f"INSERT INTO {table.full_table_name} ({connection.quote(*columns)}) SELECT {values} "
                f"FROM ({names}) copies CROSS JOIN {table.full_table_name}{rows.where_clause()} ORDER BY copy_id"
            )
            connection.query(
                f"{'VACUUM ANALYZE' if connection.is_postgres else 'ANALYZE TABLE'} {table.full_table_name}"
            )
    connection.hang_up()


def build(data: Path) -> float:
    """Fill the connected lab. Seconds that a day's ingest took while it was empty."""
    write_study(data, 0, CELLS, epoch_s=200, analysis=quick_analysis())
    ingest_another(data, "warm")  # pays for imports and compiling
    bj.Session().delete(prompt=False)
    first_s = ingest_another(data, "first")
    assert bj.populate(display_progress=False)["error_list"] == []
    multiply()
    return first_s


def measure(folder: Path, first_s: float) -> None:
    n_jobs = len(bj.status())
    print(f"  {len(bj.Session)} sessions, {len(bj.Unit)} units, {len(bj.RateMap.Cell)} maps, {n_jobs} jobs")
    for command in (["status"], ["status", "--format", "json"], ["populate"]):
        wall_s, cpu_s = min(timed(*command, "--lab", folder) for _ in range(2))
        print(f"  batjoint {' '.join(command)}: {wall_s:.2f} s ({cpu_s:.2f} s of its own CPU)")
    maps = bj.RateMap.Cell & {"direction": "both", "projection": "xy"}
    maps &= "is_significant AND information_bits > 0.5"
    for name, epochs in {
        "in one epoch": bj.Epoch.keys(limit=1)[0]["epoch_id"],
        "in each epoch": None,
    }.items():
        began = time.perf_counter()
        chosen = maps & {"epoch_id": epochs} if epochs else maps
        cells = (chosen * bj.Unit * bj.ElectrodeGroup).frame("information_bits", "peak_rate_hz", "region")
        print(f"  place cells of all sessions {name}, {len(cells)} rows: {time.perf_counter() - began:.2f} s")
    ingest_another(folder / "data", "rewarm")  # as for the first: this connection is new
    last_s = ingest_another(folder / "data", "last")
    print(f"  ingesting a day: {first_s:.2f} s as the first, {last_s:.2f} s as one more", flush=True)


if __name__ == "__main__":
    for backend in sys.argv[1:] or BACKENDS:
        with bench_lab(backend, "--innodb-buffer-pool-size=1G", "--innodb-log-file-size=512M") as (lab, _):
            print(backend, flush=True)
            measure(lab.folder, build(lab.folder / "data"))
