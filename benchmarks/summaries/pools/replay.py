"""Foraging days for the summaries of replay and ripples.

A bat flies four paths between three sites, and takes two long rests. Every day has bursts without order,
which favour long rest, and in which each cell has a latency of its own. Events come far more often than in the
paper, so that nine minutes hold about as many replays as one of its days.

- `bursts`: nothing else. The loop is flown twice as often as the other paths.
- `even`: also replays of one duration, which favour no direction, time or path. Ripples ignore them, and every
  path is flown equally often. Most paths start elsewhere, so about two thirds of the replays are remote.
- `biased`: also replays of one speed, with every other effect.
"""

import numpy as np
from pool import Check, Pool

from batjoint.simulate import study
from batjoint.simulate.behaviour.flights import draw_place_cells, place_spikes, simulate_flights
from batjoint.simulate.replay.ripples import save_npy, simulate_lfp

FEEDER, LEFT, RIGHT = (-2.6, -2.2, 2.0), (2.6, 0.0, 1.5), (-2.6, 2.2, 2.0)
ROUTES = (
    (FEEDER, (0.1, -1.4, 1.3), LEFT),  # 5.8 m
    (LEFT, (3.6, 2.4, 1.4), (1.0, 4.0, 1.2), (-1.6, 3.8, 1.4), RIGHT),  # 10.7 m
    (RIGHT, (-0.8, 0.0, 1.3), FEEDER),  # 6.1 m
    (FEEDER, (0.5, -2.3, 1.4), (2.3, -1.3, 1.2), (0.8, -0.3, 1.5), FEEDER),  # a loop, 11.4 m
)
LOOP, N_EACH, N_CELLS = 3, 7, 40
QUALITY = {  # each method's measures, and the way that they move as replays get poorer
    "sequence": {"active_fraction": -1, "rank_correlation": -1},
    "decoded": {
        "active_fraction": -1,
        "weighted_correlation": -1,
        "replay_score": -1,
        "posterior_spread": 1,
        "coverage_fraction": -1,
    },
}


def fly(rng, has_favourite):
    """The flights, and the route of each. Without a favourite, all routes are flown exactly as often."""
    routes = [*ROUTES, *[ROUTES[LOOP]] * has_favourite]
    n_flights = N_EACH * len(routes)
    while True:
        rest_s = rng.uniform(3, 6, n_flights + 1)
        long_rests = rng.choice(np.arange(1, n_flights), 2, replace=False)
        rest_s[long_rests] = rng.uniform(130, 190, 2)
        flights = simulate_flights(rng, n_flights, routes, rest_s=rest_s, rate_hz=40)
        is_away = (
            routes[flights.path[long_rests[0] - 1]][-1] != FEEDER
        )  # which makes 0.68 of the paths remote
        if is_away and (has_favourite or np.ptp(np.bincount(flights.path)) == 0):
            flights.path[flights.path > LOOP] = LOOP
            return flights


def write_day(folder, kind, animal, rng):
    is_biased, flights = kind == "biased", fly(rng, kind != "even")
    size = is_biased * animal.normal(1, 0.2) * rng.normal(1, 0.1)  # of every planted effect
    pace, keenness = np.exp(animal.normal(0, [0.15, 0.2]) + rng.normal(0, [0.08, 0.15]))
    cells = draw_place_cells(rng, N_CELLS, len(ROUTES), background_hz=0.08 * animal.lognormal(0, 0.3))
    trains = [[train] for train in place_spikes(rng, flights, cells)]

    time_s = np.arange(0, flights.track.time_s[-1], 2.0) + rng.uniform(0, 2)
    time_s = time_s[flights.rest.padded(-0.3).contains(time_s)]
    is_long = ~flights.intervals.padded(30).contains(time_s)
    draw = rng.random(len(time_s))  # the margins beside flights take another 7% off the rate near them
    replay_share = (kind != "bursts") * min(0.45 * keenness, 0.6) * np.where(is_long, 1, 1 - 0.29 * size)
    is_replay = draw < replay_share
    is_burst = 1 - draw < np.where(is_long, 0.9, 0.3) * (1 if kind == "bursts" else 0.35)

    latency_s = rng.normal(0, 0.03, N_CELLS)
    for at_s in time_s[is_burst]:
        for cell in np.flatnonzero(rng.random(N_CELLS) < 0.55 * rng.lognormal(0, 0.2)):
            trains[cell].append(rng.normal(at_s + latency_s[cell] + rng.normal(0, 0.07), 0.005, 2))
    liking = np.array([1, 1, 1, 1 + size])
    for at_s in time_s[is_replay]:
        path, before = rng.choice(len(ROUTES), p=liking / liking.sum()), flights.start_s.searchsorted(at_s)
        if rng.random() < 0.2 * size:
            path = flights.path[np.clip(before - rng.integers(2), 0, len(flights.path) - 1)]
        length_m, sign = flights.path_length_m[path], 1 if rng.random() < 0.5 + 0.21 * size else -1
        duration_s = 0.3 * pace * rng.lognormal(0, 0.15) * (length_m / 8.5 if is_biased else 1)
        poorer = size * (length_m > 8)
        for cell in np.flatnonzero(
            np.isfinite(cells.centre[:, path]) & (rng.random(N_CELLS) < 0.75 - 0.1 * poorer)
        ):
            along = cells.centre[cell, path] - 0.5 + rng.normal(0, 0.03 + 0.02 * poorer)
            trains[cell].append(rng.normal(at_s + sign * duration_s * along, 0.005, 2))

    study.write_table(
        folder / "track.csv", study.track_table(flights.track.time_s, flights.track.position_m), 4
    )
    study.write_table(folder / "spikes.csv", study.spike_table([np.concatenate(own) for own in trains]), 5)
    streams = [
        {"kind": "tracking", "path": "track.csv"},
        {"kind": "units", "path": "spikes.csv", "group": "probe1", "region": "CA1"},
    ]
    if kind != "bursts":
        # The other ripples favour long rest as the bursts do, but have nothing else to do with them.
        free_s = rng.uniform(1, flights.track.time_s[-1] - 1, 80)
        free_s = free_s[rng.random(80) < np.where(flights.intervals.padded(30).contains(free_s), 0.3, 0.9)]
        own_s = time_s[(is_replay | is_burst) & (rng.random(len(time_s)) < 0.3 * size)]
        ripple_s = np.r_[free_s, own_s + rng.normal(0, 0.04, len(own_s))]
        options = {"n_channels": 1, "rate_hz": 500, "ripple_uv": (150, 250)}
        save_npy(
            simulate_lfp(rng, flights.session, ripple_s, flights.intervals, **options), folder / "lfp.npy"
        )
        streams.append({"kind": "lfp", "path": "lfp.npy", "rate_hz": 500, "group": "probe1", "unit": "uV"})
    return {"streams": streams, "arena": "room"}


def checks(method):
    def check(summary, size, null, planted="biased", where=(), **more):
        where = {"method": method, **dict(where)}
        return Check(summary, f"{size}; against `{null}`", where=where, null=null, planted=planted, **more)

    every = {"min_replays": 0}
    yield check("replay_counts", "about 90 replays a day (Fig. 1e: 2,887 in 23 days)", "bursts", "even")
    yield check("replay_directions", "71% forward (Fig. 1e)", "bursts")
    for way in ("forward", "reverse"):
        yield check(
            "remote_replays", "about 0.68 remote (Fig. 2e: 0.69)", "bursts", "even", {"direction": way}
        )
    yield check("replay_rates", "0.59 against 0.39 a minute (Fig. 2d)", "bursts")
    for null in ("bursts", "even"):
        yield check("replay_by_frequency", "none in the paper; twice the replays", null, options=every)
    for relation, sign in (("previous", 1), ("next", 1), ("other", -1)):
        size = "none in the paper; 10% repeat the previous flight, and 10% the next"
        yield check("replay_by_recency", size, "even", where={"relation": relation}, sign=sign, options=every)
    for way in ("all", "forward", "reverse"):
        yield check(
            "replay_by_reward", "none in the paper; 1.5 times the replays", "bursts", where={"direction": way}
        )
    yield check("replay_by_frequency", "twice the flights", "even", prefix="flight_", options=every)
    yield check("replays_with_ripples", "no number in the paper (Fig. 1g); 30% get a ripple", "even")

    # flight_duration_s has no check: it is a fact of the flights, and a longer path always takes longer.
    for prefix in ("", "rank_sum_"):
        length = {"summary": "replay_against_length", "prefix": prefix}
        speed = {"where": {"measure": "speed_mps"}, "options": {"measures": ["speed_mps"]}}
        yield check(
            size="one duration on paths of 6 and 11 m (Fig. 2i)",
            null="biased",
            planted="even",
            **speed,
            **length,
        )
        length |= {
            "null": "even",
            "options": {"measures": ["duration_s", *QUALITY["sequence"] | QUALITY["decoded"]]},
        }
        yield check(size="none in the paper; one speed", where={"measure": "duration_s"}, **length)
        for measure, sign in QUALITY[method].items():
            size = "none in the paper; on long paths 65% of cells for 75%, and 5% scatter for 3%"
            yield check(size=size, where={"measure": measure}, sign=sign, **length)


SITES = {"feeder": FEEDER, "left": LEFT, "right": RIGHT}
ROOM = {
    "id": "room",
    "min_m": [-5, -5, 0],
    "max_m": [5, 5, 3],
    "sites": [{"id": name, "position_m": list(at), "is_feeder": at == FEEDER} for name, at in SITES.items()],
}
FIRING = "no number in the paper (Extended Data Fig. 3b); about half of the ripples come with a burst"
POOL = Pool(
    write_day,
    {
        "replay": {"n_shuffles": 200, "n_published_shuffles": 20, "n_trims": 20, "step_s": 0.01},
        "replay_context": {},
        "ripple_replay": {"n_shuffles": 40},
        "ripple_firing": {"strong_only": False, "max_lag_s": 0.6},
    },
    [
        *checks("sequence"),
        *checks("decoded"),
        Check("firing_around_ripples", FIRING, where={"lag_s": 0.0}, null="even", planted="biased"),
    ],
    n_animals={"bursts": 16, "even": 14, "biased": 12},
    n_days=2,
    experiment={"arenas": [ROOM]},
)
