"""The container of SpikeGadgets .rec files: an XML header, then one packet per sample."""

from functools import cached_property
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from numpy.typing import DTypeLike

from batjoint.errors import InputError
from batjoint.formats.base import MAX_CHANNELS, count_records, head_of, truncated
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
        self.lines: dict[str, tuple[int, ElementTree.Element]] = {}  # with the first byte of their device
        devices = [d for d in hardware if "numBytes" in d.attrib and d.get("available", "1") != "0"]
        at = 1
        for device in sorted(devices, key=lambda device: int(device.get("packetOrderPreference", 0))):
            self.lines |= {line.attrib["id"]: (at, line) for line in device if "id" in line.attrib}
            at += int(device.attrib["numBytes"])
        self.time_byte = at
        has_extra_clock = hardware.get("sysTimeIncluded") == "1" and all(
            d.get("name") != "SysClock" for d in devices
        )
        self.first_channel_byte = at + 4 + 8 * has_extra_clock
        shown = sorted({int(contact.attrib["hwChan"]) for ntrode in self.ntrodes for contact in ntrode})
        self.n_acquired = min(int(hardware.get("numChannels", len(shown))), MAX_CHANNELS)
        self.per_chip = 32 if spikes is None else int(spikes.get("chanPerChip", 32))
        options = root.find("GlobalConfiguration")
        saves_all = options is not None and options.get("saveDisplayedChanOnly") == "0"
        # A workspace can be edited after the recording, so the packets have the last word.
        candidates = [shown, list(range(self.n_acquired))][:: -1 if saves_all else 1]
        self.saved = next((one for one in candidates if self._fits(head, len(one))), candidates[0])
        if not set(shown) <= set(self.saved):
            raise InputError(
                f"{path} uses a hwChan past its {self.n_acquired} channels, so its header is damaged."
            )
        self.n_channels = len(self.saved)
        self.packet_bytes = self.first_channel_byte + 2 * self.n_channels

    def _fits(self, head: bytes, n_channels: int) -> bool:
        return set(head[self.offset :: self.first_channel_byte + 2 * n_channels][:50]) <= {_PACKET_MARK}

    def channel_order(self, is_interleaved: bool = True) -> list[int]:
        """The hwChan at each place of a packet. Intan chips take turns: the first channel of each, and so on."""
        has_chips = self.device == "intan" and self.per_chip > 0 and self.n_acquired % self.per_chip == 0
        if not (is_interleaved and has_chips):
            return self.saved
        return sorted(self.saved, key=lambda channel: (channel % self.per_chip, channel))

    @property
    def is_order_disputed(self) -> bool:
        """With part of a chip unsaved, the vendor's code and neo's order the channels differently."""
        return self.channel_order() != self.saved and self.n_channels % self.per_chip != 0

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
