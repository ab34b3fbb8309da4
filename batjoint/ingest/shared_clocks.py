"""Which of a day's streams are on one device's clock, and what follows from that. Only headers are opened."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from batjoint.errors import InputError
from batjoint.formats.assembly.sortings.day_streams import Day, DayStream
from batjoint.formats.assembly.sortings.recording import Recording
from batjoint.formats.assembly.sources import sources as readers_of
from batjoint.formats.assembly.sources import timebase_of
from batjoint.formats.assembly.streams import sorted_recordings
from batjoint.formats.recorder_clock import Timebase
from batjoint.ingest.alignment import sync_options
from batjoint.ingest.sources import FileRows, Source
from batjoint.specs.sync import SyncSpec

# Formats that no recorder of spikes writes. A table or an array could be on any clock.
_OTHER_DEVICES = dict.fromkeys(("c3d", "trc", "vicon", "optitrack"), "motion capture") | {
    "ciholas": "Ciholas",
    "sound": "sound recorder",
    **dict.fromkeys(("deeplabcut", "sleap", "dltdv"), "camera"),
}


def is_aligned(source: Source) -> bool:
    """Whether its `sync:` says where it lies on the session clock, and does not just name its pulses."""
    sync = source.spec.sync or SyncSpec()
    return sync.method != "offset" or sync.offset_s is not None or bool(sync.drift_ppm)


def with_shared_clocks(sources: Mapping[str, Source], file_rows: FileRows) -> dict[str, Source]:
    """Each sorting with its recording, and each stream with the time by which it starts late in its run."""
    streams = {
        name: DayStream(name, s.spec.kind, s.paths["path"], s.spec, s.spec.group, is_aligned(s))
        for name, s in sources.items()
        if not s.problem
    }
    found = dict(sources)
    for name, stream in streams.items():
        try:
            found[name] = replace(found[name], timebase=stream.timebase)
        except InputError as error:
            found[name] = replace(found[name], problem=str(error))
    recorded = [s for name, s in streams.items() if s.kind != "units" and not found[name].problem]
    for name, source in found.items():
        if source.spec.kind == "units" and not source.problem:
            try:
                found[name] = _with_recording(source, _day_of(source, recorded), sources, file_rows)
            except (InputError, OSError) as error:
                found[name] = replace(source, problem=str(error))
    return {name: replace(source, lead_s=_lead_s(source, found)) for name, source in found.items()}


def _day_of(source: Source, others: list[DayStream]) -> Day:
    sync = source.spec.sync or SyncSpec()
    by_hand = sync.offset_s is not None
    if sync.method in ("reference", "train") and "sync.path" in source.paths:
        by_hand = timebase_of(source.paths["sync.path"], "events", sync_options(sync)) is None
    return Day(others, source.spec.group, sync.same_as, is_aligned(source), by_hand, bool(sync.drift_ppm))


def _with_recording(source: Source, day: Day, sources: Mapping[str, Source], file_rows: FileRows) -> Source:
    # An entry that repeats the `sync:` of its recording's stream speaks of that stream's clock.
    twins = [s.id for s in day.streams if s.is_aligned and sources[s.id].spec.sync == source.spec.sync]
    day = replace(day, has_stated_drift=day.has_stated_drift and not twins)
    recordings = sorted_recordings(source.paths["path"], source.spec, day)
    if not recordings:
        return source
    found = [recording for recording in recordings if recording]
    files = {file: file_rows(file) for recording in found for file in recording.files}
    follows = _hosts(source, found, twins, sources) if len(found) == len(recordings) else ()
    timebase = found[0].parts[0].timebase if found else None
    return replace(
        source,
        files=source.files | files,
        day=day,
        follows=follows,
        timebase=timebase,
        lacks_recording=not (found or source.spec.recording or day.has_stated_drift),
    )


def _hosts(
    source: Source, recordings: list[Recording], twins: list[str], sources: Mapping[str, Source]
) -> tuple[str, ...]:
    """The streams through whose alignment a sorting reaches the session clock, unless it has its own."""
    parts = [part for recording in recordings for part in recording.parts]
    hosts = [part.host.id for part in parts if part.host]
    sync = source.spec.sync or SyncSpec()
    agrees = not is_aligned(source) or bool(set(hosts) & set(twins))
    agrees = agrees or (sync.same_as in hosts and sync.offset_s is None)
    rests_on_units = any(
        sources[other].spec.kind == "units" for host in hosts for other in chain(host, sources)
    )
    return tuple(dict.fromkeys(hosts)) if len(hosts) == len(parts) and agrees and not rests_on_units else ()


def chain(name: str, sources: Mapping[str, Source]) -> list[str]:
    """The stream, and those on which its alignment rests."""
    return [name, *(one for other in sources[name].rests_on for one in chain(other, sources))]


def _zero_of(source: Source, sources: Mapping[str, Source]) -> Source | None:
    """The stream of the same run from whose first sample this one's times are to count."""
    own, sync = source.timebase, source.spec.sync or SyncSpec()
    if own is None or not own.start or source.follows:
        return None
    if is_aligned(source):
        others = [sources[sync.same_as]] if sync.same_as and sync.offset_s is None else []
    else:
        others = [other for other in sources.values() if other.spec.kind != "units" and not is_aligned(other)]
    leads_s = {o.id: own.lead_s(o.timebase) for o in others if o.timebase and own.is_same_run(o.timebase)}
    return sources[max(leads_s, key=leads_s.__getitem__)] if leads_s else None


def _lead_s(source: Source, sources: Mapping[str, Source]) -> float:
    zero = _zero_of(source, sources)
    return source.timebase.lead_s(zero.timebase) if source.timebase and zero and zero.timebase else 0.0


def _device(source: Source) -> Timebase | None:
    if source.timebase or source.problem:
        return source.timebase
    device = _OTHER_DEVICES.get(readers_of(source.paths["path"], source.spec)[1][0].name)
    return Timebase(device) if device else None


def clock_doubts(sources: Mapping[str, Source]) -> Iterator[tuple[str, str]]:
    """Each stream whose place on the session clock is doubtful or was inferred, and why."""
    for name, source in sources.items():
        if abs(source.lead_s) > 0.1 and (zero := _zero_of(source, sources)):
            yield (
                name,
                f'it starts {source.lead_s:.6g} s after "{zero.id}" in the same run, and was placed so',
            )
    as_they_are = {name: s for name, s in sources.items() if not is_aligned(s) and not s.follows}
    devices = {name: device for name, source in as_they_are.items() if (device := _device(source))}
    first = min(devices, key=lambda name: sources[name].timebase is None, default="")
    for name, device in devices.items():
        if not device.is_same_clock(devices[first]):
            other = "another run of it" if device.device == devices[first].device else devices[first].device
            doubt = (
                f'it is on the clock of {device.device} and "{first}" on that of {other}, but neither has sync:, so '
                "both were taken as the session clock. Align one with sync:, or write sync: {offset_s: 0} if they "
                "do agree"
            )
            yield name, doubt
    for name, source in as_they_are.items():
        if moved := _moved_companion(source, sources):
            doubt = (
                f'it has no sync:, but "{moved}", of the same device or group, is moved by its own. If they share a '
                f"clock, add sync: {{same_as: {moved}}}; if not, sync: {{offset_s: 0}}"
            )
            yield name, doubt


def _moved_companion(source: Source, sources: Mapping[str, Source]) -> str | None:
    """A stream of another kind that seems to share this one's clock, and is not on the session's."""
    companions = [
        other
        for other in sources.values()
        if other.spec.kind != source.spec.kind
        and (
            (source.timebase and other.timebase and source.timebase.is_same_clock(other.timebase))
            or (source.spec.kind == "units" and source.spec.group == other.spec.group)
        )
    ]

    def is_moved(other: Source) -> bool:
        sync = other.spec.sync or SyncSpec()
        is_shifted = sync.method != "offset" or bool(sync.offset_s or sync.drift_ppm)
        return is_shifted and source.id not in chain(other.id, sources)

    return companions[0].id if companions and all(map(is_moved, companions)) else None
