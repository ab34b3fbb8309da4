"""Reading, aligning and storing a day's streams."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from batjoint.analysis.units.sorting import check_sorter, site_positions
from batjoint.errors import InputError
from batjoint.formats.base import READING_VERSION, warn
from batjoint.ingest.agreement import GROUP_KEYS, check_entries, check_overlap, group_rows
from batjoint.ingest.alignment import Aligner, StreamFiles
from batjoint.ingest.changes import Change, described
from batjoint.ingest.coverage import repeated_streams, shadowed_sound, spikes_in_gaps, unread_streams
from batjoint.ingest.dependants import results_reading
from batjoint.ingest.pieces import HELD_BY_ONE, joined, lfp_series, unjoined, with_pieces
from batjoint.ingest.plausibility import plausible
from batjoint.ingest.rereading import differences, is_entry_unchanged
from batjoint.ingest.session_clock import Aligned, read_aligned
from batjoint.ingest.shared_clocks import chain, clock_doubts, with_shared_clocks
from batjoint.ingest.sources import FileRows, Source, find_sources, refuse_if_rewritten, with_alignments
from batjoint.ingest.stream_rows import TABLES, describe_hardware, store_clock, store_content
from batjoint.ingest.warning_log import collected_warnings
from batjoint.schemas.sessions import Session
from batjoint.schemas.signals.recordings import ClockFit, Lfp
from batjoint.schemas.step import Key
from batjoint.schemas.streams import Stream
from batjoint.schemas.units.sorting import ElectrodeGroup, Sorting
from batjoint.specs.files import SessionFile
from batjoint.specs.streams import StreamSpec
from batjoint.timeseries import Floats

_DELETED = "its rows were deleted"


class DayStreams:
    """How a day's streams differ from the lab: `changes` at once, and `load()` before they are applied.

    Without `update`, a stream that only this release reads differently is left as it is, with a warning.
    """

    def __init__(self, day: SessionFile, update: bool) -> None:
        file_rows = FileRows(day.key)
        sources = find_sources(day, file_rows)
        check_entries(sources)
        self.key, self._update = day.key, update
        self.sources = with_alignments(with_pieces(with_shared_clocks(sources, file_rows)))
        self.changed_kinds: set[str] = set()
        self._step_names = {
            name
            for plan in day.experiment.analyses.values()
            for name, own in plan.steps.items()
            if own is not None
        }
        self._aligner = Aligner(
            {
                n: StreamFiles(
                    s.spec, s.paths["path"], s.paths.get("sync.path", ()), s.lead_s, s.day, s.follows
                )
                for n, s in self.sources.items()
            }
        )
        self._stored = {row["stream_id"]: row for row in (Stream & self.key).to_dicts()}
        self._to_load: list[str] = []
        self._loaded: dict[str, Aligned] = {}
        self._content: dict[str, Aligned] = {}  # the same, with pieces joined
        self._warnings: dict[str, list[str]] = {}
        self.changes = [*self._group_changes(), *self._stream_changes()]
        if any(change.text for change in self.changes):
            self.changes.append(Change("", partial(describe_hardware, self.key), is_addition=True))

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
        changes = []
        for name in sorted(set(self._stored) - set(self.sources)):
            self.changed_kinds.add(self._stored[name]["kind"])
            changes.append(Change(f"stream {name} removed", lambda: None, [Stream & self._key(name)]))
        for name, source in self.sources.items():
            key, old = self._key(name), self._stored.get(name)
            is_whole = bool(
                old and ClockFit & key and (self._is_held(name) or TABLES[source.spec.kind] & key)
            )
            is_earlier = old is not None and old["reading_version"] < READING_VERSION
            if is_whole and not is_earlier and old and old["fingerprint"] == source.fingerprint:
                changes += self._relocation(name)
            elif is_whole and self._is_as_it_was(name, is_earlier):
                changes += self._reconsidered(name, is_earlier)
            else:
                changes.append(self._replacement(name, _what_changed(key, old, source) if old else "new"))
        return changes

    def _key(self, name: str) -> Key:
        return self.key | {"stream_id": name}

    def _is_held(self, name: str) -> bool:
        """Whether its data are stored with those of another piece of the same recording."""
        source = self.sources[name]
        return source.spec.kind in HELD_BY_ONE and name in source.pieces[1:]

    def _is_as_it_was(self, name: str, is_earlier: bool) -> bool:
        """Whether only the reading code changed, or for a sorting, only what tells the clock of its recording."""
        source = self.sources[name]
        if source.pieces or not (is_earlier or source.day):
            return False
        return all(
            one in self._stored and is_entry_unchanged(self._key(one), self._stored[one], self.sources[one])
            for one in ([name] if source.day else chain(name, self.sources))
        )

    def _relocation(self, name: str) -> list[Change]:
        key, source, old = self._key(name), self.sources[name], self._stored[name]
        if old["paths"] == source.references and (Stream.File & key).to_dicts() == _file_rows(key, source):
            return []
        text = f"stream {name}: its files moved" if old["paths"] != source.references else ""
        return [Change(text, partial(_relocate, key, source), is_addition=True)]

    def _replacement(self, name: str, reason: str) -> Change:
        source, old = self.sources[name], self._stored.get(name)
        if source.problem:
            raise InputError(f"{source.where}: {source.problem}")
        self._to_load.append(name)
        self.changed_kinds.add(source.spec.kind)
        table = Sorting if source.spec.kind == "wideband" else TABLES[source.spec.kind]
        outdated = [Stream & self._key(name), *results_reading(table, self.key)]
        is_same = old is not None and old["fingerprint"] == source.fingerprint and reason == _DELETED
        return Change(f"stream {name}: {reason}", partial(self._store, name), outdated, is_addition=is_same)

    def _reconsidered(self, name: str, is_earlier: bool) -> list[Change]:
        """Read a stored stream again. Its rows, and the results made from them, stay if it comes out the same."""
        source, old, may_wait = self.sources[name], self._stored[name], is_earlier and not self._update
        try:
            self._read(name)
            found = differences(self._key(name), source, self._loaded[name], old["reading_version"])
            found += self._newly_joined(name) if is_earlier else []
        except InputError as error:
            if not may_wait:
                raise
            _warn_of_earlier(
                source,
                f"would refuse it: {str(error).removeprefix(f'{source.where}: ')}",
                "After mending that",
            )
            return []
        if not found:
            return [*self._relocation(name), Change("", partial(self._confirm, name), is_addition=True)]
        if not may_wait:
            return [self._replacement(name, f"read again, it gives another result: {'; '.join(found)}")]
        _warn_of_earlier(source, f"reads it differently: {'; '.join(found)}.", "To take the new reading")
        return self._relocation(name) if old["paths"] != source.references else []

    def _newly_joined(self, name: str) -> list[str]:
        if self.sources[name].spec.kind != "lfp":
            return []
        stored = {one: signal for one, signal in (Lfp & self.key).signals().items() if one in self.sources}
        names = next(names for names in lfp_series(self.sources, stored) if name in names)
        return [f"steps used only one of {', '.join(names)}, which are now joined"] * (len(names) > 1)

    def _confirm(self, name: str) -> None:
        source = self.sources[name]
        noted = {"fingerprint": source.fingerprint, "warnings": self._warnings[name]}
        Stream().overwrite(self._key(name) | noted | {"reading_version": READING_VERSION})

    @contextmanager
    def _about(self, name: str) -> Iterator[None]:
        """Errors name the stream's entry, and warnings are kept for its row."""
        with collected_warnings() as warnings:
            try:
                yield
            except InputError as error:
                raise InputError(f"{self.sources[name].where}: {error}") from None
        self._warnings[name] = list(dict.fromkeys([*self._warnings.get(name, ()), *warnings]))

    def _read(self, name: str) -> None:
        source = self.sources[name]
        if name not in self._loaded:
            with self._about(name):
                if source.problem:
                    raise InputError(source.problem)
                aligned = plausible(source.paths["path"][0], source.spec, read_aligned(self._aligner, name))
                self._check(name, source.spec, aligned)
            self._loaded[name] = aligned

    def load(self) -> None:
        """Read, align and check the streams that are to be stored, each after those it is aligned against."""
        needed = {piece for name in self._to_load for piece in self.sources[name].pieces or [name]}
        for name in sorted(
            needed, key=lambda name: (len(chain(name, self.sources)), list(self.sources).index(name))
        ):
            self._read(name)
        self._content = dict(self._loaded)
        for first in {self.sources[name].pieces[0] for name in needed if self.sources[name].pieces}:
            with self._about(first):
                self._content[first] = joined(self.sources, self._loaded, first)
        if self._to_load:
            spans_s: dict[str, Any] = {
                name: (row["start_s"], row["stop_s"])
                for name, row in self._stored.items()
                if row["start_s"] is not None
            }
            spans_s |= {name: self._loaded[name].span_s for name in needed}
            check_overlap(self.sources, {name: spans_s[name] for name in self.sources if spans_s.get(name)})
        if self._loaded:
            self._warn_of_the_day()

    def _warn_of_the_day(self) -> None:
        """What only the streams side by side can show."""
        lfps = {name: signal for name, signal in (Lfp & self.key).signals().items() if name in self.sources}
        lfps |= {
            name: one.data for name, one in self._loaded.items() if self.sources[name].spec.kind == "lfp"
        }
        doubts = [*clock_doubts(self.sources), *unjoined(self.sources, lfps), *repeated_streams(self.sources)]
        doubts += shadowed_sound(self.sources)
        for name, source in self.sources.items():
            own = {n: lfp.valid for n, lfp in lfps.items() if self.sources[n].spec.group == source.spec.group}
            if source.spec.kind == "units" and {name, *own} & set(self._loaded) and own:
                doubts += [(name, doubt) for doubt in [spikes_in_gaps(self._spike_times(name), own)] if doubt]
        for name, doubt in doubts:
            with self._about(name):
                warn(self.sources[name].paths["path"][0], doubt)
        for name, doubt in unread_streams(self.sources, self._step_names):
            if name in self._loaded:  # no fault of the stream: an analysis that is added later may read it
                logging.getLogger("batjoint").info("%s: %s", self.sources[name].paths["path"][0], doubt)

    def _spike_times(self, name: str) -> list[Floats]:
        if name in self._loaded:
            return [unit.time_s for unit in self._loaded[name].data]
        stored = Sorting.Unit & (Sorting & self._key(name)).proj()
        return [row["spike_times"].load() for row in stored.proj("spike_times").to_dicts()]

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
            "reading_version": READING_VERSION,
        }
        Stream.insert1(key | row)
        Stream.File.insert(_file_rows(key, source))
        store_clock(
            key, source.spec, aligned, self._aligner.clock(name), self._aligner.fit(name), source.follows
        )
        if not self._is_held(name):
            store_content(key, source.spec, self._content[name])
        for read in chain(name, self.sources):
            refuse_if_rewritten(self.sources[read])


def _warn_of_earlier(source: Source, finding: str, condition: str) -> None:
    logging.getLogger("batjoint").warning(
        "%s: the stream %s was stored by an earlier release, and this one %s The lab keeps what it has, and results "
        "made from it may be wrong. %s, run ingest with --update, which deletes them for populate to refill.",
        *(source.where, source.id, finding, condition),
    )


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
        return _DELETED
    if source.pieces[:1] == (source.id,):
        return "another piece of its recording changed"
    if source.rests_on and len(before) == len(source.files):
        return f'"{source.rests_on[0]}", against which it is aligned, changed'
    if len(before) == len(source.files) and (source.lead_s or source.timebase and source.timebase.start):
        return "the stream of its run from which times count changed"
    return "its list of files changed"
