"""Place cells in flight, of which some precess and the rest are locked or have a rhythm of their own."""

from math import tau

import numpy as np
from pool import Check, Pool

from batjoint.simulate import study
from batjoint.simulate.behaviour.flights import ROUTES, draw_place_cells, place_spikes, simulate_flights
from batjoint.simulate.rhythms import phase_coding

N_CELLS, N_FLIGHTS = 20, 24
SHARES = {
    "null": (0, 0),
    "planted": (0.45, 0.23),
    "coding": (0, 0.38),
}  # that precess on the wing beat, and the LFP


def write_day(folder, kind, animal, day):
    beat_hz, own_hz = animal.normal(8, 0.2), animal.normal(9.4, 0.3)
    is_stereotyped, has_cycles = animal.random(2) < 0.5
    nuisances = animal.dirichlet([3, 3, 3])
    shares = np.array(SHARES[kind]) * np.clip(animal.normal(1, 0.15), 0.6, 1.4)
    kappa, rate_hz = np.array([1.0, 15.0]) * animal.lognormal(0, 0.15, 2) * day.lognormal(0, 0.1, 2)

    flights = simulate_flights(day, N_FLIGHTS, ROUTES[:2], rest_s=2.0, rate_hz=60.0)
    beat = phase_coding.draw_wingbeat(day, flights, beat_hz, stereotyped=is_stereotyped)
    lfp = (phase_coding.draw_cycle_lfp if has_cycles else phase_coding.draw_noise_lfp)(day, flights.session)
    cells = draw_place_cells(
        day, N_CELLS, 2, field_probability=0.8, sigma=0.08, peak_hz=(rate_hz, 2 * rate_hz)
    )
    phase_rad = day.uniform(0, tau, N_CELLS)

    # All cells share each flight's gain, and those with a rhythm of their own share its wandering phase.
    flight_gain, knots_s = day.lognormal(0, 0.3, N_FLIGHTS), np.arange(0, flights.stop_s[-1] + 1, 0.05)
    own = phase_coding.Rhythm(knots_s, np.cumsum(day.normal(0.05 * own_hz, 0.04, len(knots_s))))
    gains = [
        *(phase_coding.precessing(one, flights, cells, phase_rad, -0.7, kappa) for one in (beat, lfp.rhythm)),
        *(phase_coding.locking(one, phase_rad, 1.5 * kappa) for one in (beat, lfp.rhythm, own)),
    ]
    coding = day.choice(len(gains), N_CELLS, p=np.r_[shares, nuisances * (1 - shares.sum())])

    def gain(cell, time_s):
        return gains[coding[cell]](cell, time_s) * flight_gain[flights.intervals.index(time_s)]

    trains = place_spikes(day, flights, cells, gain=gain)
    trains[::2] = [phase_coding.with_bursts(day, train, 1.5) for train in trains[::2]]
    study.write_table(
        folder / "track.csv", study.track_table(flights.track.time_s, flights.track.position_m), 5
    )
    study.write_table(folder / "units.csv", study.spike_table(trains), 5)
    np.save(folder / "lfp.npy", lfp.signal(day).samples)
    np.save(folder / "worn.npy", phase_coding.accelerometer(day, flights, beat, 100.0).samples)
    return {
        "streams": [
            {"kind": "tracking", "path": "track.csv"},
            {"kind": "units", "path": "units.csv", "group": "probe1", "region": "CA1"},
            {"kind": "lfp", "path": "lfp.npy", "rate_hz": 250, "unit": "uV", "group": "probe1"},
            {"kind": "accelerometer", "path": "worn.npy", "rate_hz": 100, "unit": "g"},
        ]
    }


FORLI = "45% of cells precess (Forli 2025, Figure 3f: 147 of 326)"
ELIAV = "23% of cells precess (Eliav 2018, Table 1: 7 of 30)"
CODING = "38% of cells code position by phase (Eliav 2018, Figure 4H: 16 of 42)"
PYRAMIDAL = {"cell_type": "pyramidal"}
ROWS = [
    *(("wingbeat", test, FORLI, "planted") for test in ("overall", "autocorrelation", "passes")),
    *(("lfp", test, ELIAV, "planted") for test in ("overall", "autocorrelation")),
    *(("lfp", test, CODING, "coding") for test in ("passes", "early_late")),
]

POOL = Pool(
    write_day,
    analysis={
        "flight_path": {},
        "path_field": {"n_shuffles": 100},
        "wingbeat": {},
        "lfp_cycle": {"n_shuffles": 1},
        "phase_lock": {"n_shuffles": 20},
        "phase_precession": {"pass_radius_m": 1.0, "n_shuffles": 200},
    },
    checks=[
        *(
            Check(
                "precessing_fractions",
                size,
                where=PYRAMIDAL | {"reference": reference, "test": test},
                planted=kind,
            )
            for reference, test, size, kind in ROWS
        ),
        Check("early_late_correlations", CODING, where=PYRAMIDAL, planted="coding"),
    ],
    n_animals={"null": 12, "planted": 8, "coding": 8},
    n_days=2,
)
