"""A recording day, and what its spec says about it."""

import pandas as pd

from batjoint.database.registry import schema
from batjoint.database.tables import Manual, Part
from batjoint.schemas.subjects import Arena, Described
from batjoint.timeseries import Intervals


@schema
class Session(Described):
    """One recording day of one subject."""

    definition = """
    -> Subject
    session_id : varchar(64)            # the day's name
    ---
    -> Experiment
    -> [nullable] Implant
    -> [nullable] Arena
    start_time = null : datetime        # local date and time at which the recording began
    utc_offset_s = null : int32         # local time minus UTC, if the spec gives it
    air_temperature_c = null : float64  # sets the speed of sound
    notes = null : varchar(4000)        # free text
    seeded_as = null : varchar(129)     # the subject/session that its shuffles follow, if it was renamed
    """

    guards_jobs = True
    """A job holds a shared lock on its session's row, and whatever changes the session's inputs waits for it."""

    def sites(self) -> pd.DataFrame:
        """The landing sites of this session's arena; no rows if it has none."""
        return (Arena.Site & self).frame()


class Spans(Manual):
    """Rows with a `start_s` and a `stop_s`."""

    def intervals(self) -> Intervals:
        """The time that these rows cover."""
        return Intervals(*self.to_arrays("start_s", "stop_s"))


@schema
class Epoch(Spans):
    """A stretch of a session that is analysed on its own."""

    definition = """
    -> Session
    epoch_id : varchar(64)        # the epoch's name; `all` where the spec declares none
    ---
    condition : varchar(64)       # what was different in it, such as light or dark
    start_s : float64             # start
    stop_s : float64              # end
    """


@schema
class EchoObject(Manual):
    """A source of echoes, once for each place where it stood."""

    definition = """
    -> Session
    object_id : varchar(64)   # the object's name
    placement_id : int32      # counts its places in time order
    ---
    start_s = null : float64  # from when it stood there; NULL is from the start
    stop_s = null : float64   # until when; NULL is to the end
    x_m : float64             # position along x
    y_m : float64             # position along y
    z_m : float64             # height
    """


@schema
class ExcludedInterval(Spans):
    """Time that the session spec leaves out of every analysis."""

    definition = """
    -> Session
    exclusion_id : int32          # its place in the spec's list
    ---
    start_s : float64             # start
    stop_s : float64              # end
    reason = null : varchar(200)  # why
    """


@schema
class ExcludedFlight(Manual):
    """A flight that the session spec leaves out, named by a moment in it or by its id."""

    definition = """
    -> Session
    exclusion_id : int32          # its place in the spec's list
    ---
    time_s = null : float64       # a moment in the flight
    flight_id = null : int32      # the flight's id
    reason = null : varchar(200)  # why
    """


@schema
class ExcludedUnit(Manual):
    """A unit that the session spec leaves out. It may be named before its group is sorted."""

    definition = """
    -> Session
    exclusion_id : int32          # its place in the spec's list
    ---
    group_id : varchar(64)        # the unit's probe or tetrode
    unit_id : int32               # the unit's id
    reason = null : varchar(200)  # why
    """


@schema
class Label(Manual):
    """A person's verdict on one event, from the session spec."""

    definition = """
    -> Session
    label_id : int32      # its place in the spec's list
    ---
    target : varchar(64)  # the kind of event, such as sweep
    time_s : float64      # when it happened
    value : varchar(64)   # the verdict
    """


@schema
class Analysis(Manual):
    """A named set of parameters applied to a session. Its key is the key of every result."""

    definition = """
    -> Session
    analysis_id : varchar(64)     # the analysis's name in the experiment spec
    ---
    preset = null : varchar(255)  # the preset that it starts from
    base_seed : int32             # the spec's seed, from which each step derives its own
    """

    class Step(Part):
        """A step that the analysis runs."""

        definition = """
        -> master
        step : varchar(64)        # the step's name in specs
        ---
        parameters = null : json  # all its parameters, defaults included; NULL drops a lab's own step
        """
