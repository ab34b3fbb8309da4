"""Big brown bats among obstacles, on 22 to 27 flights a day, with 12 midbrain cells and an LFP.

Sound groups cluster near objects, more in some bats than in others, and gamma bursts are larger after near
echoes. The cells of a day share their calls, a gain that changes from flight to flight, and their LFP.
"""

import numpy as np
import pandas as pd
from pool import Check, Pool

from batjoint.simulate import study
from batjoint.simulate.sonar import day as sonar

N_CELLS, N_SITES, PITCH_UM, RATE_HZ = 12, 4, 100, 400
SHIFT_M, WIDTH_RATIO, POWER_RATIO, LAST_GAIN, LAST_SHIFT_M, DEPTH_R = -0.53, 0.70, 2.17, 1.5, -0.25, 0.5


def write_day(folder, kind, animal, rng):
    size = animal.normal(1, 0.2) * rng.normal(1, 0.1)  # of whatever is planted
    best_m, sd_m, probability = animal.normal(1.6, 0.12), animal.uniform(0.42, 0.55), animal.uniform(0.5, 0.8)
    range_exponent, is_near = animal.uniform(0, 0.6), animal.random() < 0.75
    in_groups, at_ends, by_depth = (size * (kind == name) for name in ("planted", "last", "depth"))
    trials = sonar.simulate_trials(rng, rng.integers(22, 28), is_near)
    shared = rng.lognormal(0, 0.25, len(trials.control_m))[(trials.call_s // sonar.TRIAL_S).astype(int)]

    depth_um = rng.uniform(0, PITCH_UM * (N_SITES - 1), N_CELLS)
    depth_z, r = (depth_um - depth_um.mean()) / depth_um.std(), DEPTH_R * by_depth
    range_z, width_z = r * depth_z + np.sqrt(1 - r**2) * rng.normal(size=(2, N_CELLS))
    trains = []
    for place_m, width_m in zip(best_m + 0.28 * range_z, sd_m * np.exp(0.3 * width_z), strict=True):
        cell = sonar.draw_cell(
            rng,
            "sensory",
            echo_probability=probability * rng.uniform(0.8, 1.2),
            best=(place_m, *rng.normal(0, 0.1, 2)),
            sd=(width_m, 0.4, 0.4),
            group_shift_m=SHIFT_M * in_groups,
            group_width_factor=WIDTH_RATIO**in_groups,
            last_call_factor=LAST_GAIN**at_ends,
            last_call_shift_m=LAST_SHIFT_M * at_ends,
        )
        trains.append(cell.spikes(trials, rng, shared))

    lfp = sonar.gamma_lfp(
        trials, rng, 1.0, (0,) * N_SITES, rate_hz=RATE_HZ, range_exponent=range_exponent
    ).read()
    time_s = np.arange(len(lfp)) / RATE_HZ
    ratios = POWER_RATIO ** (in_groups + by_depth * np.linspace(0, 0.5, N_SITES))
    lfp = lfp * np.transpose([sonar.group_envelope(trials, time_s, ratio) for ratio in ratios])
    np.save(folder / "lfp.npy", (lfp * np.interp(time_s, trials.call_s, shared)[:, None] ** 0.5).astype("f4"))
    sites = pd.DataFrame({"x_um": 0, "y_um": PITCH_UM * np.arange(N_SITES)})
    sites.to_csv(folder / "sites.csv", index=False)

    write_sorting(folder / "phy", trains, depth_um)
    markers = trials.markers(rng, rate_hz=120)
    columns = [f"{name}_{axis}_m" for name in markers.names for axis in "xyz"]
    head = pd.DataFrame(markers.position_m.reshape(-1, 9), columns=columns)
    study.write_table(folder / "head.csv", head.assign(time_s=markers.time_s), 5)
    study.write_table(folder / "calls.csv", pd.DataFrame({"time_s": trials.call_s}), 5)
    return {
        "objects": [{"id": f"pole{k}", "position_m": at} for k, at in enumerate(sonar.OBJECTS_M.tolist())],
        "streams": [
            {"kind": "tracking", "path": "head.csv"},
            {"kind": "calls", "path": "calls.csv"},
            {"kind": "units", "path": "phy", "rate_hz": 30_000, "group": "probe1", "region": "SC"},
            {"kind": "lfp", "path": "lfp.npy", "rate_hz": RATE_HZ, "group": "probe1", "probe": "sites.csv"},
        ],
    }


def write_sorting(folder, trains, depth_um):
    """A Phy folder in which each cell has a channel of its own, at its depth."""
    folder.mkdir(exist_ok=True)
    spikes = study.spike_table(trains)
    np.save(folder / "spike_times.npy", np.rint(spikes.time_s.to_numpy() * 30_000).astype(int))
    np.save(folder / "spike_clusters.npy", spikes.unit_id.to_numpy() - 1)
    np.save(folder / "templates.npy", np.eye(N_CELLS)[:, None] * np.sin(np.arange(60) / 10)[:, None])
    np.save(folder / "channel_positions.npy", np.c_[np.zeros(N_CELLS), depth_um])


def group_check(measure, size, sign, planted="planted"):
    return Check("sound_group_effects", size, where={"measure": measure}, sign=sign, planted=planted)


def depth_check(measure, size):
    return Check(
        "echo_tuning_by_depth", f"{size}; the paper finds none", where={"measure": measure}, planted="depth"
    )


FEW = {"n_shuffles": 99}
POOL = Pool(
    write_day,
    {
        "flight": {"min_duration_s": 0.5, "keep_cut_flights": True},
        "echo_tuning": FEW,
        "sound_group_tuning": FEW,
        "gamma_power": FEW,
    },
    [
        group_check("best_range_m", "0.53 m nearer (Kothari, Fig. 5F, mean of the cells)", -1),
        group_check("range_sd_m", "SD x 0.70 (Kothari, Fig. 5E, geometric mean of the cells)", -1),
        group_check("gamma_rms_uv", "power x 2.17 (Kothari, Fig. 6C, ratio of the medians)", 1),
        group_check("last_call_probability", "x 1.5; the paper's text gives no size", 1, "last"),
        group_check("last_call_range_m", "0.25 m nearer; the paper finds none", -1, "last"),
        depth_check("best_range_m", "r = 0.5"),
        depth_check("sd_m", "r = 0.5"),
        depth_check("gain_db", "1.7 dB from end to end"),
    ],
    n_animals={"null": 18, "planted": 7, "last": 6, "depth": 6},
    n_days=2,
    species="Eptesicus fuscus",
)
