"""How much a session's flights resemble each other."""

from batjoint.analysis.behaviour import stereotypy
from batjoint.analysis.behaviour.stereotypy import FlightStereotypyParams
from batjoint.schemas.behaviour.flights import Flight
from batjoint.schemas.step import Key, Part, Step, schema


@schema
class FlightStereotypy(Step):
    """Flight stereotypy, from the cross-correlation of occupancy (Kothari et al. 2018)."""

    definition = """
    -> Flight
    ---
    n_compared : int32            # flights compared
    reason = null : varchar(255)  # why there is no comparison
    """
    Params = FlightStereotypyParams

    class Projection(Part):
        """Every pair of flights, seen from above or from the side."""

        definition = """
        -> master
        projection : enum('xy', 'xz')     # the plane
        ---
        mean_similarity = null : float64  # over all pairs of different flights; 1 for identical paths
        flight_ids : <blob>               # the flight of each row and column
        similarity : <array@main>         # peak cross-correlation over the peak of the row's autocorrelation
        """

    def make(self, key: Key) -> None:
        params, flights = self.params(key, FlightStereotypyParams), (Flight.Event & key).frame()
        planes, reason = stereotypy.compare_flights((Flight & key).track(), flights, params)
        n_compared = len(planes[0]["flight_ids"]) if planes else 0
        self.store(key, {"n_compared": n_compared, "reason": reason}, Projection=planes)
