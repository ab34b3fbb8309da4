"""Tracking, sampled signals and marked times, all on the session clock."""

from typing import Any

import numpy as np

from batjoint import formats
from batjoint.database.registry import schema
from batjoint.database.tables import Manual, Part
from batjoint.schemas.streams import Stream
from batjoint.specs.reading import ReadOptions
from batjoint.timeseries import BinaryFile, Events, Markers, Signal

_SAMPLED = """
    rate_hz : float64        # samples per second of the session clock
    n_samples : int64        # per channel
    n_channels : int32       # channels
    segment_starts_s : <blob>  # time of the first sample of each gap-free segment
    segment_rows : <blob>    # row at which each segment starts
    gain : <blob>            # a value is its sample times gain, plus offset
    offset : <blob>          # see gain
    channel_names = null : json  # as in the file
    positions_um = null : <blob>  # channels x 2, across and along the probe
"""


@schema
class Tracking(Manual):
    """The positions of the animal's markers, as recorded."""

    definition = """
    -> Session
    ---
    -> Stream
    n_frames : int32            # frames
    n_dims : int32              # 1, 2 or 3 axes
    marker_names : json         # one name per marker
    tracked_fraction : float64  # of the frames, those with a marker in view
    time_s : <array@main>       # per frame
    position_m : <array@main>   # frames x markers x axes; NaN where not seen
    """

    class Head(Part):
        """Present where the markers include the front, left and right of the head."""

        definition = """
        -> master
        ---
        complete_fraction : float64  # of the frames, those with all three in view
        """

    def markers(self) -> Markers:
        time_s, position_m, names = self.fetch1("time_s", "position_m", "marker_names")
        return Markers(time_s.load(), position_m.load(), tuple(names))


class Sampled(Manual):
    """Streams of evenly sampled channels."""

    def _samples(self, row: dict[str, Any]) -> Any:
        stored = row["samples"]
        return BinaryFile(stored.file, stored.dtype, stored.shape, stored.data_offset)

    def signals(self) -> dict[str, Signal]:
        """Each stream of one session, by its id. Samples are read when they are asked for."""
        return {
            row["stream_id"]: Signal(
                self._samples(row),
                row["rate_hz"],
                row["segment_starts_s"],
                row["segment_rows"],
                row["gain"],
                row["offset"],
                row["channel_names"] and tuple(row["channel_names"]),
                row["positions_um"],
            )
            for row in self.to_dicts()
        }

    def signal(self) -> Signal:
        """The only stream."""
        return self.signals()[self.fetch1("stream_id")]


@schema
class Lfp(Sampled):
    """A local field potential, in microvolts."""

    definition = f"""
    -> Stream
    ---
    -> [nullable] ElectrodeGroup
    {_SAMPLED}
    samples : <array@main>  # samples x channels
    """


@schema
class Accelerometer(Sampled):
    """The acceleration of the animal, in g."""

    definition = f"""
    -> Stream
    ---
    {_SAMPLED}
    samples : <array@main>  # samples x axes
    """


@schema
class Audio(Sampled):
    """Sound, in units of full scale. The samples stay in the raw files."""

    definition = f"""
    -> Stream
    ---
    {_SAMPLED}
    """

    class Microphone(Part):
        """Where a channel's microphone stood."""

        definition = """
        -> master
        channel : int32  # counted from 0
        ---
        x_m : float64    # position along x
        y_m : float64    # position along y
        z_m : float64    # height
        """

    def _samples(self, row: dict[str, Any]) -> Any:
        stream = Stream & {name: row[name] for name in self.primary_key}
        options = {k: v for k, v in stream.fetch1("options").items() if k in ReadOptions.model_fields}
        signal: Any = formats.read(stream.raw_paths()["path"], "audio", ReadOptions(**options))
        return signal.samples


class Marked(Manual):
    """Streams of marked times."""

    def events(self) -> Events:
        """The events of all these streams, in time order."""
        rows = self.to_dicts()
        time_s, duration_s, label = (
            np.concatenate([row[name].load() for row in rows] or [np.empty(0)])
            for name in ("time_s", "duration_s", "label")
        )
        order = np.argsort(time_s, kind="stable")
        return Events(time_s[order], duration_s[order], label[order])


_MARKED = """
    -> Stream
    ---
    n_events : int32           # marks
    time_s : <array@main>      # per mark
    duration_s : <array@main>  # per mark; NaN where not given
    label : <array@main>       # per mark; empty where not given
"""


@schema
class CallTimes(Marked):
    """Emission times that were marked beforehand. They take the place of call detection."""

    definition = _MARKED


@schema
class EventTimes(Marked):
    """Rewards, light switches and other marked times."""

    definition = _MARKED
