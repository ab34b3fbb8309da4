"""How much a session's flights resemble each other."""

import numpy as np
import pandas as pd

from batjoint.analysis.behaviour import stereotypy
from batjoint.analysis.behaviour.stereotypy import PROJECTIONS, FlightStereotypyParams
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
        params, track = self.params(key, FlightStereotypyParams), (Flight & key).track()
        flights, flight_ids = (
            (Flight & key).intervals(),
            (Flight.Event & key).frame("start_s").flight_id.to_numpy(),
        )
        chosen = np.linspace(0, len(flights) - 1, min(len(flights), params.max_flights)).astype(int)
        rows, reason = [], "it takes at least two flights, tracked in two or three dimensions"
        for projection, axes in PROJECTIONS.items():
            if len(chosen) < 2 or max(axes) >= track.n_dims:
                continue
            similarity = stereotypy.similarity(
                stereotypy.occupancy(track, flights[chosen], axes, params.bin_m)
            )
            if similarity is None:
                reason = f"the flights span too many bins of {params.bin_m:g} m; raise bin_m"
                continue
            mean = pd.Series(similarity[~np.eye(len(chosen), dtype=bool)]).mean()
            rows.append(
                {
                    "projection": projection,
                    "mean_similarity": mean,
                    "flight_ids": flight_ids[chosen],
                    "similarity": similarity,
                }
            )
        self.store(
            key,
            {"n_compared": len(chosen) if rows else 0, "reason": None if rows else reason},
            Projection=rows,
        )
