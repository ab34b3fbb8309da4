"""The decoder beside pynapple's: 200 units, 30 bins, 20 ms windows every 5 ms, 10 minutes.

python benchmarks/place/decoder.py
"""

import time

import numpy as np
import pynapple as nap
import xarray as xr

import batjoint as bj

N_UNITS, N_BINS, DURATION_S, STEP_S, N_STEPS = 200, 30, 600, 0.005, 4
PIECE_S = 60  # pynapple holds windows x bins x units at once, so it is given the recording in pieces

rng = np.random.default_rng(0)
x = np.linspace(0, 1, N_BINS)
maps_hz = 0.1 + 15 * np.exp(-0.5 * ((x - rng.random((N_UNITS, 1))) / 0.08) ** 2)
# One spike per second and unit, on a 30 kHz clock that is offset from the edges of the windows.
trains = [
    (np.sort(rng.integers(30_000 * DURATION_S, size=DURATION_S)) + 0.5) / 30_000 for _ in range(N_UNITS)
]

timings = []
for _ in range(3):
    started = time.process_time()
    ours = bj.decode(trains, maps_hz, bj.Intervals(0, DURATION_S), N_STEPS * STEP_S, STEP_S)
    timings.append(time.process_time() - started)
our_s = float(np.median(timings))

group = nap.TsGroup(
    {unit: nap.Ts(train) for unit, train in enumerate(trains)}, nap.IntervalSet(0, DURATION_S)
)
curves = xr.DataArray(maps_hz, coords={"unit": np.arange(N_UNITS), "x": x})


def theirs(start_s, stop_s):
    return nap.decode_bayes(
        curves, group, nap.IntervalSet(start_s, stop_s), STEP_S, sliding_window_size=N_STEPS
    )[1]


theirs(0, 1)  # compiles
started = time.process_time()
pieces = [theirs(start_s, start_s + PIECE_S) for start_s in range(0, DURATION_S, PIECE_S)]
their_s = time.process_time() - started

# pynapple labels a window by its third step, and pads the windows at the ends of a piece.
time_s = np.concatenate([piece.t[N_STEPS:-N_STEPS] for piece in pieces]) - STEP_S / 2
peer = np.concatenate([piece.values[N_STEPS:-N_STEPS] for piece in pieces])
same = ours[np.rint((time_s - ours.time_s[0]) / STEP_S).astype(int)]
difference = np.abs(same.posterior - peer)[same.n_spikes > 0]
print(
    f"batjoint {our_s:.3f} s, pynapple {nap.__version__} {their_s:.1f} s: {their_s / our_s:.0f} times faster"
)
print(f"Largest difference in {len(difference)} windows with spikes: {difference.max():.1e}")
