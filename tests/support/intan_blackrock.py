"""Simulated Intan and Blackrock files, written from the formats' descriptions."""

import struct

import numpy as np

RATE_HZ = 20_000
AMPLIFIER = (np.arange(1280)[:, None] % 100 + [0, 1000]).astype(np.int16)  # counts of 0.195 uV


def _text(text):
    return struct.pack("<I", 2 * len(text)) + text.encode("utf-16-le")


def _intan_header(rhs, version, notch, bits, line):
    head = struct.pack("<Ihhfh", 0xD69127AC if rhs else 0xC6912702, *version, RATE_HZ, 0)
    head += struct.pack("<8f" if rhs else "<6f", *[1.0] * (8 if rhs else 6)) + struct.pack(
        "<hff", notch, 1, 1
    )
    if rhs:
        head += struct.pack("<hhfff", 0, 0, 1e-6, 1e-6, 0)
    head += 3 * _text("") + struct.pack("<hh", 0, 0) + _text("n/a") + struct.pack("<h", 1)
    channels = [("A-000", 0, 0), ("A-001", 1, 0), *((f"{line}-{b:02}", b, 5 if rhs else 4) for b in bits)]
    channels += [("A-AUX1", 32, 1)] * (not rhs)
    head += _text("Port A") + _text("A") + struct.pack("<hhh", 1, len(channels), 2)
    for name, order, kind in channels:
        head += 2 * _text(name) + struct.pack("<5h", order, order, kind, 1, order)
        head += bytes(12 if rhs else 10) + struct.pack("<ff", 1e5, 0)
    return head


def intan(path, first=0, layout="attached", version=(3, 0), notch=0, rises=None, jump=0):
    """1,280 samples of two electrodes and an auxiliary input that counts up from 45,000.

    `rises` gives the row at which each digital input is high for 20 samples.
    """
    rises, rhs = rises or {2: 100, 5: 700}, path.suffix == ".rhs"
    path.parent.mkdir(parents=True, exist_ok=True)
    ticks = (first + np.arange(1280) + jump * (np.arange(1280) >= 640)).astype("<i4")
    word = np.zeros(1280, "<u2")
    for bit, row in rises.items():
        word[row : row + 20] |= 1 << bit
    line = "DIGITAL-IN" if version[0] >= 3 else "DIN"
    content, aux = (
        _intan_header(rhs, version, notch, rises, line),
        (45_000 + np.arange(1280) // 4).astype("<u2"),
    )
    if layout == "attached":
        for rows in np.arange(1280).reshape(-1, 128):
            content += ticks[rows].tobytes() + (AMPLIFIER[rows].T.astype(int) + 32768).astype("<u2").tobytes()
            content += (bytes(512) if rhs else aux[rows[::4]].tobytes()) + word[rows].tobytes()
    else:
        ticks.tofile(path.with_name("time.dat"))
    if layout == "signal":
        AMPLIFIER.tofile(path.with_name("amplifier.dat"))
        aux.tofile(path.with_name("auxiliary.dat"))
        word.tofile(path.with_name("digitalin.dat"))
    if layout == "channel":
        for i in range(2):
            AMPLIFIER[:, i].tofile(path.with_name(f"amp-A-00{i}.dat"))
        aux.tofile(path.with_name("aux-A-AUX1.dat"))
        for bit in rises:
            (word >> bit & 1).tofile(path.with_name(f"board-{line}-{bit:02}.dat"))
    path.write_bytes(content)
    return path


_ORIGIN = struct.pack("<8H", 2025, 3, 5, 14, 9, 0, 0, 0)


def nsx(path, blocks, channels=((1, "uV", 8191),), version=(2, 3), ticks_hz=30_000):
    """1 kHz. `blocks` are (first tick, counts), and `channels` (id, unit, the value of 32,764 counts)."""
    new = version[0] == 3
    content = (b"BRSMPGRP" if new else b"NEURALCD") + struct.pack(
        "<BBI16s256sII", *version, 314 + 66 * len(channels), b"1 kS/s", b"", 30, ticks_hz
    )
    content += _ORIGIN + struct.pack("<I", len(channels))
    for number, unit, top in channels:
        label = f"{'chan' if number < 129 else 'ainp'}{number}".encode()
        content += struct.pack(
            "<2sH16sBB4h16s", b"CC", number, label, 1, 1, -32764, 32764, -top, top, unit.encode()
        )
        content += bytes(20)
    for tick, counts in blocks:
        content += struct.pack("<BQI" if new else "<BII", 1, tick, len(counts))
        content += np.asarray(counts, "<i2").tobytes()
    path.write_bytes(content)
    return path


def nev(path, spikes=(), words=(), comments=(), late=0):
    """Version 2.3 at 30 kHz: spikes (tick, channel, unit), words (tick, value) and comments (tick, text).

    Comments are saved `late` ticks after their time.
    """
    extended = b""
    for number in sorted({1, *(spike[1] for spike in spikes)}):
        extended += struct.pack("<8sHBBHHhhBBH8x", b"NEUEVWAV", number, 1, 1, 250, 0, 0, -100, 2, 2, 48)
        extended += struct.pack("<8sH16s6x", b"NEUEVLBL", number, f"chan{number}".encode())
        extended += struct.pack("<8sH22x", b"NEUEVFLT", number)
    content = struct.pack("<8sBBHIIII", b"NEURALEV", 2, 3, 1, 336 + len(extended), 104, 30_000, 30_000)
    content += _ORIGIN + bytes(288) + struct.pack("<I", len(extended) // 32) + extended
    packets = [(tick, struct.pack("<IHB", tick, number, unit)) for tick, number, unit in spikes]
    packets += [(tick, struct.pack("<IHBBH", tick, 0, 1, 0, value)) for tick, value in words]
    packets += [
        (tick + late, struct.pack("<IHBBI", tick, 0xFFFF, 0, 0, 0) + text.encode()) for tick, text in comments
    ]
    path.write_bytes(content + b"".join(packet.ljust(104, b"\0") for _, packet in sorted(packets)))
    return path
