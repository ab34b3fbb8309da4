"""How often the tests of precession find what was planted, and what was not.

python benchmarks/rhythms/precession.py [--cells 400] [--rats FOLDER] [nulls|recovery|detectable|rats ...]

All data are simulated but those of `rats`, for which FOLDER holds rat-hafting2008, rat-barry-openfield and rat-hc11.
"""

import argparse
from collections import defaultdict
from math import tau
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special
from scipy.io import loadmat

import batjoint as bj
from batjoint.simulate.behaviour.flights import ROUTES, draw_place_cells, place_spikes, simulate_flights
from batjoint.simulate.rhythms import phase_coding as planted

CELLS_PER_DAY = 50
PARTS = ("cells", "paths", "fields", "passes", "autocorrelation", "early_late")


class Day:
    """Forty flights on two paths, with the phase references measured from the simulated signals."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.flights = flights = simulate_flights(rng, 40, ROUTES[:2], rest_s=2.0)
        self.paths = bj.cluster_paths(flights.track, flights.intervals)
        # On every other day all flights start at the same phase, which ties phase to position.
        beat = planted.draw_wingbeat(rng, flights, stereotyped=seed % 2 == 1)
        lfp = (planted.draw_cycle_lfp if seed % 4 < 2 else planted.draw_noise_lfp)(rng, flights.session)
        self.truth = {"wingbeat": beat, "lfp": lfp.rhythm}
        self.references = {
            "wingbeat": bj.find_wingbeat(planted.accelerometer(rng, flights, beat, 200.0), flights.intervals),
            "lfp": bj.find_lfp_cycles(lfp.signal(rng), flights.intervals, n_shuffles=1),
        }
        self.cells = draw_place_cells(rng, CELLS_PER_DAY, 2, field_probability=1.0, sigma=0.08)
        self.phase_rad = rng.uniform(0, tau, CELLS_PER_DAY)

    def own_rhythm(self):
        """A gain at 8.5 to 10 Hz, whose phase wanders and owes nothing to either reference."""
        time_s = np.arange(0, self.flights.stop_s[-1] + 1, 0.05)
        steps = 0.05 * self.rng.uniform(8.5, 10, (CELLS_PER_DAY, 1))
        cycles = np.cumsum(self.rng.normal(steps, 0.04, (CELLS_PER_DAY, len(time_s))), axis=1)
        return lambda cell, at_s: planted.tuning(tau * np.interp(at_s, time_s, cycles[cell]), 1.5)

    def null_gains(self, name):
        truth, own = self.truth[name], self.own_rhythm()
        weak = planted.locking(truth, self.phase_rad, 0.4)

        def fading(cell, time_s):
            past = self.flights.fraction_at(time_s) - self.cells.centre[cell, self.flights.path_at(time_s)]
            kappa = 2 * special.expit(-2 * past / self.cells.sigma)
            return planted.tuning(truth.phase_at(time_s) - self.phase_rad[cell], kappa)

        return {
            "unlocked": None,
            "locked": planted.locking(truth, self.phase_rad, 1.5),
            "locking that fades across the field": fading,
            "own rhythm": own,
            "own rhythm, weakly locked": lambda cell, time_s: own(cell, time_s) * weak(cell, time_s),
        }

    def precessing(self, name, slope_cycles=-0.7, kappa=1.5):
        """`kappa` is one for all cells, or one for each."""
        gains = [
            planted.precessing(self.truth[name], self.flights, self.cells, self.phase_rad, slope_cycles, one)
            for one in np.broadcast_to(kappa, CELLS_PER_DAY)
        ]
        return lambda cell, time_s: gains[cell](cell, time_s)

    def measure(self, name, gain):
        """Every other cell fires in bursts."""
        trains = [
            planted.with_bursts(self.rng, train) if cell % 2 else train
            for cell, train in enumerate(place_spikes(self.rng, self.flights, self.cells, gain=gain))
        ]
        return measure(trains, self.references[name], paths=self.paths, pass_radius_m=1.0)


def measure(trains, reference, paths=(), bin_m=0.15, **options):
    """The shuffles of the place fields decide nothing here, so they are few."""
    fields = bj.compute_path_fields(trains, paths, bin_m=bin_m, n_shuffles=20) if paths else None
    return bj.measure_precession(trains, reference, paths=paths, fields=fields, **options)


def days(n_cells, first_seed):
    return (Day(first_seed + number) for number in range(max(n_cells // CELLS_PER_DAY, 1)))


def tested(results, part):
    return pd.concat([getattr(found, part) for found in results]).dropna(subset="p_value")


def report(results):
    """For each kind of cell and each part: percent significant (percent by the published rule) of how many."""

    def text(rows):
        published = f" ({100 * rows.meets_published.mean():.0f})" if "meets_published" in rows else ""
        return f"{100 * rows.is_significant.mean():.1f}{published} of {len(rows)}"

    table = {
        kind: {part: text(rows) for part in PARTS if len(rows := tested(found, part))}
        for kind, found in results.items()
    }
    print(pd.DataFrame(table).T.fillna("").to_string(), flush=True)


def nulls(options):
    results = defaultdict(list)
    for day in days(options.cells, options.seed + 100):
        for name in day.truth:
            for kind, gain in day.null_gains(name).items():
                results[name, kind].append(day.measure(name, gain))
    report(results)


def recovery(options):
    results = defaultdict(list)
    for day in days(options.cells // 2, options.seed):
        for name in day.truth:
            results[name, "vector length 0.6"].append(day.measure(name, day.precessing(name)))
            results[name, "vector length 0.24"].append(day.measure(name, day.precessing(name, kappa=0.5)))
    report(results)


def detectable(options):
    """Plants in each cell the vector length that its row named while it was unlocked; on path 1, for paths."""
    results, kappas = defaultdict(list), np.linspace(0, 50, 5001)
    for day in days(options.cells // 4, options.seed + 301):
        # A vector length is one of measured phases, so these are what the cells follow.
        measured = {name: cycles.reference for name, cycles in day.references.items()}
        day.truth = {name: planted.Rhythm(one.knot_s, one.knot_cycles) for name, one in measured.items()}
        unlocked = {name: day.measure(name, None) for name in day.truth}
        for name, part in ((name, part) for name in day.truth for part in PARTS):
            rows = first_rows(getattr(unlocked[name], part)).dropna(subset="detectable_vector_length")
            if part == "paths" or rows.empty:  # a path has the test of its one field
                continue
            lengths = rows.detectable_vector_length
            kappa = np.interp(lengths, special.i1e(kappas) / special.i0e(kappas), kappas)
            kappa = pd.Series(kappa, rows.index).reindex(range(CELLS_PER_DAY), fill_value=0)
            found = day.measure(name, day.precessing(name, -1.0, kappa))
            verdicts = first_rows(getattr(found, part)).is_significant.reindex(rows.index).fillna(False)
            results[name, part].append(pd.DataFrame({"found": verdicts, "length": lengths}))
    for (name, part), tables in results.items():
        rows = pd.concat(tables)
        print(
            f"{name}, {part}: {rows.found.mean():.0%} of {len(rows)}; median length {rows.length.median():.2f}"
        )


def first_rows(rows):
    """By unit, the row with the most spikes; of those on path 1, if they have a path."""
    rows = rows[rows.path_id == 1] if "path_id" in rows else rows
    rows = rows.sort_values("n_spikes") if len(rows) else rows
    return rows.drop_duplicates("unit_id", keep="last").set_index("unit_id")


def rats(options):
    """Real cells against their own LFP, and those of rat-hc11 against another rat's, started at four times."""
    if options.rats is None:
        raise SystemExit("Name the folder of the recordings with --rats.")
    folder = options.rats / "rat-hafting2008"
    track = loadmat(next(folder.glob("*_POS.mat")))
    position = track["post"].ravel(), np.c_[track["posx"], track["posy"]] / 100
    trains = [loadmat(file)["cellTS"].ravel() for file in sorted(folder.glob("*_T?C?.mat"))]
    eeg = loadmat(next(folder.glob("*_eeg.mat")))["EEG"].ravel().astype(float)
    paths = bj.cluster_paths(position, bj.find_flights(position, min_speed_mps=0.1, min_length_m=2))
    hafting = measure(trains, theta(eeg), paths, 0.05)
    whole = hafting.fields.query("not is_cut and path_id <= 2")
    print(whole[["unit_id", "path_id", "n_spikes", "slope_cycles", "p_value"]].round(3).to_string())

    folder = options.rats / "rat-barry-openfield"
    leds, spikes = pd.read_csv(folder / "leds.csv"), pd.read_csv(folder / "spikes.csv")
    position = leds.time_s.to_numpy(), leds[["big_x", "big_y"]].replace(1023, np.nan).to_numpy() / 365
    trains = [rows.tick.to_numpy() / 96_000 for _, rows in spikes.groupby("cell")]
    barry = measure(
        trains, theta(np.load(folder / "eeg3.npy").astype(float), band_hz=(5, 12)), position=position
    )
    for name, found in (("rat-hafting2008", hafting), ("rat-barry-openfield", barry)):
        p_values = {part: getattr(found, part).groupby("unit_id").p_value.min() for part in PARTS}
        print(
            f"{name}: each cell's least p-values\n{pd.DataFrame(p_values).astype(float).round(3).to_string()}"
        )

    track = pd.read_csv(options.rats / "rat-hc11/position.txt", sep=r"\s+", header=None).to_numpy()
    spike_s, cell = np.load(options.rats / "rat-hc11/spikes_unrounded.npy").T
    position = np.linspace(0, np.ptp(track[:, 0]), len(track)), track[:, 1]
    trains = [spike_s[cell == one] - track[0, 0] for one in np.unique(cell)]
    runs = bj.find_flights(position, min_speed_mps=0.2)
    paths, others = bj.cluster_paths(position, runs), []
    for start in np.arange(4) * len(eeg) // 4:
        foreign = np.resize(np.roll(eeg, -start), int(position[0][-1] * 250))
        others.append(measure(trains, theta(foreign, runs.intervals), paths, 0.05))
    report({"rat-hafting2008": [hafting], "rat-barry-openfield": [barry], "rat-hc11, another's LFP": others})


def theta(eeg, intervals=None, band_hz=(4, 12)):
    return bj.find_lfp_cycles(eeg, intervals, sample_rate_hz=250, band_hz=band_hz, n_shuffles=1)


if __name__ == "__main__":
    RUNS = {"nulls": nulls, "recovery": recovery, "detectable": detectable, "rats": rats}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="*", default=["nulls", "recovery", "detectable"])
    parser.add_argument("--cells", type=int, default=400)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rats", type=Path)
    arguments = parser.parse_args()
    for run in arguments.runs:
        RUNS[run](arguments)
