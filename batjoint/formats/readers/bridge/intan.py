"""What neo leaves undone in Intan's files: each channel's file, the clock and the notch filter."""

import re
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.base import listing, truncated, warn
from batjoint.formats.gaps import sparse_stamps, stamped
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Samples, Signal

_NOTCH_HZ = {1: 50, 2: 60}
_PREFIXES = {"0": "amp", "1": "aux", "2": "vdd", "10": "dc", "11": "stim"}  # by stream; else "board"


def parse_header(path: Path, raw: Any) -> None:
    from neo.rawio.intanrawio import stream_name_to_file_prefix_rhd as prefixes

    try:
        # neo fails where it finds no file of a stream, as with the older names board-DIN and board-ADC.
        # So it is shown time.dat for each, and the right files are put in afterwards.
        with patch.dict(prefixes, dict.fromkeys(prefixes, "time.dat")):
            raw.parse_header()
    except KeyError as error:
        if raw.file_format != "one-file-per-signal" or "channel" not in str(error):
            raise
        width = sum(channel["signal_type"] == 0 for channel in raw._ordered_channel_info)
        raise InputError(
            f"{path} lists a {error.args[0]}, whose .dat file is not beside it. Copy that here, or read "
            f"amplifier.dat as bare samples, with dtype: int16, n_channels: {width}, "
            f"rate_hz: {raw._global_info['sampling_rate']:g}, gain: 0.195."
        ) from None
    if raw.file_format == "one-file-per-channel":
        _pair_by_name(path, raw)


def _pair_by_name(path: Path, raw: Any) -> None:
    """neo gives the channels, in turn, whichever files it finds in or below the folder."""
    channels, streams = raw.header["signal_channels"], raw.header["signal_streams"]
    files = [
        path.with_name(f"{_PREFIXES.get(stream, 'board')}-{re.sub('_(DC|STIM)$', '', name)}.dat")
        for name, stream in channels[["id", "stream_id"]].tolist()
    ]
    is_there = np.array([file.is_file() for file in files])
    if missing := [file.name for file in files if not file.is_file()]:
        warn(path, f"left out the channels whose files are not beside it: {listing(missing)}")
    for stream in streams:
        raw._raw_data[str(stream["name"])] = [
            np.memmap(files[i], "<i2" if stream["id"] == "0" else "<u2", "r")
            for i in np.flatnonzero(is_there & (channels["stream_id"] == stream["id"]))
        ]
    raw.header["signal_channels"] = channels[is_there]
    raw.header["signal_streams"] = streams[np.isin(streams["id"], channels["stream_id"][is_there])]


def on_its_clock(path: Path, raw: Any, samples: Samples, stated_hz: float, options: ReadOptions) -> Signal:
    """neo starts every file at zero, but the files of one recording count on from each other.

    A slow input may be saved with each sample repeated, once for every timestamp, so its length tells its rate.
    """
    clock_hz, ticks = float(raw._global_info["sampling_rate"]), raw.get_intan_timestamps()
    step, count = round(clock_hz / stated_hz), samples.shape[0]
    if count > 2 * len(ticks) / step:
        step = 1
    if count * step < len(ticks) - clock_hz:
        raise truncated(path, f"a .dat file has {count:,} samples for the {len(ticks):,} times in time.dat")
    rows, stamps = sparse_stamps(ticks[::step][:count, None])
    return stamped(path, samples, rows, stamps / clock_hz, options, clock_hz / step)


def warn_of_notch(path: Path, raw: Any) -> None:
    """From version 3 the filter is in the saved samples. Before that, Intan's readers apply it on loading."""
    if notch_hz := _NOTCH_HZ.get(int(raw._global_info["notch_filter_mode"])):
        warn(
            path,
            f"it was saved through a {notch_hz} Hz notch filter, so the signal lacks that frequency"
            if raw._global_info["major_version"] >= 3
            else f"its {notch_hz} Hz notch filter, which Intan's own reader applies on loading, was not applied",
        )
