"""Checks that a day's streams fit together: first their entries, then their data and the times that they cover."""

import logging
from collections.abc import Mapping

from batjoint.analysis.signals.clocks import PulseFit
from batjoint.analysis.units.sorting import check_sorter, site_positions
from batjoint.errors import InputError
from batjoint.formats.base import warn
from batjoint.ingest.alignment import sync_problems
from batjoint.ingest.session_clock import Aligned
from batjoint.ingest.sources import Source

GROUP_KEYS = ("region", "reference", "probe_model")
_DAY_S = 86_400
_REMEDY = "If their clocks differ, add sync:. If its times are not seconds, set time_unit: or clock_hz:."


def check_entries(sources: Mapping[str, Source]) -> None:
    for name, problem in sync_problems({name: source.spec for name, source in sources.items()}):
        raise InputError(f"{sources[name].where}: {problem}")
    seen: dict[str, Source] = {}
    spellings: dict[str, str] = {}
    for source in sources.values():
        kind, group = source.spec.kind, source.spec.group or ""
        if (spelt := spellings.setdefault(group.lower(), group)) != group:
            raise InputError(
                f'{source.where}: the groups "{group}" and "{spelt}" differ only by case. Choose one.'
            )
        if kind in ("units", "wideband") and (first := seen.setdefault(group, source)).spec.kind != kind:
            raise InputError(
                f"{source.where}: the group {group} gets its units from {first.where} already. Give each "
                "stream its own group; or, to keep the signal without sorting it, make it kind: lfp."
            )


def group_rows(sources: Mapping[str, Source]) -> dict[str, dict[str, str | None]]:
    """What the entries say about each group."""
    groups: dict[str, dict[str, str | None]] = {}
    for source in sources.values():
        if not source.spec.group:
            continue
        row = groups.setdefault(source.spec.group, dict.fromkeys(GROUP_KEYS))
        for key in GROUP_KEYS:
            value = getattr(source.spec, key)
            if value and row[key] not in (None, value):
                raise InputError(
                    f'{source.where}: {key} is "{value}", but another stream of the group '
                    f'{source.spec.group} says "{row[key]}". State it once, or use two groups.'
                )
            row[key] = value or row[key]
    return groups


def check_stream(source: Source, aligned: Aligned, fit: PulseFit | None) -> None:
    """Whether a stream that has been read fits its own entry."""
    spec, path, span_s = source.spec, source.paths["path"][0], aligned.span_s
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
    if fit and span_s:
        covered_s = min(fit.reference_s[-1], span_s[1]) - max(fit.reference_s[0], span_s[0])
        if covered_s < (span_s[1] - span_s[0]) / 2:
            warn(
                path,
                f"matched sync pulses cover only {max(covered_s, 0):.4g} s of it; the rest is extrapolated",
            )


def check_overlap(sources: Mapping[str, Source], spans_s: Mapping[str, tuple[float, float]]) -> None:
    """Refuse a stream that shares no time with the tracking (or else with the units), and warn of little.

    One of several streams of a signal may lie outside, such as the LFP of a rest before the flights.
    """
    kinds = {name: sources[name].spec.kind for name in spans_s}
    anchor = next((name for kind in ("tracking", "units") for name in kinds if kinds[name] == kind), None)
    if anchor is None:
        return
    pieces_s = [spans_s[name] for name in sources[anchor].pieces or [anchor] if name in spans_s]
    start_s, stop_s = min(start for start, _ in pieces_s), max(stop for _, stop in pieces_s)
    shared_s = {name: min(stop, stop_s) - max(start, start_s) for name, (start, stop) in spans_s.items()}
    for name, kind in kinds.items():
        first_s, last_s = spans_s[name]
        facts = (
            f"{sources[name].where}: {sources[name].paths['path'][0].name} runs from {first_s:.6g} to "
            f"{last_s:.6g} s and the {kinds[anchor]} of {sources[anchor].paths['path'][0].name} from "
            f"{start_s:.6g} to {stop_s:.6g} s"
        )
        is_apart = all(shared_s[other] < 0 for other in kinds if kinds[other] == kind)
        if is_apart and kind != "events":
            raise InputError(f"{facts}, so they do not overlap at all. {_REMEDY}")
        if last_s - first_s > max(100 * (stop_s - start_s), _DAY_S):
            raise InputError(f"{facts}, so it is over a hundred times as long. {_REMEDY}")
        if shared_s[name] < min(last_s - first_s, stop_s - start_s) / 2:
            logging.getLogger("batjoint").warning(
                "%s, so they share only %.6g s. %s", facts, max(shared_s[name], 0), _REMEDY
            )
