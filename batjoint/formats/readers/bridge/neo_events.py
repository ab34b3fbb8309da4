"""The events and digital lines of recordings that neo has opened."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from batjoint.formats.assembly.pieces import in_time, join_events
from batjoint.formats.digital import changes, labelled, port_lines, pulses
from batjoint.formats.readers.bridge.neo_file import is_digital, segments_of, stream_names, whole_segment
from batjoint.formats.readers.bridge.neo_signals import stored_signal
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Events, Signal

PORT = "digital_input_port"  # Blackrock's; each event is labelled with the word on its 16 lines


def lines_of(system: str, files: Sequence[tuple[Path, Any]], options: ReadOptions) -> dict[str, Events]:
    """Every source of events: neo's event channels, and the pulses on digital inputs.

    The files' levels are joined first, since a line may change between one file and the next.
    """
    listed: dict[str, list[Events]] = {}
    sampled: dict[tuple[str, ...], dict[Path, Signal]] = {}
    for path, raw in files:
        for i, name in enumerate(map(str, raw.header["event_channels"]["name"])):
            for segment in segments_of(path, raw, options):
                ticks, lengths, values = raw.get_event_timestamps(*segment, i, *whole_segment(raw, segment))
                duration_s = None if lengths is None else raw.rescale_epoch_duration(lengths, "float64", i)
                labels = np.array([f"{name} {value}".strip() for value in values], dtype=object)
                time_s = raw.rescale_event_timestamp(ticks, "float64", i)
                listed.setdefault(name, []).append(Events(time_s, duration_s, labels))
        for stream in (i for i, name in enumerate(stream_names(raw)) if is_digital(name)):
            signal = stored_signal(system, path, raw, stream, options)
            sampled.setdefault(signal.channel_names or (), {})[path] = signal
    for names, signals in sampled.items():
        signal = in_time(list(signals), list(signals.values()))
        rows, levels = changes(signal.samples)
        is_after_gap = np.isin(rows, signal.segment_rows[1:])
        for name, level in zip(names, levels.T, strict=True):
            line = pulses(signal.time_of(rows), level > 0, is_after_gap)
            listed.setdefault(name, []).append(labelled({name: line}))
    return {name: join_events(parts) for name, parts in listed.items()}


def port_bits(port: Events) -> dict[str, Events]:
    words = np.array([int(label.split()[-1]) for label in (() if port.label is None else port.label)], int)
    return port_lines(PORT, port.time_s, words)
