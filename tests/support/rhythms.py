"""A small simulated day for the numerics of phase."""

from functools import cache
from types import SimpleNamespace

import numpy as np

from batjoint.analysis.behaviour.paths import RepeatedPath
from batjoint.analysis.rhythms.phase import PhaseReference
from batjoint.simulate.behaviour.flights import ROUTES, simulate_flights
from batjoint.simulate.rhythms.phase_coding import draw_cycle_lfp, draw_wingbeat
from batjoint.timeseries import Intervals, SpikeTrains, UnitId


@cache
def small_day():
    """Thirty flights on two paths, with the true wing beat and LFP cycles as references."""
    rng = np.random.default_rng(11)
    flights = simulate_flights(rng, 30, ROUTES[:2], rest_s=2.0)
    lfp = draw_cycle_lfp(rng, flights.session)
    truth = {"wingbeat": draw_wingbeat(rng, flights), "lfp": lfp.rhythm}
    on_path = [flights.path == path for path in range(2)]
    return SimpleNamespace(
        flights=flights,
        lfp=lfp,
        truth=truth,
        references={
            name: PhaseReference(one.time_s, one.cycles, flights.intervals) for name, one in truth.items()
        },
        paths=[
            RepeatedPath(n + 1, np.flatnonzero(mask) + 1, flights.intervals[mask], flights.track, False)
            for n, mask in enumerate(on_path)
        ],
    )


def as_spikes(trains):
    return SpikeTrains([UnitId("g", n) for n in range(len(trains))], trains, Intervals(-1e6, 1e6))


def degrees_apart(a, b):
    return np.abs(np.angle(np.exp(1j * (np.asarray(a, dtype=float) - b)), deg=True))
