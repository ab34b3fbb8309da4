"""Tracking, sampled signals and marked times, all on the session clock."""

from typing import Any, ClassVar

import numpy as np

from batjoint import formats
from batjoint.database.registry import schema
from batjoint.database.tables import Manual, Part
from batjoint.errors import InputError
from batjoint.formats.assembly.series import as_one, series_by_group
from batjoint.formats.assembly.trials import end_to_end
from batjoint.formats.samples import pick_rows
from batjoint.schemas.streams import Stream
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import BinaryFile, Events, Intervals, Markers, Signal

_SAMPLED = """
    rate_hz : float64        # samples per second of the session clock
    n_samples : int64        # per channel
    n_channels : int32       # channels
    recorded_rate_hz : float64     # the files' own rate, before any resampling
    recorded_duration_s : float64  # length without the gaps
    n_segments : int32       # gap-free segments
    segment_starts_s : <blob>  # time of the first sample of each gap-free segment
    segment_rows : <blob>    # row at which each segment starts
    gain : <blob>            # a value is its sample times gain, plus offset
    offset : <blob>          # see gain
    channel_names = null : json  # as in the file
    positions_um = null : <blob>  # channels x 2, across and along the probe
"""
_IN_RAW_FILES = """
    source_rows : <blob>      # row of the raw files at which each segment starts
    source_channels : <blob>  # the channels of the raw files that are kept
"""


@schema
class ClockFit(Manual):
    """How a stream's own clock was put on the session clock."""

    definition = """
    -> Stream
    ---
    sync_method : enum('none', 'offset', 'reference', 'train', 'same_as', 'trigger')  # as its sync entry says
    aligned_to = null : varchar(64)  # the stream that gave the pulses, triggers or clock
    offset_s = null : float64        # session time at its own time zero; NULL where each trial has its own
    drift_ppm = null : float64       # how much its clock runs slow
    n_knots : int32                  # 0 for a straight line; else the knots that follow a wandering clock
    n_pulses = null : int32          # pulses that it recorded
    n_matched = null : int32         # pulses, or triggers, that the alignment rests on
    n_missing = null : int32         # reference pulses that it lacks between the first and last match
    rms_residual_s = null : float64  # of the matched pulses
    max_residual_s = null : float64  # the largest
    pulse_times_s = null : <array@main>  # session time of each matched pulse or trigger
    residuals_s = null : <array@main>    # reference minus fitted time, for each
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
    marker_confidence = null : <array@main>  # frames x markers, on the tracker's own scale
    """

    class Head(Part):
        """Present where the markers include the front, left and right of the head."""

        definition = """
        -> master
        ---
        complete_fraction : float64  # of the frames, those with all three in view
        """

    def markers(self) -> Markers:
        time_s, position_m, names, confidence = self.fetch1(
            "time_s", "position_m", "marker_names", "marker_confidence"
        )
        return Markers(
            time_s.load(), position_m.load(), tuple(names), None if confidence is None else confidence.load()
        )


class Sampled(Manual):
    """Streams of evenly sampled channels."""

    sole_group: ClassVar[str | None] = None  # of a kind whose streams all come from the one device

    def _samples(self, row: dict[str, Any]) -> Any:
        stored = row["samples"]
        return BinaryFile(stored.file, stored.dtype, stored.shape, stored.data_offset)

    def signals(self) -> dict[str, Signal]:
        """Each stream of one session, by its id. Samples are read when they are asked for."""
        rows = self.to_dicts()
        if len({row["stream_id"] for row in rows}) < len(rows):
            raise InputError("signals() is for one session, and the query has several. Restrict it to one.")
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
            for row in rows
        }

    def joined(self, known_as: str | None = None) -> dict[str, Signal]:
        """As `signals`, but the streams of a group that follow each other with the same channels are one signal.

        That goes by the id of its earliest stream, or by `known_as` if that is one of them.
        """
        signals = self.signals()
        groups = {row["stream_id"]: row.get("group_id", self.sole_group) for row in self.to_dicts()}
        return {
            known_as if known_as and known_as in names else names[0]: as_one(
                {name: signals[name] for name in names}
            )
            for names in sorted(
                series_by_group(signals, groups), key=lambda names: list(signals).index(names[0])
            )
        }

    def signal(self) -> Signal:
        """The only stream, or the only signal that the streams make when they are joined."""
        signals = self.joined() if len({(k["subject_id"], k["session_id"]) for k in self.keys()}) == 1 else {}
        if len(signals) != 1:
            raise InputError(
                f"signal() needs one stream, and the query has {len(self)}. Restrict it, or use signals()."
            )
        return next(iter(signals.values()))


class InRawFiles(Sampled):
    """Sampled streams that are too large to copy. Their files are checked whenever they are opened."""

    def check_files(self) -> None:
        """Raise InputError if a file is gone or has changed. A long job calls it again before it stores."""
        for key in self.keys():
            (Stream & key).raw_paths()

    def _samples(self, row: dict[str, Any]) -> Any:
        stream = Stream & {name: row[name] for name in self.primary_key}
        paths, (kind, entry) = stream.raw_paths(), stream.fetch1("kind", "options")
        named = {key: str(paths[key][0]) for key in ReadOptions.FILE_KEYS if key in paths}
        options = ReadOptions.model_validate(
            {k: v for k, v in entry.items() if k in ReadOptions.model_fields} | named
        )
        if entry.get("sync", {}).get("trigger"):
            trials: Any = [formats.read([path], kind, options) for path in paths["path"]]
            raw: Any = end_to_end(paths["path"], trials)
        else:
            raw = formats.read(paths["path"], kind, options)
        stops = row["source_rows"] + np.diff(row["segment_rows"], append=row["n_samples"])
        if raw.rate_hz != row["recorded_rate_hz"] or stops[-1] > raw.n_samples:
            raise InputError(
                f"{paths['path'][0]} no longer reads as it did when it was ingested. Delete its stream and "
                "ingest again."
            )
        if len(row["source_channels"]) < raw.n_channels:
            raw = raw.take(row["source_channels"])
        return pick_rows(raw.samples, row["source_rows"], stops)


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
    sole_group = "animal"


@schema
class Wideband(InRawFiles):
    """A signal for `populate` to sort, in microvolts. The samples stay in the raw files."""

    definition = f"""
    -> Stream
    ---
    -> ElectrodeGroup
    sorter : varchar(64)  # its name in SpikeInterface
    sorter_params : json  # the parameters that differ from its defaults
    {_SAMPLED}
    {_IN_RAW_FILES}
    """


@schema
class Audio(InRawFiles):
    """Sound, in units of full scale. The samples stay in the raw files."""

    definition = f"""
    -> Stream
    ---
    {_SAMPLED}
    {_IN_RAW_FILES}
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


def recorded_intervals(stream: dict[str, Any]) -> Intervals:
    """The time that a row of `Stream` covers, less the gaps of a signal or of the tracking's frames."""
    key = {name: stream[name] for name in Stream.layout().key}
    for table in (Lfp, Accelerometer, Audio, Wideband):
        for row in (table & key).proj("segment_starts_s", "segment_rows", "n_samples", "rate_hz"):
            lengths_s = np.diff(row["segment_rows"], append=row["n_samples"]) / row["rate_hz"]
            return Intervals(row["segment_starts_s"], row["segment_starts_s"] + lengths_s)
    for row in (Tracking & key).proj("time_s"):
        time_s = row["time_s"].load()
        return Intervals(time_s, np.nextafter(time_s, np.inf)).bridged(10 * float(np.median(np.diff(time_s))))
    return Intervals(stream["start_s"], stream["stop_s"])
