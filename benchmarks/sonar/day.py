"""The CPU time of each step of the kothari-2018 preset on a large simulated day.

python benchmarks/sonar/day.py [N_FLIGHTS [N_UNITS [N_CHANNELS]]]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import batjoint as bj
from batjoint.database import startup
from batjoint.database.embedded import EmbeddedServer
from batjoint.demo import sonar as demo


def main(n_flights=150, n_units=300, n_channels=128):
    with tempfile.TemporaryDirectory() as temporary:
        data = Path(temporary) / "data"
        data.mkdir()
        n_kinds = len(demo.write(data, 0, n_flights).cells)
        spikes = pd.read_csv(data / "neurons" / "spikes.csv")
        copies = [spikes[spikes.unit_id == k % n_kinds + 1].assign(unit_id=k + 1) for k in range(n_units)]
        pd.concat(copies).sort_values("time_s").to_csv(data / "neurons" / "spikes.csv", index=False)
        lfp = np.load(data / "neurons" / "lfp.npy").astype(np.int16)
        np.save(data / "neurons" / "lfp.npy", lfp[:, np.arange(n_channels) % lfp.shape[1]])

        lab = startup.init(Path(temporary) / "lab")
        try:
            bj.ingest(data)
            timings = pd.DataFrame(
                bj.populate(restriction={"session_id": "neurons"}, timings=True)["timings"]
            )
            print(
                f"{len(bj.Vocalization.Call())} calls, {bj.EchoTuning.fetch1('n_profiled')} cells with a profile"
            )
            print(timings[["table", "cpu_s", "peak_memory_mib"]].round(1).to_string(index=False))
        finally:
            startup.disconnect()
            EmbeddedServer(lab).stop()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
