"""Ripple detection on simulated LFP: hits and false alarms, speed beside a peer, and a whole day.

python benchmarks/replay/ripples.py [accuracy] [peer] [day]
"""

import resource
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from batjoint.simulate.behaviour.flights import simulate_flights
from batjoint.simulate.replay.foraging import spaced_times
from batjoint.simulate.replay.ripples import save_npy, simulate_lfp
from batjoint.timeseries import BinaryFile

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests.support.foraging import find_ripples, with_slow_waves

CASES = {
    "1 channel": {"n_channels": 1},
    "4 channels": {"n_channels": 4},
    "32 channels": {"n_channels": 32},
    "32 channels, no sharp wave": {"n_channels": 32, "sharp_wave_ratio": 0},
    "32 channels, weak ripples": {"n_channels": 32, "ripple_uv": (55, 90)},
    "32 channels, 30 knocks": {"n_channels": 32, "n_knocks": 30},
    "16 channels, slow waves, few ripples": {"n_channels": 16, "ripples_per_min": 5},
    "1 channel, slow waves": {"n_channels": 1},
}

RULES = {"default": {}, "paper": {"guard_profile": False}, "stricter": {"z_before_smoothing": True}}


def simulate(minutes, ripples_per_min=15, **options):
    rng = np.random.default_rng(0)
    flights = simulate_flights(
        rng, 2 * minutes, rest_s=np.full(2 * minutes + 1, 27 * minutes / (minutes + 0.5))
    )
    ripple_s = spaced_times(rng, flights.rest, ripples_per_min * minutes)
    return (
        flights,
        ripple_s,
        simulate_lfp(rng, flights.session, ripple_s, flights.intervals, rate_hz=1500, **options),
    )


def accuracy():
    rows = []
    for name, options in CASES.items():
        flights, ripple_s, lfp = simulate(10, **options)
        lfp = replace(lfp, samples=lfp.read())
        if "slow waves" in name:
            lfp = with_slow_waves(lfp)
        for rule, changes in RULES.items():
            found, _ = find_ripples(lfp, flights.rest, **changes)
            apart_s = np.abs(found.time_s.to_numpy() - ripple_s[:, None])
            is_false, minutes = apart_s.min(axis=0) > 0.05, flights.rest.total_s / 60
            rows.append(
                {
                    "case": name,
                    "rule": rule,
                    "within 10 ms": np.mean(apart_s.min(axis=1) <= 0.01),
                    "in flight": flights.intervals.contains(found.time_s).sum(),
                    "false per min": is_false.sum() / minutes,
                    "strong false per min": (is_false & found.is_strong).sum() / minutes,
                }
            )
    print(pd.DataFrame(rows).round(3).to_string(index=False))


def peer():
    from ripple_detection import Kay_ripple_detector, filter_ripple_band

    flights, _, lfp = simulate(10, n_channels=32)
    lfp = replace(lfp, samples=lfp.read(), positions_um=None)  # so that both search all 32 channels
    find_ripples(replace(lfp, samples=lfp.samples[:30_000]), flights.rest)  # imports
    started = time.process_time()
    find_ripples(lfp, flights.rest)
    our_s = time.process_time() - started

    time_s = lfp.time_of(np.arange(lfp.n_samples))
    speed = 100.0 * flights.intervals.contains(time_s)
    started = time.process_time()
    Kay_ripple_detector(time_s, filter_ripple_band(lfp.samples), speed, lfp.rate_hz)
    their_s = time.process_time() - started
    print(f"batjoint {our_s:.2f} s, ripple_detection {their_s:.2f} s: {their_s / our_s:.1f} times faster")


def day():
    for minutes in (20, 80):
        flights, _, lfp = simulate(minutes, n_channels=128)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "lfp.npy"
            save_npy(lfp, path)
            stored = BinaryFile(
                path, np.int16, (lfp.n_samples, lfp.n_channels), np.load(path, mmap_mode="r").offset
            )
            started = time.process_time()
            find_ripples(replace(lfp, samples=stored), flights.rest)
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(
            f"{minutes} minutes of 128 channels: {time.process_time() - started:.1f} s, peak {memory:.0f} MiB"
        )


if __name__ == "__main__":
    for part in (day, accuracy, peer):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
