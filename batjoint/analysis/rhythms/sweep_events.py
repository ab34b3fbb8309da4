"""Single sweeps: template matching (Forli et al. 2025), and a shape score in place of the paper's network."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import scipy

from batjoint.analysis.rhythms.sweep_decoding import AHEAD_M, DecodedFlight
from batjoint.analysis.rhythms.sweep_parameters import FEATURES, SweepParams
from batjoint.analysis.stats.inference import pearson
from batjoint.errors import InputError
from batjoint.timeseries import Bools, Floats, Intervals

LABEL_VALUES = {"good": True, "sweep": True, "yes": True, "true": True, "1": True}
LABEL_VALUES |= {"noise": False, "bad": False, "no": False, "false": False, "0": False}
MAX_LABEL_DISTANCE_S = 0.03


def template(params: SweepParams) -> Floats:
    """A Gaussian from 0 to 1, across six standard deviations."""
    bump = np.exp(-0.5 * np.linspace(-3, 3, max(round(params.template_s / params.step_s), 3)) ** 2)
    return (bump - bump.min()) / np.ptp(bump)


def find_candidates(flights: Sequence[DecodedFlight], params: SweepParams) -> pd.DataFrame:
    """The peaks of the match between the template and the detrended error, in time order, with their shapes."""
    shape, rows, snippets = template(params), [], []
    reach = len(shape)
    for flight in flights:
        known = np.isfinite(flight.smooth_error_m)
        if known.sum() < 4 * (params.trend_degree + 1) or len(known) <= 2 * reach:
            continue
        # A stray spike decodes metres away, which would bend the trend under its neighbours.
        error_m = np.clip(flight.smooth_error_m[known], -AHEAD_M[-1], AHEAD_M[-1])
        basis = np.polynomial.chebyshev.chebvander(np.linspace(-1, 1, len(known))[known], params.trend_degree)
        residual_m = np.zeros(len(known))
        residual_m[known] = error_m - basis @ np.linalg.lstsq(basis, error_m)[0]
        height_m = np.correlate(residual_m, shape, "valid") / (shape @ shape)
        for first in scipy.signal.find_peaks(height_m, height=params.min_height_m, distance=reach)[0]:
            middle = first + reach // 2
            if reach <= middle < len(known) - reach:
                snippets.append(flight.centred[middle - reach : middle + reach + 1].T)
                time_s = flight.time_s[first] + (reach - 1) / 2 * params.step_s
                rows.append((flight.flight_id, time_s, flight.fraction[middle], height_m[first]))
    found = pd.DataFrame(rows, columns=["flight_id", "time_s", "path_fraction", "height_m"])
    stack = np.reshape(snippets, (-1, len(AHEAD_M), 2 * reach + 1))
    found = found.assign(**describe(stack), snippet=pd.Series(snippets, dtype=object))
    return found.sort_values("time_s", ignore_index=True)


def describe(snippets: Floats) -> dict[str, Floats]:
    """The features of posteriors given as ... x AHEAD_M x windows, and their shape scores.

    The score, from 0 to 1, is the share of the probability that lies in the snippet, times the correlation
    of its centre of mass with a smooth out-and-back movement. Silence, jumps out of view and backward or
    ragged movements all lower it.
    """
    mass, n_windows = snippets.sum(axis=-2).astype(float), snippets.shape[-1]
    is_seen, third = mass > 0.5, n_windows // 3
    ahead_m = AHEAD_M @ snippets / np.where(is_seen, mass, np.nan)
    last_seen = np.maximum.accumulate(
        np.where(is_seen, np.arange(n_windows), is_seen.argmax(axis=-1)[..., None]), -1
    )
    held_m = np.nan_to_num(np.take_along_axis(ahead_m, last_seen, -1))
    r = np.nan_to_num(pearson(ahead_m, np.exp(-0.5 * np.linspace(-3, 3, n_windows) ** 2)))
    mass_fraction = np.minimum(mass.mean(axis=-1), 1.0)
    return {
        "extent_m": np.nan_to_num(ahead_m[..., third:-third]).max(axis=-1),
        "mass_fraction": mass_fraction,
        "template_r": r,
        "decoded_fraction": is_seen.mean(axis=-1),
        "max_jump_m": np.abs(np.diff(held_m)).max(axis=-1),
        "edge_offset_m": np.abs(held_m[..., [0, -1]]).mean(axis=-1),
        "shape_score": mass_fraction * np.maximum(r, 0),
    }


def match_labels(time_s: Floats, label_s: Floats, values: Sequence[str]) -> list[bool | None]:
    """Each candidate's label, from the nearest one within 30 ms, or None."""
    labels: list[bool | None] = [None] * len(time_s)
    nearest_s = np.full(len(time_s), MAX_LABEL_DISTANCE_S)
    for at_s, value in zip(label_s, values, strict=True):
        if str(value).lower() not in LABEL_VALUES:
            raise InputError(
                f'The sweep at {at_s:g} s is labelled "{value}" in the session spec. Use good or noise.'
            )
        if len(time_s):
            candidate = np.abs(time_s - at_s).argmin()
            if (distance_s := abs(time_s[candidate] - at_s)) <= nearest_s[candidate]:
                labels[candidate], nearest_s[candidate] = LABEL_VALUES[str(value).lower()], distance_s
    return labels


def sweep_probability(candidates: pd.DataFrame, weights: Mapping[str, float]) -> Floats:
    """The classifier's probability that each candidate is a sweep; NaN without a classifier."""
    if not weights:
        return np.full(len(candidates), np.nan)
    features = candidates[list(FEATURES)].to_numpy(dtype=float)
    return scipy.special.expit(
        features @ [weights.get(name, 0.0) for name in FEATURES] + weights.get("intercept", 0.0)
    )


def look_like_sweeps(candidates: pd.DataFrame, params: SweepParams) -> Bools:
    """By the classifier if there is one, else by the shape score."""
    if params.classifier:
        return sweep_probability(candidates, params.classifier) > 0.5
    return candidates.shape_score.to_numpy(float) >= params.min_shape_score


def are_sweeps(candidates: pd.DataFrame, params: SweepParams) -> Bools:
    """By the lab's label if there is one, else by their looks."""
    labels = candidates.is_labelled_good
    return np.where(labels.isna(), look_like_sweeps(candidates, params), labels.eq(True)).astype(bool)


def instant_frequency_hz(time_s: Floats, params: SweepParams) -> Floats:
    """One over the time since the last sweep, where that was the cycle before."""
    interval_s = np.diff(time_s, prepend=-np.inf)
    return np.where(interval_s < params.max_interval_s, 1 / interval_s, np.nan)


def call_rate_hz(time_s: Floats, calls_s: Floats, heard: Intervals, params: SweepParams) -> Floats:
    """The rate of calls around each time; NaN where sound was not recorded."""
    first, stop = (np.searchsorted(calls_s, time_s + side * params.call_window_s) for side in (-1, 1))
    return np.where(heard.contains(time_s), (stop - first) / (2 * params.call_window_s), np.nan)


def train_classifier(
    candidates: pd.DataFrame, is_good: Bools, groups: Floats, seed: int = 0
) -> tuple[dict[str, float], float]:
    """The weights and accuracy of a logistic regression on the features, with the classes weighted equally.

    Accuracy is balanced over the classes, and measured by five-fold cross-validation on whole groups that
    the model did not see. The weights returned are from all the labels.
    """
    from sklearn.linear_model import LogisticRegression
    from sklearn.metrics import balanced_accuracy_score
    from sklearn.model_selection import StratifiedGroupKFold, cross_val_predict
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    n_groups = min(len(np.unique(groups[is_good])), len(np.unique(groups[~is_good])))
    if min(is_good.sum(), (~is_good).sum()) < 10 or n_groups < 5:
        raise InputError(
            f"{is_good.sum()} candidates are labelled good and {(~is_good).sum()} noise. A classifier needs at "
            "least 10 of each, each from at least 5 flights. Add labels to the session specs."
        )
    features = candidates[list(FEATURES)].to_numpy(dtype=float)
    model = make_pipeline(StandardScaler(), LogisticRegression(class_weight="balanced"))
    folds = StratifiedGroupKFold(5, shuffle=True, random_state=seed)
    held_out = cross_val_predict(model, features, is_good, groups=groups, cv=folds)
    scaler, regression = model.fit(features, is_good)
    weights = regression.coef_[0] / scaler.scale_
    named = dict(zip(FEATURES, weights, strict=True)) | {
        "intercept": regression.intercept_[0] - weights @ scaler.mean_
    }
    accuracy = float(balanced_accuracy_score(is_good, held_out))
    return {name: round(float(weight), 4) for name, weight in named.items()}, accuracy
