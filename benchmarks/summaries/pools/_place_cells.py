"""What the pools of place share: bursty spikes, and a day's files."""

import numpy as np

from batjoint.simulate import study

FRAME_S = 0.04


def bursts(rng, time_s, rate_hz, burst_size):
    """Spikes at a mean of `rate_hz` in the frames at `time_s`, in bursts of that mean size."""
    events = np.repeat(time_s, rng.poisson(rate_hz * FRAME_S / burst_size))
    sizes = rng.geometric(1 / burst_size, len(events))
    place = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    onsets_s = events + FRAME_S * rng.uniform(-0.5, 0.5, len(events))
    return np.sort(np.repeat(onsets_s, sizes) + place * rng.uniform(0.004, 0.008))


def write_streams(folder, position_m, trains_by_region):
    time_s = FRAME_S * np.arange(len(position_m))
    study.write_table(folder / "track.csv", study.track_table(time_s, position_m), 3)
    streams = [{"kind": "tracking", "path": "track.csv"}]
    for region, trains in trains_by_region.items():
        study.write_table(folder / f"{region}.csv", study.spike_table(trains), 5)
        streams.append({"kind": "units", "path": f"{region}.csv", "group": region, "region": region})
    return streams
