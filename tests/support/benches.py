"""What the server benchmarks share: a lab on each database, and timed commands."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import batjoint as bj
from tests.support.labs import stop
from tests.support.mariadb import MariaDb

BACKENDS = ("postgresql", "mariadb")


@contextlib.contextmanager
def bench_lab(backend, *mariadb_options):
    """A new connected lab in a temporary folder, and its MariaDB if it has one."""
    with tempfile.TemporaryDirectory(prefix="batjoint-benchmark-") as scratch, contextlib.ExitStack() as end:
        folder, server = Path(scratch) / "lab", None
        if backend == "mariadb":
            server = MariaDb(Path(scratch) / "mariadb", *mariadb_options).start()
            end.callback(server.stop)
        end.callback(stop, folder)
        end.callback(bj.disconnect)
        yield bj.init(folder, server and server.url, password=server and server.password), server


def timed(*arguments):
    """Wall seconds of a whole batjoint command, and the CPU seconds of its own processes."""
    before, began = os.times(), time.perf_counter()
    ended = subprocess.run(
        [sys.executable, "-m", "batjoint", *map(str, arguments)], capture_output=True, text=True
    )
    assert ended.returncode == 0, ended.stderr
    return time.perf_counter() - began, sum(os.times()[2:4]) - sum(before[2:4])
