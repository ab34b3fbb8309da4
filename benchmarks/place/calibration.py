"""How often the place and direction tests pass planted and null cells, over ten simulated 20-minute epochs."""

from dataclasses import replace

import numpy as np
import pandas as pd

from batjoint.analysis.behaviour.flight_samples import outside_flight_ends, sample_flights
from batjoint.analysis.behaviour.flights import FlightParams, flight_track, segment_track
from batjoint.analysis.place.directionality import DirectionalityParams, compare_directions
from batjoint.analysis.place.rate_maps import RateMapParams, map_cells
from batjoint.simulate.place import flyway as sim

N_SHUFFLES = 199
FLIGHT, MAP = FlightParams(min_speed_mps=0.2, min_duration_s=0.5), RateMapParams(n_shuffles=N_SHUFFLES)
MAPS = (("both", "xy"), ("outbound", "xz"), ("inbound", "yz"))
VERDICTS = ["is_significant", "meets_published"]


def fly(rng, **behaviour):
    flyway = sim.simulate_flyway(rng, 1200, sim.EPOCHS[:1], rest_s=(3, 9), **behaviour)
    track = flight_track(flyway.markers(rng), FLIGHT)
    return flyway, outside_flight_ends(sample_flights(track, segment_track(track, FLIGHT)[0], 0.1), 0.1)


def place_tests(rng, flights, **behaviour):
    flyway, samples = fly(rng, **behaviour)
    cells = sim.draw_cells(rng, {"stable": 30, "untuned": 50, "bursty": 50})
    trains = [sim.fire(rng, flyway, cell) for cell in cells]
    true_bins = np.floor(np.array([cell.light.centre_m[:2] for cell in cells]) / 0.1)
    for direction, plane in MAPS if flights == "varied" else [("outbound", "xy")]:
        flown = samples.toward(direction)
        rows = map_cells(flown, [flown.locate(t) for t in trains], plane, 0, [rng] * len(cells), MAP)[1]
        off_bins = np.floor(rows[["peak_x_m", "peak_y_m"]] / 0.1) - true_bins
        kind = np.array(["place" if cell.kind == "stable" else "untuned" for cell in cells])
        near = np.where((kind == "place") & (plane == "xy"), (off_bins.abs() <= 1).all(axis=1), np.nan)
        yield rows[VERDICTS].assign(
            test=f"{flights} flights, {direction} {plane}", kind=kind, peak_within_a_bin=near
        )


def direction_tests(rng, flights, **behaviour):
    flyway, samples = fly(rng, **behaviour)
    cells = sim.draw_cells(rng, {"directional": 10, "stable": 50, "bursty": 25, "interneuron": 25})
    for cell in sim.draw_cells(rng, {"stable": 10}):
        cells.append(
            replace(cell, kind="weak", inbound=replace(cell.light, peak_hz=0.7 * cell.light.peak_hz))
        )
    trains = [sim.fire(rng, flyway, cell) for cell in cells]
    rows = compare_directions(samples, trains, rng, DirectionalityParams(n_shuffles=N_SHUFFLES), MAP)
    kind = [cell.kind if cell.inbound else "non-directional" for cell in cells]
    yield rows[VERDICTS].assign(test=f"{flights} flights, direction", kind=kind)


def main():
    rng, rows = np.random.default_rng(0), []
    for _ in range(10):
        rows += place_tests(rng, "varied")
        rows += place_tests(rng, "equally long", flight_s=(1.5, 1.5))
        rows += direction_tests(rng, "varied")
        rows += direction_tests(rng, "skewed", skew=1.5)
    groups = pd.concat(rows).groupby(["test", "kind"])
    print((100 * groups.mean()).round(1).assign(n=groups.size()).to_string())


if __name__ == "__main__":
    main()
