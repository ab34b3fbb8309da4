"""What the file that a sorter was given shows, where it is a copy or a part of the recording."""

from batjoint.formats.assembly.sortings.dat_path import located
from batjoint.formats.assembly.sortings.day_streams import Day
from batjoint.formats.assembly.sortings.questions import MATTERS_S, question
from batjoint.formats.assembly.sortings.recording import Part, Recording, parts_of, recorder_of
from batjoint.formats.assembly.sortings.row_clock import Piece, ReadSignal, RowClock, rate_ratio, row_times_of
from batjoint.formats.base import SorterInput, listing, warn
from batjoint.formats.recorder_clock import RowTimes

_RAGGED_S = 0.05  # the files of two bands end at slightly different times
_PADDED_ROWS = 1 << 18  # Kilosort writes its own copy in whole batches
_WITHOUT_HEADER = ("spikeglx", "open-ephys", "binary")


def is_sorted_itself(part: Part, sorting: SorterInput, day: Day) -> bool:
    """Whether the sorter names this very file, and no copy of it."""
    own = part.paths[0]
    return bool({own, own.with_suffix(".meta")} & set(located(sorting, day)))


def skipped_rows(part: Part, sorting: SorterInput, day: Day) -> float:
    """The rows at the start of the part that the sorter passed over as a header."""
    n_bytes = sorting.header_bytes - part.options.header_bytes
    if n_bytes <= 0 or part.reader.name not in _WITHOUT_HEADER:
        return 0.0
    if not is_sorted_itself(part, sorting, day):
        return 0.0  # it is the header of another file
    if not sorting.row_bytes or len(part.paths) > 1:
        raise question(
            sorting, f"its params.py has offset = {sorting.header_bytes}, which cannot be turned into rows"
        )
    return n_bytes / sorting.row_bytes


def _rows_given(sorting: SorterInput, rate_hz: float, day: Day, read_signal: ReadSignal) -> float | None:
    paths = located(sorting, day)
    if paths and all(map(recorder_of, paths)):
        pieces = [times for part in parts_of(paths, day) for times in row_times_of(part, read_signal)]
        return sum(times.n_rows * rate_ratio(rate_hz, times.rate_hz) for times in pieces)
    if not paths or not sorting.row_bytes:
        return None
    return sum(path.stat().st_size - sorting.header_bytes for path in paths) / sorting.row_bytes


def with_sorted_length(
    sorting: SorterInput,
    recording: Recording,
    clock: RowClock,
    last_row: float,
    day: Day,
    read_signal: ReadSignal,
) -> RowClock:
    """A sorted file that is not as long as its recording was cut, or had its gaps filled."""
    if recording.evidence == "dat_path" or any(is_sorted_itself(p, sorting, day) for p in recording.parts):
        return clock
    n_rows = _rows_given(sorting, clock.rate_hz, day, read_signal)
    if n_rows is None or n_rows < last_row:  # Kilosort counts the rows that it left out of its own copy too
        return clock
    names = listing([path.name for path in located(sorting, day)], 3)
    slack = clock.rate_hz * (MATTERS_S if all(piece.ratio == 1 for piece in clock.pieces) else _RAGGED_S)
    padding = _PADDED_ROWS if names == "temp_wh.dat" else 0
    if -slack <= n_rows - clock.edges[-1] <= slack + padding:
        return clock
    start_s, stop_s = clock.pieces[0].span_s[0], clock.pieces[-1].span_s[1]
    true_hz = clock.edges[-1] / sum(piece.sampled_s for piece in clock.pieces)
    if abs(n_rows - (stop_s - start_s) * true_hz) <= slack:
        warn(
            sorting.folder,
            f"{names} is as long as {recording.name} with its gaps, so they were taken as filled",
        )
        filled = RowTimes.even(start_s, round(n_rows), true_hz)
        return RowClock([Piece(filled, 1.0, lambda time_s: time_s)], clock.rate_hz, clock.recorded())
    warn(
        sorting.folder,
        f"{names}, which was sorted, holds {n_rows / clock.rate_hz:.7g} s, but {recording.name}, which timed the "
        f"spikes, {clock.edges[-1] / clock.rate_hz:.7g} s. Unless only their ends differ, the spike times are wrong; "
        "give timestamps: with the time of each sorted row",
    )
    return clock
