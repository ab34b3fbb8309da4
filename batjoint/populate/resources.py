"""The cores, time and memory that a worker uses."""

import os
import re
import resource
import sys
from pathlib import Path
from typing import Any

_THREAD_VARIABLES = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR")


def n_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def use_one_thread() -> None:
    """Hold this process to one thread: the libraries that are loaded, those that will be, and its children."""
    from threadpoolctl import threadpool_limits

    os.environ.update({f"{name}_NUM_THREADS": "1" for name in _THREAD_VARIABLES}, VECLIB_MAXIMUM_THREADS="1")
    threadpool_limits(1)
    pool: Any = sys.modules.get("numba.np.ufunc.parallel")
    if pool and pool._is_initialized:
        pool.set_num_threads(1)  # once its threads exist, Numba refuses another variable
        return
    os.environ["NUMBA_NUM_THREADS"] = "1"
    if pool:
        sys.modules["numba"].core.config.reload_config()
        pool.NUM_THREADS = 1  # it read the setting when it was imported


def cpu_seconds() -> float:
    """Of this process and its finished children."""
    used = [resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
    return sum(usage.ru_utime + usage.ru_stime for usage in used)


def reset_peak_memory() -> None:
    """Only Linux can. Elsewhere the peak is that of the process's life so far."""
    if os.access("/proc/self/clear_refs", os.W_OK):
        Path("/proc/self/clear_refs").write_text("5")


def peak_memory_mib() -> float:
    status = Path("/proc/self/status")
    if status.exists() and (found := re.search(r"VmHWM:\s*(\d+)", status.read_text())):
        return int(found[1]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
