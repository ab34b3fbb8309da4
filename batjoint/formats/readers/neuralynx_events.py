"""Neuralynx .nev files: messages and the states of digital ports."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from batjoint.formats.base import (
    Channel,
    Contents,
    Reader,
    groups,
    listing,
)
from batjoint.formats.digital import port_lines, sync_line
from batjoint.formats.readers.neuralynx_file import (
    ON_NEURALYNX_CLOCK,
    named,
    timed_fields,
)
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Array, Events, Floats, Ints

_NEV = np.dtype([("", "V6"), ("time", "<u8"), ("id", "<i2"), ("ttl", "<u2"), ("", "V38"), ("text", "S128")])


def _event_records(*paths: Path) -> tuple[Floats, Ints, Array]:
    fields = [timed_fields(path, _NEV, "ttl", "text") for path in paths]
    time_s, ttl, texts = map(np.concatenate, zip(*fields, strict=True))
    order = np.argsort(time_s, kind="stable")
    labels = [text.partition(b"\0")[0].decode("cp1252", errors="replace").strip() for text in texts[order]]
    return time_s[order], ttl[order], np.array(labels, dtype=object)


def _read_nev(path: Path, kind: str, options: ReadOptions) -> Events:
    time_s, ttl, labels = _event_records(path)
    labels[labels == ""] = [f"TTL (0x{word:04X})" for word in ttl[labels == ""]]
    return Events(time_s, label=labels)


def _ttl_lines(time_s: Floats, ttl: Ints, labels: Array) -> dict[str, Events]:
    """Each bit of each port. A record holds the whole port's state after a change."""
    is_ttl = np.array(["TTL" in label for label in labels], dtype=bool) | (ttl != 0)
    places = [re.findall(r"(board|port) (\d+)", label.casefold()) for label in labels[is_ttl]]
    ports = np.array(["_".join(map("".join, place)) for place in places])
    lines: dict[str, Events] = {}
    for port, rows in groups(ports):
        lines |= port_lines(port, time_s[is_ttl][rows], ttl[is_ttl][rows])
    return lines


def _nev_sync(paths: Sequence[Path], options: ReadOptions, channel: Channel) -> Events:
    """Of all files at once, since one of them may have no pulse, or only the end of one."""
    time_s, ttl, labels = _event_records(*paths)
    if (is_named := labels == channel).any():
        return Events(time_s[is_named])
    return sync_line(paths[0], _ttl_lines(time_s, ttl, labels), channel)


def _nev_contents(path: Path) -> Contents:
    lines = _ttl_lines(*_event_records(path))
    active = [f"{name} ({len(line)})" for name, line in lines.items() if len(line)]
    return Contents({"TTL pulses": listing(active, 20)}, [{"kind": "events"}])


NEV = Reader(
    "nev",
    "a Neuralynx event file",
    named(".nev"),
    {"events": _read_nev},
    read_sync=lambda path, *rest: _nev_sync([path], *rest),
    sync_together=_nev_sync,
    contents=_nev_contents,
    timebase=ON_NEURALYNX_CLOCK,
)
