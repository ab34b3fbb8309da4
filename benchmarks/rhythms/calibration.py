"""How often the rhythm tests find what was planted, and what was not. All data are simulated.

python benchmarks/rhythms/calibration.py [--cells 1000] [--days 100] [recovery|cells|oscillation|sweeps|lfp ...]
"""

import argparse
from collections import defaultdict

import numpy as np
import pandas as pd

from batjoint.analysis.behaviour.paths import RepeatedPath
from batjoint.analysis.place.occupancy import Visits
from batjoint.analysis.place.path_fields import PathFieldParams, path_fields
from batjoint.analysis.rhythms import (
    field_passes,
    lfp_cycles,
    phase_locking,
    sweep_decoding,
    sweep_events,
    sweep_locking,
    sweep_parameters,
    theta,
    wingbeat,
)
from batjoint.analysis.rhythms.autocorrelogram_tests import Rhythmicity
from batjoint.analysis.rhythms.oscillation_parameters import OscillationParams
from batjoint.analysis.rhythms.precession import run_tests
from batjoint.analysis.rhythms.precession_parameters import PhasePrecessionParams
from batjoint.analysis.rhythms.triggered_lfp import Windows
from batjoint.analysis.stats import circular
from batjoint.analysis.stats.shuffles import BlockTest
from batjoint.simulate.behaviour.flights import ROUTES, draw_place_cells, place_spikes, simulate_flights
from batjoint.simulate.rhythms import phase_coding as planted
from batjoint.timeseries import Intervals, SpikeTrains, UnitId

CELLS_PER_DAY = 50


class Day:
    """Forty flights on two paths, with the phase references measured from the simulated signals."""

    def __init__(self, seed, with_lfp=True):
        self.rng = rng = np.random.default_rng(seed)
        self.flights = flights = simulate_flights(rng, 40, ROUTES[:2], rest_s=2.0)
        self.paths = [
            RepeatedPath(
                path + 1,
                np.flatnonzero(flights.path == path) + 1,
                flights.intervals[flights.path == path],
                flights.track,
                False,
            )
            for path in range(2)
        ]
        # On every other day all flights start at the same phase, which ties phase to position.
        self.truth = {"wingbeat": planted.draw_wingbeat(rng, flights, stereotyped=seed % 2 == 1)}
        signal = planted.accelerometer(rng, flights, self.truth["wingbeat"], 200.0)
        beats = wingbeat.around_flights(signal, flights.intervals)
        self.references = {"wingbeat": wingbeat.hilbert_phase(beats, signal.rate_hz, (7.0, 9.0))}
        if with_lfp:
            lfp = (planted.draw_cycle_lfp if seed % 4 < 2 else planted.draw_noise_lfp)(rng, flights.session)
            self.truth["lfp"], self.trace = lfp.rhythm, lfp.signal(rng)
            self.references["lfp"] = lfp_cycles.find_cycles(
                self.trace, (1.0, 10.0), flights.intervals, 0.25, 0.01
            )[0]
        self.test = BlockTest(rng, 1000)

    def cells(self, n_cells=CELLS_PER_DAY, sigma=0.08):
        cells = draw_place_cells(self.rng, n_cells, 2, field_probability=1.0, sigma=sigma)
        return cells, self.rng.uniform(0, 2 * np.pi, n_cells)

    def spikes(self, cells, has_bursts=True, **options):
        """Every other cell fires in bursts."""
        trains = place_spikes(self.rng, self.flights, cells, **options)
        trains = [
            planted.with_bursts(self.rng, train) if has_bursts and cell % 2 else train
            for cell, train in enumerate(trains)
        ]
        return SpikeTrains([UnitId("g", cell) for cell in range(len(trains))], trains, self.flights.session)

    def locking(self, spikes, name):
        params = phase_locking.PhaseLockParams()
        occupancy = phase_locking.Occupancy(self.references[name], params.n_bins)
        return pd.DataFrame(
            phase_locking.judge_cell(train, occupancy, params, self.test, self.rng) for _, train in spikes
        )

    def precession(self, spikes, name):
        """The verdicts of every test of every cell, by kind."""
        params, found = PhasePrecessionParams(pass_radius_m=1.0), defaultdict(list)
        maps = [path_fields(path, spikes, PathFieldParams()).rate_hz for path in self.paths]
        visits, is_locked = (
            Visits(self.flights.track, self.flights.intervals, 0.01),
            self.locking(spikes, name).meets_published,
        )
        windows = Windows(self.trace, (1.0, 10.0), 0.2)
        for cell, (_, train) in enumerate(spikes.during(self.flights.intervals)):
            passes = field_passes.find_passes(train, visits, params.pass_radius_m)
            pairs = [(path, rate_hz[cell]) for path, rate_hz in zip(self.paths, maps, strict=True)]
            tests = run_tests(
                train,
                self.references[name],
                pairs,
                passes,
                is_locked.eq(True)[cell],
                params,
                self.test,
                self.rng,
            )
            found["cell"].append(tests.overall("forli-2025", params.alpha))
            found["path"] += tests.paths
            found["field"] += tests.fields
            found["passes"] += tests.passes
            found["autocorrelation"].append(tests.autocorrelation)
            if name == "lfp":
                found["early against late"].append(
                    field_passes.compare_early_and_late(train, passes, windows, params, self.test, self.rng)
                )
        return found

    def sweeps(self, spikes):
        params = sweep_parameters.SweepParams()
        flights = [
            one
            for path in self.paths
            for one in sweep_decoding.decode_flights(
                path, path_fields(path, spikes, PathFieldParams()), spikes, params
            )
        ]
        flights, reference = (
            [one for one in flights if not one.why_unused(params)],
            self.references["wingbeat"],
        )
        cycles = sweep_locking.CycleErrors(flights, reference, params)
        row = cycles.average(cycles.in_middle, self.rng) | sweep_locking.judge_locking(
            flights, reference, params, self.test
        )
        candidates = sweep_events.find_candidates(flights, params)
        return row, candidates.time_s[candidates.shape_score >= params.min_shape_score].to_numpy(dtype=float)


def share(values):
    known = pd.Series(values).dropna().astype(bool)
    return f"{known.mean():.1%} of {len(known)}"


def report(title, rows):
    table = pd.DataFrame(rows)
    published = f", published {share(table.meets_published)}" if "meets_published" in table else ""
    print(f"  {title}: calibrated {share(table.is_significant)}{published}", flush=True)
    return table


def days(n_cells, first_seed):
    return (Day(first_seed + number) for number in range(max(n_cells // CELLS_PER_DAY, 1)))


def recovery(options):
    print("Planted cells, half of them bursty")
    locked, precessing = defaultdict(list), defaultdict(list)
    for day in days(options.cells // 5, 0):
        for name, rhythm in day.truth.items():
            cells, phase = day.cells()
            found = day.locking(day.spikes(cells, gain=planted.locking(rhythm, phase)), name)
            locked[name].append(
                found.assign(miss=np.degrees(np.abs(circular.difference(found.preferred_phase_rad, phase))))
            )
            for kind, rows in day.precession(
                day.spikes(cells, gain=planted.precessing(rhythm, day.flights, cells, phase)), name
            ).items():
                precessing[name, kind] += rows
    for name, tables in locked.items():
        table = report(f"locked to {name}", pd.concat(tables))
        print(
            f"    phase within 15 degrees: {share(table.miss < 15)}; median error {table.miss.median():.1f}"
        )
    for (name, kind), rows in precessing.items():
        report(f"precessing on {name}, {kind}", rows)


def cells(options):
    print("Null cells, half of them bursty")
    locking, precession = defaultdict(list), defaultdict(list)
    for day in days(options.cells, 100):
        fields, phase = day.cells()
        null = day.spikes(fields)
        for name, rhythm in day.truth.items():
            locking[name].append(day.locking(null, name))
            for state, spikes in {
                "unlocked": null,
                "locked": day.spikes(fields, gain=planted.locking(rhythm, phase, 1.5)),
            }.items():
                for kind, rows in day.precession(spikes, name).items():
                    precession[state, name, kind] += rows
    for name, tables in locking.items():
        table = report(f"locking to {name}", pd.concat(tables))
        tests = ("cosine", "rayleigh", "hodges_ajne", "draw")
        print("    " + ", ".join(f"{test} {(table[f'{test}_p_value'] < 0.05).mean():.1%}" for test in tests))
    for (state, name, kind), rows in sorted(precession.items()):
        report(f"precession of {state} cells on {name}, {kind}", rows)


def oscillation(options):
    print("Oscillation, half of the cells bursty")
    found = defaultdict(list)
    for day in days(options.cells, 200):
        fields, phase = day.cells()
        judge = Rhythmicity(day.flights.track, day.flights.intervals, OscillationParams(), day.test).judge
        gains = {
            "null": None,
            "locked to the non-rhythmic LFP": planted.locking(day.truth["lfp"], phase, 1.5),
        }
        if len(found["null"]) < options.cells // 5:
            gains["locked to the wing beat"] = planted.locking(day.truth["wingbeat"], phase, 1.5)
        for name, gain in gains.items():
            found[name] += [judge(train, True, day.rng) for _, train in day.spikes(fields, gain=gain)]
    for name, rows in found.items():
        table = report(name, rows)
        print(f"    fit {share(table.has_fit_rhythm)}, spectral {share(table.has_spectral_rhythm)}")


def sweep_days(options):
    print("Sweeps")
    null, real = [], []
    for seed in range(300, 300 + options.days):
        day = Day(seed, with_lfp=False)
        (fields, phase), rhythm = day.cells(80, 0.06), day.truth["wingbeat"]
        # One phase for all cells on some days, and a phase of its own for each cell on the others.
        row, time_s = day.sweeps(
            day.spikes(fields, gain=planted.locking(rhythm, phase * (seed % 4 > 1) + phase[0], 1.0))
        )
        null.append(row | {"n_sweeps": len(time_s)})
        if len(real) < max(options.days // 5, 1):
            truth = planted.draw_sweeps(day.rng, day.flights, rhythm, phase[0])
            row, time_s = day.sweeps(day.spikes(fields, lead_m=truth.lead_m))
            apart_s = np.abs(time_s[:, None] - truth.time_s)
            mean_rad = circular.mean_vector(day.references["wingbeat"].phase_at(time_s))[0]
            misses = np.degrees(np.abs(circular.difference([mean_rad, row["error_phase_rad"]], phase[0])))
            real.append(
                row
                | {
                    "recall": (apart_s.min(axis=0) < 0.03).mean(),
                    "precision": (apart_s.min(axis=1) < 0.03).mean(),
                    "miss": misses[0],
                    "error_miss": misses[1],
                    "n_sweeps": len(time_s),
                }
            )
    table = report("rate modulation and no sweep", null)
    print(
        f"    median swing {table.swing_m.median():.2f} m; median of {table.n_sweeps.median():g} single sweeps"
    )
    table = report("planted sweeps", real)
    print(
        f"    median swing {table.swing_m.median():.2f} m; median of {table.n_sweeps.median():g} single sweeps,"
        f" recall {table.recall.mean():.0%}, precision {table.precision.mean():.0%}"
    )
    print(
        f"    worst phase error in degrees: single sweeps {table.miss.max():.1f},"
        f" mean error {table.error_miss.max():.1f}"
    )


def lfp(options):
    print("LFP with no rhythm")
    flights, shuffled, noise = [], [], []
    params, cycle_params = theta.ThetaBoutParams(), lfp_cycles.LfpCycleParams(n_shuffles=200)
    for seed in range(max(options.cells // 25, 1)):
        rng, span = np.random.default_rng(400 + seed), Intervals(0, 520)
        trace, start_s = planted.draw_noise_lfp(rng, span).signal(rng), 10 + 20 * np.arange(25.0)
        flights.append(
            theta.judge_flights(
                theta.theta_power(trace, params), Intervals(start_s, start_s + 3), span, params
            )
        )
        cycles = lfp_cycles.find_cycles(trace, (1.0, 10.0), span, 0.25, 0.01)[1]
        frequency_hz, bout = cycles.frequency_hz.to_numpy(), lfp_cycles.find_bouts(cycles, 3)
        noise.append(lfp_cycles.variability(frequency_hz, bout, cycle_params, rng)[:1])
        for _ in range(2):
            shuffled.append(lfp_cycles.variability(rng.permutation(frequency_hz), bout, cycle_params, rng))
    table = report("theta at take-off", pd.concat(flights))
    print(f"    rank-sum test alone {share(table.rank_sum_p_value < 0.05)}")
    report("steadiness of independent cycles, by band", pd.concat(shuffled))
    report("steadiness of the cycles of filtered noise", pd.concat(noise))


if __name__ == "__main__":
    PARTS = {
        "recovery": recovery,
        "cells": cells,
        "oscillation": oscillation,
        "sweeps": sweep_days,
        "lfp": lfp,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--cells", type=int, default=1000)
    parser.add_argument("--days", type=int, default=100)
    arguments = parser.parse_args()
    for part in arguments.parts:
        PARTS[part](arguments)
