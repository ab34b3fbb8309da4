"""What a file holds, in words, and the stream entries that would read it."""

import json
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.assembly.cameras import pixel_columns, read_calibration
from batjoint.formats.assembly.streams import read
from batjoint.formats.base import Contents, Stream, listing, parsing
from batjoint.formats.readers.spreadsheets import load_table
from batjoint.formats.registry import reader_for
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Events, Markers, Signal

BLANK = "FILL_IN"
_PLAIN = re.compile(r"[A-Za-z_][\w./+-]*", re.ASCII)
_TRUTH_WORDS = {"null", "true", "false", "yes", "no", "on", "off"}
_NEEDS = {
    "kind": "what the file holds",
    "variable": "one of the variables above",
    "columns": "the column with the times",
    "rate_hz": "samples or frames per second",
    "unit": "m, cm or mm",
    "gain": "microvolts per count, or metres per pixel",
    "dtype": "such as int16",
    "n_channels": "how many are interleaved",
    "calibration": "the file of DLT coefficients or known points",
}


def inspect(path: Path, format_name: str | None = None) -> str:
    """A report that is valid YAML: comments on the file, then entries to paste under `streams:`.

    Each complete entry is tried, so the report also says what ingest would get from it.
    """
    reader = reader_for(path, format_name)
    with parsing(path, reader.title), np.errstate(all="ignore"):
        contents = _calibration(path) if reader.name in ("text", "xlsx") else None
        if contents is None:
            usual = Contents(entries=[{"kind": next(iter(reader.read))}])
            contents = reader.contents(path) if reader.contents else usual
    lines = [_comment(f"{path}: {reader.title} (format: {reader.name})")]
    lines += [_comment(f"  {name}: {fact}") for name, fact in contents.facts.items()]
    errors = []
    for entry in contents.entries:
        entry = (
            {"kind": entry["kind"], "path": str(path)}
            | ({"format": format_name} if format_name else {})
            | entry
        )
        blanks = [key for key, value in entry.items() if BLANK in _yaml(value) and key != "path"]
        if blanks:
            notes = [f"Replace {BLANK} under {key} with {_NEEDS.get(key, 'its value')}." for key in blanks]
        else:
            options = ReadOptions(
                **{key: value for key, value in entry.items() if key in ReadOptions.model_fields}
            )
            try:
                notes = summary(read([path], entry["kind"], options))
            except InputError as error:
                errors.append(error)
                notes = [f"Not readable as it stands: {error}"]
        lines += ["", *map(_comment, notes), f"- {_yaml(entry)}"]
    if (
        errors
        and len(errors) == len(contents.entries)
        and (not contents.facts or "truncated" in str(errors[0]))
    ):
        raise errors[0]
    return "\n".join(lines)


def _calibration(path: Path) -> Contents | None:
    """A small table that calibrates cameras is no stream."""
    if path.stat().st_size > 1 << 18:
        return None
    table = load_table(path)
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


def _comment(text: str) -> str:
    return "# " + "".join(letter if letter.isprintable() else " " for letter in text)


def _yaml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_yaml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_yaml, value)) + "]"
    if (
        isinstance(value, str)
        and _PLAIN.fullmatch(value.lstrip("./"))
        and value.casefold() not in _TRUTH_WORDS
    ):
        return value
    return BLANK if value is None else json.dumps(value, ensure_ascii=not str(value).isprintable())


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _span(first_s: float, last_s: float) -> str:
    return f"from {first_s:.3f} to {last_s:.3f} s"


def summary(stream: Stream) -> list[str]:
    """A few lines on a stream that has been read."""
    if isinstance(stream, Markers):
        time_s, position_m = stream.time_s, stream.position_m
        is_seen = np.isfinite(position_m[:, :, 0])
        rate_hz = 1 / np.mean(np.diff(time_s)[np.diff(time_s) < 2.5 * np.median(np.diff(time_s))])
        lines = [
            f"{len(time_s):,} frames at {rate_hz:.4g} Hz, {_span(*time_s[[0, -1]])}; "
            f"tracked in {is_seen.any(axis=1).mean():.1%}",
            f"markers: {listing(stream.names, 50)}",
        ]
        ranges = zip("xyz", position_m[is_seen].T, strict=False) if is_seen.any() else ()
        return lines + [f"{axis} from {values.min():.2f} to {values.max():.2f} m" for axis, values in ranges]
    if isinstance(stream, Signal):
        n_gaps, span = len(stream.segment_rows) - 1, _span(*stream.time_of([0, stream.n_samples]))
        shape = f"{stream.n_samples:,} samples x {_count(stream.n_channels, 'channel')} at {stream.rate_hz:.7g} Hz"
        names = [f"channels: {listing(stream.channel_names)}"] if stream.channel_names else []
        placed = ["contact positions are known"] if stream.positions_um is not None else []
        return [f"{shape}, {span}, with {_count(n_gaps, 'gap')}", *names, *placed]
    if isinstance(stream, Events):
        counts = Counter(() if stream.label is None else stream.label.tolist()).most_common()
        labels = (
            [f"labels: {listing([f'{label} ({count})' for label, count in counts], 6)}"] if counts else []
        )
        return [
            _count(len(stream), "event") + (f", {_span(*stream.time_s[[0, -1]])}" if len(stream) else ""),
            *labels,
        ]
    time_s = np.concatenate([unit.time_s for unit in stream])
    counts = Counter(unit.label or "unlabelled" for unit in stream).most_common()
    span = f", {_span(time_s.min(), time_s.max())}" if len(time_s) else ""
    verdicts = listing([f"{count} {label}" for label, count in counts])
    return [f"{_count(len(stream), 'unit')} ({verdicts}), {len(time_s):,} spikes{span}"]
