"""The container of Trodes exports: lines of settings, then packed little-endian records."""

import re
from pathlib import Path

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.base import MAX_CHANNELS, count_records, head_of, listing, truncated
from batjoint.formats.recorder_clock import Timebase
from batjoint.formats.samples import Lazy, read_records
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Array, Samples

TRODES_CLOCK = Timebase("Trodes", starts_anywhere=True)
TRODES_MARK = b"<Start settings>"
G_PER_COUNT = 0.000061  # of the accelerometer in SpikeGadgets headstages
_TYPES = {f"{sign}int{bits}": f"<{sign or 'i'}{bits // 8}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
_TYPES |= {"double": "<f8", "float64": "<f8", "float": "<f4", "float32": "<f4", "single": "<f4"}


class TrodesFile:
    """One exported .dat file. Keys and field names are in lower case."""

    def __init__(self, path: Path) -> None:
        head = head_of(path, 1 << 16)
        if not head.startswith(TRODES_MARK):
            raise InputError(f"{path} is not a Trodes export: it does not start with {TRODES_MARK.decode()}.")
        end = re.search(rb"<End settings>\r?\n", head)
        if end is None:
            raise truncated(path, "its settings never end")
        pairs = (line.partition(":") for line in head[: end.start()].decode("latin-1").splitlines()[1:])
        self.path, self.offset = path, end.end()
        self.settings = {key.strip().lower(): value.strip() for key, _, value in pairs}
        self.record = self._record()
        if self.settings.get("byte_order", "").lower().startswith("big"):
            self.record = self.record.newbyteorder(">")
        self.fields: tuple[str, ...] = self.record.names or ()
        self.count = count_records(path, self.offset, self.record.itemsize)

    def _record(self) -> np.dtype:
        line, fields = self.settings.get("fields", ""), {}
        for item in re.findall(r"<([^<>]*)>", line) or [""]:
            match = re.fullmatch(r"\s*(\w+)\s+(?:(\d{1,5})\*)?(\w+)(?:\*(\d{1,5}))?\s*", item.lower())
            width = int(match[2] or match[4] or 1) if match else 0
            if not match or match[3] not in _TYPES or match[1] in fields or not 0 < width <= MAX_CHANNELS:
                raise InputError(
                    f'{self.path}: "Fields: {line[:80]}" is not a list of <name type>. Export it again.'
                )
            fields[match[1]] = (_TYPES[match[3]], (width,))
        return np.dtype([(name, *layout) for name, layout in fields.items()])

    def number(self, key: str) -> float | None:
        match = re.match(r"[-+]?\d+\.?\d*(e[-+]?\d{1,2})?", self.settings.get(key, ""), re.IGNORECASE)
        return float(match[0]) if match else None

    def clock_hz(self, options: ReadOptions) -> float:
        clock_hz = options.clock_hz or self.number("clockrate") or self.number("clock rate")
        if not clock_hz or clock_hz < 0:
            raise InputError(f"{self.path} does not state its clock rate. Add clock_hz:, usually 30000.")
        return clock_hz

    def samples(self, field: str) -> Samples:
        if field not in self.fields:
            raise InputError(f'{self.path} has no field "{field}" (found: {listing(self.fields)}).')

        def fetch(first: int, stop: int) -> Array:
            return read_records(self.path, self.record, self.offset, first, stop)[field].astype(
                dtype, copy=False
            )

        dtype = self.record[field].base.newbyteorder("=")
        return Lazy(fetch, (self.count, self.record[field].shape[0]), dtype)

    def column(self, field: str) -> Array:
        return self.samples(field)[:][:, 0]
