"""A small simulated recording of every format, and of each layout within one."""

import numpy as np
import pandas as pd
import soundfile
from scipy.io import savemat

from tests.support import bridged_files as bridged
from tests.support import nwb_files, recorders, tracker_files
from tests.support import vendor_files as vendor

RAMP = np.arange(2048, dtype=np.int16)
COUNTS = RAMP.reshape(-1, 4)
TIME_S = np.arange(40) / 10
TRACK = pd.DataFrame({"Timestamp": TIME_S, "X": 500 * TIME_S, "Y": 300.0})
SPIKES = pd.DataFrame({"Channel": np.arange(40) % 2, "Unit": 1, "Timestamp": TIME_S})
TRC = "PathFileType\t4\nDataRate\tNumFrames\tUnits\n100\t9\tmm\nFrame#\tTime\tA\t\t\n\t\tX1\tY1\tZ1\n\n"
VICON = "Trajectories\n100\n,,Bat:A,,\nFrame,Sub Frame,X,Y,Z\n,,mm,mm,mm\n"


def saved(name, save):
    def write(folder):
        save(folder / name)
        return folder / name

    return write


def text(name, content):
    return saved(name, lambda path: path.write_text(content))


def workbook(path):
    with pd.ExcelWriter(path) as book:
        TRACK.to_excel(book, sheet_name="track", index=False)
        SPIKES.to_excel(book, sheet_name="spikes", index=False)


def logger(folder):
    (RAMP + 1024).astype("<u2").tofile(folder / "NEUR_000.DAT")
    log = "ADC Period = 34us; ADC Resolution = 3.3uV\n1,,36000000,Logger,File started,File index: 000\n"
    (folder / "EVENTLOG.csv").write_text(log)
    return folder


def trodes_lfp(folder):
    vendor.trodes(folder / "S.LFP/S.timestamps.dat", time=20 * RAMP.astype("u4"))
    vendor.trodes(folder / "S.LFP/S.LFP_nt1ch1.dat", {"Voltage_scaling": 2}, voltage=RAMP)
    return folder / "S.LFP"


def partly_sorted(folder):
    recorders.paused_spikeglx(folder)
    return recorders.sorting(folder / "kilosort4", [100, 4000])


def ciholas(path):
    rows = (
        vendor.ciholas_row(kind, tag, 9 + i / 100, i) for i in range(40) for kind in (0, 1) for tag in (7, 8)
    )
    path.write_text("".join(rows))


# What writes it into a folder, and the values that only its owner knows.
SAMPLES = {
    "track table": (saved("a.csv", lambda path: TRACK.to_csv(path, index=False)), {}),
    "track by frame": (saved("a.csv", lambda path: TRACK[["X", "Y"]].to_csv(path, index=False)), {}),
    "two tags": (
        saved("a.csv", lambda path: TRACK.assign(tag=["a", "b"] * 20).to_csv(path, index=False)),
        {},
    ),
    "clock that steps back": (
        saved(
            "a.csv",
            lambda path: pd.DataFrame({"time_s": [*TIME_S, *TIME_S + 2.05], "x_m": 1.0}).to_csv(
                path, index=False
            ),
        ),
        {"step_back": "drop"},
    ),
    "sorting of an unknown part": (partly_sorted, {"recording": "none"}),
    "bare positions": (text("a.txt", "0.51 0.32 1.5\n0.52 0.31 1.5\n" * 20), {}),
    "ids before times": (text("a.txt", "".join(f"{i % 3} {i / 8}\n" for i in range(40))), {}),
    "spike table": (saved("a.csv", lambda path: SPIKES.to_csv(path, index=False)), {}),
    "signal table": (text("a.csv", "ch1;ch2\n" + "1,5;2,5\n" * 50), {}),
    "events table": (text("a.tsv", "Onset [ms]\tlabel\n1500\treward\n"), {}),
    "workbook": (saved("a.xlsx", workbook), {}),
    "npy signal": (saved("a.npy", lambda path: np.save(path, COUNTS)), {}),
    "npy markers": (saved("a.npy", lambda path: np.save(path, np.ones((9, 2, 3)))), {}),
    "mat signal": (saved("a.mat", lambda path: savemat(path, {"lfp": COUNTS, "Fs": 1000})), {}),
    "mat track": (
        saved("a.mat", lambda path: savemat(path, {"pos": TRACK.to_numpy()[:, 1:], "t": TIME_S, "Fs": 10})),
        {},
    ),
    "mat sound": (saved("a.mat", lambda path: savemat(path, {"recbuf": COUNTS / 4000, "fs": 192_000})), {}),
    "mat 7.3 cells": (lambda f: vendor.mat73(f / "a.mat", spikes=[TIME_S, TIME_S + 0.01]), {}),
    "nwb": (lambda f: nwb_files.whole_day(f / "a.nwb"), {}),
    "wav": (saved("a.wav", lambda path: soundfile.write(path, RAMP, 192_000)), {}),
    "binary": (saved("a.bin", COUNTS.tofile), {"rate_hz": 30_000}),
    "trc": (text("a.trc", TRC + "".join(f"{i + 1}\t{i / 100}\t1\t2\t3\n" for i in range(9))), {}),
    "vicon": (text("a.csv", VICON + "".join(f"{i + 1},0,1,2,3\n" for i in range(9))), {}),
    "dltdv": (text("a.csv", "pt1_X,pt1_Y,pt1_Z,pt2_X,pt2_Y,pt2_Z\n" + "1.5,2,3,4,5,6\n" * 9), {}),
    "ciholas": (saved("cdp.txt", ciholas), {}),
    "c3d": (lambda f: vendor.c3d(f / "a.c3d", np.ones((30, 3, 3)), np.ones((30, 2))), {}),
    "optitrack": (lambda f: tracker_files.optitrack(f / "a.csv", ("Bat 1", "Perch")), {}),
    "deeplabcut csv": (lambda f: tracker_files.deeplabcut_csv(f / "a.csv", ["bat1", "bat2"]), {}),
    "deeplabcut h5": (lambda f: tracker_files.deeplabcut_h5(f / "a.h5"), {}),
    "sleap csv": (lambda f: tracker_files.sleap_csv(f / "a.csv"), {}),
    "sleap h5": (lambda f: tracker_files.sleap_analysis(f / "a.h5"), {}),
    "sleap project": (lambda f: tracker_files.sleap_project(f / "a.slp"), {}),
    "ncs": (lambda f: vendor.ncs(f / "a.ncs", [(1, RAMP), (3, RAMP)]), {}),
    "ntt": (lambda f: vendor.ntt(f / "a.ntt", RAMP[1:9], RAMP[:8] % 2), {}),
    "nev": (lambda f: vendor.nev(f / "a.nev", [(1, 0, 1), (2, 0, 0)]), {}),
    "nvt": (lambda f: vendor.nvt(f / "a.nvt", TIME_S, np.ones((40, 2))), {}),
    "plx": (lambda f: vendor.plx(f / "a.plx", [(400 * i, 1, 1) for i in range(30)], [(0, RAMP[:400])]), {}),
    "nex": (lambda f: vendor.nex(f / "a.nex", {"a": 400 * np.arange(20), "b": [5]}), {}),
    "trodes": (trodes_lfp, {}),
    "rec": (lambda f: vendor.rec(f / "a.rec", np.arange(512), COUNTS), {}),
    "spikeglx": (lambda f: vendor.spikeglx(f / "a_g0_t0.imec0.lf.bin", COUNTS), {}),
    "open ephys": (lambda f: vendor.open_ephys(f, RAMP[:512], COUNTS, [10, 20], [1, -1]), {}),
    "continuous": (lambda f: vendor.continuous(f / "a.continuous", [0, 1024], [RAMP[:1024]] * 2), {}),
    "legacy events": (
        lambda f: recorders.legacy_events(f / "all_channels.events", [(5, 0, 1), (9, 0, 0)]),
        {"rate_hz": 1000},
    ),
    "logger": (logger, {}),
    "phy": (
        lambda f: vendor.phy(
            f, 300 * np.arange(90), RAMP[:90] % 3, cluster_group="cluster_id\tgroup\n0\tmua\n"
        ),
        {},
    ),
    "neuroscope": (bridged.neuroscope, {}),
    "klusters": (lambda f: bridged.neuroscope(f).with_suffix(".clu.2"), {}),
    "neuroscope events": (lambda f: bridged.neuroscope(f).with_suffix(".evt.rip"), {}),
    "mclust": (lambda f: bridged.mclust(f / "TT1_1.t", TIME_S).parent, {}),
    "mountainsort": (bridged.mountainsort, {}),
    "axona": (bridged.axona, {}),
    "saved sorting": (lambda f: bridged.saved_sorting(f / "sorted"), {}),
    "saved recording": (lambda f: bridged.saved_recording(f / "saved", (0.0, 0.0)), {}),
    "zarr recording": (lambda f: bridged.saved_recording(f / "saved.zarr", format="zarr"), {}),
    "zarr sorting": (lambda f: bridged.saved_sorting(f / "sorted.zarr", "zarr"), {}),
    "sorter output": (bridged.sorter_output, {}),
    "analyzer": (lambda f: bridged.analyzer(f / "analyzer"), {}),
}
