"""Days with and without sweeps. On all of them the rates follow the wing beat, the LFP and the calls."""

from dataclasses import replace

import numpy as np
from pool import Check, Pool

from batjoint.simulate import study
from batjoint.simulate.rhythms.phase_coding import accelerometer
from batjoint.simulate.rhythms.sweep_day import SweepTraits, simulate_sweep_day

SWEEPS = (
    "1.2 m sweeps in a fifth of the wing beats, so that about 2.4 of them a flight can be found, at 116 degrees "
    "(Forli Fig. 3h and i: 1,367 sweeps, 565 flights)"
)
HALVED = "half as many sweeps {} (Forli Extended Data Fig. 12{}, whose text gives no size)"
FOLLOWING = "sweeps that follow a wing beat which varies by 6% (a moderate effect; Forli found none)"
LFP_LEAD = "a lead and lag of 0.08 m in each LFP cycle, about what the planted sweeps give the wing beat"


def traits_of(kind, animal, day):
    traits = SweepTraits(
        n_cells=int(animal.integers(50, 75) + day.integers(-5, 6)),
        wingbeat_hz=animal.normal(8, 0.2) + day.normal(0, 0.05),
        is_stereotyped=animal.random() < 0.5,
        locking_kappa=animal.uniform(0.3, 0.8) * day.uniform(0.8, 1.2),
        locking_rad=animal.normal(1.2, 0.3) + day.normal(0, 0.2),
        bursty_fraction=animal.uniform(0.2, 0.7),
        call_fraction=animal.uniform(0.2, 0.45) * day.uniform(0.8, 1.2),
        call_rad=animal.normal(0.6, 0.3),
        call_gain=animal.uniform(0.7, 1.0),
        sweep_rad=animal.normal(np.radians(116), 0.2),
    )
    size, kept = animal.lognormal(0, 0.2) * day.lognormal(0, 0.1), animal.uniform(0.4, 0.6, 2)
    if kind == "planted":
        return replace(traits, sweep_fraction=0.28 * size, kept_with_calls=kept[0], kept_in_turns=kept[1])
    if kind == "following":
        return replace(
            traits, sweep_fraction=0.5 * size, sweep_scatter_rad=0.2, wobble=3.0, lfp_lead_m=0.08 * size
        )
    return traits


def write_day(folder, kind, animal, rng):
    day = simulate_sweep_day(rng, traits_of(kind, animal, rng))
    track, spikes = day.flights.track, study.spike_table(day.trains)
    np.save(folder / "track.npy", np.c_[track.time_s, track.position_m])
    np.save(folder / "spikes.npy", spikes.to_numpy())
    np.save(folder / "calls.npy", day.calls_s[:, None])
    np.save(folder / "lfp.npy", day.lfp.signal(rng).samples)
    np.save(folder / "beat.npy", accelerometer(rng, day.flights, day.wingbeat, 200.0).samples)
    probe = {"group": "probe1"}
    return {
        "streams": [
            {"kind": "tracking", "path": "track.npy", "columns": {"time_s": 0, "x_m": 1, "y_m": 2, "z_m": 3}},
            {"kind": "units", "path": "spikes.npy", "columns": {"time_s": 0, "unit_id": 1}, "region": "CA1"}
            | probe,
            {"kind": "calls", "path": "calls.npy", "columns": {"time_s": 0}},
            {"kind": "lfp", "path": "lfp.npy", "rate_hz": 250.0, "unit": "uV"} | probe,
            {"kind": "accelerometer", "path": "beat.npy", "rate_hz": 200.0, "unit": "g"},
        ]
    }


POOL = Pool(
    write_day,
    {
        "path_field": {"n_shuffles": 20},
        "wingbeat": {},
        "lfp_cycle": {"n_shuffles": 20},
        "vocalization": {},
        "sweep": {"n_surrogates": 6, "n_shuffles": 300, "n_shifts": 5},
    },
    [
        Check("sweep_phases", SWEEPS),
        Check("sweep_phases", SWEEPS, "phase_"),
        Check("sweep_frequencies", SWEEPS),
        Check("sweep_references", SWEEPS),
        Check("pooled_decoding_error", SWEEPS, where={"reference": "wingbeat"}),
        Check("pooled_decoding_error", LFP_LEAD, where={"reference": "lfp"}, planted="following"),
        Check("sweeps_and_calls", HALVED.format("with calls", "d"), sign=-1),
        Check("sweeps_and_calls", HALVED.format("with calls", "e"), "rate_", sign=-1),
        Check("sweeps_around_turns", HALVED.format("in turns", "b"), sign=-1),
        Check("sweep_frequencies_within_flights", FOLLOWING, planted="following"),
        Check("sweep_frequencies_within_flights", FOLLOWING, "within_", planted="following"),
    ],
    n_animals={"null": 16, "planted": 7, "following": 6},
)
