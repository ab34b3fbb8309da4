"""Bare interleaved samples, described entirely by the stream's keys."""

from pathlib import Path

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.assembly.channels import one_channel
from batjoint.formats.base import BINARY_SUFFIXES, SIGNAL_KINDS, Contents, Reader, warn
from batjoint.formats.tables.arrays import array_signal
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import BinaryFile, Signal


def _read(path: Path, kind: str, options: ReadOptions) -> Signal:
    if options.dtype is None or options.n_channels is None:
        raise InputError(
            f"{path} is read as bare samples, so it needs dtype: (such as int16), n_channels: and rate_hz:."
        )
    try:
        dtype = np.dtype(options.dtype)
    except (TypeError, ValueError, SyntaxError):
        dtype = np.dtype("V")
    if dtype.kind not in "iuf":
        raise InputError(
            f'{path}: dtype: "{options.dtype}" is not a type of number, such as int16, uint16 or float32.'
        )
    n_samples, rest = divmod(path.stat().st_size - options.header_bytes, dtype.itemsize * options.n_channels)
    if rest or n_samples < 1:
        raise InputError(
            f"{path}: its {path.stat().st_size} bytes are not a whole number of samples of {options.n_channels} x "
            f"{dtype}. It is truncated, or n_channels:, dtype: or header_bytes: is wrong."
        )
    if dtype.kind != "f" and options.gain is None and options.unit is None and kind not in ("audio", "sync"):
        warn(path, "with no gain:, one count was taken as one microvolt or g")
    samples = BinaryFile(path, dtype, (n_samples, options.n_channels), options.header_bytes)
    return array_signal(path, samples, kind, options)


BINARY = Reader(
    "binary",
    "flat binary samples",
    lambda path, head: bool(head) and path.suffix.lower() in BINARY_SUFFIXES,
    dict.fromkeys(SIGNAL_KINDS, _read),
    read_sync=lambda path, options, channel: one_channel(path, _read(path, "sync", options), channel),
    contents=lambda path: Contents(
        entries=[{"kind": "lfp"} | dict.fromkeys(("dtype", "n_channels", "rate_hz", "gain"))]
    ),
)
