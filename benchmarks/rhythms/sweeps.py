"""The false-positive rates and the power of the tests of sweeps, on simulated days.

python benchmarks/rhythms/sweeps.py [--days 100] [null|planted|unrelated|detectable ...]
"""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd

import batjoint as bj
from batjoint.analysis.behaviour.paths import RepeatedPath
from batjoint.analysis.rhythms.phase import PhaseReference
from batjoint.analysis.stats import circular
from batjoint.simulate.rhythms.sweep_day import SweepTraits, simulate_sweep_day

TESTS = ("p_value", "count_p_value", "phase_p_value", "rhythm_p_value")


def traits_of(seed, **more):
    """Flights all start at one phase on half of the days, and calls lower, keep or raise the rates."""
    rng = np.random.default_rng([seed, 1])
    locking_rad, call_rad, sweep_rad = rng.uniform(0, 2 * np.pi, 3)
    usual = SweepTraits(
        is_stereotyped=seed % 2 == 1,
        locking_scatter_rad=(0.3, 3.0)[seed // 2 % 2],
        call_gain=(0.6, 1.0, 1.4)[seed % 3],
        locking_rad=locking_rad,
        call_rad=call_rad,
        sweep_rad=sweep_rad,
    )
    return replace(usual, **more)


def analyse(seed, traits, is_quick=False):
    """A day and its sweeps, against the true phases. A quick analysis has only the test behind `p_value`."""
    day = simulate_sweep_day(np.random.default_rng(seed), traits)
    flights = day.flights
    paths = [
        RepeatedPath(path + 1, np.flatnonzero(on) + 1, flights.intervals[on], flights.track, False)
        for path, on in enumerate([flights.path == 0, flights.path == 1])
    ]
    wingbeat, lfp = (
        PhaseReference(one.time_s, one.cycles, flights.intervals) for one in (day.wingbeat, day.lfp.rhythm)
    )
    options = (
        {"n_surrogates": 0, "n_shifts": 2, "turns_s": {}} if is_quick else {"lfp": lfp, "calls": day.calls_s}
    )
    return day, bj.find_sweeps(day.trains, paths, wingbeat, seed=seed, **options)


def measures(seed, **more):
    traits = traits_of(seed, **more)
    day, found = analyse(seed, traits)
    calls = found.call_averages.query("stretch == 'whole'").set_index("calls")
    references, row = found.averages.set_index("reference"), dict(found.summary)
    for name in ("published_error_amplitude_m", "error_amplitude_m", "locked_amplitude_m"):
        row[f"calls: {name}"] = calls[name]["with"] - calls[name]["without"]
    row["calls: published rate_hz"] = row["sweep_call_rate_hz"] - row["flight_call_rate_hz"]
    row["calls: excess_call_rate_hz"] = row["excess_call_rate_hz"]
    row["wing beat less LFP: shared_excess_m"] = (
        references.shared_excess_m.wingbeat - references.shared_excess_m.lfp
    )
    row |= references.loc["wingbeat", ["swing_m", "surrogate_swing_m", "excess_amplitude_m"]].to_dict()
    for one in found.correlations.itertuples():
        row[f"r: {one.measure}"], row[f"r less surrogates': {one.measure}"] = one.r, one.r - one.surrogate_r
    if len(day.sweeps_s):
        apart_s = np.abs(found.events.time_s.to_numpy()[:, None] - day.sweeps_s)
        in_used = np.isin(
            day.flights.intervals.index(day.sweeps_s) + 1, found.flights.query("is_used").flight_id
        )
        row["recall"], row["precision"] = (
            (apart_s.min(0)[in_used] < 0.03).mean(),
            (apart_s.min(1) < 0.03).mean(),
        )
        for name in ("sweep_phase_rad", "published_sweep_phase_rad"):
            row[f"miss: {name}"] = np.degrees(np.abs(circular.difference(row[name], traits.sweep_rad)))
    return row


def report(title, rows):
    days = pd.DataFrame(rows)
    print(f"{title}: {len(days)} days; meets_published on {days.meets_published.sum()}")
    print("  below 0.05:", {name: int((days[name] < 0.05).sum()) for name in TESTS})
    names = ["n_flights", "n_sweeps", "surrogate_n_sweeps", "swing_m", "surrogate_swing_m"]
    names += [name for name in days if name.startswith(("excess_", "recall", "precision")) or ":" in name]
    names += ["error_frequency_hz", "instant_frequency_hz", "detectable_amplitude_m"]
    print(days[names].astype(float).agg(["mean", "sem", "count"]).T.round(4).to_string(), flush=True)


def null(n_days):
    report("No sweeps", [measures(seed) for seed in range(n_days)])


def planted(n_days):
    rows = [measures(1000 + seed, sweep_fraction=0.25, kept_with_calls=0.5) for seed in range(n_days // 5)]
    report("Sweeps in a quarter of the silent wing beats, and half as many with calls", rows)


def unrelated(n_days):
    rows = [measures(2000 + seed, sweep_fraction=0.25, call_gain=1.0) for seed in range(n_days // 5)]
    report("Sweeps in a quarter of the wing beats, whatever the calls", rows)


def detectable(n_days):
    passed = []
    for seed in range(3000, 3000 + n_days):
        traits = traits_of(seed)
        lead_m = analyse(seed, traits, is_quick=True)[1].summary["detectable_amplitude_m"]
        passed.append(
            analyse(seed, replace(traits, lead_m=lead_m), is_quick=True)[1].summary["is_significant"]
        )
    print(f"With each day's detectable_amplitude_m planted, {sum(passed)} of {n_days} days are significant")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (null, planted, unrelated, detectable)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="all by default")
    parser.add_argument("--days", type=int, default=100, help="null days; a fifth as many have sweeps")
    arguments = parser.parse_args()
    for name in arguments.parts or parts:
        parts[name](arguments.days)
