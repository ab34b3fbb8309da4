"""The signals of a recording that neo has opened, on the recorder's clock."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.assembly.pieces import join_signals
from batjoint.formats.base import (
    needed_rate,
    warn,
)
from batjoint.formats.gaps import sparse_stamps, stamped
from batjoint.formats.quantities import FACTORS, symbol, value_scale
from batjoint.formats.readers.bridge.neo_file import channels_of, chosen_stream, segments_of
from batjoint.formats.samples import Lazy
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Signal


def stored_signal(system: str, path: Path, raw: Any, stream: int, options: ReadOptions) -> Signal:
    """A stream's stored numbers, on the recorder's clock."""
    channels, parts = channels_of(raw, stream), []
    rate_hz = needed_rate(path, float(channels["sampling_rate"][0]), options)
    # Without a slice, neo gives Axona's first channels and not the recorded ones.
    every = slice(None) if system == "Axona" else None
    for segment in segments_of(path, raw, options):
        fetch = partial(raw.get_analogsignal_chunk, *segment, stream_index=stream, channel_indexes=every)
        if count := raw.get_signal_size(*segment, stream):
            samples = Lazy(fetch, (count, len(channels)), fetch(0, 1).dtype)
            part = Signal(samples, rate_hz).retimed(float(raw.get_signal_t_start(*segment, stream)))
            parts.append(_intan_timed(path, raw, part, options) if system == "Intan" else part)
    if not parts:
        raise InputError(f"{path} holds no samples. Copy it again, or leave it out.")
    signal = join_signals([path] * len(parts), parts, "lfp", options)
    return replace(signal, channel_names=tuple(map(str, channels["name"])))


def _intan_timed(path: Path, raw: Any, signal: Signal, options: ReadOptions) -> Signal:
    """neo starts every file at zero, but the files of one recording count on from each other."""
    clock_hz = float(raw.header["signal_channels"]["sampling_rate"].max())
    ticks = raw.get_intan_timestamps()[:: round(clock_hz / signal.rate_hz)][: signal.n_samples]
    rows, stamps = sparse_stamps(ticks[:, None])
    return stamped(path, signal.samples, rows, stamps / clock_hz, options, signal.rate_hz)


def read_signal(system: str, path: Path, raw: Any, kind: str, options: ReadOptions) -> Signal:
    stream = chosen_stream(path, raw, options)
    channels = channels_of(raw, stream)
    units = [
        str(unit) if symbol(str(unit)) in FACTORS.get(kind, {}) or kind == "accelerometer" else ""
        for unit in channels["units"]
    ]
    if kind in FACTORS and not all(units) and not (options.gain or options.unit):
        warn(
            path,
            "it does not say what its counts are in volts, so they were kept as they are; gain: scales them",
        )
    if system == "Axona" and (np.diff(raw.get_active_tetrode()) != 1).any() and not options.gain:
        warn(
            path,
            "some tetrodes between the recorded ones are off, and neo names and scales channels as if none were",
        )
    gain = np.array(
        [
            value_scale(path, kind, options, u, g)
            for u, g in zip(units, channels["gain"].tolist(), strict=True)
        ]
    )
    return replace(
        stored_signal(system, path, raw, stream, options),
        gain=gain,
        offset=channels["offset"] * gain / channels["gain"],
    )
