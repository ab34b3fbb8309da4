"""Whether the tests of sweeps see the theta sequences of real rats on linear tracks.

python benchmarks/rhythms/sweeps_in_rats.py FOLDER

FOLDER holds rat-hafting2008 and rat-hc11. Theta takes the wing beat's place. The second rat has no LFP, so half
of its cells give the phase and the others are decoded. Each is also run with its phase 20 s late.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import io, signal

import batjoint as bj


def hafting(folder):
    def read(name):
        return io.loadmat(folder / f"rat-hafting2008/11684-20020710_{name}.mat", squeeze_me=True)

    track, trains = read("POS"), [read(name)["cellTS"] for name in ("T5C1", "T7C1", "T8C1")]
    eeg = read("eeg")["EEG"].astype(float)
    return track["post"], track["posx"] / 100, trains, np.arange(len(eeg)) / 250, eeg


def hc11(folder):
    time_s, x_m = np.genfromtxt(folder / "rat-hc11/position.txt").T
    spike_s, cell = np.load(folder / "rat-hc11/spikes_unrounded.npy").T
    edges_s = np.arange(time_s[0], time_s[-1], 0.004)
    trains = [spike_s[cell == one] for one in np.unique(cell) if one % 2]
    return time_s, x_m, trains, edges_s[:-1] + 0.002, np.histogram(spike_s[cell % 2 == 0], edges_s)[0] * 1.0


def plain_swing_m(time_s, x_m, trains, paths, phase):
    """The range over six phases of how far a spike's field lies ahead. Fields are modes of the spikes' places."""
    rows = []
    for path in paths.repeated:
        heading = np.sign(path.points_m[-1, 0] - path.points_m[0, 0])
        for train in trains:
            fired_s = train[path.flights.contains(train)]
            if len(fired_s) > 50:
                at_m = heading * np.interp(fired_s, time_s, x_m)
                near = np.abs(at_m - at_m[(np.abs(at_m - at_m[:, None]) < 0.1).sum(axis=0).argmax()]) < 0.25
                sixth = phase[1][np.searchsorted(phase[0], fired_s[near]) - 1] // (np.pi / 3)
                rows.append(pd.DataFrame({"sixth": sixth, "ahead_m": at_m[near].mean() - at_m[near]}))
    return np.ptp(pd.concat(rows).groupby("sixth").ahead_m.mean())


for rat in (hafting, hc11):
    time_s, x_m, trains, wave_s, wave = rat(Path(sys.argv[1]))
    seen = np.isfinite(x_m) & (np.diff(time_s, prepend=-np.inf) > 0)
    time_s, x_m = time_s[seen], x_m[seen]
    theta = signal.sosfiltfilt(signal.butter(2, (6, 10), "bandpass", fs=250, output="sos"), wave)
    phase_rad = np.angle(-signal.hilbert(theta)) % (2 * np.pi)
    runs = bj.find_flights((time_s, x_m), min_speed_mps=0.1, min_length_m=1.0)
    paths = bj.cluster_paths(runs.track, runs)
    fields = bj.compute_path_fields(trains, paths, bin_m=0.04, n_shuffles=20)
    for lag_s in (0, 20):
        phase = (wave_s, np.roll(phase_rad, 250 * lag_s))
        options = {
            "min_cells": 1,
            "min_decoded_fraction": 0,
            "step_s": 0.02,
            "n_surrogates": 5,
            "n_shifts": 2,
        }
        found = bj.find_sweeps(trains, paths, phase, fields=fields, **options)
        row, plain_m = found.summary, plain_swing_m(time_s, x_m, trains, paths, phase)
        print(
            f"{rat.__name__}, phase {lag_s} s late: {row['n_flights']} runs, p = {row['p_value']:.3f}, detectable "
            f"{row['detectable_amplitude_m']:.3f} m; amplitude beyond the surrogates' "
            f"{found.averages.excess_amplitude_m[0]:.3f} m; plain swing {plain_m:.3f} m; "
            f"{found.flights.traded_fraction.mean():.0%} of the spikes traded",
            flush=True,
        )
