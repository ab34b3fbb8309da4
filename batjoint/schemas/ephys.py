"""Probes, tetrodes and their sorted units."""

from typing import Any

from batjoint.database.registry import schema
from batjoint.database.tables import Part
from batjoint.schemas.jobs import Computed
from batjoint.schemas.streams import Stream
from batjoint.schemas.subjects import Described


@schema
class ElectrodeGroup(Described):
    """A probe or a tetrode as it was in one session."""

    definition = """
    -> Session
    group_id : varchar(64)       # the group's name
    ---
    region = null : varchar(64)  # brain region
    """


@schema
class Sorting(Computed):
    """The sorted units of one group: read by `ingest`, or sorted by `populate` from a wideband stream."""

    definition = """
    -> ElectrodeGroup
    ---
    -> Stream
    n_units : int32  # units
    """

    class Unit(Part):
        """One sorted unit."""

        definition = """
        -> master
        unit_id : int32              # as in the sorter's files
        ---
        n_spikes : int32             # spikes in the whole session
        spike_times : <array@main>   # seconds on the session clock, sorted
        """

    @property
    def key_source(self) -> Any:
        return ElectrodeGroup.proj() & (Stream & {"kind": "wideband"}).proj() & False


Unit = schema.aliases["Unit"] = Sorting.Unit
