"""The time of each row of a sorter's input, across gaps and joined files."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from batjoint.formats.assembly.sortings.recording import Part
from batjoint.formats.base import parsing, unwarned
from batjoint.formats.recorder_clock import RowTimes
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Array, Floats, Intervals, Signal

ReadSignal = Callable[[Sequence[Path], str, ReadOptions], Signal]
PAUSE_S = 1.0  # a longer gap is a pause in the recording, and no lost packet
_OVERRUN_S = 0.05  # sorters pad their last batch


@dataclass(frozen=True, eq=False)
class Piece:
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

    @property
    def sampled_s(self) -> float:
        """Its length without its gaps."""
        return float(np.ptp(self.span_s) - self.times.jumps_s.sum())


class RowClock:
    """The time of each row of pieces that were sorted as one. `stretches` are those between filled pauses."""

    def __init__(self, pieces: Sequence[Piece], rate_hz: float, stretches: Intervals | None = None) -> None:
        self.pieces, self.rate_hz, self.stretches = pieces, rate_hz, stretches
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
        seams = self.seams(PAUSE_S)
        if not len(seams):
            return self.stretches
        return Intervals(self(np.r_[0, seams]), self(np.r_[seams, self.edges[-1]] - 1) + 1 / self.rate_hz)


def row_times_of(part: Part, read_signal: ReadSignal) -> list[RowTimes]:
    reader = part.reader
    if reader.row_times is None:
        with unwarned():
            return [RowTimes.of(read_signal(part.paths, part.kind, part.options))]
    with parsing(part.paths[0], reader.title):
        return reader.row_times(part.paths, part.kind, part.options)


def rate_ratio(sorter_hz: float, own_hz: float) -> float:
    """A slower band keeps every nth sample. A sorter is told the nominal rate, so its rate is near, not equal."""
    ratio = sorter_hz / own_hz
    return round(ratio) if abs(round(ratio) / ratio - 1) < 1e-3 else ratio
