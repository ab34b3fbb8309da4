"""What a day's streams leave out or hold twice, which no single stream shows."""

from collections.abc import Iterable, Iterator, Mapping
from functools import reduce
from itertools import combinations
from typing import Any

import numpy as np

from batjoint.formats.assembly.sources import sources as readers_of
from batjoint.formats.base import listing
from batjoint.ingest.joined_streams import unjoined
from batjoint.ingest.session_clock import Aligned
from batjoint.ingest.shared_clocks import clock_doubts
from batjoint.ingest.sources import Source
from batjoint.ingest.stream_rows import TABLES
from batjoint.schemas.jobs import sources_of
from batjoint.schemas.signals.recordings import Lfp
from batjoint.schemas.step import Key, steps
from batjoint.schemas.units.sorting import Sorting
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Floats, Intervals, Signal

_GAP_MARGIN_S = 0.01
_FOR_STEPS_ONLY = ("lfp", "accelerometer", "audio", "calls")


def day_doubts(
    day: Key, sources: Mapping[str, Source], loaded: Mapping[str, Aligned]
) -> Iterator[tuple[str, str]]:
    """Each stream with a warning about it. Those that are not `loaded` are taken as they are stored."""
    lfps = {name: signal for name, signal in (Lfp & day).signals().items() if name in sources}
    lfps |= {name: one.data for name, one in loaded.items() if sources[name].spec.kind == "lfp"}
    yield from clock_doubts(sources)
    yield from unjoined(sources, lfps)
    yield from _repeated_streams(sources)
    yield from _repeated_channels(sources, lfps)
    yield from _shadowed_sound(sources)
    for name, source in sources.items():
        own = {one: lfp.valid for one, lfp in lfps.items() if sources[one].spec.group == source.spec.group}
        if source.spec.kind != "units" or not own or not {name, *own} & set(loaded):
            continue
        if name in loaded:
            trains_s = [unit.time_s for unit in loaded[name].data]
        else:
            stored = Sorting.Unit & (Sorting & day & {"stream_id": name}).proj()
            trains_s = [row["spike_times"].load() for row in stored.proj("spike_times").to_dicts()]
        if doubt := _spikes_in_gaps(trains_s, own):
            yield name, doubt


def _spikes_in_gaps(trains_s: Iterable[Floats], recorded: Mapping[str, Intervals]) -> str | None:
    """`recorded` is the time that each signal of the units' own group covers."""
    valid = reduce(Intervals.__or__, recorded.values())
    gaps = Intervals(valid.stop_s[:-1], valid.start_s[1:]).padded(-_GAP_MARGIN_S)
    time_s = np.concatenate([np.empty(0), *trains_s])
    inside_s = time_s[gaps.contains(time_s)]
    if not len(inside_s):
        return None
    return (
        f"{len(inside_s):,} of its {len(time_s):,} spikes, the first at {inside_s.min():.6f} s, lie in gaps of its own "
        f"group's signal ({', '.join(recorded)}). Unless only that signal was lost there, the two are on different "
        "clocks: check sync:, and recording: for a sorter's folder"
    )


def _repeated_streams(sources: Mapping[str, Source]) -> Iterator[tuple[str, str]]:
    """Each stream that reads the same bytes in the same way as another."""

    def keys(source: Source) -> dict[str, Any]:
        return {k: v for k, v in source.options.items() if k in (*ReadOptions.model_fields, "kind", "sync")}

    def content(source: Source) -> list[str]:
        return sorted(row["sha256"] for row in source.files.values())

    def part(source: Source) -> str | None:
        if source.problem:
            return None
        (path, *_), (reader, *_) = readers_of(source.paths["path"], source.spec)
        return reader.own_group(path, source.spec) if reader.own_group else None

    for first, second in combinations(sources.values(), 2):
        if not first.files or keys(first) != keys(second) or part(first) != part(second):
            continue
        if content(first) == content(second):
            yield (
                second.id,
                f'it holds the same data as "{first.id}", which are stored twice; remove one of them',
            )
        elif shared := [path.name for path in second.paths["path"] if path in first.paths["path"]]:
            yield second.id, f'"{first.id}" also reads {listing(shared, 3)}, whose data are stored twice'


def _repeated_channels(
    sources: Mapping[str, Source], lfps: Mapping[str, Signal]
) -> Iterator[tuple[str, str]]:
    """Each LFP that holds a device's channels over the same time as another, as a copy by CatGT does."""
    for (first, own), (second, other) in combinations(lfps.items(), 2):
        clock, other_clock = sources[first].timebase, sources[second].timebase
        if not (clock and other_clock and clock.start and clock.is_same_clock(other_clock)):
            continue
        is_copy = not set(sources[first].files) & set(sources[second].files)
        is_alike = own.channel_names == other.channel_names and round(own.rate_hz) == round(other.rate_hz)
        if is_copy and is_alike and (own.valid & other.valid).total_s > _GAP_MARGIN_S:
            yield (
                second,
                f'"{first}" holds the same channels of the same run at the same time; remove one of them',
            )


def unread_streams(sources: Mapping[str, Source], step_names: set[str]) -> Iterator[tuple[str, str]]:
    """Each stream that none of these steps reads. Tracking, units and events are of use without any step."""
    gives_pulses = {other for source in sources.values() for other in source.rests_on}
    for name, source in sources.items():
        kind = source.spec.kind
        if step_names and kind in _FOR_STEPS_ONLY and name not in gives_pulses:
            readers = [step for step in steps() if TABLES[kind] in sources_of(step)]
            names = [step.step_name() for step in readers]
            if all(step.is_built_in() for step in readers) and not step_names & set(names):
                yield (
                    name,
                    f"stored, but no step of the day's analyses reads {kind}, as {', '.join(names)} would",
                )


def _shadowed_sound(sources: Mapping[str, Source]) -> Iterator[tuple[str, str]]:
    """Marked calls take the place of detection, so sound that has no microphone positions is then of no use."""
    marks = [name for name, source in sources.items() if source.spec.kind == "calls"]
    gives_pulses = {other for source in sources.values() for other in source.rests_on}
    for name, source in sources.items():
        if (
            marks
            and source.spec.kind == "audio"
            and not source.spec.microphones_m
            and name not in gives_pulses
        ):
            yield (
                name,
                f'no step reads it, since the calls marked in "{marks[0]}" take the place of detection',
            )
