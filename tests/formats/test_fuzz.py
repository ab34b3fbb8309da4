"""Damaged files either read or are refused by name. They never crash, hang or ask for absurd memory."""

import os
import zlib

import numpy as np
import pytest
import soundfile

from batjoint.errors import InputError
from batjoint.timeseries import Markers, Signal
from tests.support import vendor_files as vendor

N_ROUNDS = int(os.environ.get("BATJOINT_FUZZ_ROUNDS", "60"))
RAMP = np.arange(1500, dtype=np.int16)
TABLE = "time_s,x_m,y_m,unit_id\n" + "".join(f"{i / 10},{i / 20},0.5,{i % 3}\n" for i in range(40))
TRC = "PathFileType\t4\nDataRate\tNumFrames\tUnits\n100\t9\tmm\nFrame#\tTime\tA\t\t\n\t\tX1\tY1\tZ1\n\n"
VICON = "Trajectories\n100\n,,Bat:A,,\nFrame,Sub Frame,X,Y,Z\n,,mm,mm,mm\n"


def text(name, content):
    def make(folder):
        (folder / name).write_text(content)
        return folder / name

    return make


def wav(folder):
    soundfile.write(folder / "a.wav", RAMP, 192_000)
    return folder / "a.wav"


def npy(folder):
    np.save(folder / "a.npy", RAMP.reshape(-1, 3))
    return folder / "a.npy"


def logger(folder):
    (folder / "NEUR_000.DAT").write_bytes(bytes(range(256)) * 8)
    log = "ADC Period = 34us; ADC Resolution = 3.3uV\n1,,36000000,Logger,File started,File index: 000\n"
    return text("EVENTLOG.csv", log)(folder)


def phy(folder):
    return (
        vendor.phy(folder, RAMP, RAMP % 3, cluster_group="cluster_id\tgroup\n0\tgood\n1\tmua\n")
        / "cluster_group.tsv"
    )


# What makes the file to damage, its kind, and its keys. A folder is read where the file is only a part of it.
CASES = {
    "track table": (text("a.csv", TABLE), "tracking", {}),
    "spike table": (text("a.csv", TABLE), "units", {}),
    "signal table": (text("a.csv", TABLE.replace(",", ";").replace(".", ",")), "lfp", {}),
    "npy": (npy, "lfp", {"rate_hz": 1000}),
    "wav": (wav, "audio", {}),
    "trc": (text("a.trc", TRC + "".join(f"{i + 1}\t{i / 100}\t1\t2\t3\n" for i in range(9))), "tracking", {}),
    "vicon": (text("a.csv", VICON + "".join(f"{i + 1},0,1,2,3\n" for i in range(9))), "tracking", {}),
    "dltdv": (text("a.csv", "pt1_X,pt1_Y,pt1_Z\n" + "1.5,2,3\n" * 9), "tracking", {"rate_hz": 100}),
    "ciholas": (
        text("cdp.txt", "".join(vendor.ciholas_row(0, 7, 9 + i / 100, i) for i in range(40))),
        "accelerometer",
        {},
    ),
    "c3d": (lambda f: vendor.c3d(f / "a.c3d", np.ones((30, 3, 3)), np.ones((30, 2))), "tracking", {}),
    "ncs": (lambda f: vendor.ncs(f / "a.ncs", [(1, RAMP), (3, RAMP)]), "lfp", {}),
    "ntt": (lambda f: vendor.ntt(f / "a.ntt", RAMP[1:9], RAMP[:8] % 2), "units", {}),
    "nev": (lambda f: vendor.nev(f / "a.nev", [(1, 0, 1), (2, 0, 0)]), "events", {}),
    "nvt": (lambda f: vendor.nvt(f / "a.nvt", [1, 2, 3], np.ones((3, 2))), "tracking", {"gain": 0.01}),
    "plx units": (lambda f: vendor.plx(f / "a.plx", [(40 * i, 1, 1) for i in range(30)], []), "units", {}),
    "plx signal": (
        lambda f: vendor.plx(f / "a.plx", [], [(400 * i, RAMP[:10]) for i in range(30)]),
        "lfp",
        {},
    ),
    "nex": (lambda f: vendor.nex(f / "a.nex", {"a": RAMP[:20], "b": [5]}), "units", {}),
    "trodes": (
        lambda f: vendor.trodes(f / "a.dat", time=np.arange(99, dtype="u4"), voltage=RAMP[:99]),
        "lfp",
        {"gain": 1},
    ),
    "rec": (
        lambda f: vendor.rec(f / "a.rec", np.arange(300), RAMP[:1200].reshape(-1, 4)),
        "accelerometer",
        {},
    ),
    "continuous": (lambda f: vendor.continuous(f / "a.continuous", [0, 1024], [RAMP[:1024]] * 2), "lfp", {}),
    "folder: open ephys": (
        lambda f: vendor.open_ephys(f, RAMP[:500], RAMP.reshape(-1, 3)) / "structure.oebin",
        "lfp",
        {},
    ),
    "folder: logger": (logger, "wideband", {}),
    "folder: phy": (phy, "units", {}),
}


def damaged(data, rng):
    """Cut, overwritten or spliced, mostly where the file is not padding."""
    data, busy = bytearray(data), np.flatnonzero(np.frombuffer(data, np.uint8))
    for _ in range(rng.integers(1, 4)):
        at = min(max(int(busy[int(len(busy) * rng.random() ** 2)] + rng.integers(-2, 3)), 0), len(data))
        n, how = int(rng.integers(1, 9)), rng.integers(6)
        if how == 0:
            del data[at:]
        elif how == 1:
            del data[at : at + n]
        elif how == 2:
            data[at:at] = rng.choice([b"\n", b'"', b",", b"-", b"e999", b"9" * 30, b"\t", b"nan"])
        else:
            data[at : at + n] = (rng.bytes(n), b"\xff" * n, bytes(n))[how - 3][: len(data) - at]
    return bytes(data)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("case", CASES)
def test_a_damaged_file_gives_a_sound_result_or_an_input_error(read, tmp_path, case):
    make, kind, keys = CASES[case]
    file = make(tmp_path)
    path, whole = tmp_path if case.startswith("folder") else file, file.read_bytes()
    read(path, kind, **keys)
    rng, n_refused = np.random.default_rng(zlib.crc32(case.encode())), 0
    for _ in range(N_ROUNDS):
        file.write_bytes(damaged(whole, rng))
        try:
            stream = read(path, kind, **keys)
        except InputError as error:
            assert str(tmp_path) in str(error)
            assert not isinstance(error.__cause__, MemoryError)
            n_refused += 1
            continue
        if isinstance(stream, Signal):
            with np.errstate(over="ignore", invalid="ignore"):
                assert len(stream.read()) == stream.n_samples < 100_000
            assert np.isfinite(stream.segment_starts_s).all() and (np.diff(stream.segment_starts_s) > 0).all()
        elif isinstance(stream, Markers):
            assert np.isfinite(stream.time_s).all() and (np.diff(stream.time_s) > 0).all()
            assert stream.position_m.shape[:2] == (len(stream.time_s), len(stream.names))
        else:
            for part in stream if isinstance(stream, list) else [stream]:
                assert (np.diff(part.time_s) >= 0).all()
    assert n_refused
