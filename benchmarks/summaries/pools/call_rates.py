"""Fruit bats that fly a loop, replay it at rest, and click.

On null days a bat clicks at one rate throughout, in pairs and in bouts, and that rate differs between bats and days.
Forli et al. 2025 show their rates in Extended Data Figures 2 and 12, but their text gives no numbers.
"""

import numpy as np
import pandas as pd
from pool import Check, Pool

from batjoint.simulate import study
from batjoint.simulate.behaviour.flights import ROUTES
from batjoint.simulate.replay import foraging
from batjoint.timeseries import Intervals

FLIGHT_GAIN, TURN_GAIN, REPLAY_GAIN, STEP_S = 5.0, 2.0, 0.1, 0.01


def write_day(folder, kind, animal, rng):
    pairs_hz = animal.uniform(0.8, 2.0) * rng.lognormal(0, 0.2)
    size = animal.normal(1, 0.2) * rng.normal(1, 0.1) * (kind == "planted")
    bursts = foraging.Bursts(30, cell_fraction=0.8, duration_s=(0.2, 0.3))
    day = foraging.simulate_foraging(rng, 14, 20, bursts, routes=ROUTES[2:3], rest_s=100, field_probability=1)

    time_s = np.arange(0, day.flights.track.time_s[-1], STEP_S)
    along = day.flights.fraction_at(time_s)
    gain = np.where(np.isnan(along), 1, FLIGHT_GAIN * np.where(np.abs(along - 0.5) < 0.15, TURN_GAIN, 1))
    gain[Intervals(day.events.start_s, day.events.stop_s).padded(0.1).contains(time_s)] = REPLAY_GAIN
    bouts = rng.gamma(4, 0.25, int(time_s[-1]) + 1)[time_s.astype(int)]
    first_s = time_s[rng.random(len(time_s)) < pairs_hz * gain**size * bouts * STEP_S]
    click_s = np.sort(np.r_[first_s, first_s + 0.024] + rng.uniform(0, 0.002, 2 * len(first_s)))

    study.write_table(folder / "track.csv", day.track_table()[::2], 4)
    study.write_table(folder / "spikes.csv", day.spike_table(), 4)
    study.write_table(folder / "calls.csv", pd.DataFrame({"time_s": click_s}), 5)
    return {
        "streams": [
            {"kind": "tracking", "path": "track.csv"},
            {"kind": "units", "path": "spikes.csv", "group": "probe1", "region": "CA1"},
            {"kind": "calls", "path": "calls.csv"},
        ]
    }


def check(event, size, sign):
    return Check(
        "call_rate_comparisons", f"{size}; Forli's text gives no size", where={"event": event}, sign=sign
    )


POOL = Pool(
    write_day,
    {
        "call_rate": {},
        "path_field": {"n_shuffles": 99},
        "replay": {"n_shuffles": 99, "n_published_shuffles": 20},
    },
    [
        check("flight", "5 times the rate at rest", 1),
        check("turn", "twice the rate in the rest of the flight", 1),
        check("sequence_replay", "a tenth of the rate at rest", -1),
        check("decoded_replay", "a tenth of the rate at rest", -1),
    ],
    n_animals={"null": 40, "planted": 6},
    n_days=2,
)
