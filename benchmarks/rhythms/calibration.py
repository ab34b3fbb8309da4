"""How often the tests of locking, rhythm and the LFP find what was planted, and what was not. All data are simulated.

python benchmarks/rhythms/calibration.py [--cells 1000] [recovery|cells|oscillation|lfp ...]
"""

import argparse
from collections import defaultdict

import numpy as np
import pandas as pd
from scipy import special

from batjoint.analysis.rhythms import lfp_cycles, phase_locking, theta, wingbeat
from batjoint.analysis.rhythms.autocorrelogram_tests import Rhythmicity
from batjoint.analysis.rhythms.oscillation_parameters import OscillationParams
from batjoint.analysis.stats import circular
from batjoint.analysis.stats.shuffles import BlockTest
from batjoint.simulate.behaviour.flights import ROUTES, draw_place_cells, place_spikes, simulate_flights
from batjoint.simulate.rhythms import phase_coding as planted
from batjoint.timeseries import Intervals, Signal, SpikeTrains, UnitId

CELLS_PER_DAY = 50
KAPPAS = np.linspace(0, 20, 2001)


class Day:
    """Forty flights on two paths, with the phase references measured from the simulated signals."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.flights = flights = simulate_flights(rng, 40, ROUTES[:2], rest_s=2.0)
        # On every other day all flights start at the same phase, which ties phase to position.
        self.truth = {"wingbeat": planted.draw_wingbeat(rng, flights, stereotyped=seed % 2 == 1)}
        signal = planted.accelerometer(rng, flights, self.truth["wingbeat"], 200.0)
        beats = wingbeat.around_flights(signal, flights.intervals)
        self.references = {"wingbeat": wingbeat.hilbert_phase(beats, signal.rate_hz, (7.0, 9.0))}
        lfp = (planted.draw_cycle_lfp if seed % 4 < 2 else planted.draw_noise_lfp)(rng, flights.session)
        self.truth["lfp"] = lfp.rhythm
        self.references["lfp"] = lfp_cycles.find_cycles(
            lfp.signal(rng), (1.0, 10.0), flights.intervals, 0.25, 0.01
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


def locking_by(rhythm, phase, kappa):
    return lambda cell, time_s: planted.tuning(rhythm.phase_at(time_s) - phase[cell], kappa[cell])


def recovery(options):
    print("Planted cells, half of them bursty")
    locked, barely = defaultdict(list), defaultdict(list)
    for day in days(options.cells // 5, 0):
        for name, rhythm in day.truth.items():
            cells, phase = day.cells()
            found = day.locking(day.spikes(cells, gain=planted.locking(rhythm, phase)), name)
            locked[name].append(
                found.assign(miss=np.degrees(np.abs(circular.difference(found.preferred_phase_rad, phase))))
            )
            length = day.locking(day.spikes(cells), name).detectable_vector_length.fillna(0)
            kappa = np.interp(length, special.i1e(KAPPAS) / special.i0e(KAPPAS), KAPPAS)
            found = day.locking(day.spikes(cells, gain=locking_by(rhythm, phase, kappa)), name)
            barely[name].append(found[length > 0])
    for name, tables in locked.items():
        table = report(f"locked to {name}", pd.concat(tables))
        print(
            f"    phase within 15 degrees: {share(table.miss < 15)}; median error {table.miss.median():.1f}"
        )
        report("  planted at the cell's detectable_vector_length", pd.concat(barely[name]))


def cells(options):
    print("Null cells, half of them bursty")
    locking = defaultdict(list)
    for day in days(options.cells, 100):
        null = day.spikes(day.cells()[0])
        for name in day.truth:
            locking[name].append(day.locking(null, name))
    for name, tables in locking.items():
        table = report(f"locking to {name}", pd.concat(tables))
        tests = ("cosine", "rayleigh", "hodges_ajne", "draw")
        print("    " + ", ".join(f"{test} {(table[f'{test}_p_value'] < 0.05).mean():.1%}" for test in tests))


def oscillation(options):
    print("Oscillation, half of the cells bursty")
    found = defaultdict(list)
    for day in days(options.cells, 200):
        fields, phase = day.cells()
        judge = Rhythmicity(day.flights.track, day.flights.intervals, OscillationParams()).judge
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


def with_repeats(rng, frequency_hz, row):
    """Some cycles repeat the one before, as many as lower the mean change by the row's detectable drop."""
    is_new = rng.random(len(frequency_hz)) > row.detectable_drop_hz / row.shuffled_change_hz
    return frequency_hz[np.cumsum(is_new) - 1]


def lfp(options):
    print("LFP with no rhythm")
    flights, shuffled, raised, steadied, noise = [], [], [], [], {(1, 10): [], (4, 12): []}
    params, cycle_params = theta.ThetaBoutParams(), lfp_cycles.LfpCycleParams(n_shuffles=200)
    for seed in range(max(options.cells // 25, 1)):
        rng, span = np.random.default_rng(400 + seed), Intervals(0, 520)
        trace, start_s = planted.draw_noise_lfp(rng, span).signal(rng), 10 + 20 * np.arange(25.0)
        flights.append(
            theta.judge_flights(
                theta.theta_power(trace, params), Intervals(start_s, start_s + 3), span, params
            )
        )
        in_flight = Intervals(start_s, start_s + 3)
        gain = np.where(
            in_flight.contains(trace.time_of(np.arange(len(trace.samples)))),
            flights[-1].detectable_gain[0],
            1,
        )
        louder = Signal(trace.samples * gain[:, None], trace.rate_hz, trace.segment_starts_s)
        raised.append(theta.judge_flights(theta.theta_power(louder, params), in_flight, span, params))
        cycles = lfp_cycles.find_cycles(trace, (1.0, 10.0), span, 0.25, 0.01)[1]
        frequency_hz, bout = cycles.frequency_hz.to_numpy(), lfp_cycles.find_bouts(cycles, 3)
        for band_hz, rows in noise.items():
            rows.append(
                lfp_cycles.find_lfp_cycles(trace, band_hz=band_hz, n_shuffles=99, seed=seed).variability
            )
        for _ in range(2):
            shuffled.append(lfp_cycles.variability(rng.permutation(frequency_hz), bout, cycle_params, rng))
            series_hz = with_repeats(rng, rng.permutation(frequency_hz), shuffled[-1].iloc[0])
            steadied.append(lfp_cycles.variability(series_hz, bout, cycle_params, rng)[:1])
    table = report("theta at take-off", pd.concat(flights))
    print(f"    rank-sum test alone {share(table.rank_sum_p_value < 0.05)}")
    report("  planted at detectable_gain", pd.concat(raised))
    report("steadiness of independent cycles, by band", pd.concat(shuffled))
    report("  planted at detectable_drop_hz", pd.concat(steadied))
    for band_hz, rows in noise.items():
        report(f"steadiness of the cycles of noise filtered to {band_hz} Hz, by band", pd.concat(rows))


if __name__ == "__main__":
    PARTS = {"recovery": recovery, "cells": cells, "oscillation": oscillation, "lfp": lfp}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--cells", type=int, default=1000)
    arguments = parser.parse_args()
    for part in arguments.parts:
        PARTS[part](arguments)
