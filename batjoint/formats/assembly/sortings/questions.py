"""When to ask which recording was sorted, and when to warn."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.assembly.sortings.day_streams import Day, DayStream
from batjoint.formats.assembly.sortings.recording import Part, Recording
from batjoint.formats.assembly.sortings.row_clock import (
    PAUSE_S,
    Piece,
    ReadSignal,
    RowClock,
    rate_ratio,
    row_times_of,
)
from batjoint.formats.base import SorterInput, listing, warn
from batjoint.specs.reader_keys import NO_RECORDING
from batjoint.timeseries import Floats

MATTERS_S = 0.002  # a doubt about a spike's time that is worth a question


def question(sorting: SorterInput, doubt: str, recording: Recording | None = None) -> InputError:
    hosts = [part.host for part in recording.parts if part.host and part.host.is_neural] if recording else []
    ids = list(dict.fromkeys(host.id for host in hosts))
    example = f", as in recording: {ids[0] if len(ids) == 1 else '[' + ', '.join(ids) + ']'}" if ids else ""
    return InputError(
        f"{sorting.folder} counts the rows of a recording that cannot be told: {doubt}. Name the files that "
        f"were sorted, or a stream that covers the same time{example or ', with recording:'}; or give "
        f"timestamps: with the time of each sorted row. If the rows follow evenly from time zero, write "
        f"recording: {NO_RECORDING}."
    )


def _triggers(names: Sequence[str]) -> set[str]:
    """The SpikeGLX triggers or Open Ephys recordings in these paths."""
    pattern = r"_g\d+_t(?:\d+|cat)(?=\.imec)|experiment\d+/+recording\d+"
    return {
        re.sub("/+", "/", found) for name in names for found in re.findall(pattern, name.replace("\\", "/"))
    }


def check_fit(sorting: SorterInput, recording: Recording, clock: RowClock, last_row: float) -> None:
    """Ask where the spikes, or the sorter's note of its input, speak against this recording."""
    last_s, length_s = last_row / clock.rate_hz, clock.edges[-1] / clock.rate_hz
    gaps, pauses = clock.seams(MATTERS_S), clock.seams(PAUSE_S)
    matters = clock.departure_s(last_row) > MATTERS_S
    if not clock.holds(last_row):
        doubt = f"its spikes go on for {last_s:.6g} s, but {recording.name} holds only {length_s:.6g} s"
        if len(gaps) or (recording.is_guessed and matters):
            raise question(sorting, doubt)
        warn(sorting.folder, f"{doubt}; the rest was taken to follow without a gap")
    if not recording.is_guessed:
        return
    files = [file.as_posix() for file in replace(recording, wider=None).files]
    noted, found = _triggers(sorting.files), _triggers(files)
    is_filled = any(name.endswith("cat") for name in noted) and not len(gaps)  # CatGT fills gaps with zeros
    probes = [set(re.findall(r"\.imec(\d+)\.", " ".join(names))) for names in (sorting.files, files)]
    is_other_probe = all(probes) and probes[0] != probes[1]
    if (noted and found and noted != found and not is_filled) or (is_other_probe and matters):
        names = listing([Path(name.replace("\\", "/")).name for name in sorting.files], 3)
        raise question(sorting, f"it was sorted from {names}, but only {recording.name} was found", recording)
    if len(pauses) and last_row < pauses[-1] and clock.edges[-1] - pauses[0] >= last_row:
        raise question(
            sorting,
            f"its {last_s:.6g} s of spikes fit in more than one place among the {len(pauses) + 1} stretches of "
            f"{recording.name}",
            recording,
        )
    slowest_hz = min(piece.times.rate_hz for piece in clock.pieces)
    if slowest_hz < clock.rate_hz / 2 and len(gaps) / slowest_hz > MATTERS_S:
        warn(
            sorting.folder,
            f"its spikes were timed by {recording.name}, which is slower than the sorted signal, and each of whose "
            f"{len(gaps)} gaps may be a sample off or more; name the sorted files with recording:",
        )


def as_the_day_counts(
    sorting: SorterInput, recording: Recording, clock: RowClock, last_row: float, day: Day
) -> RowClock:
    """A recording that the spec does not name must not move the spikes away from a clock that it does name."""
    origin_s = float(clock(np.zeros(1))[0])
    if day.is_placed_by_hand and not day.to_session and abs(origin_s) > MATTERS_S:
        warn(
            sorting.folder,
            f"sync: was taken to be about times that count from the first sorted sample. If it is about the clock "
            f"of {recording.name}, on which that sample is at {origin_s:.6f} s, name the recording with recording:",
        )
        from_zero = [Piece(p.times, p.ratio, _less(p.place, origin_s)) for p in clock.pieces]
        return RowClock(from_zero, clock.rate_hz)
    departure_s = clock.departure_s(last_row)
    if day.streams and not day.is_aligned and not recording.parts[0].host and departure_s > MATTERS_S:
        warn(
            sorting.folder,
            f"its spikes were put on the clock of {recording.name}, up to {departure_s:.6g} s from an even count of "
            f"their rows. If the day's other streams count that way, write recording: {NO_RECORDING}",
        )
    return clock


def _less(place: Callable[[Floats], Floats], by_s: float) -> Callable[[Floats], Floats]:
    return lambda time_s: place(time_s) - by_s


def ask_if_it_matters(
    sorting: SorterInput, rate_hz: float, last_row: float, day: Day, read_signal: ReadSignal
) -> None:
    """With no recording found, rows count evenly from zero. That is doubtful beside a recorder that does not."""
    for stream in sorted(day.streams, key=lambda stream: not stream.is_neural):
        if day.is_aligned:
            is_on_its_clock = stream.id == day.same_as and bool(stream.timebase) and not day.is_placed_by_hand
        else:
            is_on_its_clock = not stream.is_aligned
        if is_on_its_clock and (doubt := _doubt(stream, rate_hz, last_row, day, read_signal)):
            raise question(
                sorting, doubt, Recording([Part(stream.paths, stream.options, host=stream)], "group")
            )
    if day.is_aligned:
        return
    for stream in (own for own in day.streams if own.is_neural and own.timebase and not own.is_aligned):
        if doubt := _doubt(replace(stream, group=day.group), rate_hz, last_row, day, read_signal):
            warn(
                sorting.folder,
                f"its recording was not found, so its rows count evenly at {rate_hz:g} Hz; {doubt}. Name it with "
                f"recording:, or confirm with recording: {NO_RECORDING}",
            )
            break
    if len(sorting.files) > 1:
        warn(
            sorting.folder,
            f"the {len(sorting.files)} files that were sorted were not found with a clock, and were taken to follow "
            f"each other without a break; name them with recording:, or confirm with recording: {NO_RECORDING}",
        )
    elif sorting.folder.parent.suffix == ".rec":
        warn(
            sorting.folder,
            "no timestamp file was found, so times count from the first sample, not on the Trodes clock",
        )


def _doubt(
    stream: DayStream, rate_hz: float, last_row: float, day: Day, read_signal: ReadSignal
) -> str | None:
    name, timebase = stream.paths[0].name, stream.timebase
    is_own = stream.group in (None, day.group)
    part = Part(stream.paths, stream.options, stream.kind)
    if not stream.is_neural:
        is_told = not day.is_aligned and any(s.is_neural and s.timebase == timebase for s in day.streams)
        if not timebase or is_told:
            return None
        if timebase.starts_anywhere:
            return f"{name} is on a recorder's clock, which need not start with the sorted file"
        if not part.reader.row_times:
            return None
        is_own = False  # an input card pauses with the probes, but has a rate of its own
    if not (timebase or (is_own and (stream.group or stream.options.timestamps))):
        return None
    pieces = [
        Piece(times, rate_ratio(rate_hz, times.rate_hz), lambda time_s: time_s)
        for times in row_times_of(part, read_signal)
    ]
    clock = RowClock(pieces, rate_hz)
    departure_s = clock.departure_s(last_row, with_drift=is_own and timebase is not None)
    if departure_s > MATTERS_S and (timebase or clock.holds(last_row)):
        return f"if it is that of {name}, the spikes move by up to {departure_s:.6g} s"
    return None
