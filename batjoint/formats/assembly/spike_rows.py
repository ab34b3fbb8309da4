"""From a sorter's row numbers to seconds, through the recording that was sorted."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.assembly.sorted_recording import Day, DayStream, Part, Recording, find_recording
from batjoint.formats.base import SorterInput, listing, needed_rate, parsing, unwarned, warn
from batjoint.formats.readers.npy_file import npy_header
from batjoint.formats.readers.timestamp_file import read_stamps
from batjoint.formats.recorder_clock import RowTimes
from batjoint.specs.reader_keys import NO_RECORDING, ReadOptions
from batjoint.timeseries import Array, Floats, Intervals, Signal, SortedUnit

ReadSignal = Callable[[Sequence[Path], str, ReadOptions], Signal]

MATTERS_S = 0.002  # a doubt about a spike's time that is worth a question
_PAUSE_S = 1.0  # a longer gap is a pause in the recording, and no lost packet
_OVERRUN_S = 0.05  # sorters pad their last batch
_SPIKE_BAND_HZ = 10_000


@dataclass(frozen=True, eq=False)
class _Piece:
    """One stretch of the sorter's input."""

    times: RowTimes
    ratio: float  # sorted rows per row of `times`, which may be those of a slower band
    place: Callable[[Floats], Floats]  # from its times to those that are given out

    @property
    def n_rows(self) -> float:
        return self.times.n_rows * self.ratio

    def at(self, rows: Array) -> Floats:
        return self.place(self.times.at(rows / self.ratio))

    @property
    def span_s(self) -> Floats:
        return self.at(np.array([0, self.n_rows]))


class _Clock:
    """The time of each row of pieces that were sorted as one."""

    def __init__(self, pieces: Sequence[_Piece], rate_hz: float) -> None:
        self.pieces, self.rate_hz = pieces, rate_hz
        self.edges = np.cumsum([0, *(piece.n_rows for piece in pieces)])

    def __call__(self, rows: Array) -> Floats:
        which = np.searchsorted(self.edges[1:-1], rows, side="right")
        time_s = np.empty(len(rows))
        for k, piece in enumerate(self.pieces):
            time_s[which == k] = piece.at(rows[which == k] - self.edges[k])
        return time_s

    def seams(self, min_gap_s: float) -> Floats:
        """The rows that follow a gap."""
        inner = [
            p.times.rows[1:][p.times.jumps_s > 0] * p.ratio + at
            for p, at in zip(self.pieces, self.edges, strict=False)
        ]
        rows = np.sort(np.concatenate([self.edges[1:-1], *inner]))
        return rows[self(rows) - self(rows - 1) > min_gap_s]

    def departure_s(self, last_row: float, with_drift: bool = True) -> float:
        """How far its times get from an even count at the sorter's rate."""
        rows = np.r_[0, self.seams(0), last_row]
        first = self.pieces[0]
        rate_hz = self.rate_hz if with_drift else first.times.rate_hz * first.ratio
        return float(np.abs(self(rows) - rows / rate_hz).max())

    def holds(self, last_row: float) -> bool:
        return bool(last_row <= self.edges[-1] + _OVERRUN_S * self.rate_hz)

    def recorded(self) -> Intervals | None:
        """The stretches between its pauses, if it has any."""
        seams = self.seams(_PAUSE_S)
        if not len(seams):
            return None
        return Intervals(self(np.r_[0, seams]), self(np.r_[seams, self.edges[-1]] - 1) + 1 / self.rate_hz)


def in_seconds(
    units: list[SortedUnit], sorting: SorterInput, options: ReadOptions, day: Day, read_signal: ReadSignal
) -> list[SortedUnit]:
    """Units whose `time_s` holds row numbers, with their times on the recording's clock."""
    last_row = float(max((unit.time_s.max(initial=0) for unit in units), default=0))
    recording = find_recording(sorting, options, day)
    if recording is None:
        rate_hz = _sorters_rate(sorting, options)
        if not options.recording and not day.is_aligned:
            _ask_if_it_matters(sorting, rate_hz, last_row, day, read_signal)
        return [_timed(unit, unit.time_s / rate_hz, rate_hz) for unit in units]
    if recording.evidence == "timestamps":
        clock = _timestamps_clock(sorting, recording.parts[0], options, day, last_row)
    else:
        clock = _recordings_clock(sorting, recording, options, day, read_signal)
        _check_fit(sorting, recording, clock, last_row)
        if recording.evidence != "key":
            clock = _as_the_day_counts(sorting, recording, clock, last_row, day)
    recorded = clock.recorded() if clock.holds(last_row) else None
    return [
        replace(_timed(unit, clock(unit.time_s), clock.rate_hz), between_pauses=recorded) for unit in units
    ]


def _timed(unit: SortedUnit, time_s: Floats, rate_hz: float) -> SortedUnit:
    order = np.argsort(time_s, kind="stable")
    features = None if unit.features is None else unit.features[order]
    return replace(
        unit, time_s=time_s[order], features=features, waveform_rate_hz=unit.waveform_rate_hz or rate_hz
    )


def _sorters_rate(sorting: SorterInput, options: ReadOptions) -> float:
    if sorting.rate_hz is None and options.rate_hz is None:
        raise InputError(
            f"{sorting.folder} has no {sorting.rate_source}. Add rate_hz: with the recording's rate."
        )
    return needed_rate(sorting.folder, sorting.rate_hz, options)


def _placement(part: Part, first: Part, day: Day) -> Callable[[Floats], Floats]:
    host, to_session = part.host, day.to_session
    if host and to_session:
        lead_s = part.timebase.lead_s(host.timebase) if part.timebase and host.timebase else 0.0
        return lambda time_s: to_session(host.id, time_s + lead_s)
    lead_s = part.timebase.lead_s(first.timebase) if part.timebase and first.timebase else 0.0
    return lambda time_s: time_s + lead_s


def _timestamps_clock(
    sorting: SorterInput, part: Part, options: ReadOptions, day: Day, last_row: float
) -> _Clock:
    file = part.paths[0]
    counts_ticks = file.suffix == ".npy" and npy_header(file)[2].kind in "iu" and not options.time_unit
    ticks_hz = options.clock_hz or (options.rate_hz or sorting.rate_hz if counts_ticks else None)
    rows, time_s = read_stamps(file, options.model_copy(update={"clock_hz": ticks_hz}))
    if last_row > rows[-1] + 100 or len(rows) < 2:
        raise InputError(
            f"{sorting.folder} has a spike at sample {last_row:.0f}, but {file} has {rows[-1] + 1} times. It is "
            "truncated or belongs to another recording."
        )
    with parsing(file, "a timestamp file"):
        times = RowTimes.stamped(rows, time_s, int(rows[-1]) + 1)
    _refuse_step_back(file, times)
    return _Clock([_Piece(times, 1.0, _placement(part, part, day))], times.rate_hz)


def _refuse_step_back(path: Path, times: RowTimes) -> None:
    steps_s = np.diff(times.time_s)
    if steps_s.min(initial=0) < -1e-3:
        raise InputError(
            f"{path}, sample {times.rows[np.argmin(steps_s) + 1] + 1}: the clock steps back by {-steps_s.min():.6g} s. "
            "If recordings were joined for sorting, give timestamps: that keep rising."
        )


def _row_times(part: Part, read_signal: ReadSignal) -> list[RowTimes]:
    reader = part.reader
    if reader.row_times is None:
        with unwarned():
            return [RowTimes.of(read_signal(part.paths, part.kind, part.options))]
    with parsing(part.paths[0], reader.title):
        return reader.row_times(part.paths, part.kind, part.options)


def _ratio(sorter_hz: float, own_hz: float) -> float:
    """A slower band keeps every nth sample. A sorter is told the nominal rate, so its rate is near, not equal."""
    ratio = sorter_hz / own_hz
    return round(ratio) if abs(round(ratio) / ratio - 1) < 1e-3 else ratio


def _recordings_clock(
    sorting: SorterInput, recording: Recording, options: ReadOptions, day: Day, read_signal: ReadSignal
) -> _Clock:
    timed = [(part, times) for part in recording.parts for times in _row_times(part, read_signal)]
    own_hz = timed[0][1].rate_hz
    is_unstated = sorting.rate_hz is None and options.rate_hz is None
    rate_hz = own_hz if is_unstated and own_hz > _SPIKE_BAND_HZ else _sorters_rate(sorting, options)
    is_calibrated = sorting.rate_hz is not None and rate_hz != sorting.rate_hz
    pieces: list[_Piece] = []
    for part, times in timed:
        _refuse_step_back(part.paths[0], times)
        ratio = _ratio(rate_hz, times.rate_hz)
        if is_calibrated and len(times.rows) == 1:
            ratio = rate_hz / times.rate_hz
        first = recording.parts[0]
        piece = _Piece(times, ratio, _placement(part, first, day))
        if (
            part.timebase
            and first.timebase
            and not day.to_session
            and not part.timebase.is_same_run(first.timebase)
        ):
            warn(
                sorting.folder,
                f"{part.paths[0].name} is of another run than {first.paths[0].name}, and no clock says how long "
                "the break was; it was taken to follow without one. Give each run an lfp stream with sync:",
            )
            lead_s = pieces[-1].span_s[1] - times.time_s[0]
            piece = _Piece(times.shifted(lead_s), ratio, lambda time_s: time_s)
        pieces.append(piece)
    if recording.is_guessed:
        pieces.sort(key=lambda piece: piece.span_s[0])
    kept: list[_Piece] = []
    for piece in pieces:
        shared_s = [min(piece.span_s[1], p.span_s[1]) - max(piece.span_s[0], p.span_s[0]) for p in kept]
        if max(shared_s, default=0) < MATTERS_S:
            kept.append(piece)
        elif recording.evidence != "group":  # where streams of the same time are just other channels
            raise _question(sorting, f"its files ({recording.name}) overlap in time", recording)
    return _Clock(kept, rate_hz)


def _question(sorting: SorterInput, doubt: str, recording: Recording | None = None) -> InputError:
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


def _check_fit(sorting: SorterInput, recording: Recording, clock: _Clock, last_row: float) -> None:
    """Ask where the spikes, or the sorter's note of its input, speak against this recording."""
    last_s, length_s = last_row / clock.rate_hz, clock.edges[-1] / clock.rate_hz
    gaps, pauses = clock.seams(MATTERS_S), clock.seams(_PAUSE_S)
    matters = clock.departure_s(last_row) > MATTERS_S
    if not clock.holds(last_row):
        doubt = f"its spikes go on for {last_s:.6g} s, but {recording.name} holds only {length_s:.6g} s"
        if len(gaps) or (recording.is_guessed and matters):
            raise _question(sorting, doubt)
        warn(sorting.folder, f"{doubt}; the rest was taken to follow without a gap")
    if not recording.is_guessed:
        return
    noted, found = _triggers(sorting.files), _triggers([file.as_posix() for file in recording.files])
    is_filled = any(name.endswith("cat") for name in noted) and not len(gaps)  # CatGT fills gaps with zeros
    if noted and found and noted != found and not is_filled:
        names = listing([Path(name.replace("\\", "/")).name for name in sorting.files], 3)
        raise _question(sorting, f"it was sorted from {names}, but only {recording.name} was found")
    if len(pauses) and last_row < pauses[-1] and clock.edges[-1] - pauses[0] >= last_row:
        raise _question(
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


def _as_the_day_counts(
    sorting: SorterInput, recording: Recording, clock: _Clock, last_row: float, day: Day
) -> _Clock:
    """A recording that the spec does not name must not move the spikes away from a clock that it does name."""
    origin_s = float(clock(np.zeros(1))[0])
    if day.is_placed_by_hand and not day.to_session and abs(origin_s) > MATTERS_S:
        warn(
            sorting.folder,
            f"sync: was taken to be about times that count from the first sorted sample. If it is about the clock "
            f"of {recording.name}, on which that sample is at {origin_s:.6f} s, name the recording with recording:",
        )
        from_zero = [_Piece(p.times, p.ratio, _less(p.place, origin_s)) for p in clock.pieces]
        return _Clock(from_zero, clock.rate_hz)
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


def _ask_if_it_matters(
    sorting: SorterInput, rate_hz: float, last_row: float, day: Day, read_signal: ReadSignal
) -> None:
    """With no recording found, rows count evenly from zero. That is doubtful beside a recorder that does not."""
    for stream in sorted(day.streams, key=lambda stream: not stream.is_neural):
        if not stream.is_aligned and (doubt := _doubt(stream, rate_hz, last_row, day, read_signal)):
            raise _question(
                sorting, doubt, Recording([Part(stream.paths, stream.options, host=stream)], "group")
            )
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
    if not stream.is_neural:
        has_origin = timebase and timebase.starts_anywhere
        is_told = any(s.is_neural and s.timebase == timebase for s in day.streams)
        return (
            f"{name} is on a recorder's clock, which need not start with the sorted file"
            if has_origin and not is_told
            else None
        )
    if not (timebase or (is_own and (stream.group or stream.options.timestamps))):
        return None
    pieces = [
        _Piece(times, _ratio(rate_hz, times.rate_hz), lambda time_s: time_s)
        for times in _row_times(Part(stream.paths, stream.options, stream.kind), read_signal)
    ]
    clock = _Clock(pieces, rate_hz)
    departure_s = clock.departure_s(last_row, with_drift=is_own and timebase is not None)
    if departure_s > MATTERS_S and (timebase or clock.holds(last_row)):
        return f"if it is that of {name}, the spikes move by up to {departure_s:.6g} s"
    return None
