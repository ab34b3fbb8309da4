"""Simulated vendor files, written from each format's description. They share no code with the readers."""

import json
import struct

import numpy as np


def neuralynx_header(**keys):
    lines = ["######## Neuralynx Data File Header", *(f"-{key} {value}" for key, value in keys.items())]
    return "\r\n".join(lines).encode().ljust(16384, b"\0")


def ncs(path, pieces, rate_hz=2000, name="CSC1", volts=1e-6, true_rate_hz=None):
    """`pieces` are (start in seconds, int16 samples) with a gap between them."""
    data = neuralynx_header(SamplingFrequency=rate_hz, ADBitVolts=f"{volts:.12f}", AcqEntName=name)
    for start_s, samples in pieces:
        for first in range(0, len(samples), 512):
            part = np.asarray(samples[first : first + 512], "<i2")
            stamp = round(1e6 * (start_s + first / (true_rate_hz or rate_hz)))
            data += struct.pack("<QIII", stamp, 0, rate_hz, len(part)) + part.tobytes().ljust(1024, b"\0")
    path.write_bytes(data)
    return path


def ntt(path, time_s, cells, source=0):
    rng = np.random.default_rng(0)
    data = neuralynx_header(SamplingFrequency=32000, ADBitVolts="0.000001 " * 4, InputInverted="True")
    for time, cell in zip(time_s, cells, strict=True):
        wave = rng.normal(0, 2, (32, 4))
        wave[8, cell % 4] += 100
        data += struct.pack("<QII32x", round(time * 1e6), source, cell) + wave.astype("<i2").tobytes()
    path.write_bytes(data)
    return path


def nev(path, records):
    """`records` are (seconds, port, value)."""
    data = neuralynx_header(FileType="Event")
    for time_s, port, value in records:
        text = f"TTL Input on AcqSystem1_0 board 0 port {port} value (0x{value:04X}).".encode()
        data += struct.pack("<6xQhH38x128s", round(time_s * 1e6), 11, value, text)
    path.write_bytes(data)
    return path


def nvt(path, time_s, pixels):
    records = (
        struct.pack("<6xQ1602xii204x", round(time * 1e6), round(x), round(y))
        for time, (x, y) in zip(time_s, pixels, strict=True)
    )
    path.write_bytes(neuralynx_header(FileType="Video") + b"".join(records))
    return path


def trodes(path, settings=None, **fields):
    """An export with these fields, each an array of the type to store."""
    path.parent.mkdir(parents=True, exist_ok=True)
    lines = [f"{key}: {value}" for key, value in ({"Clockrate": 30000} | (settings or {})).items()]
    names = "".join(f"<{name} {values.dtype}>" for name, values in fields.items())
    header = "\n".join(["<Start settings>", *lines, f"Fields: {names}", "<End settings>", ""])
    path.write_bytes(header.encode() + np.rec.fromarrays(list(fields.values())).tobytes())
    return path


TETRODE_HEADER = """<?xml version="1.0"?>
<Configuration>
 <GlobalConfiguration/>
 <HardwareConfiguration samplingRate="30000" numChannels="4">
  <Device name="Controller_DIO" numBytes="1">
   <Channel id="Controller_Din1" dataType="digital" startByte="0" bit="0"/>
   <Channel id="Controller_Din2" dataType="digital" startByte="0" bit="1"/>
  </Device>
  <Device name="Multiplexed" numBytes="8">{}
  </Device>
 </HardwareConfiguration>
 <SpikeConfiguration chanPerChip="4">
  <SpikeNTrode id="1" spikeScalingToUv="0.195">{}</SpikeNTrode>
 </SpikeConfiguration>
</Configuration>
""".format(
    "".join(
        f'<Channel id="Headstage_Accel{axis}" dataType="analog" startByte="{2 + 2 * i}" bit="0" '
        'interleavedDataIDByte="0" interleavedDataIDBit="3"/>'
        for i, axis in enumerate("XYZ")
    ),
    "".join(f'<SpikeChannel hwChan="{channel}"/>' for channel in (2, 0, 3, 1)),
).encode()


def rec(path, ticks, voltage, din=0, header=TETRODE_HEADER, other_bytes=0):
    """The accelerometer is sampled on every 60th tick, and reads (tick / 60, 0, 1 g)."""
    layout = [
        ("mark", "u1"),
        ("din", "u1"),
        ("flags", "<u2"),
        ("accel", "<i2", 3),
        ("", "u1", (other_bytes,)),
    ]
    packets = np.zeros(len(ticks), [*layout, ("time", "<u4"), ("voltage", "<i2", voltage.shape[1])])
    packets["mark"], packets["din"], packets["time"], packets["voltage"] = 0x55, din, ticks, voltage
    is_fresh = ticks % 60 == 0
    packets["flags"] = np.where(is_fresh, 8, 4)
    packets["accel"] = np.where(is_fresh[:, None], np.c_[ticks // 60, 0 * ticks, 0 * ticks + 16393], -999)
    path.write_bytes(header + packets.tobytes())
    return path


def spikeglx(path, samples, first_sample=0):
    """A Neuropixels 1.0 field potential with its first channels and the status word saved."""
    n = samples.shape[1] - 1
    samples.astype("<i2").tofile(path)
    meta = {
        "fileName": f"D:/{path.name}",
        "fileSizeBytes": samples.size * 2,
        "firstSample": first_sample,
        "typeThis": "imec",
        "imSampRate": 2500,
        "imAiRangeMax": 0.6,
        "imDatPrb_pn": "PRB_1_4_0480_1",
        "imDatPrb_type": 0,
        "nSavedChans": n + 1,
        "acqApLfSy": "384,384,1",
        "snsApLfSy": f"0,{n},1",
        "snsSaveChanSubset": f"384:{383 + n},768",
        "~imroTbl": "(0,384)" + "".join(f"({i} 0 0 500 250 1)" for i in range(384)),
        "~snsChanMap": "(384,384,1)" + "".join(f"(LF{i};{384 + i}:{i})" for i in range(n)) + "(SY0;768:768)",
    }
    spike_band = meta | {"snsApLfSy": f"{n},0,1", "snsSaveChanSubset": f"0:{n - 1},768"}
    for suffix, keys in ((".lf.meta", meta), (".ap.meta", spike_band)):
        text = "".join(f"{key}={value}\n" for key, value in keys.items())
        path.with_name(path.name.replace(".lf.bin", suffix)).write_text(text)
    return path


def open_ephys(folder, numbers, samples, ttl_numbers=(), ttl_states=()):
    """A recording at 1 kHz whose last channel is an auxiliary input."""
    name = "Acquisition_Board-100.Rhythm Data"
    data, ttl = folder / "continuous" / name, folder / "events" / name / "TTL"
    data.mkdir(parents=True)
    ttl.mkdir(parents=True)
    samples.astype("<i2").tofile(data / "continuous.dat")
    for where, values in ((data, numbers), (ttl, ttl_numbers)):
        np.save(where / "sample_numbers.npy", np.array(values, np.int64))
        np.save(where / "timestamps.npy", np.array(values) / 1000)
    np.save(ttl / "states.npy", np.array(ttl_states, np.int16))
    channels = [
        {"channel_name": f"CH{i}", "bit_volts": 0.195, "units": "uV"} for i in range(1, samples.shape[1])
    ]
    channels.append({"channel_name": "ADC1", "bit_volts": 0.00015, "units": "V"})
    stream = {
        "folder_name": f"{name}/",
        "sample_rate": 1000.0,
        "num_channels": len(channels),
        "channels": channels,
    }
    index = {
        "continuous": [stream],
        "events": [{"folder_name": f"{name}/TTL/", "channel_name": "TTL Input", "sample_rate": 1000.0}],
        "spikes": [],
    }
    (folder / "structure.oebin").write_text(json.dumps(index))
    return folder


def continuous(path, starts, blocks):
    header = "header.format = 'Open Ephys Data Format';\nheader.channel = 'CH1';\nheader.sampleRate = 1000;\n"
    data = (header + "header.bitVolts = 0.195;\n").encode().ljust(1024)
    for start, block in zip(starts, blocks, strict=True):
        data += struct.pack("<qHH", start, 1024, 0) + block.astype(">i2").tobytes() + bytes([*range(9), 255])
    path.write_bytes(data)
    return path


def plx(path, spikes, fragments):
    """`spikes` are (tick, channel, unit) and `fragments` (tick, samples) of one 1 kHz channel; 40 kHz ticks."""
    header = struct.pack("<4si128x4i", b"PLEX", 105, 40000, 2, 0, 1).ljust(188, b"\0")
    header += struct.pack("<id4B3H", 40000, 0, 1, 1, 12, 12, 3000, 5000, 1000)
    data = header.ljust(7504, b"\0")
    for channel in (1, 2):
        data += struct.pack("<64s5i", b"sig00%d" % channel, channel, 0, 0, 0, 2).ljust(1020, b"\0")
    data += struct.pack("<32s5i", b"FP01", 0, 1000, 1, 1, 1000).ljust(296, b"\0")
    for tick, channel, unit in spikes:
        data += struct.pack(
            "<HHI4H4h", 1, *divmod(tick, 2**32), channel, unit, 1, 4, 0, -100 - tick % 7, 50, 0
        )
    for tick, samples in fragments:
        data += struct.pack("<HHI4H", 5, 0, tick, 0, 0, 1, len(samples)) + samples.astype("<i2").tobytes()
    path.write_bytes(data)
    return path


def nex(path, trains):
    data = struct.pack("<4si256xdiii", b"NEX1", 104, 40000, 0, 10**6, len(trains)).ljust(544, b"\0")
    body = b""
    for name, ticks in trains.items():
        offset = 544 + 208 * len(trains) + len(body)
        data += struct.pack("<ii64sii", 0, 100, name.encode(), offset, len(ticks)).ljust(208, b"\0")
        body += np.array(ticks, "<i4").tobytes()
    path.write_bytes(data + body)
    return path


def c3d(path, points_mm, analog, count="fields", order="<"):
    """Floating-point frames x 3 markers at 120 Hz. `count` is how a length past 16 bits is recorded."""
    n = len(points_mm)

    def entry(group, name, body):
        return (
            struct.pack("bb", len(name), group)
            + name
            + struct.pack(f"{order}h", len(body) + 3)
            + body
            + b"\0"
        )

    def words(value):
        return struct.pack(f"{order}bBB2H", 2, 1, 2, value % 2**16, value // 2**16)

    parameters = (
        bytes([1, 80, 1, 84 if order == "<" else 86]) + entry(-1, b"POINT", b"") + entry(-2, b"TRIAL", b"")
    )
    parameters += entry(1, b"LABELS", b"\xff\x02\x02\x03m1m2m3") + entry(1, b"UNITS", b"\xff\x01\x02mm")
    if count == "fields":
        parameters += entry(2, b"ACTUAL_START_FIELD", words(1)) + entry(2, b"ACTUAL_END_FIELD", words(n))
    last = n % 2**16 if count == "wrapped" else min(n, 65535)
    header = struct.pack(f"{order}BB5Hf2Hf", 2, 80, 3, analog.shape[1], 1, last, 0, -1, 3, 1, 120)
    frames = (
        np.c_[np.dstack([points_mm, np.zeros((n, 3))]).reshape(n, -1), analog].astype(f"{order}f4").tobytes()
    )
    path.write_bytes(
        header.ljust(512, b"\0") + parameters.ljust(512, b"\0") + frames + bytes(-len(frames) % 512)
    )
    return path


def ciholas_row(kind, serial, time_s, x, y=0, z=0):
    return f"{kind},{serial},{round(time_s / 15.65e-12)},{x},{y},{z},2,0\n"


def mat73(path, **variables):
    """MATLAB's HDF5 layout: axes reversed, a dict as a struct, a list as a cell array."""
    import h5py

    def put(group, name, value):
        if isinstance(value, dict):
            inner = group.create_group(name)
            for field, item in value.items():
                put(inner, field, item)
        elif isinstance(value, list):
            hidden = group.file.require_group("#refs#")
            cells = [put(hidden, f"{name}{i}", item).ref for i, item in enumerate(value)]
            group.create_dataset(name, data=np.array([cells], h5py.ref_dtype))
        elif np.size(value) == 0:
            group.create_dataset(name, data=np.zeros(2, np.uint64)).attrs["MATLAB_empty"] = 1
        else:
            group.create_dataset(name, data=np.atleast_2d(value).T)
        return group[name]

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")
    return path


def phy(folder, samples, clusters, rate_hz=30000, **files):
    """Other files are given by name: an array for a .npy, text for a .tsv."""
    folder.mkdir(parents=True, exist_ok=True)
    np.save(folder / "spike_times.npy", np.array(samples, np.uint64)[:, None])
    np.save(folder / "spike_clusters.npy", np.array(clusters, np.int32))
    if rate_hz:
        (folder / "params.py").write_text(f"dat_path = r'D:\\x.bin'\nsample_rate = {rate_hz}.\n")
    for name, content in files.items():
        if isinstance(content, str):
            (folder / f"{name}.tsv").write_text(content)
        else:
            np.save(folder / f"{name}.npy", content)
    return folder
