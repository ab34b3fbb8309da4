"""Putting the streams of a day on the session clock. Nothing here needs a database."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from batjoint import formats
from batjoint.analysis.signals.clocks import MAX_PULSES, PulseFit, fit_clock
from batjoint.analysis.signals.pulses import debounce, find_edges, pulse_train
from batjoint.errors import InputError, did_you_mean
from batjoint.formats.assembly.sortings.day_streams import Day
from batjoint.formats.base import listing, unwarned
from batjoint.specs.reader_keys import ReadOptions
from batjoint.specs.streams import StreamSpec
from batjoint.specs.sync import READ_KEYS, SyncSpec
from batjoint.timeseries import Events, Floats, Markers, Signal
from batjoint.timeseries.clock import Clock


@dataclass(frozen=True, eq=False)
class StreamFiles:
    """A stream's entry, with its patterns resolved to files."""

    spec: StreamSpec
    paths: Sequence[Path]
    sync_paths: Sequence[Path] = ()
    lead_s: float = 0.0  # by which it starts later than the stream of its run from which times count
    day: Day | None = None  # for a sorting that counts rows
    follows: Sequence[str] = ()  # the streams whose alignment such a sorting shares

    @property
    def sync(self) -> SyncSpec:
        return self.spec.sync or SyncSpec()


@dataclass(frozen=True, eq=False)
class Pulses:
    """A stream's sync pulses on its own clock."""

    time_s: Floats
    precision_s: float = 0.0
    line: Signal | None = None  # the channel that they were found on


def sync_problems(specs: Mapping[str, StreamSpec]) -> Iterator[tuple[str, str]]:
    """Each stream whose `sync:` does not fit the day's other streams, and why."""
    syncs = {name: spec.sync or SyncSpec() for name, spec in specs.items()}
    listened_to = {sync.reference or sync.trigger for sync in syncs.values()}
    for name, sync in syncs.items():
        other = sync.other_stream
        if other and other not in syncs:
            yield (
                name,
                f'sync names the stream "{other}", which this day '
                f"lacks.{did_you_mean(other, syncs.keys() - {name})}",
            )
        elif other and syncs[other].trigger and not sync.same_as:
            yield name, f'"{other}" is recorded trial by trial, so it cannot give pulses to another stream.'
        elif other and syncs[other].trigger:
            yield (
                name,
                f'"{other}" has a clock for each trial. Give this stream the same trigger: in place of '
                "same_as.",
            )
        elif sync.has_pulses and not other and sync.method == "offset" and name not in listened_to:
            yield (
                name,
                (
                    "sync names a pulse channel but nothing to match it with, so the stream would not be "
                    "aligned. Add reference: with another stream's id, or train_intervals_s."
                ),
            )
        chain = [name]
        while (other := syncs[chain[-1]].other_stream) in syncs and other not in chain:
            chain.append(str(other))
        if other == name:
            yield (
                name,
                f"sync goes in a circle ({' > '.join([*chain, name])}). One stream must be on the session "
                "clock.",
            )


class Aligner:
    """The clocks of a day's streams. Each is worked out when first needed, and once."""

    def __init__(self, sources: Mapping[str, StreamFiles]) -> None:
        self.sources = sources
        self._pulses: dict[str, Pulses] = {}
        self._fits: dict[str, PulseFit] = {}

    def clock(self, name: str) -> Clock:
        """From the stream's own time to session time."""
        source = self.sources[name]
        sync = source.sync
        if source.follows:
            return self.clock(source.follows[0])
        if fit := self.fit(name):
            return fit.clock
        if sync.same_as:
            shared, lead_s = self.clock(sync.same_as), sync.offset_s or source.lead_s
            return replace(
                shared, offset_s=shared.offset_s + shared.scale * lead_s, knots_s=shared.knots_s - lead_s
            )
        return Clock(sync.offset_s or source.lead_s, 1 + sync.drift_ppm * 1e-6)

    def fit(self, name: str) -> PulseFit | None:
        """The match of the stream's pulses, if it is aligned by them."""
        sync = self.sources[name].sync
        if self.sources[name].follows:
            return self.fit(self.sources[name].follows[0]) if sync.method in ("reference", "train") else None
        if name not in self._fits and sync.method in ("reference", "train"):
            own = self.pulses(name)
            precision_s = max(
                own.precision_s, self.pulses(sync.reference).precision_s if sync.reference else 0
            )
            reference_s = self.session_pulses(sync.reference) if sync.reference else None
            with self._about(
                name, f'aligning to "{sync.reference}"' if sync.reference else "aligning to the train"
            ):
                self._fits[name] = fit_clock(
                    own.time_s,
                    _declared_train(sync, own.time_s) if reference_s is None else reference_s,
                    precision_s=sync.precision_s or precision_s,
                    offset_s=sync.offset_s,
                    same_first_pulse=sync.same_first_pulse,
                )
        return self._fits.get(name)

    def session_pulses(self, name: str) -> Floats:
        return self.clock(name)(self.pulses(name).time_s)

    def pulses(self, name: str) -> Pulses:
        if name not in self._pulses:
            source = self.sources[name]
            line, precision_s = _sync_line(source)
            with self._about(name, "reading sync pulses"):
                time_s = debounce(_edges(line, source.sync), source.sync.min_interval_s)
                if not len(time_s):
                    raise InputError("There are none. Check channel: under sync, or give a threshold:.")
            self._pulses[name] = Pulses(time_s, precision_s, line if isinstance(line, Signal) else None)
        return self._pulses[name]

    @contextmanager
    def _about(self, name: str, doing: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            source = self.sources[name]
            raise InputError(f"{(source.sync_paths or source.paths)[0]}, {doing}: {error}") from None


def sync_options(sync: SyncSpec) -> ReadOptions:
    """How to read the file that `sync.path` names."""
    return ReadOptions(**{key: getattr(sync, key) for key in READ_KEYS})


def _sync_line(source: StreamFiles) -> tuple[Signal | Events, float]:
    """What carries the pulses, and the time from one of its samples to the next."""
    spec, sync = source.spec, source.sync
    if source.sync_paths:
        line = formats.read_sync(source.sync_paths, sync_options(sync), sync.channel)
    elif spec.kind in ("events", "calls") and sync.channel is None:
        with unwarned():
            line = formats.read(source.paths, spec.kind, spec)
        if line.label is not None and len(labels := sorted(set(line.label.tolist()))) > 1:
            raise InputError(
                f"{source.paths[0]} has events of several kinds ({listing(labels)}). Name the pulses "
                "with sync: {channel: ...} on its stream."
            )
    else:
        line = formats.read_sync(source.paths, spec, sync.channel)
    if isinstance(line, Signal):
        return line, 1 / line.rate_hz
    if spec.kind == "tracking" and not source.sync_paths:
        # A tracker's own file notes a pulse at the next frame.
        markers: Markers = formats.read(source.paths, spec.kind, spec)
        return line, float(np.median(np.diff(markers.time_s)))
    return line, 0.0


def _edges(line: Signal | Events, sync: SyncSpec) -> Floats:
    if isinstance(line, Signal):
        return find_edges(line, sync.edge == "rising", sync.threshold)
    if sync.edge == "rising":
        return line.time_s
    if line.duration_s is None:
        raise InputError("The file gives only the start of each pulse, so edge: falling cannot be used.")
    return np.sort((line.time_s + line.duration_s)[np.isfinite(line.duration_s)])


def _declared_train(sync: SyncSpec, own_s: Floats) -> Floats:
    """The generator's pulses over the time that the stream may cover, and two cycles more."""
    intervals_s = sync.train_intervals_s or ()
    cycle_s, span_s = sum(intervals_s), 1.01 * float(own_s[-1] - own_s[0])
    if (span_s / cycle_s + 6) * len(intervals_s) > MAX_PULSES:
        raise InputError(
            f"The train would have over {MAX_PULSES:,} pulses. Check train_intervals_s and the time unit."
        )
    begun_s = 0.0 if sync.offset_s is None else own_s[0] + sync.offset_s - sync.train_start_s
    start_s = sync.train_start_s + max(begun_s // cycle_s - 2, 0) * cycle_s
    return pulse_train(intervals_s, start_s, start_s + span_s + 4 * cycle_s)
