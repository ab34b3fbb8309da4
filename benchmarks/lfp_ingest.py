"""Speed and memory of `batjoint ingest` on a simulated 384-channel LFP: python benchmarks/lfp_ingest.py [GB]

It needs twice that much free space in the temporary folder. The peer is a plain copy with two checksums, of
the raw file and of the stored one, which is the least that an ingest has to do.
"""

import hashlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

N_CHANNELS = 384
EXPERIMENT = "experiment: speed\nsubjects: [{id: bat}]\nanalyses: {main: {ensemble: {}}}\n"
SESSION = """
experiment: experiment.yaml
subject: bat
session: day{rate_hz}
streams:
  - {{kind: lfp, path: lfp.bin, format: binary, dtype: int16, n_channels: 384, rate_hz: {rate_hz}, gain: 0.195}}
"""


def batjoint(*arguments: object) -> tuple[float, float, float]:
    """Wall seconds, CPU seconds and peak MiB of one command."""
    started = time.perf_counter()
    command = [sys.executable, "-c", "from batjoint.cli import main; main()", *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"batjoint {arguments[0]} failed")
    return time.perf_counter() - started, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def plain_copy(source: Path, target: Path) -> tuple[float, float]:
    wall, cpu, checksums = time.perf_counter(), time.process_time(), (hashlib.sha256(), hashlib.sha256())
    with source.open("rb") as read, target.open("wb") as written:
        while block := read.read(1 << 25):
            for checksum in checksums:
                checksum.update(block)
            written.write(block)
        written.flush()
        os.fsync(written.fileno())
    target.unlink()
    return time.perf_counter() - wall, time.process_time() - cpu


def main() -> None:
    gigabytes = float(sys.argv[1]) if len(sys.argv) > 1 else 2.2
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        block = np.random.default_rng(0).integers(-500, 500, (10_000, N_CHANNELS), dtype=np.int16)
        with (folder / "lfp.bin").open("wb") as file:
            for _ in range(int(gigabytes * 1e9 / block.nbytes) + 1):
                block.tofile(file)
        megabytes = (folder / "lfp.bin").stat().st_size / 1e6
        wall_s, cpu_s = plain_copy(folder / "lfp.bin", folder / "copy.bin")
        print(
            f"{megabytes:.0f} MB; plain copy: {megabytes / wall_s:.0f} MB/s, {megabytes / cpu_s:.0f} MB per "
            "CPU s"
        )
        (folder / "experiment.yaml").write_text(EXPERIMENT)
        batjoint("init", folder / "lab")
        try:
            for rate_hz, what in ((2500, "stored as it is"), (30000, "resampled to 1250 Hz")):
                (folder / "session.yaml").write_text(SESSION.format(rate_hz=rate_hz))
                wall_s, cpu_s, mib = batjoint("ingest", folder / "session.yaml", "--lab", folder / "lab")
                print(
                    f"{rate_hz} Hz, {what}: {megabytes / wall_s:.0f} MB/s, {megabytes / cpu_s:.0f} MB per "
                    f"CPU s, peak {mib:.0f} MiB"
                )
        finally:
            batjoint("db", "stop", "--lab", folder / "lab")


if __name__ == "__main__":
    main()
