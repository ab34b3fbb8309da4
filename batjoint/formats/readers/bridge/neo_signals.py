"""The signals of a recording that neo has opened, on the recorder's clock."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.assembly.pieces import join_signals
from batjoint.formats.base import (
    listing,
    needed_rate,
    warn,
)
from batjoint.formats.gaps import sparse_stamps, stamped
from batjoint.formats.quantities import FACTORS, symbol, value_scale
from batjoint.formats.readers.bridge import intan
from batjoint.formats.readers.bridge.neo_file import channels_of, chosen_stream, neural_streams, segments_of
from batjoint.formats.samples import Lazy
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Floats, Ints, Signal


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
            if system == "Intan":
                parts.append(intan.on_its_clock(path, raw, samples, rate_hz, options))
            elif system == "Blackrock" and (stamps := _sample_stamps(raw, segment, stream, count)):
                parts.append(stamped(path, samples, *stamps, options, rate_hz))
            else:
                parts.append(
                    Signal(samples, rate_hz).retimed(float(raw.get_signal_t_start(*segment, stream)))
                )
    if not parts:
        raise InputError(f"{path} holds no samples. Copy it again, or leave it out.")
    signal = join_signals([path] * len(parts), parts, "lfp", options)
    return replace(signal, channel_names=tuple(map(str, channels["name"])))


def _sample_stamps(raw: Any, segment: tuple[int, int], stream: int, count: int) -> tuple[Ints, Floats] | None:
    """Blackrock's newer systems stamp every sample, by a clock against which the stated rate drifts."""
    if (
        (raw._nsx_data_header[int(raw.header["signal_streams"]["id"][stream])][segment[1]]).get(
            "timestamps_memmap_kwargs"
        )
        is None
    ):
        return None

    def fetch(first: int, stop: int) -> Floats:
        return np.asarray(raw._get_blackrock_timestamps(*segment, first, stop, stream))[:, None]

    return sparse_stamps(Lazy(fetch, (count, 1), np.float64))


def _electrodes_only(path: Path, signal: Signal) -> Signal:
    """A Blackrock file holds the analog inputs of its rate among the electrodes."""
    names = signal.channel_names or ()
    inputs = [name for name in names if re.fullmatch(r"ainp ?\d+", name)]
    if len(inputs) in (0, len(names)):
        return signal
    warn(path, f"left out the analog inputs {listing(inputs)}; channels: chooses others")
    return signal.take([i for i, name in enumerate(names) if name not in inputs])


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
    zero_count = -channels["offset"] / channels["gain"] if options.zero_count is None else options.zero_count
    signal = replace(stored_signal(system, path, raw, stream, options), gain=gain, offset=-gain * zero_count)
    if system == "Intan" and stream in neural_streams(raw):
        intan.warn_of_notch(path, raw)
    if system == "Blackrock" and kind in ("lfp", "wideband") and not options.channels:
        return _electrodes_only(path, signal)
    return signal
