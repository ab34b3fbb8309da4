"""Digital lines: from levels to pulses, and choosing the line that carries the sync."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.assembly.pieces import join_events
from batjoint.formats.base import Channel, listing, position_of
from batjoint.timeseries import Array, Bools, Events, Floats, Ints, Samples

Lines = Mapping[str, Events]


def pulses(time_s: Floats, is_high: Bools, is_after_gap: Bools | None = None) -> Events:
    """Start and length of each pulse. A line that starts high has not risen.

    A change at the first sample after a gap happened at an unknown time: such a rise is no pulse, and such a
    fall leaves its pulse without a length.
    """
    change = np.diff(is_high.astype(np.int8))
    rises, falls = np.flatnonzero(change > 0) + 1, np.flatnonzero(change < 0) + 1
    if is_after_gap is not None:
        rises, time_s = rises[~is_after_gap[rises]], np.where(is_after_gap, np.nan, time_s)
    ends_s = np.r_[time_s[falls], np.nan][np.searchsorted(falls, rises)]
    return Events(time_s[rises], ends_s - time_s[rises])


def port_lines(port: str, time_s: Floats, words: Ints) -> dict[str, Events]:
    """Each bit of a 16-bit port, from its whole state after each change.

    The state before the first change is not stored. Of those that later lead to the same word, it is taken to
    be the one in which the port stays longest.
    """
    if not len(words):
        return {}
    words = words.astype(np.int64)
    leading = np.flatnonzero((words[1:] == words[0]) & (words[:-1] != words[0]))
    if len(leading):
        before = int(np.bincount(words[leading], np.diff(time_s)[leading] + 1e-9).argmax())
    else:  # the bits that fall next had risen; so had a bit that is high alone
        before = words[0] & words[1] if len(words) > 1 and int(words[0]).bit_count() > 1 else 0
    time_s, words = np.r_[time_s[0], time_s], np.r_[before, words]
    return {f"{port}_bit{bit}".lstrip("_"): pulses(time_s, words >> bit & 1) for bit in range(16)}


def changes(words: Samples, block: int = 1 << 16) -> tuple[Ints, Array]:
    """The first row of a long record of digital words, each row that differs from the last, and their words."""
    rows, values = [np.zeros(1, np.int64)], [words[:1]]
    for first in range(0, words.shape[0], block):
        part = words[first : first + block + 1]
        changed = np.flatnonzero((part[1:] != part[:-1]).any(axis=1)) + 1
        rows.append(first + changed)
        values.append(part[changed])
    return np.concatenate(rows), np.concatenate(values)


def labelled(lines: Lines) -> Events:
    """All lines as one list of events, each labelled with its line."""
    return join_events(
        [
            Events(line.time_s, line.duration_s, np.full(len(line), name, dtype=object))
            for name, line in lines.items()
        ]
    )


def sync_line(path: Path, lines: Lines, channel: Channel) -> Events:
    """The line with this name or number (1 finds Din1), or else the only one that has pulses."""
    active = [name for name, line in lines.items() if len(line)]
    counts = listing([f"{name} ({len(lines[name])} pulses)" for name in active], 20)
    if channel is None:
        if len(active) != 1:
            raise InputError(
                f"{path}: say with channel: which line has the sync pulses. With pulses: {counts}."
            )
        return lines[active[0]]
    wanted = str(channel)
    if wanted in lines:
        return lines[wanted]
    ending = rf"(.*\D)?0*{wanted}" if wanted.isdigit() else rf"(.*_)?{re.escape(wanted)}"
    alike = [name for name in lines if re.fullmatch(ending, name, re.IGNORECASE)]
    alike = [name for name in alike if name in active] or alike
    if len(alike) == 1:
        return lines[alike[0]]
    if alike or wanted.lstrip("-").isdigit():
        raise InputError(f"{path} has {len(alike)} lines {wanted}. Name one of those with pulses: {counts}.")
    return list(lines.values())[position_of(wanted, list(lines), "line", path)]
