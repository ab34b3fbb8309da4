"""A lab's own tables, with a column of every type."""

import numpy as np

import batjoint as bj

# The first release has no public name for these two.
Manual = next(base for base in bj.Label.__mro__ if base.__name__ == "Manual")
Lookup = next(base for base in bj.Direction.__mro__ if base.__name__ == "Lookup")


@bj.schema
class Fruit(Lookup):
    """What the bats are fed."""

    definition = """
    fruit : varchar(20)  # its name
    ---
    sugar_fraction : float64  # by weight
    """
    contents = (("banana", 0.12), ("açaí", 0.02))


@bj.schema
class Feeding(Manual):
    """Typed in by the keeper."""

    definition = """
    -> Session
    feeding_id : int16  # counts the day's feedings
    ---
    -> Fruit
    appetite : enum('poor', 'good')   # as the keeper saw it
    weight_g = null : float64         # of the bat
    tag = null : int64                # its transponder
    was_by_hand : bool                # or from the feeder
    bought = null : date              # the fruit
    fed = null : datetime             # local time
    remark = null : varchar(200)      # free text
    details = null : json             # anything else
    bites = null : <blob>             # their sizes
    photo = null : <array@main>       # of the bowl
    """


class LongFlightParams(bj.Params):
    min_length_m: float = 1.0
    """Shorter flights do not count."""


@bj.schema
class LongFlight(bj.Step):
    """The flights that are long enough."""

    definition = """
    -> Flight
    ---
    n_long : int32  # their number
    """
    Params = LongFlightParams

    class Event(bj.Part):
        """One of them."""

        definition = """
        -> master
        -> Flight.Event
        ---
        ends_s : <blob>  # take-off and landing
        """

    def make(self, key):
        flights = (bj.Flight.Event & key).frame()
        flights = flights[flights.length_m >= self.params(key, LongFlightParams).min_length_m]
        rows = [
            {"flight_id": f.flight_id, "ends_s": np.array([f.start_s, f.stop_s])}
            for f in flights.itertuples()
        ]
        self.store(key, {"n_long": len(rows)}, Event=rows)
