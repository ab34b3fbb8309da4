"""A simulated day in the layout of the public session of Forli et al. 2025, with the truth as the authors' results."""

import matio
import numpy as np
import pandas as pd

from batjoint.simulate.replay.foraging import Bursts, simulate_foraging
from batjoint.simulate.replay.ripples import simulate_lfp
from batjoint.timeseries import Intervals

NAME = "Dataset_3_14543_240419"
NEURAL_START_S, MICROVOLTS = 3.0, 0.0183


def cell_column(items):
    cells = np.empty(len(items), object)
    for i, item in enumerate(items):
        cells[i] = np.reshape(item, (len(item), -1)) if len(item) else np.empty((0, 0))
    return cells


def struct(**fields):
    value = np.empty((1, 1), [(name, object) for name in fields])
    for name, field in fields.items():
        value[name][0, 0] = np.atleast_2d(field) if isinstance(field, float) else field
    return value


def _unit_table(trains, depths_um):
    """Both are by cluster id."""
    return pd.DataFrame(
        {
            "cluster_id": np.float64(list(trains)),
            "spikeTimes_usec": cell_column([1e6 * train for train in trains.values()]),
            "localSpikeTimes_usec": cell_column([1e6 * (train + 777) for train in trains.values()]),
            "spikePos_um": cell_column(
                [np.tile([20.0, depths_um[i]], (len(own), 1)) for i, own in trains.items()]
            ),
            "template": cell_column([np.zeros((61, 4))] * len(trains)),
        }
    )


def write(folder, seed=0, n_flights=8):
    """Two probes. On the first, cluster 99 is a part of cluster 0 that the sorter counted twice.

    Returns the day, and each probe's good spike trains by cluster id.
    """
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(seed)
    day = simulate_foraging(rng, n_flights, 12, Bursts(10), rest_s=60.0, background_hz=1.0, start_s=-12.677)
    flights, time_s = day.flights, day.flights.track.time_s
    stop_s = float(time_s[-1])

    def save(name, version="v7", **variables):
        matio.save_to_mat(folder / f"{name}.mat", variables, version=version)

    frames = 1.0 + np.searchsorted(time_s, [flights.start_s, flights.stop_s])
    track = {"t": time_s[None], "r": flights.track.position_m, "Fs": np.array([[1 / flights.track.step_s]])}
    save("Extracted_Behavior_240419", **track, f_smp=frames, r_lim=np.array([[0, 5.6], [0, 5.2], [0, 2.5]]))
    imu_s = np.arange(NEURAL_START_S, stop_s, 0.002)
    acc = rng.normal([0, 0, 1], 0.01, (len(imu_s), 3))
    acc[:, 2] += flights.intervals.contains(imu_s) * np.sin(2 * np.pi * 8 * imu_s)
    save("IMU_data", NP_imu=struct(acc=acc, gyr=0 * acc, t=imu_s[None], Fs=500.0))
    click_s = np.concatenate([np.arange(*span, 0.11) for span in flights.intervals])
    save("Detected_Clicks_240419_Mic1", Detected_Clicks=struct(times=click_s[:, None], fs=96_000.0))

    trains = [train[train > NEURAL_START_S] for train in day.spikes.times_s]
    good = {f"probe{p + 1}": {3 * i: own for i, own in enumerate(trains[6 * p : 6 * p + 6])} for p in (0, 1)}
    good["probe1"][99] = good["probe1"][0][::2] + 0.0004
    ripple_s = (day.events.start_s + day.events.stop_s).to_numpy() / 2
    ripple_s = np.sort(ripple_s[ripple_s > NEURAL_START_S + 2])
    for probe, own in good.items():
        depths_um = {i: 100.0 + 20 * (i % 99) for i in (*own, 1)}
        mua = _unit_table({1: np.sort(rng.uniform(NEURAL_START_S, stop_s, 300))}, depths_um)
        save(
            f"SU_kilosort4_outdir_{probe}", out=struct(good_units=_unit_table(own, depths_um), mua_units=mua)
        )
        lfp = simulate_lfp(
            rng, Intervals(NEURAL_START_S, stop_s), ripple_s, flights.intervals, n_channels=8, rate_hz=1250.0
        )
        rows = np.delete(np.arange(lfp.n_samples), np.arange(20_000, 20_008))  # a step of 7.2 ms
        red_out = struct(
            lfp=np.int16(np.round(lfp.read()[rows] / MICROVOLTS).clip(-32_000, 32_000)),
            t_ds=lfp.time_of(rows)[None],
            voltage_scaling=MICROVOLTS,
            sampling_freq=1250.0,
            channelPositions=lfp.positions_um,
        )
        save(f"LFP_{probe}", "v7.3", red_out=red_out)
        save(
            f"RPL_{probe}",
            RPL_out=struct(
                table=pd.DataFrame({"t": ripple_s, "amp": 6.0, "ch": 1.0, "dur": 0.05, "corr": 0.5})
            ),
        )
    merges = np.empty((1, 2), object)
    merges[0, 0], merges[0, 1] = cell_column([[0.0, 99.0]])[None], np.empty((0, 0))
    save(f"merges_{NAME}", merges=merges)
    save(f"BPC_{NAME}", best_prb_ch=np.array([[1.0, 3.0]]))
    return day, good
