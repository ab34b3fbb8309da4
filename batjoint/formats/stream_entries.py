"""What one recording holds, and the stream entries that would read it, each of them tried."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.assembly.cameras import pixel_columns, read_calibration
from batjoint.formats.assembly.streams import read
from batjoint.formats.base import Contents, Reader, Stream, parsing
from batjoint.formats.readers.spreadsheets import load_table
from batjoint.formats.registry import reader_for
from batjoint.formats.stream_summary import summary
from batjoint.specs.reader_keys import ReadOptions
from batjoint.specs.streams import StreamSpec
from batjoint.timeseries import Events, Ints, Markers, Signal

GENERAL_FORMATS = ("text", "xlsx", "npy", "mat", "binary")  # whose files could hold anything
_MIN_SORTED_HZ, _TETRODE = 10_000, 4
# The kind that such a file seems to hold, words in its name, and the kind that it then is.
_NAME_HINTS = (
    ("events", "call|click|vocal", "calls"),
    ("events", "spike", "units"),
    ("units", "call|click|vocal", "calls"),
    ("units", "event|ttl|pulse|reward|sync", "events"),
    ("lfp", "accel|imu", "accelerometer"),
    ("lfp", "audio|sound|mic(?!ro[a-oq-z])", "audio"),
)


@dataclass(eq=False)
class Entry:
    """One stream entry. Its `path` is filled in where it is written."""

    paths: list[Path]
    keys: dict[str, Any]  # None marks a value to be filled in
    notes: list[str] = field(default_factory=list)
    error: InputError | None = None
    left_out: str = ""  # why it is only offered as a comment
    span_s: tuple[float, float] | None = None  # on its own clock, once it has been read
    columns: tuple[object, ...] = ()  # its markers and axes, or its channels
    spikes_us: Ints | None = None  # of all its units, in order
    is_curated: bool = False  # its units have labels

    @property
    def kind(self) -> str | None:
        return self.keys["kind"]

    @property
    def blanks(self) -> list[str]:
        return [key for key, value in self.keys.items() if _has_blank(value)]

    @property
    def options(self) -> ReadOptions:
        """As far as they are filled in."""
        known = {key: value for key, value in self.keys.items() if key not in self.blanks}
        return StreamSpec.model_validate({"kind": "events", "path": list(map(str, self.paths))} | known)


@dataclass
class Finding:
    paths: list[Path]
    reader: Reader
    facts: dict[str, str]
    entries: list[Entry]


def _has_blank(value: Any) -> bool:
    inner = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return value is None or any(map(_has_blank, inner))


def describe(paths: Sequence[Path], format_name: str | None = None) -> Finding:
    """A file, a folder, or several files that are like the first. No entry has been tried yet."""
    path, reader = paths[0], reader_for(paths[0], format_name)
    with parsing(path, reader.title), np.errstate(all="ignore"):
        contents = _calibration(path) if reader.name in ("text", "xlsx") else None
        if contents is None:
            usual = Contents(entries=[{"kind": next(iter(reader.read))}])
            contents = reader.contents(path) if reader.contents else usual
    stated = {"format": format_name} if format_name else {}
    entries = [Entry(list(paths), {"kind": keys["kind"]} | stated | keys) for keys in contents.entries]
    for entry in entries if reader.name in GENERAL_FORMATS else ():
        is_bare = set(entry.keys.get("columns", ())) <= {"time_s"} and "group" not in entry.keys
        for seems, words, kind in _NAME_HINTS if is_bare and "unit_id" not in str(contents.facts) else ():
            if entry.kind == seems and re.search(words, path.stem.casefold()):
                entry.keys["kind"] = kind
                break
    return Finding(list(paths), reader, contents.facts, entries)


def tried(finding: Finding) -> Finding:
    """With what ingest would get from each complete entry, or why it would refuse it."""
    for entry in list(finding.entries):
        stream = _try(entry)
        if entry.kind == "wideband" and not entry.error and (why := _why_unsortable(entry, stream)):
            entry.left_out = why if as_lfp(finding, entry) else ""
    return finding


def as_lfp(finding: Finding, wideband: Entry) -> Entry | None:
    """The entry that reads a wideband signal as an LFP. It is added if the finding lacks it."""
    slow = Entry(wideband.paths, _lfp_keys(wideband))
    if known := next((own for own in finding.entries if own.keys == slow.keys), None):
        return known
    if _try(slow) is None and not slow.blanks:
        return None
    finding.entries.insert(finding.entries.index(wideband), slow)
    return slow


def is_from_wideband(finding: Finding, entry: Entry) -> bool:
    return any(own.kind == "wideband" and _lfp_keys(own) == entry.keys for own in finding.entries)


def _lfp_keys(wideband: Entry) -> dict[str, Any]:
    return {key: own for key, own in wideband.keys.items() if key != "probe"} | {"kind": "lfp"}


def _try(entry: Entry) -> Stream | None:
    if not entry.kind or entry.blanks:
        return None
    try:
        stream = read(entry.paths, entry.kind, entry.options)
    except InputError as error:
        entry.error = error
        _ask_for(entry, str(error))
        return None
    entry.notes = summary(stream)
    if isinstance(stream, Markers):
        entry.span_s = (stream.time_s[0], stream.time_s[-1])
        entry.columns = (*stream.names, stream.position_m.shape[2])
    elif isinstance(stream, Signal):
        entry.span_s = (stream.valid.start_s[0], float(stream.time_of(stream.n_samples - 1)))
        entry.columns = (stream.channel_names, stream.n_channels, round(stream.rate_hz))
    elif isinstance(stream, Events) and len(stream):
        entry.span_s = (stream.time_s[0], stream.time_s[-1])
    elif isinstance(stream, list):
        time_s = np.concatenate([unit.time_s for unit in stream])
        entry.spikes_us = np.sort(np.round(1e6 * time_s).astype(np.int64))
        entry.is_curated = any(unit.label for unit in stream)
    return stream


def _why_unsortable(entry: Entry, stream: Stream | None) -> str:
    """What ingest would hold against a wideband stream. Contact positions that it lacks get a blank."""
    if isinstance(stream, Signal) and stream.rate_hz < _MIN_SORTED_HZ:
        return "It is too slow to be sorted."
    if isinstance(stream, Signal) and (stream.positions_um is not None or stream.n_channels <= _TETRODE):
        return ""
    entry.keys["probe"] = None
    return "To be sorted, more channels than a tetrode's need their positions."


def _ask_for(entry: Entry, message: str) -> None:
    """Where only a value is lacking that the file cannot tell, leave a blank for it."""
    for sign, key in (
        ("set unit: ", "unit"),
        ("Add rate_hz:", "rate_hz"),
        ("Add gain:", "gain"),
        ("Add join:", "join"),
        ("step_back: drop", "step_back"),
        ("with recording:", "recording"),
    ):
        if sign in message and key not in entry.keys:
            entry.keys[key], entry.error = None, None
            entry.notes = [message] if key in ("step_back", "recording") else []
            return


def _calibration(path: Path) -> Contents | None:
    """A small table that calibrates cameras is no stream."""
    if path.stat().st_size > 1 << 18:
        return None
    try:
        table = load_table(path)
    except InputError:  # such as a workbook of several sheets; its reader says what is wrong, if anything is
        return None
    is_coefficients = (
        not table.has_header and len(table.columns[0]) == 11 and re.search("(?i)dlt|coef", path.name)
    )
    if not is_coefficients and not (
        pixel_columns(table) and any(name[:1] in "zZ" for name in table.names if name)
    ):
        return None
    calibration = read_calibration(path, ReadOptions())
    facts = {
        "cameras": str(len(calibration.cameras)),
        "use": "as calibration: of a tracking stream in pixels",
    }
    return Contents(facts if is_coefficients else facts | {"leave-one-out error": calibration.accuracy()})
