"""The speed of the rhythm steps, in processor time, on simulated data.

python benchmarks/rhythms/speed.py fit                   the 500-start fit beside 500 plain SciPy fits
python benchmarks/rhythms/speed.py day [--preset NAME]   300 units and 80 minutes, through the database
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.optimize import curve_fit

import batjoint as bj
from batjoint.analysis.signals.correlograms import correlogram
from batjoint.analysis.stats.sine_fit import SineFitter
from batjoint.simulate.behaviour.flights import ROUTES
from batjoint.simulate.rhythms.day import COUNTS, simulate_rhythm_day, write_study

STEPS = ("Wingbeat", "LfpCycle", "ThetaBout", "PhaseLock", "Oscillation", "PhasePrecession", "Sweep")


def equation_1(t, a, b, c, d, f, tau1, tau2, tau3):
    slow = a * np.exp(-np.abs(t) / tau1) * (np.cos(2 * np.pi * f * t) + 1) + b * np.exp(-np.abs(t) / tau2)
    return slow + c * np.exp(-(t**2) / tau3**2) + d


def plain_r2(lag_s, counts, rng, n_starts):
    """The paper's procedure: bounded fits of all eight parameters from uniformly random starts."""
    m, best = counts.max(), np.inf
    low, high = np.array([0, 0, -m, 0, 1.5, 0.1, 0.1, 1e-6]), np.array([m, m, m, m, 20, 100, 100, 0.05])
    for _ in range(n_starts):
        try:
            found = curve_fit(equation_1, lag_s, counts, rng.uniform(low, high), bounds=(low, high))[0]
        except RuntimeError:
            continue
        best = min(best, ((counts - equation_1(lag_s, *found)) ** 2).sum())
    return 1 - best / (len(counts) * counts.var())


def fit(options):
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    day = simulate_rhythm_day(
        rng, 60, dict.fromkeys(("sweeping", "wingbeat_precessing", "lfp_locked", "bursty"), 1)
    )
    fitter = SineFitter(np.arange(201) * 0.01, (1.5, 20.0), 500)
    fitter.fit(np.arange(201.0))  # compiles
    for kind, train in zip(day.cells.kind, day.trains, strict=True):
        lag_s, counts = correlogram(train, bin_s=0.01, max_lag_s=2)
        counts[200] = np.delete(counts, 200).max()
        started = time.process_time()
        r2 = fitter.fit(counts[200:]).r2
        between = time.process_time()
        peer_r2 = plain_r2(lag_s, counts.astype(float), rng, 500)
        ours_s, peer_s = between - started, time.process_time() - between
        print(
            f"{kind:20} R2 {r2:.5f} in {ours_s * 1000:.0f} ms;"
            f" SciPy {peer_r2:.5f} in {peer_s:.1f} s; {peer_s / ours_s:.0f} times",
            flush=True,
        )


def prepare(folder, preset):
    rng = np.random.default_rng(0)
    planted = simulate_rhythm_day(
        rng, 150, {kind: 5 * n for kind, n in COUNTS.items()}, routes=ROUTES, rest_s=29
    )
    analysis = {"preset": preset, "theta_bout": {}, "sweep": {}}
    spec = write_study(folder / "data", rng, planted, {"main": analysis}, n_channels=8, lfp_rate_hz=1500.0)
    n_spikes = sum(map(len, planted.trains))
    print(
        f"{preset}: {len(planted.trains)} units, {n_spikes} spikes, {planted.flights.session.total_s / 60:.0f} minutes",
        flush=True,
    )
    bj.init(folder / "lab")
    bj.connect(folder / "lab")
    bj.ingest(spec)
    for step in (bj.Flight, bj.Ensemble, bj.FlightPath, bj.PathField, bj.Ripple, bj.Vocalization):
        step.populate(display_progress=False)


def measure(folder):
    bj.connect(folder / "lab")
    total_s = 0.0
    for name in STEPS:
        started = time.process_time()
        getattr(bj, name).populate(display_progress=False)
        assert len(getattr(bj, name)()) == 1, f"{name} did not run"
        total_s += (spent_s := time.process_time() - started)
        print(f"{name:16} {spent_s:5.1f} s", flush=True)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(f"{'all':16} {total_s:5.1f} s, peak memory {peak:.0f} MiB")


def day(options):
    from batjoint.cli import main

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # Each stage has a process of its own, so that the simulator's memory is not counted.
        stages = (
            (prepare, (folder, options.preset)),
            (measure, (folder,)),
            (main, (["db", "stop", "--lab", str(folder / "lab")],)),
        )
        for target, arguments in stages:
            process = multiprocessing.get_context("spawn").Process(target=target, args=arguments)
            process.start()
            process.join()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("fit", "day"))
    parser.add_argument("--preset", default="forli-2025")
    arguments = parser.parse_args()
    {"fit": fit, "day": day}[arguments.part](arguments)
