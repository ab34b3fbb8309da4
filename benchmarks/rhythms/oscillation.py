"""How often the calibrated test of `Oscillation` passes cells with and without a rhythm. All data are simulated.

python benchmarks/rhythms/oscillation.py [--cells 300] [null|many|power|detectable ...]
"""

import argparse
from math import tau

import numpy as np
import pandas as pd

from batjoint.analysis.rhythms.autocorrelogram_tests import Rhythmicity
from batjoint.analysis.rhythms.oscillation_parameters import OscillationParams
from batjoint.simulate.rhythms import cycles
from batjoint.simulate.rhythms import phase_coding as planted
from batjoint.timeseries import Intervals, Track

STOP_S, PERIOD_S, FLIGHT_S = 480.0, 8.0, 3.0
TIME_S = np.arange(0, STOP_S, 0.004)
SINCE_TAKEOFF_S = TIME_S % PERIOD_S
FLIGHTS = Intervals(np.arange(0, STOP_S, PERIOD_S), np.arange(0, STOP_S, PERIOD_S) + FLIGHT_S)
TRACK = Track(TIME_S[::5], 3 * np.minimum(SINCE_TAKEOFF_S, FLIGHT_S)[::5, None])
PARAMS = OscillationParams(n_starts=8)
IN_FLIGHT, ALL_DAY = Rhythmicity(TRACK, FLIGHTS, PARAMS), Rhythmicity(None, Intervals(0, STOP_S), PARAMS)
CELLS_PER_LFP = 20


def field_hz(rng, peak_hz, centre_s, sigma_s):
    """A place field on 60 flights, whose rate differs from flight to flight."""
    bump = np.exp(-0.5 * ((SINCE_TAKEOFF_S - centre_s) / sigma_s) ** 2)
    return (0.2 + peak_hz * bump) * rng.lognormal(0, 0.4, len(FLIGHTS))[(TIME_S // PERIOD_S).astype(int)]


def drifting_hz(rng, mean_hz):
    knots_s = np.arange(0, STOP_S + 2, 2)
    return mean_hz * np.exp(np.interp(TIME_S, knots_s, rng.normal(0, 0.3, len(knots_s))))


def any_cell(rng, number):
    """By turns a place cell, and a cell without a field that fires at 0.5 to 20 Hz."""
    if number % 2:
        return ALL_DAY, drifting_hz(rng, np.exp(rng.uniform(np.log(0.5), np.log(20))))
    return IN_FLIGHT, field_hz(
        rng, rng.lognormal(np.log(12), 0.5), rng.uniform(0.5, 2.5), rng.uniform(0.1, 0.35)
    )


def fire(rng, rate_hz, time_s=TIME_S):
    total = np.cumsum(rate_hz) * time_s[1]
    return np.interp(np.sort(rng.uniform(0, total[-1], rng.poisson(total[-1]))), total, time_s)


def judged(rng, tests, spikes_s):
    spikes_s = spikes_s[tests.during.contains(spikes_s)]
    if len(spikes_s) < PARAMS.min_spikes:
        return {"is_significant": None}
    return {"n_spikes": len(spikes_s)} | tests.rhythm_test(spikes_s, tests.visits.expected_hz(spikes_s), rng)


def report(title, rows):
    table = pd.DataFrame(rows).dropna(subset="is_significant")
    print(f"  {title}: {table.is_significant.mean():.1%} of {len(table)}", flush=True)


def null(rng, n_cells):
    def fluctuating(rate_hz):
        knots_s = np.arange(0, STOP_S, 0.01)
        noise = (
            pd.Series(rng.normal(size=len(knots_s))).ewm(halflife=rng.uniform(1.5, 20), adjust=False).mean()
        )
        return fire(rng, rate_hz * np.exp(np.interp(TIME_S, knots_s, 0.8 * noise / noise.std()) - 0.3))

    print("Cells that follow no cycles")
    for title, train in {
        "unmodulated": lambda hz: fire(rng, hz),
        "bursty": lambda hz: planted.with_bursts(rng, fire(rng, hz), 2.5, rng.uniform(0.004, 0.014)),
        "refractory for 3 to 30 ms": lambda hz: cycles.with_recovery(
            rng, fire(rng, 2 * hz), rng.uniform(0.003, 0.03)
        ),
        "a dip of 30 to 100 ms after bursts": lambda hz: planted.with_bursts(
            rng, cycles.with_recovery(rng, fire(rng, 2 * hz), 0, rng.uniform(0.03, 0.1))
        ),
        "a rate that fluctuates over 20 to 300 ms": fluctuating,
    }.items():
        cells = (any_cell(rng, number) for number in range(n_cells))
        report(title, [judged(rng, tests, train(rate_hz)) for tests, rate_hz in cells])

    rows = []
    for _ in range(n_cells):
        fields = planted.tuning(tau * rng.uniform(1.5, 4) * SINCE_TAKEOFF_S, rng.uniform(0.5, 3))
        rows.append(judged(rng, IN_FLIGHT, fire(rng, drifting_hz(rng, rng.uniform(2, 10)) * fields)))
    report("evenly spaced fields, crossed at 1.5 to 4 Hz", rows)

    rows = []
    for number in range(n_cells):
        tests, rate_hz = any_cell(rng, number)
        rate_hz *= rng.uniform(30, 60) / (rate_hz[tests.during.contains(TIME_S)].sum() * TIME_S[1])
        rows.append(judged(rng, tests, planted.with_bursts(rng, fire(rng, rate_hz), 2)))
    report("bursty, with 50 to 150 spikes", rows)

    print("Cells locked to irregular cycles, with vector lengths of 0.15 to 0.86; half of them bursty")
    for title, draw in {
        "1-10 Hz of 1/f": lambda: cycles.draw_filtered_cycles(rng, STOP_S, (1, 10), 1),
        "1-10 Hz of 1/f^2": lambda: cycles.draw_filtered_cycles(rng, STOP_S, (1, 10), 2),
        "1-6 Hz of 1/f^1.5": lambda: cycles.draw_filtered_cycles(rng, STOP_S, (1, 6), 1.5),
        "2-20 Hz of 1/f^1.5": lambda: cycles.draw_filtered_cycles(rng, STOP_S, (2, 20), 1.5),
        "Hilbert phase, 2-10 Hz of 1/f": lambda: cycles.draw_filtered_cycles(rng, STOP_S, (2, 10), 1, True),
        "independent cycles of 2-9 Hz": lambda: planted.draw_cycle_lfp(rng, Intervals(0, STOP_S)).rhythm,
        "4-12 Hz of 1/f^1.5": lambda: cycles.draw_filtered_cycles(rng, STOP_S, (4, 12), 1.5),
        "1-10 Hz of white noise": lambda: cycles.draw_filtered_cycles(rng, STOP_S, (1, 10), 0),
    }.items():
        rows = []
        for number in range(n_cells):
            if not number % CELLS_PER_LFP:
                rhythm = draw()
                phase, whole = rhythm.phase_at(TIME_S), np.arange(1, int(rhythm.cycles[-1]))
                lengths_s = np.diff(np.interp(whole, np.maximum.accumulate(rhythm.cycles), rhythm.time_s))
            (tests, rate_hz), kappa = any_cell(rng, number), np.exp(rng.uniform(np.log(0.3), np.log(4)))
            spikes_s = fire(rng, rate_hz * planted.tuning(phase - rng.uniform(0, tau), kappa))
            rows.append(
                judged(rng, tests, planted.with_bursts(rng, spikes_s) if number % 4 > 1 else spikes_s)
            )
        report(f"{title}, whose cycles vary by {lengths_s.std() / lengths_s.mean():.0%}", rows)


def many_spikes(rng, n_cells):
    print("60,000 spikes in 50 minutes, locked to 1-10 Hz of noise with a vector length of 0.6")
    tests, time_s = Rhythmicity(None, Intervals(0, 3000), PARAMS), np.arange(0, 3000, 0.004)
    for exponent in (1, 2):
        phase = cycles.draw_filtered_cycles(rng, 3000, (1, 10), exponent).phase_at(time_s)
        gains = (planted.tuning(phase - rng.uniform(0, tau), 1.5) for _ in range(n_cells // 10))
        report(f"1/f^{exponent}", [judged(rng, tests, fire(rng, 20 * gain, time_s)) for gain in gains])


def swing(rng, depth, jitter):
    return 1 + depth * np.cos(cycles.draw_wandering_rhythm(rng, STOP_S, 8, jitter).phase_at(TIME_S))


def power(rng, n_cells):
    print("A rhythm of 8 Hz, found within 1 Hz, with cycles that vary by 0, 7, 14 and 21%")
    for title, tests, rate in (
        ("place cell", IN_FLIGHT, lambda: field_hz(rng, 20, 1.5, 0.25)),
        ("2 Hz", ALL_DAY, lambda: drifting_hz(rng, 2)),
        ("10 Hz", ALL_DAY, lambda: drifting_hz(rng, 10)),
    ):
        for depth in (0.25, 0.5, 1.0):
            shares = []
            for jitter in (0, 0.07, 0.14, 0.21):
                trains = (fire(rng, rate() * swing(rng, depth, jitter)) for _ in range(n_cells // 10))
                table = pd.DataFrame(judged(rng, tests, train) for train in trains)
                shares.append(f"{(table.is_significant & table.frequency_hz.between(7, 9)).mean():.0%}")
            print(
                f"  {title}, {table.n_spikes.median():.0f} spikes, depth {depth}: {', '.join(shares)}",
                flush=True,
            )


def detectable(rng, n_cells):
    print("A rhythm planted at the cell's own detectable_depth, where that is below 1")
    for title, kappa, size in (
        ("single spikes", 0, 1),
        ("bursty", 0, 2.5),
        ("locked to irregular cycles", 1, 1),
    ):
        phase, rows = cycles.draw_filtered_cycles(rng, STOP_S, (1, 10), 1.5).phase_at(TIME_S), []
        for number in range(n_cells // 2):
            tests, rate_hz = any_cell(rng, number)
            rate_hz = rate_hz * planted.tuning(phase, kappa)
            plain = judged(rng, tests, planted.with_bursts(rng, fire(rng, rate_hz), size))
            if not plain["is_significant"] and (depth := plain.get("detectable_depth", 2)) < 1:
                spikes_s = fire(rng, rate_hz * swing(rng, depth, 0.073))
                rows.append(judged(rng, tests, planted.with_bursts(rng, spikes_s, size)))
        report(title, rows)


if __name__ == "__main__":
    PARTS = {"null": null, "many": many_spikes, "power": power, "detectable": detectable}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--cells", type=int, default=300)
    arguments = parser.parse_args()
    for part in arguments.parts:
        PARTS[part](np.random.default_rng(0), arguments.cells)
