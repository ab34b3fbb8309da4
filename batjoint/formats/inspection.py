"""What files and folders hold, in words, with the stream entries that would read them."""

import glob
import json
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from batjoint.errors import InputError
from batjoint.formats.base import listing, unwarned
from batjoint.formats.day_entries import arrange
from batjoint.formats.folder_search import Survey, pattern_of, survey
from batjoint.formats.readers import forli_layout
from batjoint.formats.stream_entries import Entry, Finding, describe, tried
from batjoint.specs.base import as_id
from batjoint.specs.document import BLANK
from batjoint.specs.starters import DayFolder

_PLAIN = re.compile(r"[A-Za-z_][\w./+-]*", re.ASCII)
_TRUTH_WORDS = {"null", "true", "false", "yes", "no", "on", "off"}
_NEEDS = {
    "kind": "what the file holds",
    "variable": "one of the variables above",
    "columns": "the column's name or position",
    "rate_hz": "samples or frames per second",
    "clock_hz": "ticks per second",
    "unit": "m, cm or mm",
    "gain": "microvolts per count, or metres per pixel",
    "dtype": "such as int16",
    "n_channels": "how many are interleaved",
    "calibration": "the file of DLT coefficients or known points",
    "probe": "the file of contact positions",
    "join": "channels or time",
    "step_back": "drop or sort",
    "recording": "the files that were sorted, or none",
}


def inspect(paths: Path | Sequence[Path], format_name: str | None = None) -> str:
    """A report that is valid YAML: comments on each recording, then entries to paste under `streams:`.

    Each complete entry is tried, so the report also says what ingest would get from it.
    """
    found, has_many = Survey(), False
    for path in (Path(os.path.abspath(own)) for own in ([paths] if isinstance(paths, Path) else paths)):
        if path.is_dir() and not format_name:
            inside = survey(path)
            if not inside.findings:
                raise InputError(
                    " ".join([f"{path} holds no recording that batjoint reads.", *inside.problems[:3]])
                )
            found = Survey(
                found.findings + inside.findings,
                found.problems + inside.problems,
                found.unused + inside.unused,
            )
            has_many |= len(inside.findings) > 1
        else:
            found.findings.append(_of_file(path, format_name))
    with unwarned():  # it tries entries that may then be left out
        arrange(found.findings, has_many)
    blocks = []
    for finding in found.findings:
        more = f" and {len(finding.paths) - 1} like it" * (len(finding.paths) > 1)
        lines = [
            _comment(f"{finding.paths[0]}{more}: {finding.reader.title} (format: {finding.reader.name})")
        ]
        lines += [_comment(f"  {name}: {fact}") for name, fact in finding.facts.items()]
        blocks.append(
            "\n".join(lines + [line for entry in finding.entries for line in ("", *_lines(entry, None))])
        )
    return "\n\n".join(filter(None, ["\n".join(_leftovers(found)), *blocks]))


def _of_file(path: Path, format_name: str | None) -> Finding:
    finding = tried(describe([path], format_name))
    errors = [entry.error for entry in finding.entries if entry.error]
    if (
        errors
        and len(errors) == len(finding.entries)
        and (not finding.facts or "truncated" in str(errors[0]))
    ):
        raise errors[0]
    for entry in finding.entries if len(errors) < len(finding.entries) else ():
        entry.left_out = "It cannot be read as it stands." if entry.error else entry.left_out
    return finding


def day_folder(folder: Path, read_already: Sequence[str]) -> DayFolder | None:
    """The streams in a folder, for its session spec. `read_already` are the patterns of the experiment's defaults."""
    with unwarned():  # ingest gives the warnings
        found = survey(folder, skips_days=True)
        arrange(found.findings, is_whole_day=True)
    if not found.entries:
        return None
    patterns = (re.sub(r"\{(subject|session)\}", "*", own) for own in read_already)
    taken = {folder / match for own in patterns for match in glob.glob(own, root_dir=folder, recursive=True)}
    for entry in found.entries:
        if taken & {entry.paths[0], *entry.paths[0].parents}:
            entry.left_out = "The experiment's session_defaults read it."
    lines = [line for entry in found.entries for line in _lines(entry, folder)] + _leftovers(found)
    streams = "".join(
        f"  {line.replace(f'{folder}{os.sep}', '') if line[0] == '#' else line}\n" for line in lines
    )
    names = tuple(finding.paths[0].name for finding in found.findings)
    told: dict[str, str] = {}
    if any(finding.facts.get("layout") == forli_layout.TITLE for finding in found.findings):
        told = forli_layout.told_by_names([own.name for own in folder.rglob("*.mat")])
    for finding in found.findings:
        told = {
            key: finding.facts[key] for key in ("subject", "species", "sex", "start") if key in finding.facts
        } | told
    left = list(dict.fromkeys(entry.paths[0].name for entry in found.entries if entry.left_out))
    remarks = [f"Not read: {problem}" for problem in found.problems[:5]]
    remarks += [f"Some entries are only comments, each with the reason: {listing(left, 5)}."] * bool(left)
    subject = told.get("subject") and as_id(told["subject"])
    return DayFolder(
        streams,
        names,
        subject,
        told.get("species"),
        told.get("sex"),
        told.get("session"),
        told.get("start"),
        tuple(remarks),
    )


def _leftovers(found: Survey) -> list[str]:
    names = list(dict.fromkeys(file.name for file in found.unused))
    unused = [f"Not taken for recordings: {listing(names, 30)}"] * bool(names)
    return [_comment(line) for line in (*(f"Not read: {problem}" for problem in found.problems), *unused)]


def _lines(entry: Entry, folder: Path | None) -> list[str]:
    """An entry under its notes, with its path in full, or else from this folder."""
    notes = [f"Replace {BLANK} under {key} with {_NEEDS.get(key, 'its value')}." for key in entry.blanks]
    notes += [f"Not readable as it stands: {entry.error}"] if entry.error else entry.notes
    line = f"- {_yaml({'kind': entry.kind, 'path': _path(entry.paths, folder)} | entry.keys)}"
    if entry.left_out:
        return [*map(_comment, [*notes, f"Left out. {entry.left_out}"]), f"# {line}"]
    return [*map(_comment, notes), line]


def _path(paths: list[Path], folder: Path | None) -> str | list[str]:
    names = [(path.relative_to(folder) if folder else path).as_posix() for path in paths]
    if len(paths) == 1:
        return names[0]
    pattern = (Path(glob.escape(str(Path(names[0]).parent))) / pattern_of(paths[0])).as_posix()
    return (
        pattern
        if {Path(own) for own in glob.glob(pattern, root_dir=folder)} == set(map(Path, names))
        else names
    )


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
