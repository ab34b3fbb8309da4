"""The frequency of sweeps and its correlation with the wing beat's, beside those of the day's surrogates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy

from batjoint.analysis.rhythms.phase import PhaseReference
from batjoint.analysis.rhythms.sweep_chance import Versions, beyond_surrogates
from batjoint.analysis.rhythms.sweep_decoding import LARGEST_ERROR_M, DecodedFlight
from batjoint.analysis.rhythms.sweep_parameters import SweepParams
from batjoint.analysis.signals import spectra
from batjoint.analysis.stats.inference import pearson
from batjoint.analysis.stats.smoothing import smooth
from batjoint.timeseries import Floats, Ints

_STEP_HZ = 0.1
_BACKGROUND_SIGMA_HZ = 1.5  # a rhythm is a peak narrower than this; irregular sweeps make a broad hump


def error_frequencies_hz(copies: Sequence[DecodedFlight], params: SweepParams) -> Floats:
    """For each version of one flight, the peak of the error's spectrum less its exponential decay above 2 Hz."""
    if not copies[0].decoded_fraction:
        return np.full(len(copies), np.nan)
    frequency_hz, power = _power(np.array([one.error_m for one in copies]), params)
    residuals = spectra.minus_exponential(frequency_hz, np.sqrt(power), min(2.0, params.frequency_band_hz[0]))
    return np.array(
        [spectra.peak_frequency(frequency_hz, one, params.frequency_band_hz) for one in residuals]
    )


def compare_rhythm(
    flights: Sequence[Sequence[DecodedFlight]],
    wingbeat: PhaseReference,
    versions: Versions,
    params: SweepParams,
) -> dict[str, float]:
    """Whether the error's spectrum has a peak that the surrogates' lacks, and where. Each flight has its versions.

    The peak is sought over the whole band, and at each flight's own wing beat, where a weaker one shows.
    """
    low_hz, high_hz = params.frequency_band_hz
    grid_hz, ratios = np.arange(low_hz, high_hz + _STEP_HZ / 2, _STEP_HZ), []
    beats_hz = _beats_hz([copies[0] for copies in flights], wingbeat)
    for copies, beat_hz in zip(flights, beats_hz, strict=True):
        frequency_hz, power = _power(
            np.clip([one.error_m for one in copies], -LARGEST_ERROR_M, LARGEST_ERROR_M), params
        )
        near = frequency_hz < np.fmax(high_hz, beat_hz) + 4 * _BACKGROUND_SIGMA_HZ
        background = smooth(power[:, near], _BACKGROUND_SIGMA_HZ / frequency_hz[1], edge="reflect")
        ratio = power[:, near] / np.maximum(background, 1e-300)
        ratios.append([np.interp(np.r_[beat_hz, grid_hz], frequency_hz[near], one) for one in ratio])
    by_flight, n_beating = np.nan_to_num(np.swapaxes(ratios, 0, 1)), np.isfinite(beats_hz).sum()
    p_value = versions.test(by_flight[..., 1:], lambda excess: excess.max(axis=-1)).p_value
    excess, row = beyond_surrogates(by_flight).sum(axis=0), {}
    if n_beating:
        at_beat = versions.test(by_flight[..., 0], np.real).p_value
        distance_hz = np.abs(grid_hz - np.nanmedian(beats_hz))
        if at_beat < p_value:
            excess[1:][distance_hz > distance_hz.min() + _BACKGROUND_SIGMA_HZ] = -np.inf
        p_value, row = (
            np.minimum(2 * min(p_value, at_beat), 1.0),
            {"excess_power_ratio": excess[0] / n_beating},
        )
    peak_hz = grid_hz[excess[1:].argmax()] if p_value < params.alpha else np.nan
    return row | {"rhythm_p_value": p_value, "error_frequency_hz": peak_hz}


def _beats_hz(flights: Sequence[DecodedFlight], wingbeat: PhaseReference) -> Floats:
    return np.array([pd.Series(wingbeat.frequency_at(one.time_s)).mean() for one in flights])


def _power(errors_m: Floats, params: SweepParams) -> tuple[Floats, Floats]:
    centred_m = np.nan_to_num(errors_m - np.nanmean(errors_m, axis=1, keepdims=True))
    return spectra.padded_power(centred_m, 1 / params.step_s, _STEP_HZ)


def mean_frequency_hz(reference: PhaseReference, start_s: Floats, stop_s: Floats) -> Floats:
    """Cycles per second from each start to its stop; NaN unless there is a phase throughout."""
    is_unbroken = reference.valid.index(start_s) == reference.valid.index(stop_s)
    cycles = reference.cycles_at(stop_s) - reference.cycles_at(start_s)
    return np.where(is_unbroken, cycles / (stop_s - start_s), np.nan)


def beat_between_hz(events: pd.DataFrame, wingbeat: PhaseReference) -> Floats:
    """The wing beat's frequency between each sweep and the one before it."""
    stop_s = events.time_s.to_numpy(float)
    return mean_frequency_hz(wingbeat, stop_s - 1 / events.instant_frequency_hz.to_numpy(float), stop_s)


def pair_correlations(sweep_hz: Floats, beat_hz: Floats, flight: Ints) -> tuple[float, float]:
    """Spearman's correlation over pairs of consecutive sweeps, and Pearson's without each flight's means."""
    flight = np.unique(flight, return_inverse=True)[1]
    if len(flight) < 3:
        return np.nan, np.nan
    ranks = [scipy.stats.rankdata(hz.round(9)) for hz in (sweep_hz, beat_hz)]
    within = [
        (hz - (np.bincount(flight, hz) / np.bincount(flight))[flight]).round(9) for hz in (sweep_hz, beat_hz)
    ]
    return float(pearson(ranks[0], ranks[1])), float(pearson(within[0], within[1])) if len(
        flight
    ) > flight.max() + 2 else np.nan


def correlations(
    events: pd.DataFrame, flights: Sequence[DecodedFlight], peaks_hz: Floats, wingbeat: PhaseReference
) -> list[dict[str, Any]]:
    """Each correlation with the wing beat's frequency. `peaks_hz` is versions x flights."""
    beats_hz = _beats_hz(flights, wingbeat)
    pairs = events.dropna(subset="wingbeat_frequency_hz")
    medians = pairs.groupby(["version", "flight_id"]).instant_frequency_hz.median().unstack()
    medians_hz = medians.reindex(range(len(peaks_hz)), columns=[one.flight_id for one in flights]).to_numpy(
        float
    )
    columns = pairs[["instant_frequency_hz", "wingbeat_frequency_hz", "flight_id"]].to_numpy(float).T
    own = [columns[:, pairs.version == version] for version in range(len(peaks_hz))]
    over_pairs, within = np.transpose([pair_correlations(*one) for one in own])
    n_pairs = own[0].shape[1]
    measures = {
        "error": (np.isfinite(peaks_hz[0] + beats_hz).sum(), pearson(peaks_hz, beats_hz)),
        "instant": (np.isfinite(medians_hz[0] + beats_hz).sum(), pearson(medians_hz, beats_hz)),
        "pairs": (n_pairs, over_pairs),
        "within": (n_pairs - len(set(own[0][2])), within),
    }
    return [
        {"measure": name, "n_values": int(n), "r": r[0], "surrogate_r": pd.Series(r[1:], dtype=float).mean()}
        for name, (n, r) in measures.items()
    ]
