"""Range tuning in sonar sound groups against single calls (Kothari et al. 2018, SSG and non-SSG analysis)."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import scipy
from pydantic import Field

from batjoint.analysis.sonar import echo_tuning
from batjoint.analysis.sonar.echo_tuning import EchoTuningParams, Responses, difference_p, verdict
from batjoint.analysis.stats.inference import permutation_p
from batjoint.analysis.stats.limits import check_work
from batjoint.specs.base import MAX_SHUFFLES, Params
from batjoint.timeseries import Floats

_UNTESTED = "too few bouts of calls hold both kinds of call at like ranges for the calibrated test"


class SoundGroupTuningParams(Params):
    """Sound groups against single calls. Bins and response windows are those of `echo_tuning`."""

    min_responses: int = Field(10, ge=1, le=10_000_000)
    """The fewest answered echoes on each side of a comparison."""
    n_shuffles: int = Field(1000, ge=1, le=MAX_SHUFFLES)
    """Shuffles for the paper's permutation check, and sign flips for the calibrated tests."""
    alpha: float = Field(0.05, gt=0, lt=1)
    """The level of all tests, which are two-sided."""


def check_shuffles(cells: Iterable[Responses], params: SoundGroupTuningParams) -> None:
    """Refuse a day of hours. Over its two permutation checks, a shuffle costs a response some 30 steps."""
    n_responses = sum(int(cell.answered.sum()) for cell in cells)
    remedy = "Lower sound_group_tuning.n_shuffles"
    check_work(30.0 * params.n_shuffles * n_responses, "steps to shuffle responses", remedy)


def compare_groups(
    responses: Responses, bins: EchoTuningParams, params: SoundGroupTuningParams, rng: np.random.Generator
) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
    """Table rows for one cell's two profiles, for their difference in width, and for their shift.

    The paper's tests compare the ranges of the answered echoes, which follow the ranges sampled as much
    as the cell. The calibrated tests compare the probability of an answer at equal range.
    """
    in_group = responses.echoes.in_sound_group.to_numpy(bool)
    sets = {"group": responses[in_group], "single": responses[~in_group]}
    cell: dict[str, Any] = {f"n_{name}_responses": int(part.answered.sum()) for name, part in sets.items()}
    if min(cell.values()) < params.min_responses:
        return cell | {"reason": f"under {params.min_responses} answered echoes of one kind of call"}, {}, {}
    width: dict[str, Any] = {}
    shift: dict[str, Any] = {}
    for name, part in sets.items():
        found = echo_tuning.profile(part, "range", bins)
        cell |= {f"{name}_bins_m": found.centres, f"{name}_probability": found.adjusted}
        width[f"{name}_sd_m"], shift[f"{name}_range_m"] = found.fit.sigma, found.fit.centre
    width["sd_change_m"] = width["group_sd_m"] - width["single_sd_m"]
    shift["shift_m"] = shift["group_range_m"] - shift["single_range_m"]

    group_m, single_m = (part.values("range")[part.answered] for part in sets.values())
    width |= _published("brown_forsythe", *brown_forsythe(group_m, single_m, params.n_shuffles, rng), params)
    shift |= _published("rank_sum", *rank_sum(group_m, single_m, params.n_shuffles, rng), params)
    best_m = _best_range_m(responses, bins)
    for row, feature in ((width, "width"), (shift, "centre")):
        p_value = difference_p(responses, "range", in_group, best_m, feature, params.n_shuffles, rng)
        row |= verdict(p_value, params.alpha) | {"reason": _UNTESTED if np.isnan(p_value) else None}
    return cell, width, shift


def compare_ends(
    responses: Responses, bins: EchoTuningParams, params: SoundGroupTuningParams, rng: np.random.Generator
) -> dict[str, Any]:
    """The first call of each sound group against the last: spike probability and best range."""
    ends = responses[(responses.echoes.is_first | responses.echoes.is_last).to_numpy(bool)]
    is_last = ends.echoes.is_last.to_numpy(bool)
    sets = {"first": ends[~is_last], "last": ends[is_last]}
    if min(part.answered.sum() for part in sets.values()) < params.min_responses:
        return {"reason": f"under {params.min_responses} answered echoes of first or of last calls"}
    row: dict[str, Any] = {}
    for name, part in sets.items():
        fit = echo_tuning.profile(part, "range", bins).fit
        row |= {
            f"{name}_probability": part.answered.mean(),
            f"{name}_range_m": fit.centre,
            f"{name}_sd_m": fit.sigma,
        }
    p_value = ends.p_value(is_last * 1.0, ends.terms(), params.n_shuffles, rng)
    p_shift = difference_p(
        ends, "range", is_last, _best_range_m(ends, bins), "centre", params.n_shuffles, rng
    )
    reason = _UNTESTED if np.isnan(p_value) else None
    return row | verdict(p_value, params.alpha) | {"shift_p_value": p_shift, "reason": reason}


def _best_range_m(responses: Responses, bins: EchoTuningParams) -> float:
    fitted = echo_tuning.profile(responses, "range", bins).fit.centre
    return float(np.median(responses.values("range")[responses.answered])) if np.isnan(fitted) else fitted


def _published(
    test: str, p_value: float, p_shuffled: float, params: SoundGroupTuningParams
) -> dict[str, Any]:
    return {
        f"{test}_p_value": p_value,
        "permutation_p_value": p_shuffled,
        "meets_published": bool(p_value < params.alpha and p_shuffled < params.alpha),
    }


def brown_forsythe(a: Floats, b: Floats, n_shuffles: int, rng: np.random.Generator) -> tuple[float, float]:
    """The test's own p-value for equal spread, and the p-value of its statistic among shuffled labels."""

    def statistic(*samples: Floats) -> Floats:
        x, y = (np.abs(rows - np.median(rows, axis=1, keepdims=True)) for rows in samples)
        pooled = (len(a) * x.var(axis=1) + len(b) * y.var(axis=1)) / (len(a) + len(b) - 2)
        return (x.mean(axis=1) - y.mean(axis=1)) ** 2 / np.maximum(pooled * (1 / len(a) + 1 / len(b)), 1e-24)

    observed, p_shuffled = _shuffle(np.r_[a, b], len(a), statistic, n_shuffles, rng)
    return float(scipy.stats.f.sf(observed, 1, len(a) + len(b) - 2)), p_shuffled


def rank_sum(a: Floats, b: Floats, n_shuffles: int, rng: np.random.Generator) -> tuple[float, float]:
    """The test's own p-value for equal location, and the p-value of its statistic among shuffled labels."""
    ranks = scipy.stats.rankdata(np.r_[a, b])
    _, p_shuffled = _shuffle(
        ranks - ranks.mean(), len(a), lambda x, _: np.abs(x.sum(axis=1)), n_shuffles, rng
    )
    return float(scipy.stats.mannwhitneyu(a, b, method="asymptotic").pvalue), p_shuffled


def _shuffle(
    values: Floats,
    n_first: int,
    statistic: Callable[[Floats, Floats], Floats],
    n_shuffles: int,
    rng: np.random.Generator,
) -> tuple[float, float]:
    null = []
    for done in range(0, n_shuffles, 250):
        mixed = rng.permuted(np.tile(values, (min(250, n_shuffles - done), 1)), axis=1)
        null.append(statistic(mixed[:, :n_first], mixed[:, n_first:]))
    observed = float(statistic(values[None, :n_first], values[None, n_first:])[0])
    return observed, float(permutation_p(observed, np.concatenate(null)))
