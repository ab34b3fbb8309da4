"""Small simulated NWB files, as pynwb writes them."""

from contextlib import contextmanager
from datetime import UTC, datetime

import numpy as np


@contextmanager
def nwb(path, **about):
    """A file with two probes of four electrodes, in CA1 and MEC. It is written when the block ends."""
    import pynwb

    file = pynwb.NWBFile("simulated", "a", datetime(2025, 3, 14, 9, tzinfo=UTC), **about)
    for name, region in (("probeA", "CA1"), ("probeB", "MEC")):
        group = file.create_electrode_group(name, "", region, file.create_device(name))
        for i in range(4):
            file.add_electrode(group=group, location=region, rel_x=0.0, rel_y=20.0 * i)
    yield file
    with pynwb.NWBHDF5IO(path, "w") as io:
        io.write(file)


def add_voltage(file, name, rows, start_s=0.0, **more):
    """One second at 1 kHz in which each channel holds its electrode's row, in microvolts."""
    from pynwb.ecephys import ElectricalSeries

    region = file.create_electrode_table_region(list(rows), name)
    more = {"data": np.tile(np.int16(rows), (1000, 1)), "conversion": 1e-6} | more
    file.add_acquisition(
        ElectricalSeries(name=name, electrodes=region, rate=1000.0, starting_time=start_s, **more)
    )


def add_positions(file, **series):
    """Each series is (times, positions) or (times, positions, more keys)."""
    from pynwb.behavior import Position

    position = Position()
    for name, (time_s, data, *more) in series.items():
        position.create_spatial_series(name, data, "room", timestamps=np.float64(time_s), **dict(*more))
    file.create_processing_module("behavior", "").add(position)


def whole_day(path):
    """Units and LFP of both probes, two LEDs in two epochs, trials and a digital line."""
    from pynwb.behavior import BehavioralEvents

    with nwb(path) as file:
        for row in (0, 1, 4, 5):
            file.add_unit(spike_times=np.linspace(0.01, 1.9, 20 + row), electrodes=[row])
        add_voltage(file, "LFP", range(8))
        time_s = np.arange(30) / 30
        xy = np.c_[time_s, np.ones(30)]
        add_positions(
            file, **{f"led_{i}_series_{j}": (time_s + j - 1, xy + i / 50) for i in (0, 1) for j in (1, 2)}
        )
        file.add_trial(0.5, 1.0)
        lines = BehavioralEvents()
        lines.create_timeseries("poke", np.uint8([1, 0, 1, 0]), "n/a", timestamps=[0.25, 0.5, 1.0, 1.125])
        file.processing["behavior"].add(lines)
    return path
