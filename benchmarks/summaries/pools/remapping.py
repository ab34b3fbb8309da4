"""Light, dark and light on a flyway, with cells in CA1 and the subiculum (Geva-Sagiv et al. 2016).

Animals and days differ in speed, spread, rate and field size, and also in how the dark changes these. The cells of a
day share a gain that changes from flight to flight and drifts. They burst.

- `stable`: fields stay as they are. In the dark there are half the spikes and fewer flights, and the subiculum fires
  at twice the rate of CA1.
- `remapped`: every field moves at random in the dark, and some cells fall silent whatever their rate. On average
  nothing else changes.
- `planted`: the effects that the checks name.
- `slower`: only the flights in the dark are slower. On `planted` days, their wider spread makes up for that.

The cells of a third region fire in the first epoch alone, with a field each way. They serve `distance_coding`.
"""

import numpy as np
from pool import Check, Pool

from pools._place_cells import FRAME_S, bursts, write_streams

LENGTH_M, N_FLIGHTS, N_CELLS, N_TWO_WAY_CELLS = 1.6, 60, 8, 3
EPOCHS = (("light1", "light"), ("dark", "dark"), ("light2", "light"))
CA1, SUBICULUM, TWO_WAY = {"region": "CA1"}, {"region": "subiculum"}, {"region": "MEC"}


def fly(rng, n_flights, duration_s, spread_m, skew):
    """Frames x (x, y, z, way, epoch, flight), with `way` 0 at rest. The arguments have a value for each epoch."""
    frames, here = [], np.array([0.0, 1.0, 1.2])
    for epoch in range(len(EPOCHS)):
        for _ in range(n_flights[epoch]):
            there = np.r_[LENGTH_M - here[0], rng.normal([1.0, 1.2], spread_m[epoch])]
            n = round(duration_s[epoch] * rng.lognormal(0, 0.12) / FRAME_S)
            progress = (1 - np.cos(np.pi * np.linspace(0, 1, n) ** skew[epoch])) / 2
            progress, way = np.pad(progress, 12, "edge"), np.pad(np.full(n, np.sign(there[0] - here[0])), 12)
            labels = np.tile([epoch, len(frames)], (len(way), 1))
            frames.append(np.c_[here + progress[:, None] * (there - here), way, labels])
            here = there
    return np.concatenate(frames)


def write_day(folder, kind, animal, day):
    def varied(sd):
        return animal.lognormal(0, sd) * day.lognormal(0, sd)

    def by_epoch(usual, dark_ratio):
        return usual * np.array([1, dark_ratio, 1])

    is_planted, is_stable = kind == "planted", kind == "stable"
    size = animal.normal(1, 0.25) * is_planted  # of every planted effect, in this animal
    upset = (
        day.uniform(0, 1) * is_planted
    )  # on such days the bat's speed profile changes, and CA1 remaps more
    slowing = animal.normal(1, 0.25) if kind == "slower" else 0
    frames = fly(
        day,
        by_epoch(N_FLIGHTS * varied(0.1), varied(0.05) * (0.6 if is_stable else 1)).round().astype(int),
        by_epoch(1.4 * varied(0.08), varied(0.01) * 1.04 ** (size + slowing)),
        by_epoch(0.1 * varied(0.1), varied(0.04) * 1.3**size),
        by_epoch(1.0, varied(0.04) * (1 + 0.4 * upset)),
    )
    flying = np.flatnonzero(frames[:, 3])
    position_m, (way, epoch, flight) = frames[flying, :3], frames[flying, 3:].T.astype(int)
    is_dark, peak_hz, sigma_m, burst_size = (
        epoch == 1,
        9 * varied(0.2),
        0.2 * varied(0.1),
        1 + 0.6 * varied(0.3),
    )
    drift = day.normal(0, 0.2) * (flight / flight.max() - 0.5)
    gain = day.lognormal(0, 0.25, flight.max() + 1)[flight] * np.exp(drift)
    gain *= np.where(is_dark, varied(0.05) * (0.5 if is_stable else 0.7**size), 1)
    blur = varied(0.02)

    def centre():
        return np.r_[day.uniform(0.2, LENGTH_M - 0.2), day.normal([1.0, 1.2], 0.05)]

    def field(centre_m, width=1.0):
        return 0.04 + np.exp(-0.5 * (((position_m - centre_m) / (sigma_m * width)) ** 2).sum(axis=1)) / width

    def cell(is_subicular):
        own_hz = peak_hz * day.lognormal(0, 0.3) * varied_by_region[is_subicular]
        light, other, widening = centre(), centre(), blur * 1.35 ** (size * day.uniform(0, 2))
        moved = 1.0 * (kind == "remapped")
        if is_planted:  # the cells that widen more also move more
            share = 0.25 + 0.5 * upset + 0.6 * np.log(widening / 1.35)
            moved = 1.0 * (day.random() < share * (0.3 if is_subicular else 1.5))
        rate = np.where(is_dark, field(light + moved * (other - light), widening), field(light))
        if is_subicular and not is_stable and day.random() < 0.4:
            rate, own_hz = rate * (is_dark == (day.random() < 0.3)), own_hz * 0.7**size
        return own_hz * rate

    def two_way_cell():
        outbound, inbound = centre(), centre()
        if day.random() < 0.5 * size:
            inbound = np.r_[LENGTH_M - outbound[0], outbound[1:]]
        return 2 * peak_hz * np.where(way > 0, field(outbound), field(inbound)) * (epoch == 0)

    varied_by_region = [varied(0.05), varied(0.05) * (2 if is_stable else 1.5**size)]
    rates_hz = {
        "CA1": [cell(False) for _ in range(N_CELLS)],
        "subiculum": [cell(True) for _ in range(N_CELLS)],
        "MEC": [two_way_cell() for _ in range(N_TWO_WAY_CELLS * (not is_stable))],
    }
    trains = {
        region: [bursts(day, FRAME_S * flying, gain * rate, burst_size) for rate in rates]
        for region, rates in rates_hz.items()
        if rates
    }
    edges_s = (FRAME_S * np.searchsorted(frames[:, 4], range(len(EPOCHS) + 1))).tolist()
    return {
        "streams": write_streams(folder, frames[:, :3] + day.normal(0, 0.003, (len(frames), 3)), trains),
        "epochs": [
            {"id": name, "condition": condition, "start_s": edges_s[i], "stop_s": edges_s[i + 1]}
            for i, (name, condition) in enumerate(EPOCHS)
        ],
    }


def checks(summary, size, null, prefixes=("",), **options):
    return [Check(summary, size, prefix, null=null, **options) for prefix in prefixes]


WIDER = "fields 1.35 times as wide in the dark: about one SD of the index, as P < 1e-8 in 48 cells implies (Fig. 4b)"
KEPT = "about 30% of CA1 cells keep their field (the paper finds none that do, Fig. 2j)"
SPREAD = "flights 30% more spread in the dark (the paper finds no change, Supp. Fig. 5b)"
SLOWER = "4% slower in the dark (2, 3 and 6% in Supp. Fig. 5b)"
RANKS = ("", "ks_")

POOL = Pool(
    write_day,
    {
        "preset": "geva-sagiv-2016",
        "ensemble": {"interneuron_max_width_s": None},
        "rate_map": {"n_shuffles": 19},
        "rate_volume": False,
        "directionality": {"min_flights": 1000},
        "remapping_index": {"split_by": "never", "n_matched_draws": 3},
        "place_model": {"models": ["boundary"], "n_cells": 2},
    },
    [
        *(
            check
            for measure, sign in {"information": 1, "overlap": 1, "sparsity": -1, "coherence": 1}.items()
            for check in checks(
                "sharpening_tests",
                WIDER,
                "stable",
                ("", "sign_"),
                where=CA1 | {"measure": measure},
                sign=sign,
            )
        ),
        *checks("models_beside_data", WIDER, "stable", where={"group": "CA1 pyramidal"}),
        *checks("remapping_against_shuffle", KEPT, "remapped", RANKS, where=CA1, sign=-1),
        *checks("uniform_field_control", KEPT, "remapped", where=CA1, sign=-1, options={"n_subsets": 1}),
        *checks(
            "remapping_between_groups",
            "70% of CA1 fields move, and 15% in the subiculum (Fig. 2i gives only P < 0.01)",
            "stable",
            RANKS,
        ),
        *checks(
            "remapping_correlates",
            "cells that widen more move more often (the paper: r = 0.21, not significant)",
            "stable",
            where=CA1 | {"against": "sharpening_index"},
        ),
        *checks(
            "remapping_correlates",
            "more fields move on days of changed speed (the paper: r = 0.20, not significant)",
            "stable",
            where=CA1 | {"against": "velocity_change_index"},
        ),
        *checks(
            "peak_rates_between_groups",
            "peaks 1.5 times as high in the subiculum (the paper finds no difference)",
            "remapped",
            RANKS,
            sign=-1,
        ),
        *checks(
            "peak_rates_by_on_off",
            "on/off cells peak 30% lower (the paper finds no difference)",
            "remapped",
            RANKS,
            where=SUBICULUM,
            sign=-1,
        ),
        *checks(
            "firing_between_conditions",
            "30% fewer spikes in the dark (the paper finds no change)",
            "remapped",
            where=CA1 | {"measure": "mean_rate_hz"},
        ),
        *checks(
            "firing_between_conditions",
            "the wider fields of the dark are less stable (the paper finds no change)",
            "stable",
            where=CA1 | {"measure": "stability"},
        ),
        *checks(
            "distance_coding",
            "half the cells code distance (the paper finds none)",
            "remapped",
            where=TWO_WAY,
        ),
        *(
            Check(
                "behaviour_between_conditions",
                SLOWER,
                where={"measure": name},
                null="remapped",
                planted="slower",
            )
            for name in ("peak_speed_mps", "mean_speed_mps")
        ),
        *(
            Check("behaviour_between_conditions", SPREAD, where={"measure": name}, sign=-1, null="remapped")
            for name in ("radius_m", "n_xy_bins", "n_xz_bins", "n_yz_bins")
        ),
    ],
    n_animals={"stable": 16, "remapped": 16, "planted": 8, "slower": 8},
    n_days=2,  # three animals then have 48 CA1 cells, as the paper has
)
