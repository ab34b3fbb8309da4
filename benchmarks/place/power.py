"""What the tests of place find: on any path or map, at their own detectable effects, and in a real rat.

    python benchmarks/place/power.py [FOLDER]

FOLDER holds the `position.txt` and `spikes.txt` of rat Achilles (CRCNS hc-11).
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import scipy

import batjoint as bj
from batjoint.analysis.place.rate_maps import project
from batjoint.analysis.place.spatial_bins import information_bits
from batjoint.simulate.behaviour.flights import ROUTES, draw_place_cells, place_spikes, simulate_flights
from batjoint.simulate.place import flyway as sim

N_CELLS, N_SHUFFLES, STEP_S = 300, 199, 0.01
VERDICTS = ["is_significant", "is_place_cell", "meets_published"]


def bursty(rng, time_s, rate_hz, step_s, wander_sd):
    """Bursts of 1.5 spikes on average, at a rate that also wanders over half a second."""
    knots_s = np.arange(time_s[0], time_s[-1] + 1, 0.5)
    wander = np.exp(np.interp(time_s, knots_s, rng.normal(0, wander_sd, len(knots_s))))
    events = np.repeat(time_s, rng.poisson(rate_hz * wander * step_s / 1.5))
    sizes = rng.geometric(1 / 1.5, len(events))
    place = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return np.sort(np.repeat(events + step_s * rng.uniform(-0.5, 0.5, len(events)), sizes) + 0.006 * place)


def with_information(bits, bump, measure):
    """The rate, of mean 1, that mixes `bump` with a flat rate so that `measure` finds these bits in it."""
    shares = np.linspace(0, 1, 41)
    rates = 1 - shares[:, None] + shares[:, None] * bump / bump.mean()
    share = np.interp(bits, [measure(rate) for rate in rates], shares)
    return 1 - share + share * bump / bump.mean()


def show(name, verdicts):
    print(f"{name}: {len(verdicts)} cells;", (100 * verdicts.mean()).round(1).to_dict(), flush=True)


def on_paths(rng, wander_sd):
    flown = simulate_flights(rng, 32, ROUTES, rest_s=2)
    flights = bj.find_flights(flown.track)
    paths = bj.cluster_paths(flights.track, flights)
    time_s = np.concatenate([np.arange(start, stop, STEP_S) for start, stop in flown.intervals])

    def fields(trains):
        return bj.compute_path_fields(trains, paths, n_shuffles=N_SHUFFLES)

    untuned = fields(
        [bursty(rng, time_s, rng.lognormal(0.5, 0.8), STEP_S, wander_sd) for _ in range(3 * N_CELLS)]
    )
    show("untuned, on any of four paths", untuned.units[VERDICTS])
    planted = fields(place_spikes(rng, flown, draw_place_cells(rng, 100, 4, peak_hz=(4, 20)))).cells
    show("planted fields that meet the paper's rule", planted[planted.meets_published][["is_place_cell"]])

    path, flat = paths.repeated[0], fields([bursty(rng, time_s, 5, STEP_S, wander_sd) for _ in range(50)])
    along = path.fraction_at(time_s)
    on_path, n_bins = np.isfinite(along), flat.paths.n_bins[0]
    bins = np.minimum(along[on_path] * n_bins, n_bins - 1).astype(int)

    def measure(rate):
        time = np.bincount(bins)
        return information_bits(scipy.ndimage.gaussian_filter1d(np.bincount(bins, rate) / time, 1.4), time)

    bits, trains = flat.cells.query("path_id == 1").detectable_information_bits.median(), []
    for centre in rng.uniform(0.1, 0.9, N_CELLS):
        rate = np.ones(len(time_s))
        rate[on_path] = with_information(
            bits, np.exp(-0.5 * ((along[on_path] - centre) / 0.08) ** 2), measure
        )
        trains.append(bursty(rng, time_s, 5 * rate, STEP_S, wander_sd))
    show(
        f"path fields of the detectable {bits:.2f} bits",
        fields(trains).cells.query("path_id == 1")[VERDICTS[:1]],
    )


def on_flyway(rng, wander_sd):
    flyway = sim.simulate_flyway(rng, 300)
    markers = flyway.markers(rng)
    flights = bj.find_flights(
        (markers.time_s, markers.position_m[:, 0]), min_speed_mps=0.2, min_duration_s=0.5
    )

    def mapped(trains, **options):
        return bj.compute_rate_maps(
            trains, flights.track, flights, projections=["xy"], n_shuffles=N_SHUFFLES, **options
        )

    time_s, epochs = flyway.time_s[::2], flyway.epochs.rename(columns={"id": "epoch_id"})
    untuned = [
        bursty(rng, time_s, rng.lognormal(0.5, 0.6), 2 * sim.STEP_S, wander_sd) for _ in range(2 * N_CELLS)
    ]
    show("untuned, in any of nine maps", mapped(untuned, epochs=epochs).units[VERDICTS])

    one = {"epochs": {"light": (0, 300)}, "directions": ["both"]}
    samples = mapped(untuned[:1], **one).samples.during(bj.Intervals(0, 300))

    def fire(rates):
        return mapped(
            [bursty(rng, samples.time_s, 2 * rate, samples.step_s, wander_sd) for rate in rates], **one
        )

    def directions(maps):
        return bj.measure_directionality(maps, n_shuffles=N_SHUFFLES).cells

    flat = fire([1.0] * 50)
    bins, bits = project(samples, "xy", flat.params), flat.cells.detectable_information_bits.median()

    def measure(rate):
        return information_bits(bins.rates(np.bincount(bins.of_sample, rate)), bins.occupancy_s)

    bumps = (replace(sim.draw_field(rng), sigma_m=0.25).rate_hz(samples.position_m) for _ in range(N_CELLS))
    found = fire(with_information(bits, bump, measure) for bump in bumps).cells
    show(f"rate maps of the detectable {bits:.3f} bits", found[VERDICTS[:1]])
    contrast = directions(flat).detectable_rate_contrast.median()
    way = np.where(samples.flight_direction[samples.flight] == "outbound", 1, -1)
    show(
        f"the detectable contrast of {contrast:.2f}",
        directions(fire([1 + contrast * way] * N_CELLS))[VERDICTS[:1]],
    )


def in_rat(folder):
    """Against plain readings of each run's rates in five stretches: rank tests of place, and of direction."""
    position, spikes = np.genfromtxt(folder / "position.txt"), np.loadtxt(folder / "spikes.txt")
    trains = [spikes[spikes[:, 1] == unit, 0] for unit in np.unique(spikes[:, 1])]
    flights = bj.find_flights(tuple(position.T), min_speed_mps=0.2)
    runs, (time_s, x_m) = flights.events.query("length_m > 1"), position[np.isfinite(position[:, 1])].T
    edges_m = np.linspace(x_m.min() + 0.15, x_m.max() - 0.15, 6)

    def count(times_s):
        during = [
            times_s[(times_s > a) & (times_s < b)] for a, b in zip(runs.start_s, runs.stop_s, strict=True)
        ]
        return np.array([np.histogram(np.interp(own, time_s, x_m), edges_m)[0] for own in during])

    dwell, is_out = (
        np.maximum(count(np.arange(time_s[0], time_s[-1], STEP_S)), 1),
        (runs.direction == "outbound").to_numpy(),
    )
    plain = []
    for train in trains:
        rate = count(train) / dwell
        ways = rate[is_out], rate[~is_out]
        place_p = min((scipy.stats.friedmanchisquare(*way.T).pvalue for way in ways if way.any()), default=1)
        plain.append((2 * place_p < 0.001, 5 * np.nanmin(scipy.stats.mannwhitneyu(*ways).pvalue) < 0.001))
    is_tuned, is_directional = np.array(plain).T

    maps = bj.compute_rate_maps(trains, flights.track, runs, n_shuffles=N_SHUFFLES)
    fields = bj.compute_path_fields(trains, bj.cluster_paths(flights.track, flights))
    verdicts = pd.DataFrame({"any map": maps.units.is_significant, "any path": fields.units.is_significant})
    show("rat, plainly tuned", verdicts[is_tuned])
    show("rat, plainly directional", bj.measure_directionality(maps).cells[is_directional][VERDICTS[:1]])
    show(
        "rat, fields that meet the paper's rule",
        fields.cells[fields.cells.meets_published][["is_place_cell"]],
    )


if __name__ == "__main__":
    for wander_sd in (0.5, 0):
        print(f"The log of the rate wanders with a standard deviation of {wander_sd}.")
        on_paths(np.random.default_rng(0), wander_sd)
        on_flyway(np.random.default_rng(1), wander_sd)
    if sys.argv[1:]:
        in_rat(Path(sys.argv[1]))
