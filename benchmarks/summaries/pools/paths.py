"""Four repeated paths of 3 to 13 m, each flown eight times (Forli et al. 2025).

Animals differ in how long their paths are, and animals and days in speed, rate and field size. The cells of a day
share a gain that changes from flight to flight. They burst. Spacing and count cannot both be free of length, so
each kind is the other's null.

- `fixed`: fields have one size and one density in metres, and each path has its own cells.
- `scaled`: the same cells fire on every path, at the same shares of it, so their fields stretch with the path.
"""

import numpy as np
from pool import Check, Pool

from pools._place_cells import FRAME_S, bursts, write_streams

N_CELLS, N_REPEATS, N_PATHS = 40, 8, 4
PERCHES_M = np.array([[1, 1, 2], [-1, 1, 2], [-1, -1, 2], [1, -1, 2]], dtype=float)


def arc(path, length_m):
    """A function from the share of the way to a point on a circle's arc between two perches."""
    start, stop = PERCHES_M[path], PERCHES_M[(path + 1) % N_PATHS]
    angles = np.linspace(0.01, 3.1, 2000)
    half = np.interp(length_m / 2, angles / np.sin(angles), angles)
    middle, along = (start + stop) / 2, (stop - start) / 2

    def at(share):
        angle = half * (2 * share[:, None] - 1)
        return middle + (
            np.sin(angle) * along + (np.cos(angle) - np.cos(half)) * middle * [1, 1, 0]
        ) / np.sin(half)

    return at


def write_day(folder, kind, animal, day):
    def varied(sd):
        return animal.lognormal(0, sd) * day.lognormal(0, sd)

    lengths_m = np.clip(varied(0.1) * np.exp(day.uniform(np.log(3.5), np.log(12), N_PATHS)), 3.1, 12.9)
    speed_mps, peak_hz, sigma_m, burst_size = (
        3 * varied(0.08),
        18 * varied(0.15),
        0.4 * varied(0.1),
        1 + 0.5 * varied(0.3),
    )
    exponent, per_m = animal.normal(1, 0.2), 2.5 * varied(0.1)
    if kind == "fixed":
        has_field = day.random((N_CELLS, N_PATHS)) < per_m * lengths_m / N_CELLS
        centre = np.where(has_field, day.random(has_field.shape), np.inf)
        width = sigma_m / lengths_m
    else:
        centre = np.where(day.random((N_CELLS, 1)) < 0.5, day.random((N_CELLS, 1)), np.inf).repeat(
            N_PATHS, axis=1
        )
        width = sigma_m * (lengths_m / 6.5) ** exponent / lengths_m

    frames, arcs = [], [arc(path, length_m) for path, length_m in enumerate(lengths_m)]
    for path in list(range(N_PATHS)) * N_REPEATS:
        time_s = np.arange(
            0, duration_s := (lengths_m[path] / speed_mps + 0.3) * day.lognormal(0, 0.05), FRAME_S
        )
        flown = np.cumsum(np.tanh(time_s / 0.2) * np.tanh((duration_s - time_s) / 0.2))
        share = np.pad(flown / flown[-1], 20, "edge")
        gain = np.pad(np.full(len(time_s), day.lognormal(0, 0.25)), 20)
        frames.append(np.c_[arcs[path](share), share, gain, np.full(len(share), path)])
    frames = np.concatenate(frames)
    share, gain, path = frames[:, 3], frames[:, 4], frames[:, 5].astype(int)
    fields = np.exp(-0.5 * ((share - centre[:, path]) / width[path]) ** 2)
    rates_hz = 0.3 + gain * peak_hz * day.lognormal(0, 0.3, (N_CELLS, 1)) * fields
    trains = [bursts(day, FRAME_S * np.arange(len(frames)), rate, burst_size) for rate in rates_hz]
    return {
        "streams": write_streams(
            folder, frames[:, :3] + day.normal(0, 0.003, (len(frames), 3)), {"CA1": trains}
        )
    }


STRETCHED = "fields stretch with the path, so that as many cells span it (Extended Data Fig. 8)"
MEASURES = {
    "mean_width_m": (STRETCHED, "fixed", "scaled"),
    "mean_spacing_m": (STRETCHED, "fixed", "scaled"),
    "n_place_cells": ("2.5 more cells for each metre (the paper finds no change)", "scaled", "fixed"),
}

POOL = Pool(
    write_day,
    {"flight": {}, "flight_path": {}, "path_field": {"n_shuffles": 99}, "path_decoding": {}},
    [
        *(
            Check("fields_against_length", size, prefix, {"measure": measure}, null=null, planted=planted)
            for measure, (size, null, planted) in MEASURES.items()
            for prefix in ("", "rank_sum_")
        ),
        *(
            Check(
                "decoding_by_ensemble",
                "each path has its own cells (Extended Data Fig. 4)",
                prefix,
                null="scaled",
                planted="fixed",
            )
            for prefix in ("", "ks_")
        ),
    ],
    n_animals={"fixed": 16, "scaled": 16},
)
