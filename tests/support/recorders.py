"""Simulated recordings that pause, with the sortings that count their rows. They share no code with the readers."""

import json
import struct

import numpy as np

from tests.support import vendor_files as vendor

RATE_HZ = 1000  # slow, so that the files are small


def sorting(folder, rows, dat_path="D:\\temp_wh.dat", rate_hz=RATE_HZ):
    """A Kilosort folder with one unit."""
    vendor.phy(folder, rows, np.zeros(len(rows)), rate_hz=None)
    (folder / "params.py").write_text(
        f"dat_path = {dat_path!r}\nn_channels_dat = 4\nsample_rate = {rate_hz}\n"
    )
    return folder


def meta(path, samples, **tags):
    """A SpikeGLX file with exactly these tags, beside those of its size."""
    path.parent.mkdir(parents=True, exist_ok=True)
    samples.astype("<i2").tofile(path)
    tags = {"fileSizeBytes": 2 * samples.size, "nSavedChans": samples.shape[1], **tags}
    path.with_suffix(".meta").write_text("".join(f"{key}={value}\r\n" for key, value in tags.items()))
    return path


def probe(path, n_samples, first_sample, rate_hz, channels=(0,), gains=None, high=slice(0), **tags):
    """One band of a Neuropixels 1.0 probe. Its sync line is up in the rows `high`."""
    band, samples = path.suffixes[-2][1:].upper(), np.ones((n_samples, len(channels) + 1))
    samples[high, -1] = 64
    numbers = [channel + 384 * (band == "LF") for channel in channels]
    pairs = [(gains or {}).get(channel, (500, 250)) for channel in range(384)]
    usual = {
        "typeThis": "imec",
        "imSampRate": rate_hz,
        "firstSample": first_sample,
        "imAiRangeMax": 0.6,
        "imDatPrb_pn": "PRB_1_4_0480_1",
        "imDatPrb_type": 0,
        "acqApLfSy": "384,384,1",
        "snsSaveChanSubset": ",".join(map(str, [*numbers, 768])),
        "~imroTbl": "(0,384)" + "".join(f"({i} 0 0 {ap} {lf} 1)" for i, (ap, lf) in enumerate(pairs)),
        "~snsChanMap": "(384,384,1)"
        + "".join(
            f"({band}{channel};{number}:{number})" for channel, number in zip(channels, numbers, strict=True)
        )
        + "(SY0;768:768)",
    }
    return meta(path, samples, **(usual | tags))


def edit_index(recording, change):
    """`change` is given the content of an Open Ephys structure.oebin, and alters it."""
    index = json.loads((recording / "structure.oebin").read_text())
    change(index)
    (recording / "structure.oebin").write_text(json.dumps(index))


def legacy_events(path, records):
    """`records` are (sample number, line from 0, state)."""
    header = b"header.format = 'Open Ephys Data Format';\nheader.version = 0.4;\n".ljust(1024)
    body = (struct.pack("<qhBBBBH", number, 0, 3, 100, state, line, 0) for number, line, state in records)
    path.write_bytes(header + b"".join(body))
    return path


def rec_header(hw_channels, n_acquired, saves_all=False, devices="", rate_hz=RATE_HZ):
    """For `vendor.rec`, whose packets have 9 bytes of devices."""
    contacts = "".join(f'<SpikeChannel hwChan="{channel}"/>' for channel in hw_channels)
    devices = devices or '<Device name="MCU" numBytes="9"/>'
    return (
        f'<Configuration><GlobalConfiguration saveDisplayedChanOnly="{int(not saves_all)}"/>'
        f'<HardwareConfiguration samplingRate="{rate_hz}" numChannels="{n_acquired}">{devices}</HardwareConfiguration>'
        f'<SpikeConfiguration><SpikeNTrode id="1" rawScalingToUv="1">{contacts}</SpikeNTrode></SpikeConfiguration>'
        "</Configuration>\n"
    ).encode()


# Each writes two stretches of 4,096 rows at 1 kHz, 10 s apart, in `folder`. It returns the keys of their stream,
# the sorter's `dat_path`, and the time of the first row.
STRETCH, SECOND_STARTS_S = 4096, 10.0
_TICKS = np.r_[np.arange(STRETCH), 10_000 + np.arange(STRETCH)]


def paused_spikeglx(folder):
    for trigger, first in enumerate((7000, 17_000)):
        probe(folder / f"run_g0_t{trigger}.imec0.ap.bin", STRETCH, first, RATE_HZ)
        probe(folder / f"run_g0_t{trigger}.imec0.lf.bin", STRETCH // 2, first // 2, RATE_HZ / 2)
    return {"path": "*.lf.bin"}, [f"E:\\data\\run_g0_t{trigger}.imec0.ap.bin" for trigger in (0, 1)], 0.0


def paused_open_ephys(folder):
    places = [f"Record Node 101/experiment1/recording{number}" for number in (1, 2)]
    for place, numbers in zip(places, np.split(5000 + _TICKS, 2), strict=True):
        vendor.open_ephys(folder / place, numbers, np.ones((STRETCH, 2)))
    data = "continuous/Acquisition_Board-100.Rhythm Data/continuous.dat"
    return {"path": "Record Node 101"}, [f"/rig/session/{place}/{data}" for place in places], 0.0


def paused_continuous(folder):
    vendor.continuous(folder / "100_CH1.continuous", 20_000 + _TICKS[::1024], np.ones((8, 1024)))
    return {"path": "*.continuous"}, "100_CH1.continuous", 20.0


def paused_rec(folder):
    vendor.rec(folder / "day.rec", 20_000 + _TICKS, np.ones((2 * STRETCH, 1)), header=rec_header([0], 1))
    return {"path": "day.rec"}, "../day.rec", 20.0


def paused_neuralynx(folder):
    for name in ("CSC1", "CSC2"):
        vendor.ncs(folder / f"{name}.ncs", [(20, np.ones(STRETCH)), (30, np.ones(STRETCH))], RATE_HZ, name)
    return {"path": "*.ncs"}, "CSC1.ncs", 20.0


def paused_flat(folder):
    np.ones(2 * STRETCH, "<i2").tofile(folder / "raw.dat")
    np.save(folder / "raw_times.npy", 20 + _TICKS / RATE_HZ)
    keys = {"path": "raw.dat", "dtype": "int16", "n_channels": 1, "gain": 1, "timestamps": "raw_times.npy"}
    return keys, "C:/sorting/raw.dat", 20.0


WITH_OWN_CLOCK = (paused_spikeglx, paused_open_ephys, paused_continuous, paused_rec, paused_neuralynx)
ROWS = np.array([100, 4000, 4200, 8100])
SINCE_FIRST_ROW_S = np.array([0.1, 4.0, 10.104, 14.004])
