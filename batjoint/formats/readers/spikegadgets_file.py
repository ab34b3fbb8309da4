"""The container of SpikeGadgets .rec files: an XML header, then one packet per sample."""

from functools import cached_property
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from numpy.typing import DTypeLike

from batjoint.errors import InputError
from batjoint.formats.base import count_records, head_of, truncated
from batjoint.formats.samples import Lazy, record_fields
from batjoint.timeseries import Array, Samples

_MAX_HEADER = 1 << 24
_END = b"</Configuration>"
_PACKET_MARK = 0x55


def is_rec(head: bytes) -> bool:
    return b"<Configuration>" in head[:200]


class RecFile:
    """A packet is a mark, each device's bytes, a 32-bit timestamp, and one int16 per channel."""

    def __init__(self, path: Path) -> None:
        head = head_of(path, _MAX_HEADER)
        if _END not in head:
            raise truncated(path, "its XML header never ends")
        end = head.index(_END) + len(_END)
        if b"<!ENTITY" in head[:end]:
            raise InputError(f"{path} declares XML entities, which Trodes never does.")
        root = ElementTree.fromstring(head[:end])
        hardware, spikes = root.find("HardwareConfiguration"), root.find("SpikeConfiguration")
        if hardware is None:
            raise InputError(f"{path} has no HardwareConfiguration, so it is not a Trodes recording.")
        self.path, self.offset = path, end + head[end : end + 2].find(b"\n") + 1
        self.rate_hz = float(hardware.attrib["samplingRate"])
        self.ntrodes = [] if spikes is None else list(spikes)
        self.device = "intan" if spikes is None else spikes.get("device", "intan")
        self.n_channels = sum(map(len, self.ntrodes))
        self.lines: dict[str, tuple[int, ElementTree.Element]] = {}  # with the first byte of their device
        at = 1
        for device in hardware:
            if "numBytes" in device.attrib:
                self.lines |= {line.attrib["id"]: (at, line) for line in device if "id" in line.attrib}
                at += int(device.attrib["numBytes"])
        self.time_byte = at
        has_extra_clock = hardware.get("sysTimeIncluded") == "1" and all(
            d.get("name") != "SysClock" for d in hardware
        )
        self.packet_bytes = at + 4 + 8 * has_extra_clock + 2 * self.n_channels

    @cached_property
    def count(self) -> int:
        count = count_records(self.path, self.offset, self.packet_bytes)
        if not count:
            raise InputError(
                f"{self.path} holds a header and no samples. Name the merged recording or its exports."
            )
        return count

    def field(self, byte: int, dtype: DTypeLike, width: int = 1) -> Samples:
        """`width` values at this byte of every packet."""
        layout = {"names": ["mark", "values"], "formats": ["u1", (dtype, (width,))], "offsets": [0, byte]}
        packet = np.dtype(layout | {"itemsize": self.packet_bytes})  # type: ignore[call-overload, operator]

        def fetch(first: int, stop: int) -> Array:
            offset = self.offset + first * self.packet_bytes
            marks, values = record_fields(self.path, packet, offset, stop - first, "mark", "values")
            if (marks != _PACKET_MARK).any():
                number = first + int(np.argmax(marks != _PACKET_MARK)) + 1
                raise InputError(
                    f"{self.path}: packet {number} is not where the header puts it, so the file is damaged or has "
                    "another configuration. Export it with Trodes and name the exports."
                )
            return values

        return Lazy(fetch, (self.count, width), dtype)

    def ticks(self) -> Samples:
        return self.field(self.time_byte, "<u4")
