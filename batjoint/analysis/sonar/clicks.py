"""Tongue clicks of Rousettus (Forli et al. 2025, Recording and detection of echolocation calls)."""

from typing import Annotated

import numpy as np
import pandas as pd
import scipy
from pydantic import Field

from batjoint.analysis.signals.bands import Band
from batjoint.analysis.sonar import sound
from batjoint.analysis.stats.limits import MAX_VALUES, check_size, check_work
from batjoint.specs.base import Params
from batjoint.timeseries import Bools, Floats, Ints, Signal

_BLOCK_S = 0.001  # only the largest sample of each block can be a peak
_SNIPPET_S = 0.001
_N_COMPONENTS = 3
_ECHO_WINDOWS_S = (0.018, 0.05)
_BATCH = 4096
_Drop = Annotated[float, Field(gt=0, le=10_000)]
_Interval = Annotated[float, Field(gt=0, le=5)]


class ClickParams(Params):
    """The detector of tongue clicks."""

    click_band_hz: Band = (10_000.0, 40_000.0)
    """The band in which clicks are sought."""
    min_click_z: float = Field(10.0, gt=0, le=10_000)
    """The height of a peak, in standard deviations of the whole filtered channel."""
    min_click_interval_s: float = Field(0.010, gt=0, le=5)
    """Of two peaks closer than this, the smaller is dropped."""
    n_clusters: int = Field(4, ge=1, le=1000)
    """The number of k-means clusters of the peaks' spectra. With 1, no peak is dropped for its spectrum."""
    min_cluster_similarity: float = Field(0.75, ge=0, le=1)
    """Clusters this alike in both spectrum and envelope (cosine) count as one, so that a clean recording
    is not split and mostly thrown away. With 1, only the largest cluster is kept, as in the paper."""
    click_echo_drop_db: tuple[_Drop, _Drop] = (6.0, 15.0)
    """A peak is an echo if it is weaker by the first value than a click in the 18 ms before it, too soon
    for a pair, or by the second than one in the 50 ms before it. The paper has no such rule."""
    pair_interval_s: tuple[_Interval, _Interval] = (0.010, 0.040)
    """The shortest and longest time between the two clicks of a pair."""


def find_clicks(
    audio: Signal, params: ClickParams, rng: np.random.Generator, chunk_s: float | None = None
) -> pd.DataFrame:
    """The clicks on each channel: `channel`, `time_s` of the peak, `duration_s`, `level_db` and `snr_db`."""
    found = []
    for channel, (rows, height, sd) in enumerate(_peaks(audio, params, chunk_s)):
        check_size(len(rows), "peaks of sound", "Raise vocalization.min_click_z", MAX_VALUES / 100)
        keep = _apart(audio.time_of(rows), height, params)
        rows, height = rows[keep], height[keep]
        spectrum, envelope, duration_s = _shapes(audio, channel, rows, params)
        level_db = 20 * np.log10(height)
        peaks = pd.DataFrame(
            {
                "channel": np.full(len(rows), channel),
                "time_s": audio.time_of(rows),
                "duration_s": duration_s,
                "level_db": level_db,
                "snr_db": level_db - 20 * np.log10(sd),
            }
        )
        found.append(peaks[_commonest_kind(spectrum, envelope, params, rng)])
    return pd.concat(found, ignore_index=True)


def _peaks(audio: Signal, params: ClickParams, chunk_s: float | None) -> list[tuple[Ints, Floats, float]]:
    """For each channel: the rows and heights of the blocks above the threshold, and the channel's SD.

    The threshold is known only at the end, but the power summed so far bounds it from below, so one pass
    is enough and what it holds stays small.
    """
    block = max(round(_BLOCK_S * audio.rate_hz), 1)
    energy = np.zeros(audio.n_channels)
    rows = [np.empty(0, dtype=np.int64)] * audio.n_channels
    heights = [np.empty(0, dtype=np.float32)] * audio.n_channels
    sd = np.full(audio.n_channels, 1e-12)
    for chunk in sound.scan(audio, block, 2 * _BLOCK_S, chunk_s):
        for channel, values in enumerate(chunk.values.T):
            core = sound.in_band(values, params.click_band_hz, audio.rate_hz)[chunk.core]
            if len(core) % block:
                core = np.pad(core, (0, -len(core) % block))
            blocks = core.reshape(-1, block)
            energy[channel] += np.einsum("ij,ij->i", blocks, blocks).sum(dtype=float)
            sd[channel] = max(np.sqrt(energy[channel] / audio.n_samples), sd[channel])
            at = blocks.argmax(axis=1) + block * np.arange(len(blocks))
            height = np.r_[heights[channel], core[at]]
            high = height > params.min_click_z * sd[channel]
            rows[channel] = np.r_[rows[channel], chunk.first_row + chunk.core.start + at][high]
            heights[channel] = height[high]
    return list(zip(rows, heights, sd.tolist(), strict=True))


def _apart(time_s: Floats, height: Floats, params: ClickParams) -> Bools:
    """Peaks that no higher one crowds out, as MATLAB's findpeaks has it, and that are not faint echoes."""
    first = np.searchsorted(time_s, time_s - params.min_click_interval_s, side="right")
    stop = np.searchsorted(time_s, time_s + params.min_click_interval_s)
    echo_rules = [
        (np.searchsorted(time_s, time_s - window_s), 10 ** (-drop_db / 20))
        for window_s, drop_db in zip(_ECHO_WINDOWS_S, params.click_echo_drop_db, strict=True)
    ]
    keep = np.ones(len(time_s), dtype=bool)
    for peak in np.argsort(-height, kind="stable").tolist():
        if keep[peak]:
            keep[first[peak] : stop[peak]] = False
            keep[peak] = all(
                height[peak] >= gain * height[since[peak] : peak + 1].max() for since, gain in echo_rules
            )
    return keep


def _shapes(audio: Signal, channel: int, rows: Ints, params: ClickParams) -> tuple[Floats, Floats, Floats]:
    """Each peak's power spectrum and power envelope, both summing to 1, and the span of 90% of its energy."""
    width = round(_SNIPPET_S * audio.rate_hz)
    n_bins = int(params.click_band_hz[1] * 1.2 * _SNIPPET_S) + 1
    step = max(width // 20, 1)
    spectra, envelopes, spans = [], [], []
    for first in range(0, max(len(rows), 1), _BATCH):
        raw = sound.snippets(audio, channel, rows[first : first + _BATCH] - width - width // 2, 2 * width)
        pieces = sound.in_band(raw, params.click_band_hz, audio.rate_hz)[:, width:] if len(raw) else raw
        power = pieces**2 / (pieces**2).sum(axis=1, keepdims=True)
        spectrum = np.abs(scipy.fft.rfft(pieces)[:, :n_bins]) ** 2
        spectra.append(spectrum / spectrum.sum(axis=1, keepdims=True))
        envelopes.append(scipy.ndimage.uniform_filter1d(power, 2 * step)[:, ::step])
        spans.append((np.abs(np.cumsum(power, axis=1) - 0.5) < 0.45).sum(axis=1) / audio.rate_hz)
    return np.vstack(spectra), np.vstack(envelopes), np.concatenate(spans)


def _commonest_kind(
    spectrum: Floats, envelope: Floats, params: ClickParams, rng: np.random.Generator
) -> Bools:
    """The members of the most abundant cluster of spectra, and of the clusters that resemble it."""
    if len(spectrum) <= params.n_clusters:
        return np.ones(len(spectrum), dtype=bool)
    n_steps = 1000.0 * len(spectrum) * params.n_clusters  # ten starts, each of some 30 rounds in 3 dimensions
    check_work(
        n_steps, "steps to cluster peaks", "Lower n_clusters of vocalization, or raise its min_click_z"
    )
    centred = (spectrum - spectrum.mean(axis=0)).astype(float)
    scores = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -_N_COMPONENTS:]
    centres, _ = scipy.cluster.vq.kmeans(scores, params.n_clusters, iter=10, rng=rng)
    _, label, size = np.unique(
        scipy.cluster.vq.vq(scores, centres)[0], return_inverse=True, return_counts=True
    )

    def cosines(shape: Floats) -> Floats:
        means = np.array([shape[label == cluster].mean(axis=0) for cluster in range(len(size))])
        means /= np.linalg.norm(means, axis=1, keepdims=True)
        return means @ means.T

    alike = np.minimum(cosines(spectrum), cosines(envelope)) > params.min_cluster_similarity
    np.fill_diagonal(alike, True)
    return alike[(alike @ size).argmax()][label]


def click_pairs(time_s: Floats, params: ClickParams) -> Ints:
    """Each click's pair, counted from 1, or 0. Two clicks pair if each is the other's nearest."""
    interval_s = np.diff(time_s, prepend=-np.inf, append=np.inf)
    inner = interval_s[1:-1]
    shortest, longest = params.pair_interval_s
    fits = np.where((interval_s >= shortest) & (interval_s <= longest), interval_s, np.inf)
    first = np.flatnonzero(np.isfinite(fits[1:-1]) & (inner < fits[:-2]) & (inner <= fits[2:]))
    pair = np.zeros(len(time_s), dtype=np.int64)
    pair[first] = pair[first + 1] = np.arange(1, len(first) + 1)
    return pair
