"""Ripple detection on simulated LFP: hits and false alarms, speed beside a peer, and a whole day.

python benchmarks/ripples.py [accuracy] [peer] [day]
"""

import resource
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from batjoint.analysis import ripples
from batjoint.simulate.flights import simulate_flights
from batjoint.simulate.foraging import spaced_times
from batjoint.simulate.ripples import save_npy, simulate_lfp
from batjoint.timeseries import BinaryFile

CASES = {
    "1 channel": {"n_channels": 1},
    "4 channels": {"n_channels": 4},
    "32 channels": {"n_channels": 32},
    "32 channels, no sharp wave": {"n_channels": 32, "sharp_wave_ratio": 0},
    "32 channels, weak ripples": {"n_channels": 32, "ripple_uv": (55, 90)},
    "32 channels, 30 knocks": {"n_channels": 32, "n_knocks": 30},
}


def simulate(minutes, **options):
    rng = np.random.default_rng(0)
    flights = simulate_flights(
        rng, 2 * minutes, rest_s=np.full(2 * minutes + 1, 27 * minutes / (minutes + 0.5))
    )
    ripple_s = spaced_times(rng, flights.rest, 15 * minutes)
    return (
        flights,
        ripple_s,
        simulate_lfp(rng, flights.session, ripple_s, flights.intervals, rate_hz=1500, **options),
    )


def detect(lfp, rest, **changes):
    params = ripples.RippleParams(**changes)
    channels, within = ripples.choose_channels(lfp, rest, params), ripples.searchable(lfp, rest, params)
    candidates = ripples.merge_peaks(
        ripples.find_power_peaks(lfp, channels, within, params), params.min_distance_s
    )
    profile = ripples.depth_profile(lfp, channels, candidates.time_s.to_numpy(), params)
    return ripples.keep_typical(candidates, profile, params)[0]


def accuracy():
    rows = []
    for name, options in CASES.items():
        flights, ripple_s, lfp = simulate(10, **options)
        lfp = replace(lfp, samples=lfp.read())
        for z_before_smoothing in (False, True):
            found = detect(lfp, flights.rest, z_before_smoothing=z_before_smoothing)
            apart_s = np.abs(found.time_s.to_numpy() - ripple_s[:, None])
            is_false, minutes = apart_s.min(axis=0) > 0.05, flights.rest.total_s / 60
            rows.append(
                {
                    "case": name,
                    "z_before_smoothing": z_before_smoothing,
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
    detect(replace(lfp, samples=lfp.samples[:30_000]), flights.rest)  # imports
    started = time.process_time()
    detect(lfp, flights.rest)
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
            detect(replace(lfp, samples=stored), flights.rest)
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(
            f"{minutes} minutes of 128 channels: {time.process_time() - started:.1f} s, peak {memory:.0f} MiB"
        )


if __name__ == "__main__":
    for part in (day, accuracy, peer):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
