"""Reading, aligning and storing a day's streams."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from batjoint import formats
from batjoint.errors import InputError
from batjoint.ingest.changes import Change, described, results_reading
from batjoint.ingest.findings import collected_warnings
from batjoint.ingest.sources import Source, refuse_if_rewritten
from batjoint.schemas.ephys import ElectrodeGroup, Sorting, Unit
from batjoint.schemas.sessions import Session
from batjoint.schemas.signals import Accelerometer, Audio, CallTimes, EventTimes, Lfp, Tracking
from batjoint.schemas.step import Key
from batjoint.schemas.streams import Stream
from batjoint.timeseries import HEAD_MARKERS

TABLES: dict[str, Any] = {
    "tracking": Tracking,
    "units": Sorting,
    "lfp": Lfp,
    "accelerometer": Accelerometer,
    "audio": Audio,
    "calls": CallTimes,
    "events": EventTimes,
}


@dataclass(frozen=True)
class Loaded:
    content: Any
    warnings: list[str]


class DayStreams:
    """How a day's streams differ from the lab: `changes` at once, and `load()` before they are applied."""

    def __init__(self, key: Key, sources: dict[str, Source]) -> None:
        self.key, self.sources = key, sources
        self.loaded: dict[str, Loaded] = {}
        self.changed_kinds: set[str] = set()
        self._to_load: list[str] = []
        self.changes = [*self._group_changes(), *self._stream_changes()]

    def _group_changes(self) -> list[Change]:
        regions: dict[str, str | None] = {}
        for source in self.sources.values():
            if source.spec.group:
                regions[source.spec.group] = source.spec.region or regions.get(source.spec.group)
        changes = []
        for group, region in regions.items():
            row = self.key | {"group_id": group, "region": region}
            changes += described(ElectrodeGroup, row, f"group {group}", "", (Session & self.key).proj())
        for gone in ((ElectrodeGroup & self.key) - [{"group_id": group} for group in regions]).keys():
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
            if old and is_same and table & key:
                files = _file_rows(key, source)
                if old["paths"] != source.references or (Stream.File & key).to_dicts() != files:
                    text = f"stream {name}: its files moved" if old["paths"] != source.references else ""
                    changes.append(Change(text, partial(_relocate, key, source), is_addition=True))
                continue
            self._to_load.append(name)
            self.changed_kinds.add(source.spec.kind)
            text = f"stream {name}: " + (_what_changed(key, old, source) if old else "new")
            outdated = [Stream & key, *results_reading(table, self.key)]
            changes.append(Change(text, partial(self._store, name), outdated, is_addition=is_same))
        return changes

    def _key(self, name: str) -> Key:
        return self.key | {"stream_id": name}

    def load(self) -> None:
        """Read and check the streams that are to be stored."""
        for name in self._to_load:
            source = self.sources[name]
            with collected_warnings() as warnings:
                try:
                    content = formats.read(source.paths["path"], source.spec.kind, source.spec)
                except InputError as error:
                    raise InputError(f"{source.where}: {error}") from None
            self.loaded[name] = Loaded(content, warnings)

    def _store(self, name: str) -> None:
        key, source, loaded = self._key(name), self.sources[name], self.loaded[name]
        kind, content = source.spec.kind, loaded.content
        if kind == "units":
            times = np.concatenate([np.empty(0), *(unit.time_s for unit in content)])
        else:
            times = (
                content.time_s
                if hasattr(content, "time_s")
                else np.r_[content.valid.start_s, content.valid.stop_s]
            )
        Stream.insert1(
            key
            | {
                "kind": kind,
                "options": source.options,
                "paths": source.references,
                "warnings": loaded.warnings,
            }
            | {"fingerprint": source.fingerprint}
            | ({"start_s": times.min(), "stop_s": times.max()} if len(times) else {})
        )
        Stream.File.insert(_file_rows(key, source))
        if kind == "tracking":
            seen = np.isfinite(content.position_m).all(axis=2)
            Tracking.insert1(
                key
                | {
                    "n_frames": len(seen),
                    "n_dims": content.position_m.shape[2],
                    "marker_names": content.names,
                }
                | {"tracked_fraction": seen.any(axis=1).mean(), "time_s": content.time_s}
                | {"position_m": content.position_m}
            )
            if set(HEAD_MARKERS) <= set(content.names):
                head = seen[:, [content.names.index(marker) for marker in HEAD_MARKERS]]
                Tracking.Head.insert1(self.key | {"complete_fraction": head.all(axis=1).mean()})
        elif kind == "units":
            group = self.key | {"group_id": source.spec.group}
            Sorting.insert1(key | group | {"n_units": len(content)}, allow_direct_insert=True)
            Unit.insert(
                group | {"unit_id": u.unit_id, "n_spikes": len(u.time_s), "spike_times": u.time_s}
                for u in content
            )
        elif kind in ("calls", "events"):
            n = len(content)
            TABLES[kind].insert1(
                key
                | {"n_events": n, "time_s": content.time_s}
                | {"duration_s": np.full(n, np.nan) if content.duration_s is None else content.duration_s}
                | {"label": np.full(n, "") if content.label is None else np.asarray(content.label, dtype=str)}
            )
        else:
            names = TABLES[kind].layout().columns
            row = {name: getattr(content, name) for name in names if hasattr(content, name)}
            TABLES[kind].insert1(key | row | ({"group_id": source.spec.group} if kind == "lfp" else {}))
        refuse_if_rewritten(source)


def _file_rows(key: Key, source: Source) -> list[dict[str, Any]]:
    return [key | {"file_id": index} | row for index, row in enumerate(source.files.values(), start=1)]


def _relocate(key: Key, source: Source) -> None:
    Stream().overwrite(key | {"paths": source.references})
    (Stream.File & key).remove()
    Stream.File.insert(_file_rows(key, source))


def _what_changed(key: Key, old: dict[str, Any], source: Source) -> str:
    before = set((Stream.File & key).to_arrays("sha256"))
    if altered := [path.name for path, row in source.files.items() if row["sha256"] not in before]:
        return f"{', '.join(altered[:5])} changed"
    if options := [
        k for k in {*old["options"], *source.options} if old["options"].get(k) != source.options.get(k)
    ]:
        return f"{', '.join(sorted(options))} changed"
    return (
        "its rows were deleted" if old["fingerprint"] == source.fingerprint else "its list of files changed"
    )
