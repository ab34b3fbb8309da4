"""Reading a stream and moving it to the session clock, by one clock or trial by trial."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from batjoint import formats
from batjoint.analysis.signals.resampling import resample
from batjoint.errors import InputError
from batjoint.formats.assembly.channels import names_of
from batjoint.formats.assembly.pieces import join_events
from batjoint.formats.assembly.sortings.day_streams import NO_DAY
from batjoint.formats.assembly.trials import end_to_end
from batjoint.formats.base import SIGNAL_KINDS, Stream, listing, unwarned, warn
from batjoint.formats.samples import Lazy, pick_rows
from batjoint.formats.tracker_frames import end_to_end_frames
from batjoint.ingest.alignment import Aligner, StreamFiles
from batjoint.ingest.observed_intervals import as_observed
from batjoint.timeseries import Events, Floats, Intervals, Ints, Markers, Signal, SortedUnit
from batjoint.timeseries.clock import Clock
from batjoint.timeseries.intervals import runs

# By kind: the fastest rate that is stored as it is, and the rate to which a faster one is brought.
_STORED_RATES_HZ = {"lfp": (2600.0, 1250.0), "accelerometer": (1100.0, 500.0)}
_SOUND_SUFFIXES = (".wav", ".w64", ".rf64", ".flac")
_SCAN_VALUES = 1 << 23
_MAX_SEGMENTS = 100_000


@dataclass(frozen=True, eq=False)
class Aligned:
    """A stream on the session clock."""

    data: Any  # Markers, a list of SortedUnit, a Signal or Events
    other_units: Sequence[SortedUnit] = ()  # clusters that are not kept, but count against isolation
    triggers_s: Floats | None = None  # of each file, for a stream recorded trial by trial
    recorded: Intervals | None = None  # for units that several streams give: the time that these cover
    # For a signal, what was kept of the files:
    source_rate_hz: float | None = None
    source_rows: Ints | None = None  # the first row of each segment, unless the signal was resampled
    source_channels: Ints | None = None

    @property
    def span_s(self) -> tuple[float, float] | None:
        """Its first and last moment, if it has any."""
        if isinstance(self.data, Signal):
            times_s = np.r_[self.data.valid.start_s, self.data.valid.stop_s]
        elif isinstance(self.data, list):
            times_s = np.array([end for unit in self.data for end in (*unit.time_s[:1], *unit.time_s[-1:])])
        else:
            times_s = self.data.time_s
        return (float(times_s.min()), float(times_s.max())) if len(times_s) else None


def read_aligned(aligner: Aligner, name: str) -> Aligned:
    source = aligner.sources[name]
    spec, clock, triggers_s = source.spec, aligner.clock(name), None
    if spec.kind == "units":
        return _aligned_units(aligner, name)
    if source.sync.trigger:
        triggers_s = _triggers(source, aligner.session_pulses(source.sync.trigger))
        data = _read_trials(source, triggers_s)
    else:
        data = formats.read(source.paths, spec.kind, spec)
    if isinstance(data, Signal):
        return replace(_aligned_signal(aligner, name, data), triggers_s=triggers_s)
    return Aligned(retimed(data, clock), triggers_s=triggers_s)


def _aligned_units(aligner: Aligner, name: str) -> Aligned:
    source, day = aligner.sources[name], aligner.sources[name].day or NO_DAY
    if source.follows:  # each part of its recording has its own way to the session clock
        day = replace(day, to_session=lambda other, time_s: aligner.clock(other)(time_s))
    units = formats.read(source.paths, "units", source.spec, day)
    left_out: list[SortedUnit] = []
    if any(unit.features is not None for unit in units):
        with unwarned():
            every = formats.read(
                source.paths, "units", source.spec.model_copy(update={"labels": ["all"]}), day
            )
        kept = {unit.unit_id for unit in units}
        left_out = [unit for unit in every if unit.unit_id not in kept]
    placed: Any = units if source.follows else retimed(units, aligner.clock(name))
    return Aligned(as_observed(source.paths[0], source.spec, placed), left_out)


def _aligned_signal(aligner: Aligner, name: str, data: Signal) -> Aligned:
    source, clock = aligner.sources[name], aligner.clock(name)
    spec = source.spec
    line = aligner.pulses(name).line if source.sync.has_pulses or aligner.fit(name) else None
    channels = _without_sync_line(data, line) if not spec.channels else np.arange(data.n_channels)
    whole = data if len(channels) == data.n_channels else data.take(channels)
    firsts, stops = _usable_rows(source, whole)
    edges = np.r_[0, np.cumsum(stops - firsts)]
    signal = replace(
        whole,
        samples=pick_rows(whole.samples, firsts, stops),
        segment_starts_s=whole.time_of(firsts),
        segment_rows=edges[:-1],
    )
    limit_hz, rate_hz = _STORED_RATES_HZ.get(spec.kind, (np.inf, np.inf))
    if signal.rate_hz > (1.001 * spec.max_rate_hz if spec.max_rate_hz else limit_hz):
        signal = resample(signal, spec.max_rate_hz or rate_hz)
        if not signal.n_samples:
            raise InputError(
                f"{source.paths[0]} is shorter than one sample at {signal.rate_hz:g} Hz. Check rate_hz."
            )
        return Aligned(clock.retime(signal), source_rate_hz=data.rate_hz, source_channels=channels)
    signal = clock.retime(signal)
    pieces = np.searchsorted(edges, signal.segment_rows, side="right") - 1
    if spec.kind in _STORED_RATES_HZ and signal.samples.dtype == np.float64:
        single = Lazy(signal.read, (signal.n_samples, signal.n_channels), np.float32)
        signal = replace(signal, samples=single, gain=1.0, offset=0.0)
    source_rows = firsts[pieces] + signal.segment_rows - edges[pieces]
    return Aligned(signal, source_rate_hz=data.rate_hz, source_rows=source_rows, source_channels=channels)


def retimed(data: Stream, clock: Clock) -> Stream:
    if isinstance(data, Signal):
        return clock.retime(data)
    if isinstance(data, list):
        spans = {id(one): one for unit in data if (one := unit.between_pauses) is not None}
        moved = {known: Intervals(clock(one.start_s), clock(one.stop_s)) for known, one in spans.items()}
        return [
            replace(
                unit,
                time_s=clock(unit.time_s),
                between_pauses=moved.get(id(unit.between_pauses)),
                observed=unit.observed
                and Intervals(clock(unit.observed.start_s), clock(unit.observed.stop_s)),
            )
            for unit in data
        ]
    if isinstance(data, Events) and data.duration_s is not None:
        data = replace(data, duration_s=data.duration_s * clock.scale)
    return replace(data, time_s=clock(data.time_s))


def _triggers(source: StreamFiles, pulses_s: Floats) -> Floats:
    """The trigger of each file."""
    trials, where = source.sync.trials, source.paths[0].parent
    if trials and (len(trials) != len(source.paths) or trials[-1] > len(pulses_s)):
        raise InputError(
            f"{where}: trials lists {len(trials)} triggers up to number {trials[-1]}, for "
            f'{len(source.paths)} files and the {len(pulses_s)} triggers of "{source.sync.trigger}". List '
            "one trigger for each file."
        )
    if not trials and len(pulses_s) != len(source.paths):
        raise InputError(
            f'{where} has {len(source.paths)} trial files, but "{source.sync.trigger}" has {len(pulses_s)} '
            f"triggers (at {listing([f'{time_s:.1f}' for time_s in pulses_s], 40)} s). Say which trigger "
            "ends each file, with trials: [1, 2, 4, ...] under sync."
        )
    return pulses_s[np.array(trials) - 1] if trials else pulses_s


def _read_trials(source: StreamFiles, triggers_s: Floats) -> Stream:
    """All trials on the session clock. Where two overlap, as with pre-trigger buffers, the first is kept."""
    spec, at_s = source.spec, source.sync.trigger_at_s
    if at_s is None and spec.kind in ("calls", "events"):
        raise InputError(
            f"{source.paths[0]}: a list of events does not show where its trial ends. Add trigger_at_s "
            "under sync."
        )
    trials: list[Any] = []
    for path, trigger_s in zip(source.paths, triggers_s, strict=True):
        trial: Any = formats.read([path], spec.kind, spec)
        if at_s is not None:
            own_s = at_s
        else:
            own_s = trial.time_of(trial.n_samples - 1) if spec.kind in SIGNAL_KINDS else trial.time_s[-1]
        trials.append(retimed(trial, Clock(float(trigger_s - own_s))))
    if spec.kind in SIGNAL_KINDS:
        return end_to_end(source.paths, trials)
    if spec.kind == "tracking":
        return _join_tracks(source.paths, trials)
    reached_s, kept = -np.inf, []
    for trial in trials:
        is_new = trial.time_s > reached_s
        extras = (values if values is None else values[is_new] for values in (trial.duration_s, trial.label))
        kept.append(Events(trial.time_s[is_new], *extras))
        reached_s = trial.time_s.max(initial=reached_s - 0.001) + 0.001
    return join_events(kept)


def _join_tracks(paths: Sequence[Path], trials: Sequence[Markers]) -> Markers:
    first = trials[0]
    kept, reached_s = [], -np.inf
    for path, trial in zip(paths, trials, strict=True):
        if (trial.names, trial.position_m.shape[2]) != (first.names, first.position_m.shape[2]):
            raise InputError(
                f"{path} has other markers or axes than {paths[0]}. Choose the same with markers:."
            )
        is_new = trial.time_s > reached_s + np.median(np.diff(trial.time_s)) / 2
        kept.append(trial.take(is_new))
        reached_s = max(reached_s, trial.time_s[-1])
    return end_to_end_frames(kept)


def _without_sync_line(signal: Signal, line: Signal | None) -> Ints:
    """The channels other than the one that carries the pulses, which is no microphone or electrode."""
    channels, names = np.arange(signal.n_channels), names_of(signal)
    if (
        line is None
        or line.n_samples != signal.n_samples
        or len(names) == 1
        or names_of(line)[0] not in names
    ):
        return channels
    channel = names.index(names_of(line)[0])
    is_same = np.array_equal(line.samples[:10_000][:, 0], signal.samples[:10_000][:, channel], equal_nan=True)
    return np.delete(channels, channel) if is_same else channels


def _usable_rows(source: StreamFiles, signal: Signal) -> tuple[Ints, Ints]:
    """First and one-past-last rows of the stretches that have values, and that no earlier trial covers."""
    firsts = signal.segment_rows
    if source.sync.trigger:
        ends_s = signal.segment_starts_s + (signal.segment_stops - firsts) / signal.rate_hz
        covered_s = np.r_[-np.inf, np.maximum.accumulate(ends_s)[:-1]] - signal.segment_starts_s
        firsts = firsts + np.ceil(np.maximum(covered_s, 0) * signal.rate_hz - 1e-6).astype(np.int64)
    usable = Intervals(firsts, signal.segment_stops)
    if signal.samples.dtype.kind == "f" and source.paths[0].suffix.lower() not in _SOUND_SUFFIXES:
        usable -= _missing_rows(source.paths[0], signal)
    if not 0 < len(usable) <= _MAX_SEGMENTS:
        raise InputError(
            f"{source.paths[0]} has {len(usable):,} unbroken stretches in which every channel has values; 1 "
            f"to {_MAX_SEGMENTS:,} can be stored. Leave out broken channels with channels:, or check its "
            "time stamps."
        )
    return usable.start_s.astype(np.int64), usable.stop_s.astype(np.int64)


def _missing_rows(path: Path, signal: Signal) -> Intervals:
    """The rows in which a channel is NaN or infinite. They become gaps, since a filter would spread them."""
    step, found = max(_SCAN_VALUES // signal.n_channels, 1), [np.empty((2, 0))]
    n_missing = np.zeros(signal.n_channels, dtype=np.int64)
    for row in range(0, signal.n_samples, step):
        is_finite = np.isfinite(signal.samples[row : row + step])
        if not is_finite.all():
            n_missing += len(is_finite) - is_finite.sum(axis=0)
            found.append(row + np.array(runs(~is_finite.all(axis=1))))
    missing = Intervals(*np.concatenate(found, axis=1))
    worst = names_of(signal)[n_missing.argmax()]
    if n_missing.max() - n_missing.min() > signal.n_samples / 2:
        raise InputError(
            f"{path}: channel {worst} has no values for most of the time. Leave it out with channels:."
        )
    if len(missing):
        warn(
            path,
            f"{missing.total_s / signal.rate_hz:.6g} s with missing values, most on channel {worst}, became "
            "gaps",
        )
    return missing
