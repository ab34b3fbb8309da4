"""Accuracy of the default sorter on simulated tetrodes: python benchmarks/units/sorting.py [SEED...]"""

import sys
import tempfile
import time
from pathlib import Path

from batjoint.analysis.units.sorting import sort_spikes
from batjoint.simulate.units.wideband import RATE_HZ, UV_PER_COUNT, accuracy, simulate_tetrode
from batjoint.timeseries import Signal


def main() -> None:
    for seed in [int(word) for word in sys.argv[1:]] or [1, 2, 3]:
        truth, started = simulate_tetrode(seed), time.process_time()
        with tempfile.TemporaryDirectory() as scratch:
            units = sort_spikes(
                Signal(truth.counts, RATE_HZ, gain=UV_PER_COUNT), "tridesclous2", {}, Path(scratch), 0
            )
        print(f"seed {seed}: {len(units)} units from 60 s in {time.process_time() - started:.0f} CPU s")
        for height, true_s in zip(truth.peak_to_noise, truth.spike_times_s, strict=True):
            print(
                f"  {height:5.1f} x noise: accuracy {accuracy(true_s, [unit.time_s for unit in units]):.3f}"
            )


if __name__ == "__main__":
    main()
