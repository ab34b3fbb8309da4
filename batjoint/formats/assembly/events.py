"""What every list of events goes through, whatever its format: files joined, labels chosen, repeats found."""

import unicodedata
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from batjoint.formats.assembly.pieces import join_events
from batjoint.formats.base import listing, name_order, position_of, warn
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Events


def _letters(label: str) -> str:
    """Without what a slip of typing changes."""
    return unicodedata.normalize("NFKC", label).casefold().strip(" .,;")


def chosen_events(paths: Sequence[Path], parts: Sequence[Events], kind: str, options: ReadOptions) -> Events:
    events = join_events(parts)
    labels = np.full(len(events), "") if events.label is None else events.label
    if options.channels:
        known = sorted(set(() if events.label is None else labels.tolist()), key=name_order)
        wanted = [known[position_of(label, known, "event label", paths[0])] for label in options.channels]
        if alike := [own for own in known if own not in wanted and _letters(own) in map(_letters, wanted)]:
            warn(
                paths[0],
                f"the events labelled {listing(alike)} were left out; if they are meant, add them to channels:",
            )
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
