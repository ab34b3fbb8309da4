"""What every list of events goes through, whatever its format: files joined, labels chosen, repeats found."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from batjoint.formats.assembly.pieces import join_events
from batjoint.formats.base import name_order, position_of, warn
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Events


def chosen_events(paths: Sequence[Path], parts: Sequence[Events], kind: str, options: ReadOptions) -> Events:
    events = join_events(parts)
    labels = np.full(len(events), "") if events.label is None else events.label
    if options.channels:
        known = sorted(set(() if events.label is None else labels.tolist()), key=name_order)
        wanted = [known[position_of(label, known, "event label", paths[0])] for label in options.channels]
        is_kept = np.isin(labels, wanted)
        labels, duration_s = (
            labels[is_kept],
            None if events.duration_s is None else events.duration_s[is_kept],
        )
        events = Events(events.time_s[is_kept], duration_s, labels)
    if not len(events):
        warn(paths[0], f"it holds no {kind}, so the stream is empty")
    elif (np.diff(events.time_s) == 0).any():
        n_repeats = len(events) - len(set(zip(events.time_s.tolist(), labels.tolist(), strict=True)))
        if n_repeats:
            warn(
                paths[0],
                f"{n_repeats} of its {len(events)} {kind} repeat another's time and label; all were kept",
            )
    return events
