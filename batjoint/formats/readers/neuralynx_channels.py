"""Neuralynx .ncs files: one continuous channel each."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.assembly.channels import one_channel
from batjoint.formats.base import (
    SIGNAL_KINDS,
    Contents,
    Reader,
    SorterInput,
    warn,
)
from batjoint.formats.gaps import stamped
from batjoint.formats.quantities import value_scale
from batjoint.formats.readers.neuralynx_file import (
    HEADER_BYTES,
    ON_NEURALYNX_CLOCK,
    header_of,
    is_inverted,
    microvolts_of,
    named,
    numbers,
    timed_fields,
)
from batjoint.formats.recorder_clock import RowTimes
from batjoint.formats.samples import Lazy, read_records
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Array, Floats, Ints, Signal

_PER_RECORD = 512
_ENOUGH_RECORDS = 10  # at one pace, to tell a wrong rate from gaps
_NCS = np.dtype(
    [
        ("time", "<u8"),
        ("channel", "<u4"),
        ("rate", "<u4"),
        ("n_valid", "<u4"),
        ("samples", "<i2", _PER_RECORD),
    ]
)


def _ncs_records(path: Path) -> tuple[Floats, Ints, float | None]:
    """The time of each record, the row at which each starts and the last ends, and the stated rate."""
    time_s, n_valid, rates = timed_fields(path, _NCS, "n_valid", "rate")
    if (n_valid > _PER_RECORD).any():
        raise InputError(
            f"{path}, record {np.argmax(n_valid > _PER_RECORD) + 1}: more than 512 samples. It is damaged."
        )
    if not n_valid.any():
        raise InputError(f"{path} holds no samples. Leave it out of the stream's path:.")
    rate_hz = float([*numbers(header_of(path), "samplingfrequency"), rates[n_valid > 0][0]][0])
    steps_s = np.diff(time_s)
    is_paced = (n_valid[:-1] == _PER_RECORD) & (steps_s > 0)
    if rate_hz and is_paced.sum() >= _ENOUGH_RECORDS:
        paces_hz = _PER_RECORD / steps_s[is_paced]
        paced_hz = float(np.median(paces_hz))
        if abs(paced_hz / rate_hz - 1) > 0.01 and np.mean(np.abs(paces_hz / paced_hz - 1) < 0.01) > 0.9:
            warn(
                path,
                f"its SamplingFrequency is {rate_hz:g} Hz, but its timestamps show {paced_hz:g} Hz, which was used",
            )
            rate_hz = paced_hz
    return time_s, np.r_[0, np.cumsum(n_valid, dtype=np.int64)], rate_hz or None


def _channel_name(path: Path) -> str:
    return header_of(path).get("acqentname") or re.sub(r"_\d{4}$", "", path.stem)


def _one_channel(paths: Sequence[Path], kind: str, options: ReadOptions) -> list[Path]:
    """The files of the first channel. Cheetah leaves one with only a header when it starts a new set."""
    filled = [path for path in paths if path.stat().st_size > HEADER_BYTES] or paths
    return [path for path in filled if _channel_name(path) == _channel_name(filled[0])]


def _row_times(paths: Sequence[Path], kind: str, options: ReadOptions) -> list[RowTimes]:
    own, pieces = _one_channel(paths, kind, options), []
    sizes = Counter[str]()
    for path in paths:
        sizes[_channel_name(path)] += path.stat().st_size - HEADER_BYTES
    if len(set(sizes.values()) - {0}) > 1:
        warn(
            own[0],
            "the sorting was timed by this channel, but others lost other records, and may be off by those",
        )
    for time_s, edges, rate_hz in map(_ncs_records, own):
        used = np.diff(edges) > 0
        pieces.append(RowTimes.stamped(edges[:-1][used], time_s[used], int(edges[-1]), rate_hz))
    return sorted(pieces, key=lambda piece: piece.time_s[0])


def _sorted_from(folder: Path, files: Sequence[Path], sorting: SorterInput) -> list[Path]:
    """The channels that were sampled at the sorter's rate."""
    return [
        file
        for file in files
        if file.suffix.lower() == ".ncs"
        and sorting.rate_hz
        and (np.abs(numbers(header_of(file), "samplingfrequency") / sorting.rate_hz - 1) < 1e-3).any()
    ]


def _read_ncs(path: Path, kind: str, options: ReadOptions) -> Signal:
    header, (time_s, edges, rate_hz) = header_of(path), _ncs_records(path)

    def fetch(first: int, stop: int) -> Array:
        low, high = int(np.searchsorted(edges, first, "right")) - 1, int(np.searchsorted(edges, stop))
        records = read_records(path, _NCS, HEADER_BYTES, low, high)
        is_full = edges[high] - edges[low] == (high - low) * _PER_RECORD
        values = records["samples"][... if is_full else np.arange(_PER_RECORD) < records["n_valid"][:, None]]
        return values.reshape(-1, 1)[first - edges[low] : stop - edges[low]]

    gain = microvolts_of(header)
    if not len(gain) and options.gain is None and kind in ("lfp", "wideband"):
        raise InputError(f"{path} has no ADBitVolts in its header. Add gain: with the microvolts per count.")
    if kind == "accelerometer" and options.gain is None:
        raise InputError(f"{path} holds volts. Add gain: with the g per count.")
    stated = (2.0**-15, None) if kind == "audio" else (gain[0] if len(gain) else 1.0, "uV")
    if kind in ("lfp", "wideband") and is_inverted(header) and (options.gain or 0) > 0:
        warn(
            path, "its header says InputInverted, which gain: replaces too; a negative gain: turns it upright"
        )
    used = np.diff(edges) > 0
    signal = stamped(
        path, Lazy(fetch, (edges[-1], 1), "<i2"), edges[:-1][used], time_s[used], options, rate_hz
    )
    name = _channel_name(path)
    return replace(signal, gain=value_scale(path, kind, options, stated[1], stated[0]), channel_names=(name,))


NCS = Reader(
    "ncs",
    "a Neuralynx continuous channel",
    named(".ncs"),
    dict.fromkeys(SIGNAL_KINDS, _read_ncs),
    read_sync=lambda path, options, channel: one_channel(path, _read_ncs(path, "sync", options), channel),
    contents=lambda path: Contents(
        {"reference": header_of(path).get("referencechannel", "not stated")},
        [{"kind": "lfp"} | ({} if len(microvolts_of(header_of(path))) else {"gain": None})],
    ),
    timebase=ON_NEURALYNX_CLOCK,
    row_times=_row_times,
    clock_files=_one_channel,
    sorted_from=_sorted_from,
)
