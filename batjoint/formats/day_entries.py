"""Which of the entries that were found make one day, and the names that keep them apart."""

import os
import re
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from batjoint.formats.assembly.sources import timebase_of
from batjoint.formats.folder_search import OWN_DATA, PROBE
from batjoint.formats.stream_entries import (
    GENERAL_FORMATS,
    Entry,
    Finding,
    as_lfp,
    is_from_wideband,
)
from batjoint.specs.base import MAX_ID_LENGTH, as_id

_NEURAL = ("units", "lfp", "wideband")
_SORTER = re.compile(r"(?i)kilosort|^ks\d|phy|analyzer|mountainsort|circus")
_MIN_SPIKES = 20
_HINTS = re.compile(r"(?i)spike|spk|unit|cell|clu|pos|track|xy|traj|event|call|click|ttl")


def arrange(findings: Sequence[Finding], is_whole_day: bool) -> None:
    """Give the entries the names that keep them apart, and mark those that cannot stand beside the others.

    Of a whole day, guesses are also marked, and signals that would be sorted a second time.
    """
    if is_whole_day:
        for finding in findings:
            for entry in finding.entries:
                entry.left_out = entry.left_out or _doubt(finding, entry)
        _each_cell_once([own for finding in findings for own in finding.entries])
        _sort_once(findings)
        _each_recording_once([own for finding in findings for own in finding.entries])
        _prefer_recorded_lfp(findings)
    entries = [entry for finding in findings for entry in finding.entries]
    for kind in ("tracking", "accelerometer"):
        _one_at_a_time([entry for entry in entries if entry.kind == kind and not entry.left_out])
    _name(sorted(entries, key=lambda entry: bool(entry.left_out)))


def _one_at_a_time(rivals: list[Entry]) -> None:
    """Keep the best, and those like it that cover other times."""
    kept: list[Entry] = []
    for entry in sorted(rivals, key=lambda e: (bool(e.error), bool(e.blanks), -e.paths[0].stat().st_size)):
        if all(_is_other_piece(entry, own) for own in kept):
            kept.append(entry)
        else:
            entry.left_out = f"A session has one {entry.kind} stream at a time."


def _is_other_piece(entry: Entry, other: Entry) -> bool:
    if not (entry.span_s and other.span_s) or entry.columns != other.columns:
        return False
    is_apart = entry.span_s[1] < other.span_s[0] or other.span_s[1] < entry.span_s[0]
    return is_apart and entry.paths[0].suffix == other.paths[0].suffix


def _probe_of(entry: Entry) -> str | None:
    stream = entry.keys.get("variable") if entry.paths[0].is_dir() else None  # as Open Ephys names its probes
    named = PROBE.findall("/".join([*entry.paths[0].parts[-3:], stream or ""]))
    return entry.keys.get("group") or (as_id(named[-1]) if named else None)


def _may_share_a_probe(entry: Entry, others: list[Entry]) -> bool:
    own = _probe_of(entry)
    return any(own is None or _probe_of(other) in (None, own) for other in others)


def _each_cell_once(entries: list[Entry]) -> None:
    """A day often holds a sorting together with its exports, or with another sorting of the same probe."""
    kept: list[Entry] = []
    units = [entry for entry in entries if entry.kind == "units" and not entry.left_out]
    for entry in sorted(units, key=lambda own: not own.is_curated):
        if twin := next((own for own in kept if _shares_spikes(entry, own) or _is_rival(entry, own)), None):
            entry.left_out = f"Its cells seem to be those of {twin.paths[0].name}, and would count twice."
        else:
            kept.append(entry)
    probes = {_probe_of(own) for own in entries if own.kind in ("lfp", "wideband") and not own.left_out}
    if len(kept) == len(probes) == 1 and None not in probes and _probe_of(kept[0]) is None:
        kept[0].keys["group"] = probes.pop()


def _each_recording_once(entries: list[Entry]) -> None:
    """A run may lie beside CatGT's copy of it, or have been saved by two record nodes. The original is kept."""
    timed = [
        (entry, timebase, timebase.origin_s + np.array(entry.span_s))
        for entry in entries
        if entry.kind and entry.span_s and not entry.left_out
        if (timebase := timebase_of(entry.paths, entry.kind, entry.options)) and timebase.start
    ]
    timed.sort(key=lambda own: own[1].start.endswith(("cat", "exported")))
    for (first, clock, span_s), (second, other_clock, other_s) in combinations(timed, 2):
        reads = [(own.kind, own.columns, own.keys.get("variable")) for own in (first, second)]
        overlaps = max(span_s[0], other_s[0]) <= min(span_s[1], other_s[1])
        if not first.left_out and reads[0] == reads[1] and clock.is_same_clock(other_clock) and overlaps:
            second.left_out = "Another entry reads the same channels of the same run."


def _shares_spikes(entry: Entry, other: Entry) -> bool:
    if entry.spikes_us is None or other.spikes_us is None or entry.paths == other.paths:
        return False
    fewer, more = sorted((entry.spikes_us, other.spikes_us), key=len)
    if len(fewer) < _MIN_SPIKES:
        return False
    sample = fewer[:: max(len(fewer) // 5000, 1)]

    def share(shift_us: int) -> float:
        at = np.searchsorted(more, sample + shift_us).clip(max=len(more) - 1)
        return float(np.mean(more[at] == sample + shift_us))

    return (
        share(0) - share(1_000_000) > 0.5
    )  # beyond chance, since busy probes share many ticks of their clock


def _is_rival(entry: Entry, other: Entry) -> bool:
    """Two sorters' folders side by side, in the folder of one probe."""
    own, theirs = entry.paths[0], other.paths[0]
    is_beside = own != theirs and own.parent == theirs.parent and own.is_dir() and theirs.is_dir()
    is_whole = not any(PROBE.search(path.name) for path in (own, theirs))
    is_sorter = all(_SORTER.search(path.name) for path in (own, theirs))
    return is_beside and is_whole and is_sorter and bool(PROBE.search(own.parent.name))


def _sort_once(findings: Sequence[Finding]) -> None:
    """A signal that has been sorted is offered as an LFP."""
    units = [
        own for finding in findings for own in finding.entries if own.kind == "units" and not own.left_out
    ]
    for finding in findings:
        for entry in list(finding.entries):
            if entry.kind == "wideband" and not entry.left_out and _may_share_a_probe(entry, units):
                entry.left_out = "The day has sorted units. As wideband, this would be sorted again."
                if "band" not in finding.facts:
                    as_lfp(finding, entry)


def _prefer_recorded_lfp(findings: Sequence[Finding]) -> None:
    signals = [(f, own) for f in findings for own in f.entries if own.kind == "lfp" and not own.left_out]
    derived = [entry for finding, entry in signals if is_from_wideband(finding, entry)]
    recorded = [entry for _, entry in signals if entry not in derived]
    for entry in derived:
        if _may_share_a_probe(entry, recorded):
            entry.left_out = "The day has an LFP already. This would make another from the wideband signal."


def _doubt(finding: Finding, entry: Entry) -> str:
    if entry.error:
        return "It cannot be read as it stands."
    if entry.kind is None and finding.reader.name not in GENERAL_FORMATS:
        return "What it holds is a guess."
    if finding.reader.name not in GENERAL_FORMATS or "layout" in finding.facts:
        return ""
    is_named = OWN_DATA.search(f"{entry.paths[0].name} {entry.keys.get('variable', '')}")
    is_bare = any(isinstance(own, int) for own in entry.keys.get("columns", {}).values())
    is_open = "columns" in entry.blanks or (is_bare and not _HINTS.search(entry.paths[0].name))
    is_guess = entry.kind is None or is_open or (entry.kind in ("lfp", "wideband") and not is_named)
    return "What it holds is a guess." if is_guess else ""


def _name(entries: list[Entry]) -> None:
    sorted_groups: set[str] = set()
    ids: set[str] = set()
    for entry in entries:
        path, keys, probe = entry.paths[0], entry.keys, _probe_of(entry)
        stem = as_id(os.path.commonprefix([own.stem for own in entry.paths]) or path.parent.name)
        if entry.kind in _NEURAL and probe and len(entries) > 1 and "group" not in keys:
            keys["group"] = probe
        if entry.kind in ("units", "wideband"):
            group = _distinct(keys.get("group", stem), sorted_groups)
            if group != stem or "group" in keys or len(entry.paths) > 1:
                keys["group"] = group
        elif entry.kind in ("tracking", "accelerometer"):
            if not entry.left_out and sum(e.kind == entry.kind and not e.left_out for e in entries) > 1:
                keys["id"] = _distinct(as_id(f"{entry.kind}-{stem}"), ids)
        elif entry.kind and sum(e.kind == entry.kind for e in entries) > 1:
            usual = as_id(f"{entry.kind}-{keys.get('group', stem)}")
            is_part = (
                "variable" in keys
                and sum((e.kind, e.paths) == (entry.kind, entry.paths) for e in entries) > 1
            )
            own = as_id(f"{entry.kind}-{keys['variable'].rpartition('/')[2]}") if is_part else usual
            name = _distinct(usual if "group" in keys else own, ids)
            if name != usual or len(entry.paths) > 1:
                keys["id"] = name


def _distinct(name: str, taken: set[str]) -> str:
    choices = (name, *(f"{name[: MAX_ID_LENGTH - 6]}-{i}" for i in range(2, len(taken) + 3)))
    free = next(own for own in choices if own.casefold() not in taken)
    taken.add(free.casefold())
    return free
