"""Repeated flight paths."""

from batjoint.analysis.behaviour import paths
from batjoint.analysis.behaviour.day_paths import cluster_paths
from batjoint.analysis.behaviour.paths import FlightPathParams, RepeatedPath
from batjoint.schemas.behaviour.flights import Flight
from batjoint.schemas.sessions import Session
from batjoint.schemas.step import Key, Part, Step, schema
from batjoint.schemas.subjects import Arena


@schema
class FlightPath(Step):
    """Flights grouped into repeated paths (Forli et al. 2025)."""

    definition = """
    -> Flight
    ---
    n_paths : int32               # repeated paths
    n_unclustered : int32         # flights that belong to none
    reason = null : varchar(255)  # why there is no path
    """
    Params = FlightPathParams
    uses = (Arena,)

    class Path(Part):
        """A path that was flown again and again."""

        definition = """
        -> master
        path_id : int32                   # 1 is the path flown most often
        ---
        n_flights : int32                 # flights on it
        length_m : float64                # their mean length
        flight_duration_s : float64       # their mean duration
        max_curvature_per_m : float64     # highest curvature between the tails, of the median flight
        shape : enum('straight', 'loop')  # by that curvature
        turn_fraction = null : float64    # how far along a loop it turns most sharply
        ends_at_feeder = null : bool      # NULL where the arena declares no landing sites
        points_m : <blob>                 # the mean flight, points x axes, evenly spaced from take-off
        """

    class Member(Part):
        """A flight that belongs to a path."""

        definition = """
        -> master
        -> Flight.Event
        ---
        -> master.Path
        deviation_m : float64    # Frechet distance from the mean flight
        turn_s = null : float64  # time of its sharpest turn; NULL if it is straight
        """

    def make(self, key: Key) -> None:
        found = cluster_paths(
            (Flight & key).track(),
            (Flight.Event & key).frame(),
            sites=(Session & key).sites(),
            params=self.params(key, FlightPathParams),
        )
        summary = {"n_paths": len(found.paths), "n_unclustered": found.n_unclustered, "reason": found.reason}
        self.store(key, summary, Path=found.paths, Member=found.members)

    def paths(self) -> list[RepeatedPath]:
        """Each path of one session, with its flights and the linear position at any time."""
        key = self.fetch1("KEY")
        members = (FlightPath.Member.proj("path_id") * Flight.Event.proj("start_s", "stop_s") & key).frame()
        return paths.repeated_paths((Flight & key).track(), members, self.fetch1("parameters")["align_ends"])
