"""Streams of one group, or of the one animal, that cover different times."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import reduce
from itertools import combinations, pairwise

from batjoint.analysis.units.ensemble import recorded_time
from batjoint.errors import InputError
from batjoint.formats.assembly.pieces import join_markers, join_units
from batjoint.formats.assembly.series import follows, series, series_by_group
from batjoint.formats.base import listing, warn
from batjoint.ingest.session_clock import Aligned
from batjoint.ingest.sources import Source
from batjoint.ingest.stream_rows import recorded_of
from batjoint.timeseries import Intervals, Signal

HELD_BY_ONE = ("tracking", "units")  # their tables have one row, which hangs on the first of the streams
_OF_ONE_SOURCE = (*HELD_BY_ONE, "accelerometer", "wideband")


def with_pieces(sources: Mapping[str, Source]) -> dict[str, Source]:
    """Each stream with the others that must be pieces of the same recording."""

    def pieces(own: Source) -> tuple[str, ...]:
        alike = [
            n for n, s in sources.items() if (s.spec.kind, s.spec.group) == (own.spec.kind, own.spec.group)
        ]
        return tuple(sorted(alike)) if own.spec.kind in _OF_ONE_SOURCE and len(alike) > 1 else ()

    return {name: replace(source, pieces=pieces(source)) for name, source in sources.items()}


def joined(sources: Mapping[str, Source], loaded: Mapping[str, Aligned], first: str) -> Aligned:
    """What is stored with the first of the pieces. Signals stay apart, and are joined when they are used."""
    head, spec = sources[first], sources[first].spec
    spans_s = {name: span_s for name in head.pieces if (span_s := loaded[name].span_s)}
    order = sorted(spans_s, key=spans_s.__getitem__)
    for before, after in pairwise(order):
        if not follows(spans_s[before], spans_s[after]) or (
            spec.kind in HELD_BY_ONE and spans_s[after][0] < spans_s[before][1]
        ):
            raise _overlapping(sources[before], sources[after], spans_s[before][1] - spans_s[after][0])
    paths, parts = (
        [sources[name].paths["path"][0] for name in head.pieces],
        [loaded[name] for name in head.pieces],
    )
    if spec.kind == "tracking":
        markers = join_markers(paths, [part.data for part in parts], spec.model_copy(update={"join": None}))
        return replace(loaded[first], data=markers)
    if spec.kind == "units":
        units = join_units(paths, [part.data for part in parts], spec)
        if len(units) == sum(len(part.data) for part in parts):
            warn(
                paths[0],
                f"the units of {listing(head.pieces)} were kept apart, so each counts as silent while the others were "
                "recorded. If their ids name the same cells, add join: time to these streams",
            )
        spans = (
            recorded_of(sources[name].spec, part.data)
            or recorded_time([[u.time_s for u in part.data]], [None], True)
            for name, part in zip(head.pieces, parts, strict=True)
        )
        return replace(loaded[first], data=units, other_units=(), recorded=reduce(Intervals.__or__, spans))
    sorters = {(sources[name].spec.sorter, str(sources[name].spec.sorter_params)) for name in head.pieces}
    if len(series({name: loaded[name].data for name in head.pieces})) > 1 or len(sorters) > 1:
        remedy = (
            "Give each its own group" if spec.group else "Choose the same with channels: and max_rate_hz:"
        )
        raise InputError(
            f"the {spec.kind} streams {listing(head.pieces)} differ in their channels, rate"
            f"{' or sorter' * bool(spec.group)}, so they cannot be joined. {remedy}."
        )
    return loaded[first]


def _overlapping(before: Source, after: Source, by_s: float) -> InputError:
    kind, group = before.spec.kind, before.spec.group
    rule = (
        f"the group {group} gets its units from one source" if group else f"a session has one {kind} stream"
    )
    remedy = (
        "Give each stream its own group, or list the files together under one path:"
        if group
        else "Leave one out"
    )
    return InputError(
        f'{rule} at a time, but "{before.id}" and "{after.id}" overlap by {by_s:.6g} s. {remedy}; or, if they '
        "follow each other, place the later one with sync:."
    )


def lfp_series(sources: Mapping[str, Source], signals: Mapping[str, Signal]) -> list[list[str]]:
    """The LFP streams in the sets that `Lfp.joined` makes of them."""
    return series_by_group(signals, {name: sources[name].spec.group for name in signals})


def unjoined(sources: Mapping[str, Source], signals: Mapping[str, Signal]) -> Iterator[tuple[str, str]]:
    """The LFP streams that cover different times and stay apart, of which a step then uses one."""
    spans = [
        (float(signals[names[0]].segment_starts_s[0]), float(signals[names[-1]].valid.stop_s[-1]), names[0])
        for names in lfp_series(sources, signals)
    ]
    for (*earlier_s, first), (*later_s, second) in combinations(sorted(spans), 2):
        groups = {sources[first].spec.group, sources[second].spec.group}
        if follows((earlier_s[0], earlier_s[1]), (later_s[0], later_s[1])):
            is_one_group = len(groups) == 1 and None not in groups
            why = "their channels or rates differ" if is_one_group else "they are not of one group:"
            yield (
                second,
                (
                    f'it covers another time than "{first}", but {why}, so they are not joined, and ripples and phases '
                    "come from only one of them"
                ),
            )
