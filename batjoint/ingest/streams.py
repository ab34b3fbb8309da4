"""Reading, aligning and storing a day's streams."""

from functools import partial
from typing import Any

from batjoint.analysis.units.sorting import check_sorter, site_positions
from batjoint.errors import InputError
from batjoint.formats.base import warn
from batjoint.ingest.agreement import GROUP_KEYS, check_entries, check_overlap, group_rows
from batjoint.ingest.alignment import Aligner, StreamFiles
from batjoint.ingest.changes import Change, described
from batjoint.ingest.dependants import results_reading
from batjoint.ingest.plausibility import plausible
from batjoint.ingest.session_clock import Aligned, read_aligned
from batjoint.ingest.sources import Source, refuse_if_rewritten, with_alignments
from batjoint.ingest.stream_rows import TABLES, describe_hardware, store_clock, store_content
from batjoint.ingest.warning_log import collected_warnings
from batjoint.schemas.sessions import Session
from batjoint.schemas.signals.recordings import ClockFit
from batjoint.schemas.step import Key
from batjoint.schemas.streams import Stream
from batjoint.schemas.units.sorting import ElectrodeGroup, Sorting
from batjoint.specs.streams import StreamSpec


class DayStreams:
    """How a day's streams differ from the lab: `changes` at once, and `load()` before they are applied."""

    def __init__(self, key: Key, sources: dict[str, Source]) -> None:
        check_entries(sources)
        self.key, self.sources = key, with_alignments(sources)
        self.changed_kinds: set[str] = set()
        self._aligner = Aligner(
            {
                n: StreamFiles(s.spec, s.paths["path"], s.paths.get("sync.path", ()))
                for n, s in sources.items()
            }
        )
        self._to_load: list[str] = []
        self._loaded: dict[str, Aligned] = {}
        self._warnings: dict[str, list[str]] = {}
        self.changes = [*self._group_changes(), *self._stream_changes()]
        if any(change.text for change in self.changes):
            self.changes.append(Change("", partial(describe_hardware, key), is_addition=True))

    def _group_changes(self) -> list[Change]:
        groups, changes = group_rows(self.sources), []
        for group, row in groups.items():
            where = next(source.where for source in self.sources.values() if source.spec.group == group)
            # A column named `reference` could not be joined with the tables of phase, where it is a key.
            full = self.key | {"group_id": group, "referenced_to": row.pop("reference")} | row
            changes += described(ElectrodeGroup, full, f"group {group}", where, (Session & self.key).proj())
        unlisted = (ElectrodeGroup & self.key) - [{"group_id": group} for group in groups]
        for gone in unlisted.keys():
            changes.append(Change(f"group {gone['group_id']} removed", lambda: None, [ElectrodeGroup & gone]))
        return changes

    def _stream_changes(self) -> list[Change]:
        stored = {row["stream_id"]: row for row in (Stream & self.key).to_dicts()}
        changes = []
        for name in sorted(set(stored) - set(self.sources)):
            self.changed_kinds.add(stored[name]["kind"])
            changes.append(Change(f"stream {name} removed", lambda: None, [Stream & self._key(name)]))
        for name, source in self.sources.items():
            key, table, old = self._key(name), TABLES[source.spec.kind], stored.get(name)
            is_same = old is not None and old["fingerprint"] == source.fingerprint
            if old and is_same and table & key and ClockFit & key:
                files = _file_rows(key, source)
                if old["paths"] != source.references or (Stream.File & key).to_dicts() != files:
                    text = f"stream {name}: its files moved" if old["paths"] != source.references else ""
                    changes.append(Change(text, partial(_relocate, key, source), is_addition=True))
                continue
            self._to_load.append(name)
            self.changed_kinds.add(source.spec.kind)
            text = f"stream {name}: " + (_what_changed(key, old, source) if old else "new")
            outdated = [
                Stream & key,
                *results_reading(Sorting if source.spec.kind == "wideband" else table, self.key),
            ]
            changes.append(Change(text, partial(self._store, name), outdated, is_addition=is_same))
        return changes

    def _key(self, name: str) -> Key:
        return self.key | {"stream_id": name}

    def load(self) -> None:
        """Read, align and check the streams that are to be stored, each after those it is aligned against."""
        for name in sorted(self._to_load, key=lambda name: len(self._chain(name))):
            source = self.sources[name]
            with collected_warnings() as warnings:
                try:
                    self._loaded[name] = read_aligned(self._aligner, name)
                    self._loaded[name] = plausible(source.paths["path"][0], source.spec, self._loaded[name])
                    self._check(name, source.spec, self._loaded[name])
                except InputError as error:
                    raise InputError(f"{source.where}: {error}") from None
            self._warnings[name] = list(dict.fromkeys(warnings))
        if self._to_load:
            stored = (Stream & self.key & "start_s IS NOT NULL").to_dicts()
            spans_s: dict[str, Any] = {row["stream_id"]: (row["start_s"], row["stop_s"]) for row in stored}
            spans_s |= {name: aligned.span_s for name, aligned in self._loaded.items()}
            check_overlap(self.sources, {name: spans_s[name] for name in self.sources if spans_s.get(name)})

    def _chain(self, name: str) -> list[str]:
        """The stream, and those on which its alignment rests."""
        sync = self.sources[name].spec.sync
        return [name, *(self._chain(sync.other_stream) if sync and sync.other_stream else ())]

    def _check(self, name: str, spec: StreamSpec, aligned: Aligned) -> None:
        path = self.sources[name].paths["path"][0]
        if spec.kind == "wideband":
            site_positions(aligned.data)
            check_sorter(spec.sorter, spec.sorter_params)
        if spec.microphones_m and len(spec.microphones_m) != aligned.data.n_channels:
            raise InputError(
                f"microphones_m places {len(spec.microphones_m)} microphones, but {aligned.data.n_channels} "
                f"channels of {path} are kept. Give one position for each, leaving out a sync channel."
            )
        if not spec.group and (stated := [key for key in GROUP_KEYS if getattr(spec, key)]):
            warn(path, f"{stated[0]} is stored only for a group; add group: to the stream")
        fit, span_s = self._aligner.fit(name), aligned.span_s
        if fit and span_s:
            covered_s = min(fit.reference_s[-1], span_s[1]) - max(fit.reference_s[0], span_s[0])
            if covered_s < (span_s[1] - span_s[0]) / 2:
                warn(
                    path,
                    f"matched sync pulses cover only {max(covered_s, 0):.4g} s of it; the rest is "
                    "extrapolated",
                )

    def _store(self, name: str) -> None:
        key, source, aligned = self._key(name), self.sources[name], self._loaded[name]
        start_s, stop_s = aligned.span_s or (None, None)
        row = {
            "kind": source.spec.kind,
            "options": source.options,
            "paths": source.references,
            "fingerprint": source.fingerprint,
            "start_s": start_s,
            "stop_s": stop_s,
            "warnings": self._warnings[name],
        }
        Stream.insert1(key | row)
        Stream.File.insert(_file_rows(key, source))
        store_clock(key, source.spec, aligned, self._aligner.clock(name), self._aligner.fit(name))
        store_content(key, source.spec, aligned)
        for read in self._chain(name):
            refuse_if_rewritten(self.sources[read])


def _file_rows(key: Key, source: Source) -> list[dict[str, Any]]:
    return [key | {"file_id": index} | row for index, row in enumerate(source.files.values(), start=1)]


def _relocate(key: Key, source: Source) -> None:
    Stream().overwrite(key | {"paths": source.references})
    (Stream.File & key).become(_file_rows(key, source))


def _what_changed(key: Key, old: dict[str, Any], source: Source) -> str:
    before = set((Stream.File & key).to_arrays("sha256"))
    if altered := [path.name for path, row in source.files.items() if row["sha256"] not in before]:
        return f"{', '.join(altered[:5])} changed"
    if options := [
        k for k in {*old["options"], *source.options} if old["options"].get(k) != source.options.get(k)
    ]:
        return f"{', '.join(sorted(options))} changed"
    if old["fingerprint"] == source.fingerprint:
        return "its rows were deleted"
    if source.spec.sync and source.other_fingerprint and len(before) == len(source.files):
        return f'"{source.spec.sync.other_stream}", against which it is aligned, changed'
    return "its list of files changed"
