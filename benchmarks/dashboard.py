"""How fast the dashboard answers for an 80-minute day of 300 units, 150 flights and 20,000 calls (simulated).

python benchmarks/dashboard.py [LAB]

LAB keeps the populated lab for the next run. The dashboard is a real `batjoint dashboard` process. Times are
wall times at the client; the CPU times are of that process and leave out the database's.
"""

import re
import subprocess
import sys
import tempfile
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from html import unescape
from pathlib import Path
from urllib.parse import urlencode

import numpy as np
import pandas as pd
import psutil

import batjoint as bj
from batjoint.simulate.replay.foraging import Bursts, simulate_foraging, write_study

DAY = {"subject_id": "forager", "session_id": "day1", "analysis_id": "main"}
STEPS = {"rate_map": {}, "replay": {}, "vocalization": {}}


def build(folder: Path) -> None:
    rng = np.random.default_rng(0)
    day = simulate_foraging(
        rng, 150, 300, Bursts(n_replays=300, n_random=100), rest_s=4300, field_probability=0.2
    )
    calls = [{"kind": "calls", "path": "calls.csv"}]
    spec = write_study(folder / "data", day, analysis=STEPS, more_streams=calls)
    time_s = np.cumsum(rng.uniform(0.02, 0.44, 20_000))
    pd.DataFrame({"time_s": time_s}).to_csv(spec.parent / "calls.csv", index=False)
    bj.init(folder)
    bj.ingest(spec)
    assert not bj.populate()["error_list"]


def measure(url: str, server: psutil.Process) -> None:
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def get(path: str) -> tuple[bytes, float, float]:
        wall, cpu = time.perf_counter(), sum(server.cpu_times()[:2])
        with opener.open(url + path) as response:
            return response.read(), time.perf_counter() - wall, sum(server.cpu_times()[:2]) - cpu

    def at(kind: str, **settings: object) -> str:
        return f"{kind}?{urlencode(DAY | settings)}"

    replay_id = (bj.Replay.Event & "is_best").keys(limit=1)[0]["replay_id"]
    paths = {
        "lab": "",
        "experiment": "experiment?experiment_id=foraging",
        "session": at("session"),
        "unit": at("unit", group_id="probe1", unit_id=150),
        "replay": at("event", table="Replay.Event", replay_id=replay_id),
        "call": at("event", table="Vocalization.Call", call_id=10_000),
        "table, sorted and filtered": at(
            "table", table="RateMap.Cell", sort="-sparsity", **{"f.n_spikes": ">5"}
        ),
        "provenance": at("result", table="Replay"),
    }
    print("page (target 300 ms)          first    median   CPU median")
    for name, path in paths.items():
        wall, cpu = 1000 * np.array([get(path)[1:] for _ in range(8)]).T
        print(f"{name:<26}{wall[0]:6.0f} ms {np.median(wall[1:]):6.0f} ms {np.median(cpu[1:]):6.0f} ms")

    times = []
    for unit_id in (3, 70, 140, 210, 280):
        page, *spent = get(at("unit", group_id="probe1", unit_id=unit_id))
        figures = [unescape(source) for source in re.findall(r'<img src="(figure[^"]*)"', page.decode())]
        times.append(np.cumsum([spent, *(get(source)[1:] for source in figures)], axis=0)[[2, -1]])
    (first_s, first_cpu_s), (all_s, all_cpu_s) = np.max(times, axis=0)
    print(
        f"unit page and its first two figures, slowest of 5 (target 2 s): {first_s:.2f} s, CPU {first_cpu_s:.2f} s"
    )
    print(f"with all {len(figures)} figures: {all_s:.2f} s, CPU {all_cpu_s:.2f} s")

    with ThreadPoolExecutor(20) as readers:
        wall = [answer[1] for answer in readers.map(get, list(paths.values()) * 10)]
    print(f"20 readers at once, {len(wall)} pages: no error, median {np.median(wall):.2f} s")
    print(f"server memory: {server.memory_info().rss / 2**20:.0f} MiB")


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(sys.argv[1] if len(sys.argv) > 1 else scratch).resolve()
        command = [sys.executable, "-m", "batjoint", "--lab", str(folder)]
        try:
            bj.connect(folder) if (folder / "batjoint.toml").exists() else build(folder)
            with subprocess.Popen(
                [*command, "dashboard", "--port", "0"], stderr=subprocess.PIPE, text=True
            ) as server:
                try:
                    measure(
                        re.search(r"http://\S+/", server.stderr.readline())[0], psutil.Process(server.pid)
                    )
                finally:
                    server.terminate()
            began = time.perf_counter(), time.process_time()
            size_mb = bj.export_nwb(DAY, Path(scratch) / "day.nwb").stat().st_size / 1e6
            wall_s, cpu_s = time.perf_counter() - began[0], time.process_time() - began[1]
            print(f"NWB export: {size_mb:.0f} MB in {wall_s:.1f} s, CPU {cpu_s:.1f} s")
        finally:
            bj.disconnect()
            subprocess.run([*command, "db", "stop"], capture_output=True, check=False)


if __name__ == "__main__":
    main()
