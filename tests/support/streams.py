"""Editing the tiny experiment's streams."""

import numpy as np
import pandas as pd

from tests.support.days import write_day, write_experiment

TRACK = {"kind": "tracking", "path": "track.csv"}
UNITS = {"kind": "units", "path": "spikes.csv", "group": "probe1"}


def day_with(folder, *streams, analyses=None, **more):
    """The spec of the tiny day with these streams. Its track.csv and spikes.csv are written afresh."""
    write_experiment(folder, analyses)
    return write_day(folder, streams=list(streams), **more)


def write_table(path, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(columns).to_csv(path, index=False)


def write_spikes(path, trains):
    """`trains` maps unit ids to times."""
    ids = np.repeat(list(trains), [len(train) for train in trains.values()])
    write_table(path, time_s=np.concatenate(list(trains.values())), unit_id=ids)


def shift_times(path, by_s=0.0, scale=1.0):
    table = pd.read_csv(path)
    table.assign(time_s=table["time_s"] * scale + by_s).to_csv(path, index=False)
