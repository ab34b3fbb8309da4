"""Reading speed of the file formats, beside a peer where there is one. Every file is simulated.

Run from the repository's root: python benchmarks/readers.py
"""

import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import neo.rawio
import numpy as np
import pandas as pd

from batjoint import formats
from batjoint.specs.reader_keys import ReadOptions

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.support import vendor_files as vendor

RNG = np.random.default_rng(0)


def cpu_s(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def report(
    name: str, paths: list[Path], kind: str, peer: tuple[str, Callable[[], object]] | None = None
) -> None:
    def ours() -> None:
        stream = formats.read(paths, kind, ReadOptions())
        for _ in stream.chunks(10) if kind == "lfp" else ():
            pass

    megabytes = sum(file.stat().st_size for file in formats.files_of(paths, kind, ReadOptions())) / 1e6
    seconds = min(cpu_s(ours) for _ in range(2))
    beside = f"; {peer[0]} takes {cpu_s(peer[1]) / seconds:.2g} times as long" if peer else ""
    print(
        f"{name}: {megabytes:.0f} MB in {seconds:.2f} s, {megabytes / seconds:.0f} MB/s{beside}", flush=True
    )


def main(folder: Path) -> None:
    table = folder / "spikes.csv"
    spikes = {
        "time_s": np.sort(RNG.uniform(0, 4800, 3_000_000)).round(5),
        "unit_id": RNG.integers(1, 301, 3_000_000),
    }
    pd.DataFrame(spikes).to_csv(table, index=False)
    report("3,000,000 spikes as CSV", [table], "units", ("pandas.read_csv alone", lambda: pd.read_csv(table)))

    track = vendor.c3d(folder / "a.c3d", RNG.uniform(1, 99, (400_000, 3, 3)), np.zeros((400_000, 3)))
    report("C3D of 400,000 frames", [track], "tracking")

    counts = RNG.integers(-500, 500, 300_000).astype(np.int16)
    export = folder / "S.LFP"
    vendor.trodes(export / "S.timestamps.dat", time=20 * np.arange(len(counts), dtype=np.uint32))
    for contact in range(1001, 1385):
        vendor.trodes(export / f"S.LFP_nt{contact}ch1.dat", {"Voltage_scaling": 0.2}, voltage=counts)
    report("Trodes LFP, 384 files", [export], "lfp")

    channels = [
        vendor.ncs(folder / f"CSC{i}.ncs", [(1, np.tile(counts, 4))], name=f"CSC{i}") for i in range(32)
    ]
    report("Neuralynx .ncs, 32 files", channels, "lfp")

    plexon = vendor.plx(folder / "a.plx", [(40 * i, 1 + i % 2, i % 3) for i in range(50_000)], [])

    def with_neo() -> None:
        data = bytearray(plexon.read_bytes())
        data[160:172] = np.array([2025, 3, 14], "<i4").tobytes()  # neo needs a date
        plexon.write_bytes(data)
        neo.rawio.PlexonRawIO(plexon, progress_bar=False).parse_header()

    report("Plexon .plx, 50,000 spikes", [plexon], "units", ("neo's header pass alone", with_neo))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
