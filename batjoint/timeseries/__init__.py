"""The value types that every layer shares. Times are seconds, positions metres, and missing is NaN."""

from batjoint.timeseries.arrays import Array, Bools, Floats, Ints
from batjoint.timeseries.events import Events
from batjoint.timeseries.intervals import Intervals
from batjoint.timeseries.signal import BinaryFile, Chunk, Samples, Signal
from batjoint.timeseries.spikes import SortedUnit, SpikeTrains, UnitId
from batjoint.timeseries.track import HEAD_MARKERS, Markers, Track

__all__ = [
    "HEAD_MARKERS",
    "Array",
    "BinaryFile",
    "Bools",
    "Chunk",
    "Events",
    "Floats",
    "Intervals",
    "Ints",
    "Markers",
    "Samples",
    "Signal",
    "SortedUnit",
    "SpikeTrains",
    "Track",
    "UnitId",
]
