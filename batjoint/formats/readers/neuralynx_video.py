"""Neuralynx .nvt files: the video tracker's positions, in pixels."""

from pathlib import Path

import numpy as np

from batjoint.formats.base import (
    Contents,
    Reader,
    warn,
)
from batjoint.formats.gaps import rising_rows
from batjoint.formats.quantities import pixel_scale
from batjoint.formats.readers.neuralynx_file import (
    ON_NEURALYNX_CLOCK,
    header_of,
    named,
    numbers,
    timed_fields,
)
from batjoint.formats.tracker_frames import lost_as_nan
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Markers

_NVT = np.dtype([("", "V6"), ("time", "<u8"), ("", "V1602"), ("xy", "<i4", 2), ("", "V204")])


def _read_nvt(path: Path, kind: str, options: ReadOptions) -> Markers:
    time_s, pixels = timed_fields(path, _NVT, "xy")
    rows = rising_rows(path, time_s, options)
    if numbers(header := header_of(path), "cameradelay").any():
        warn(
            path,
            f"its CameraDelay of {header['cameradelay']} was taken to be in its times already; if not, use sync:",
        )
    return Markers(time_s[rows], lost_as_nan(pixels[rows, None], 0) * pixel_scale(path, options), ("led",))


NVT = Reader(
    "nvt",
    "a Neuralynx video track",
    named(".nvt"),
    {"tracking": _read_nvt},
    contents=lambda path: Contents(entries=[{"kind": "tracking", "gain": None}]),
    timebase=ON_NEURALYNX_CLOCK,
)
