"""Noticing one recording that is stored under two names, where its cells would count twice."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from batjoint.errors import InputError
from batjoint.ingest.sources import Source
from batjoint.schemas.sessions import Session
from batjoint.schemas.streams import Stream
from batjoint.specs.base import digest

# Bats in one room may share a microphone or a file of events, so those say nothing.
_NEURAL = ("units", "wideband", "lfp")
_NOT_CONTENT = ("group", "sync")

Day = tuple[str, str]


def _marks(streams: Iterable[tuple[str, Mapping[str, Any], Iterable[str]]]) -> set[str]:
    """What identifies a day's recordings, from each stream's kind, options and checksums.

    These are its neural streams or, on a day with none, its tracking.
    """
    found = defaultdict(set)
    for kind, options, checksums in streams:
        chosen = {name: value for name, value in options.items() if name not in _NOT_CONTENT}
        found["neural" if kind in _NEURAL else kind].add(digest([kind, chosen, sorted(set(checksums))]))
    return found["neural"] or found["tracking"]


def _stored_marks(restriction: Any) -> dict[Day, set[str]]:
    checksums, streams = defaultdict(list), defaultdict(list)
    for *key, _, sha256 in (Stream.File & restriction).proj("sha256").cursor():
        checksums[tuple(key)].append(sha256)
    for row in (Stream & restriction).proj("kind", "options").to_dicts():
        day = row["subject_id"], row["session_id"]
        streams[day].append((row["kind"], row["options"], checksums[*day, row["stream_id"]]))
    return {day: _marks(found) for day, found in streams.items()}


def stored_twice(restriction: Any = True) -> list[list[Day]]:
    """The groups of stored days that share a recording."""
    days = defaultdict(set)
    for day, marks in _stored_marks(restriction).items():
        for mark in marks:
            days[mark].add(day)
    return [
        list(group) for group in sorted({tuple(sorted(group)) for group in days.values() if len(group) > 1})
    ]


def warn_of_stored_twice() -> None:
    groups = stored_twice()
    for group in groups[:10]:
        logging.getLogger("batjoint").warning(
            "%s hold the same recording, so it counts more than once. Keep one, with `batjoint delete` or "
            "`batjoint rename --replace`.",
            " and ".join("/".join(day) for day in group[:5]) + " and others" * (len(group) > 5),
        )


def check_new_day(key: Mapping[str, str], sources: Iterable[Source], where: str) -> None:
    """Warn if the lab has this day's recording under another name, and refuse a name that `rename` has replaced."""
    streams = [(s.spec.kind, s.options, [row["sha256"] for row in s.files.values()]) for s in sources]
    name = f"{key['subject_id']}/{key['session_id']}"
    checksums = [
        sha256 for kind, _, found in streams if kind in (*_NEURAL, "tracking") for sha256 in found[:3]
    ]
    sharing = ((Session.proj() - dict(key)) & (Stream.File & {"sha256": checksums}).proj()).keys(limit=20)
    marks = _marks(streams)
    for day in sorted(day for day, theirs in _stored_marks(sharing).items() if theirs & marks)[:1]:
        other = "/".join(day)
        if Session & {"subject_id": day[0], "session_id": day[1], "seeded_as": name}:
            raise InputError(
                f"{where}: {name} was renamed to {other}. Give the spec that subject and session."
            )
        is_other_subject = day[0] != key["subject_id"]
        names = f"{day[0]} {key['subject_id']}" if is_other_subject else f"{other} {name}"
        logging.getLogger("batjoint").warning(
            "%s: these files are %s already, so as %s the same recording counts twice. If only the name has changed, "
            "run `batjoint rename %s --replace`, which keeps the results. Otherwise delete one of the two.",
            *(where, other, name, names),
        )
