"""Replay from continuous decoding of all rest (Forli et al. 2025, Replay analysis: decoding)."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from batjoint.analysis.place.decoder import Decoded, window_centres
from batjoint.analysis.place.path_decoding import PathDecoder
from batjoint.analysis.replay.chance import Shuffles
from batjoint.analysis.replay.order_tests import LineTest
from batjoint.analysis.replay.parameters import ReplayParams
from batjoint.analysis.replay.scores import Steps, posterior_shuffle_p, score_posterior, trim
from batjoint.analysis.replay.sequences import (
    TOO_FEW_CELLS,
    check_shuffles,
    direction_of,
    published_span,
    spike_density,
)
from batjoint.analysis.replay.timing import fit_run
from batjoint.timeseries import Bools, Floats, Intervals, Ints
from batjoint.timeseries.intervals import runs

_BLOCK_STEPS = 20_000
_RUN_MARGIN_S = 0.1  # around the best line, in which the run is fitted


def find_decoded(
    decoder: PathDecoder,
    place_rows: Ints,
    peaks_m: Floats,
    length_m: float,
    rest: Intervals,
    shuffles: Shuffles,
    params: ReplayParams,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Every confident stretch with its scores and both verdicts. `place_rows` are the decoder's place cells."""
    grid_s = window_centres(rest, params.window_s, params.step_s)
    time_s, cell = decoder.spikes.take(place_rows).during(rest).pooled()
    confident = confident_steps(decoder, grid_s, params)
    density = spike_density(time_s, grid_s, params.step_s, params.max_duration_s / 20)
    candidates = find_candidates(grid_s, confident, density, params)
    test = LineTest(decoder.rate_hz[place_rows], params.traverse_s)
    background_hz = np.median(density)
    # A trim takes some 20 steps, and a shuffle gives each spike 32 votes at each speed.
    n_spikes = sum(density[steps].sum() for steps in candidates) * params.step_s
    check_shuffles(20.0 * len(candidates) * params.n_trims, 32 * n_spikes * len(test.traverse_s), shuffles)

    rows = []
    for steps, decoded in _decode_each(decoder, grid_s, candidates, params):
        row = _published(decoded, confident[steps], length_m, params, rng)
        start_s, stop_s = _span_s(decoded.time_s, params)
        inside = slice(*time_s.searchsorted((start_s, stop_s)))
        n_active = len(set(cell[inside].tolist()))
        row |= {"n_active_cells": n_active, "active_fraction": n_active / len(place_rows)}
        if n_active < params.min_cells:
            rows.append(row | {"is_significant": False, "reason": TOO_FEW_CELLS})
            continue

        floor = params.min_background_ratio * np.sqrt(background_hz * (stop_s - start_s))
        verdict, line = test(time_s[inside], cell[inside], max(params.min_log_ratio, floor), shuffles)
        row |= verdict
        if line:
            # Background spikes lengthen a confident stretch; the line says where in it the replay is.
            row["start_s"], row["stop_s"] = _span_s(np.array([line.start_s, line.stop_s]), params)
            row |= {"speed_mps": length_m / line.traverse_s, "direction": direction_of(line.sign)}
            near = slice(*time_s.searchsorted((line.start_s - _RUN_MARGIN_S, line.stop_s + _RUN_MARGIN_S)))
            run = fit_run(time_s[near], cell[near], peaks_m, length_m, line.sign, rest)
            if (
                run and 0.5 < run["speed_mps"] / row["speed_mps"] < 2
            ):  # otherwise it is not the run that passed
                row |= run
        rows.append(row)
    return pd.DataFrame(rows)


def confident_steps(decoder: PathDecoder, grid_s: Floats, params: ReplayParams) -> Bools:
    """The windows whose posterior is narrow and peaked. An empty one never is."""
    confident = np.zeros(len(grid_s), dtype=bool)
    flat = 1 / max(np.isfinite(decoder.rate_hz).all(axis=0).sum(), 1)
    for first in range(0, len(grid_s), _BLOCK_STEPS):
        block = slice(first, first + _BLOCK_STEPS)
        steps = Steps.of(decoder.decode_at(grid_s[block], params.window_s, params.tau_s).posterior)
        narrow = steps.spread <= params.max_spread_fraction
        confident[block] = narrow & (steps.probability >= params.min_peak_ratio * flat)
    return confident


def find_candidates(grid_s: Floats, confident: Bools, density: Floats, params: ReplayParams) -> list[slice]:
    """Confident stretches, joined across short gaps but never across a gap in the grid, as ranges of steps."""
    min_stretch, max_gap, shortest, longest = (
        round(duration_s / params.step_s)
        for duration_s in (
            params.min_stretch_s,
            params.max_stretch_gap_s,
            params.min_candidate_s,
            params.max_duration_s,
        )
    )
    candidates = []
    edges = np.r_[0, np.flatnonzero(np.diff(grid_s) > 1.5 * params.step_s) + 1, len(grid_s)]
    for begin, end in zip(edges[:-1], edges[1:], strict=True):
        stretches = Intervals(*(begin + edge for edge in runs(confident[begin:end])))
        for first, stop in stretches[stretches.durations_s >= min_stretch].bridged(max_gap - 1):
            for piece in _cut(int(first), int(stop), density, longest):
                long_enough = piece.stop - piece.start >= shortest
                if long_enough and confident[piece].mean() >= max(1 - params.max_unconfident_fraction, 1e-9):
                    candidates.append(piece)
    return candidates


def _cut(first: int, stop: int, density: Floats, longest: int) -> Iterator[slice]:
    """Pieces of at most `longest` steps. With hundreds of cells, background alone is confident for minutes."""
    margin = max(longest // 4, 1)
    while stop - first > longest:
        cut = first + margin + int(density[first + margin : min(first + longest, stop - margin) + 1].argmin())
        yield slice(first, cut)
        first = cut
    yield slice(first, stop)


def _decode_each(
    decoder: PathDecoder, grid_s: Floats, candidates: list[slice], params: ReplayParams
) -> Iterator[tuple[slice, Decoded]]:
    """Each candidate with its posterior, decoded a block at a time so that memory does not grow with rest."""
    block, decoded = slice(0, 0), None
    for steps in candidates:
        if decoded is None or steps.stop > block.stop:
            block = slice(steps.start, max(steps.start + _BLOCK_STEPS, steps.stop))
            decoded = decoder.decode_at(grid_s[block], params.window_s, params.tau_s)
        yield steps, decoded[steps.start - block.start : steps.stop - block.start]


def _span_s(time_s: Floats, params: ReplayParams) -> tuple[float, float]:
    return time_s[0] - params.step_s / 2, time_s[-1] + params.step_s / 2


def _published(
    decoded: Decoded, confident: Bools, length_m: float, params: ReplayParams, rng: np.random.Generator
) -> dict:
    """The paper's trimming, scores, extent and verdict. Its shuffles are spared where the scores already fail."""
    steps = trim(decoded.posterior, rng, params.n_trims, params.min_trim_fraction, params.top_trim_fraction)
    core = decoded.posterior[steps]
    scores = score_posterior(core, params.band_fraction)
    start_s, stop_s = _span_s(decoded.time_s[_extend(steps, confident, params)], params)
    row = scores._asdict() | {
        "start_s": start_s,
        "stop_s": stop_s,
        **published_span(start_s, stop_s),
        **dict.fromkeys(("speed_mps", "published_speed_mps"), length_m / (stop_s - start_s)),
        "direction": direction_of(scores.weighted_correlation),
        "meets_published": False,
    }
    row["core_start_s"], row["core_stop_s"] = _span_s(decoded.time_s[steps], params)
    if (
        len(core) >= round(params.min_core_s / params.step_s)
        and abs(scores.weighted_correlation) > params.min_weighted_correlation
        and scores.replay_score > params.min_replay_score
        and scores.coverage_fraction > params.min_coverage_fraction
    ):
        p_values = posterior_shuffle_p(core, scores, rng, params.n_published_shuffles, params.band_fraction)
        worst = max(p_values.values())
        row |= p_values | {"published_p_value": worst, "meets_published": worst < params.alpha}
    return row


def _extend(core: slice, confident: Bools, params: ReplayParams) -> slice:
    """The core and the confident steps on either side of it, up to a break."""
    reach, min_break = (
        round(params.max_extension_s / params.step_s),
        round(params.min_break_s / params.step_s),
    )

    def gained(outward: Bools) -> int:
        # As bytes, a break is a run of zeros, which a string search finds far quicker than a loop.
        unbroken = outward[:reach].tobytes().partition(bytes(max(min_break, 1)))[0]
        return len(unbroken.rstrip(bytes(1)))

    return slice(
        core.start - gained(confident[: core.start][::-1]), core.stop + gained(confident[core.stop :])
    )
