"""A simulated day of the size of Forli 2025, from the hardware's formats to every result.

    python benchmarks/full_day.py [--minutes 80] [--units 300] [--channels 128] [--workers 2] [--keep DIR]

It prints the time and peak memory of ingest and of each step, and planted against recovered. The files take
8 GB and the lab 2 GB. With --keep they stay in DIR, and a later run with the same sizes reuses them.
"""

import argparse
import multiprocessing
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import batjoint as bj
from batjoint.database.embedded import EmbeddedServer
from batjoint.simulate.behaviour.flights import FEEDER_M, ROUTES
from batjoint.simulate.replay.foraging import Bursts, plant_bursts
from batjoint.simulate.replay.ripples import simulate_lfp
from batjoint.simulate.rhythms import day as rhythm_day
from batjoint.simulate.rhythms import phase_coding
from batjoint.simulate.sonar import audio
from batjoint.timeseries import Intervals

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.support import vendor_files

TICK_HZ, LFP_HZ, UV_PER_COUNT, G_PER_COUNT = 30_000, 1_500, 0.195, 0.000061
# The neural recorder is the session clock. On the others, session time is offset + scale * own time.
CORTEX, SOUND = (-4.2, 1 + 80e-6), (-2.6, 1 - 60e-6)
EXPERIMENT = f"""
experiment: full-size
notes: Simulated data.
subjects: [{{id: bat01, species: Rousettus aegyptiacus}}]
arenas: [{{id: room, sites: [{{id: feeder, position_m: {list(FEEDER_M)}, is_feeder: true}}]}}]
analyses:
  main: {{preset: forli-2025, rate_map: {{}}, directionality: {{}}}}
"""
SESSION = """
experiment: experiment.yaml
subject: bat01
session: day1
streams:
  - {kind: events, id: ttl, path: S.rec/S.DIO}
  - {kind: units, path: S.rec/kilosort4, group: probe1, region: CA1}
  - {kind: lfp, path: S.rec/S.LFP, group: probe1}
  - {kind: accelerometer, path: S.rec/S.analog}
  - {kind: tracking, path: flights.c3d, sync: {channel: 0, reference: ttl, offset_s: -4}}
  - {kind: audio, path: microphone.wav, sync: {channel: 1, reference: ttl, offset_s: -3}}
"""


def own_time(session_s, clock):
    return (session_s - clock[0]) / clock[1]


def append(path, field, values, **settings):
    """Add records to a Trodes export."""
    if not path.exists():
        vendor_files.trodes(path, settings, **{field: values[:0]})
    with path.open("ab") as file:
        values.tofile(file)


def write_recorder(folder, rng, day, trains, ripple_s, pulse_s, n_channels):
    stop_s = day.flights.session.stop_s[0]
    edges = np.c_[pulse_s, pulse_s + 0.05].ravel()
    state = np.resize(np.uint8([1, 0]), len(edges))
    ticks = np.rint(np.r_[0, edges] * TICK_HZ).astype("u4")
    vendor_files.trodes(
        folder / "S.DIO/S.dio_Controller_Din1.dat", time=ticks, state=np.r_[np.uint8(0), state]
    )

    spike_s = np.concatenate(trains)
    order = np.argsort(spike_s)
    order = order[(spike_s[order] > 0) & (spike_s[order] < int(stop_s) - 1)]
    clusters = np.repeat(np.arange(len(trains)), [len(train) for train in trains])
    labels = "cluster_id\tKSLabel\n" + "".join(f"{unit}\tgood\n" for unit in range(len(trains)))
    vendor_files.phy(
        folder / "kilosort4", np.rint(spike_s[order] * TICK_HZ), clusters[order], cluster_KSLabel=labels
    )

    lfp = simulate_lfp(rng, day.flights.session, ripple_s, Intervals(), n_channels=n_channels, rate_hz=LFP_HZ)
    acceleration = phase_coding.accelerometer(rng, day.flights, day.wingbeat)
    for first_s in range(0, int(stop_s), 100):
        last_s = min(first_s + 100, int(stop_s))
        ticks = np.arange(first_s * TICK_HZ, last_s * TICK_HZ, dtype="u4")
        for name in ("S.time", "S.analog"):
            append(folder / name / "S.timestamps.dat", "time", ticks)
        counts = np.rint(acceleration.read(first_s * 500, last_s * 500) / G_PER_COUNT).clip(-32768, 32767)
        for axis, values in zip("XYZ", counts.astype("i2").T, strict=True):
            append(
                folder / f"S.analog/S.analog_Headstage_Accel{axis}.dat",
                "voltage",
                values.repeat(TICK_HZ // 500),
            )
        ticks = ticks[:: TICK_HZ // LFP_HZ].copy()
        append(folder / "S.LFP/S.timestamps.dat", "time", ticks)
        values_uv = (
            lfp.read(first_s * LFP_HZ, last_s * LFP_HZ) + np.float32(day.lfp.at(ticks / TICK_HZ))[:, None]
        )
        for channel, values in enumerate(np.rint(values_uv / UV_PER_COUNT).astype("i2").T.copy(), start=1):
            append(
                folder / f"S.LFP/S.LFP_nt1{channel:03}ch1.dat",
                "voltage",
                values,
                Voltage_scaling=UV_PER_COUNT,
            )


def write_tracking(path, day, pulse_s):
    time_s = np.arange(int(own_time(day.flights.session.stop_s[0], CORTEX) * 120)) / 120
    session_s = CORTEX[0] + CORTEX[1] * time_s
    markers_mm = 1000 * day.flights.track.at(session_s)[:, None] + [[12, 0, 0], [-6, 10, 0], [-6, -10, 0]]
    is_high = Intervals(pulse_s, pulse_s + 0.05).contains(session_s)
    vendor_files.c3d(path, np.nan_to_num(markers_mm), 5.0 * is_high[:, None])


def write_sound(path, rng, day, click_s, pulse_s):
    import soundfile

    duration_s = own_time(day.flights.session.stop_s[0], SOUND)
    recording = audio.Recording([audio.tongue_clicks(own_time(click_s, SOUND), rng)], duration_s)
    edges = np.ceil(own_time(np.c_[pulse_s, pulse_s + 0.05], SOUND) * 192_000).astype(int)
    with soundfile.SoundFile(path, "w", 192_000, 2, "PCM_16", format="RF64") as file:
        for index, block in enumerate(recording.blocks(5.0)):
            line = np.zeros_like(block)
            for first, stop in (edges - index * 960_000).clip(0, len(block)):
                line[first:stop] = 16_000
            file.write(np.hstack([block, line]))


def simulate(folder, minutes, n_units, n_channels):
    rng = np.random.default_rng(0)
    counts = {kind: count * n_units // 60 for kind, count in rhythm_day.COUNTS.items()}
    day = rhythm_day.simulate_rhythm_day(rng, round(150 * minutes / 80), counts, routes=ROUTES, rest_s=29)
    foraging = plant_bursts(rng, day.flights, day.fields, day.trains, Bursts(round(5 * minutes)))
    ripple_s = (foraging.events.start_s + foraging.events.stop_s).to_numpy() / 2
    click_s = audio.click_times(day.flights.start_s, day.flights.stop_s, rng)
    pulse_s = np.arange(1.0, day.flights.session.stop_s[0] - 2, 3.0)
    write_recorder(folder / "S.rec", rng, day, foraging.spikes.times_s, ripple_s, pulse_s, n_channels)
    write_tracking(folder / "flights.c3d", day, pulse_s)
    write_sound(folder / "microphone.wav", rng, day, click_s, pulse_s)
    (folder / "experiment.yaml").write_text(EXPERIMENT)
    (folder / "session.yaml").write_text(SESSION)
    (folder / "truth.pickle").write_bytes(pickle.dumps((day.cells, foraging, ripple_s, click_s)))


def near(planted_s, found_s, tolerance_s):
    hits = Intervals(planted_s - tolerance_s, planted_s + tolerance_s).index(found_s)
    return f"{len(set(hits[hits >= 0]))}, and {(hits < 0).sum()} others"


def recovered(cells, day, ripple_s, click_s):
    flights = (bj.FlightPath.Member * bj.Flight.Event).frame()
    flights["path"] = day.flights.path_at((flights.start_s + flights.stop_s) / 2)
    path = flights.groupby("path_id").path.agg(lambda paths: paths.mode()[0])
    fields = (bj.PathField.Cell & "is_place_cell").frame("peak_fraction")
    is_on_centre = (
        abs(fields.peak_fraction - day.cells.centre[fields.unit_id, fields.path_id.map(path)]) < 0.05
    )
    drift = bj.ClockFit.frame().set_index("stream_id").drift_ppm
    rows = [
        ("tracking clock drift, ppm", f"{1e6 * (CORTEX[1] - 1):.0f}", f"{drift['tracking']:.1f}"),
        ("audio clock drift, ppm", f"{1e6 * (SOUND[1] - 1):.0f}", f"{drift['audio']:.1f}"),
        ("flights", len(day.flights.start_s), len(bj.Flight.Event)),
        ("repeated paths", len(ROUTES), len(path)),
        ("place fields, within 5% of the path", np.isfinite(day.cells.centre).sum(), is_on_centre.sum()),
        ("ripples, within 10 ms", len(ripple_s), near(ripple_s, bj.Ripple.Event.to_arrays("time_s"), 0.01)),
        ("clicks, within 1 ms", len(click_s), near(click_s, bj.Vocalization.Call.to_arrays("time_s"), 0.001)),
        ("wing beat, Hz", rhythm_day.WINGBEAT_HZ, f"{bj.Wingbeat.fetch1('frequency_hz'):.2f}"),
    ]
    replays = (bj.Replay.Event & "is_significant AND is_best").frame(
        "method", "path_id", "start_s", "stop_s", "direction"
    )
    for method in ("sequence", "decoded"):
        found = replays[replays.method == method].assign(path=replays.path_id.map(path))
        rows.append(
            (
                f"{method} replays, right path and direction",
                len(day.replays),
                day.recovered(found).is_right.sum(),
            )
        )
    for table, coding in ((bj.PhaseLock.Cell, "locked"), (bj.PhasePrecession.Cell, "precessing")):
        for reference in ("wingbeat", "lfp"):
            planted = cells.index[cells.kind == f"{reference}_{coding}"]
            found = (table & {"reference": reference} & "is_significant").to_arrays("unit_id")
            rows.append((f"cells {coding}, {reference}", len(planted), planted.isin(found).sum()))
    phase_rad, p_value = bj.Sweep.fetch1("sweep_phase_rad", "p_value")
    sweeps = f"{np.degrees(phase_rad):.0f}, p = {p_value:.3f}"
    rows.append(("sweep phase, degrees", f"{np.degrees(rhythm_day.SWEEP_PHASE_RAD):.0f}", sweeps))
    return pd.DataFrame(rows, columns=["simulated", "planted", "recovered"])


def run(folder, options):
    data = folder / f"{options.minutes}-minutes-{options.units}-units-{options.channels}-channels"
    if not (data / "truth.pickle").exists():
        shutil.rmtree(data, ignore_errors=True)
        sizes = (data, options.minutes, options.units, options.channels)
        writer = multiprocessing.get_context("spawn").Process(target=simulate, args=sizes)
        writer.start()
        writer.join()
        if writer.exitcode:
            raise SystemExit("The simulation failed.")
        os.sync()
    shutil.rmtree(folder / "lab", ignore_errors=True)
    lab = bj.init(folder / "lab")
    try:
        began = time.perf_counter()
        ingest = subprocess.Popen([sys.executable, "-m", "batjoint", "ingest", data, "--lab", lab.folder])
        _, status, usage = os.wait4(ingest.pid, 0)
        ingest_s = time.perf_counter() - began
        result = {"error_list": ["ingest"]} if status else bj.populate(workers=options.workers, timings=True)
        total_s = time.perf_counter() - began
        if result["error_list"]:
            raise SystemExit(f"Failed: {result['error_list']}")
        costs = result["timings"].set_index("table")[["wall_s", "cpu_s", "peak_memory_mib"]]
        costs.loc["(ingest)"] = ingest_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024
        print(costs.sort_values("wall_s", ascending=False).round(1).to_string(), end="\n\n")
        print(recovered(*pickle.loads((data / "truth.pickle").read_bytes())).to_string(index=False))
        print(f"\nIngest and populate with {options.workers} workers: {total_s:.0f} s", end="; ")
        print(f"largest process {costs.peak_memory_mib.max():.0f} MiB")
    finally:
        bj.disconnect()
        EmbeddedServer(lab).stop()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    for flag, default in (("--minutes", 80), ("--units", 300), ("--channels", 128), ("--workers", 2)):
        parser.add_argument(flag, type=int, default=default)
    parser.add_argument("--keep", type=Path, metavar="DIR")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        run(arguments.keep or Path(scratch), arguments)
