"""Days for the summaries of rhythmic cells, phase locking, theta and the LFP's cycles.

`theta` days have theta throughout, which no cell follows. `irregular` days have an LFP without a rhythm, the same in
flight and at rest, to which cells are locked. On `planted` days cells have a rhythm or follow the wing beat, and theta
comes in bouts. On `flying` days the LFP is weaker in flight, and faster at speed. The cells of a day share a gain that
drifts, differs between flights and flickers.
"""

from math import tau

import numpy as np
from pool import Check, Pool

from batjoint.simulate import study
from batjoint.simulate.behaviour.flights import ROUTES, simulate_flights
from batjoint.simulate.rhythms import cycles, phase_coding
from batjoint.timeseries import Intervals

N_FLIGHTS, N_CELLS, RATE_HZ = 24, 24, 125.0
MEAN_CYCLE_HZ = 7 / np.log(9 / 2)  # of independent cycles between 2 and 9 Hz


def write_day(folder, kind, animal, day):
    size, wingbeat_hz, cell_hz = animal.lognormal(0, 0.25), animal.normal(8, 0.2), animal.lognormal(2, 0.3)
    exponent, burst_size, loudness = animal.uniform(1, 2), animal.uniform(1.1, 2), animal.normal(0, 0.1)
    is_noise = (
        animal.random() < 0.5 and kind != "flying"
    )  # filtered noise looks the same however fast it runs
    size, is_planted, change = size * day.lognormal(0, 0.15), kind == "planted", size * (kind == "flying")
    flights = simulate_flights(day, N_FLIGHTS, ROUTES[:2], rest_s=7.0, rate_hz=50.0)
    wingbeat, stop_s = phase_coding.draw_wingbeat(day, flights, wingbeat_hz), flights.session.total_s
    time_s = np.arange(0, stop_s, 1 / RATE_HZ)
    flying = flights.intervals.contains(time_s)

    # The LFP runs on a clock of its own, which on flying days goes faster when the bat does.
    speed_mps = np.interp(time_s, flights.track.time_s, np.nan_to_num(flights.track.speed_mps))
    is_fast = flying & (speed_mps > np.median(speed_mps[flying]))
    clock_s = np.cumsum(1 + change * 0.5 / MEAN_CYCLE_HZ * is_fast) / RATE_HZ
    span = Intervals(0, clock_s[-1] + 1)
    lfp = (
        phase_coding.draw_noise_lfp(day, span, exponent)
        if is_noise
        else phase_coding.draw_cycle_lfp(day, span)
    )
    lfp_uv = lfp.at(clock_s) * np.exp(flying * (loudness + day.normal(0, 0.1) - change * np.log(2) / 2))
    rests = flights.rest[flights.rest.durations_s > 8][::4]
    has_theta = Intervals(rests.start_s + 2, rests.start_s + 3.5).contains(time_s) * is_planted * 3.0
    has_theta += flights.intervals[day.random(N_FLIGHTS) < 0.09 * size * is_planted].contains(time_s) * 2.0
    theta = cycles.draw_wandering_rhythm(day, stop_s, 7.5, 0.08).phase_at(time_s)
    lfp_uv += 150 * np.cos(theta) * (has_theta + 5 * (kind == "theta"))

    shared = np.exp(
        sum(
            np.interp(time_s, at := np.arange(0, stop_s + 60, step_s), day.normal(0, 0.25, len(at)))
            for step_s in (60, 4, 0.2)
        )
    )
    own = cycles.draw_wandering_rhythm(day, stop_s, 8.0, 0.12).phase_at(time_s)
    along, trains = np.nan_to_num(flights.fraction_at(time_s)), []
    for _ in range(1 if change else N_CELLS):
        field = np.exp(-0.5 * ((along - day.uniform(0.1, 0.9)) / day.uniform(0.08, 0.2)) ** 2)
        rate_hz = (
            shared * flying * field / field[flying].mean() * cell_hz * day.lognormal(0, 0.3) / burst_size
        )
        if kind == "irregular" and day.random() < 0.44 * size:
            rate_hz *= phase_coding.tuning(
                lfp.rhythm.phase_at(clock_s) - day.normal(0.5, 1), day.uniform(0.5, 1.5)
            )
        if is_planted and day.random() < 0.15 * size:
            rate_hz *= 1 + 2 * 0.13 * np.cos(wingbeat.phase_at(time_s) - day.normal(1.2, 1))
        if is_planted and day.random() < 0.67 * size:
            rate_hz *= 1 + np.cos(own - day.uniform(0, tau))
        at_s = np.repeat(time_s, day.poisson((rate_hz + 0.1) / RATE_HZ))
        trains.append(
            phase_coding.with_bursts(day, at_s + day.uniform(-0.5, 0.5, len(at_s)) / RATE_HZ, burst_size)
        )

    study.write_table(
        folder / "track.csv", study.track_table(flights.track.time_s, flights.track.position_m), 4
    )
    study.write_table(folder / "units.csv", study.spike_table(trains).query("time_s > 0"), 4)
    np.save(folder / "lfp.npy", np.float32(lfp_uv)[:, None])
    np.save(folder / "beat.npy", phase_coding.accelerometer(day, flights, wingbeat, RATE_HZ).samples)
    return {
        "streams": [
            {"kind": "tracking", "path": "track.csv"},
            {"kind": "units", "path": "units.csv", "group": "probe1", "region": "CA1"},
            {"kind": "lfp", "path": "lfp.npy", "rate_hz": RATE_HZ, "group": "probe1"},
            {"kind": "accelerometer", "path": "beat.npy", "rate_hz": RATE_HZ, "unit": "g"},
        ]
    }


CELLS = {"cell_type": "pyramidal"}
POOL = Pool(
    write_day,
    {
        "wingbeat": {},
        "lfp_cycle": {"n_shuffles": 20},
        "theta_bout": {},
        "phase_lock": {"n_shuffles": 200, "n_draws": 1, "triggered_window_s": 0.25},
        "oscillation": {"n_starts": 8, "n_shuffles": 100},
    },
    [
        Check(
            "oscillatory_fractions",
            "67% of cells with full theta (rats in Eliav, Figure 2M)",
            where=CELLS,
            null="irregular",
        ),
        Check(
            "phase_locked_fractions",
            "15% of cells, with a vector length of 0.13 (Forli, text to Figure 3d)",
            where=CELLS | {"reference": "wingbeat"},
            null="irregular",
        ),
        Check(
            "phase_locked_fractions",
            "44% of cells (Eliav, text to Figure 3E); vector lengths of 0.25 to 0.6 are our choice",
            where=CELLS | {"reference": "lfp"},
            null="theta",
            planted="irregular",
        ),
        Check("theta_in_flight", "bouts of 1.5 s at rest (Forli, Extended Data Figure 9)", null="theta"),
        Check(
            "theta_in_flight",
            "theta in 9% of flights (Forli, text to Figure 3b)",
            prefix="takeoff_",
            null="irregular",
        ),
        Check(
            "lfp_rhythms",
            "half the power in flight (our choice; Forli, Extended Data Figure 11a, gives no number)",
            sign=-1,
            planted="flying",
            null="irregular",
        ),
        Check(
            "lfp_rhythms",
            "0.5 Hz faster at high speed (our choice; Eliav, Figure 3K, gives no number)",
            prefix="speed_",
            planted="flying",
            null="irregular",
        ),
    ],
    n_animals={"theta": 12, "irregular": 14, "planted": 8, "flying": 8},
)
