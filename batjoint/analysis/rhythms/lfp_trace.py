"""From many LFP channels to the one trace that the rhythm analyses share (Forli et al. 2025, LFP processing)."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy
from pydantic import Field

from batjoint.analysis.signals import spectra
from batjoint.analysis.signals.bands import Band
from batjoint.analysis.signals.filters import analytic, bandpass
from batjoint.analysis.signals.resampling import resample
from batjoint.analysis.stats.limits import check_size
from batjoint.errors import InputError, did_you_mean
from batjoint.specs.base import Params
from batjoint.timeseries import Floats, Intervals, Ints, Signal
from batjoint.timeseries.intervals import runs

SAMPLE_S, N_SAMPLES, SAMPLE_RATE_HZ = 4.0, 40, 125.0  # how channels are sampled to compare them
MIN_STRETCH_S = 1.0
MAX_FLAT_S = 0.2  # a trace that holds one value for longer has dropped out
CORRELATION_BAND_HZ, MAX_LAG_S = (1.0, 10.0), 1.0
_CHUNK_S = 240.0


class ChannelParams(Params):
    """Which channels make the trace."""

    stream: str | None = None
    """The id of the LFP stream. By default, the one that holds the channel with the most theta."""
    channel: int | None = Field(None, ge=0, le=100_000)
    """The channel, counted from 0. By default, the one with the largest share of its power in theta."""
    n_channels: int = Field(5, ge=1, le=100_000)
    """How many channels are averaged: the chosen one and its nearest neighbours."""
    theta_band_hz: Band = (4.0, 11.0)
    """The band by which the channel is chosen."""
    rate_hz: float = Field(500.0, ge=100, le=2000)
    """A faster LFP is resampled to this rate."""


@dataclass(frozen=True, eq=False)
class Choice:
    """The chosen stream and channel, the channels to average, and a row on every channel of that stream."""

    stream: str
    lfp: Signal
    channel: int
    used: Ints
    table: pd.DataFrame


def choose_channels(streams: dict[str, Signal], within: Intervals, params: ChannelParams) -> Choice | None:
    """The channel with the most relative theta power, unless one is named; None if none is usable."""
    if params.stream is not None and params.stream not in streams:
        raise InputError(
            f'lfp_cycle.stream: this session has no LFP "{params.stream}".{did_you_mean(params.stream, streams)}'
        )
    names = [
        name
        for name, lfp in streams.items()
        if params.stream in (None, name) and (params.channel or 0) < lfp.n_channels
    ]
    if not names:
        raise InputError(
            f"lfp_cycle.channel: this session's LFP has no channel {params.channel}. They count from 0."
        )
    # A stream that misses the analysed time is no use, however much theta it has.
    covered_s = {name: (streams[name].valid & within).total_s for name in names}
    best, best_fraction = None, 0.0
    for name in (name for name in names if covered_s[name] >= max(covered_s.values()) / 2):
        windows = sample_channels(streams[name], within)
        fractions = theta_fractions(windows, params.theta_band_hz)
        channel = int(np.argmax(np.nan_to_num(fractions))) if params.channel is None else params.channel
        if fractions[channel] > best_fraction:
            best, best_fraction = (name, channel, windows, fractions), fractions[channel]
    if best is None:
        return None
    name, channel, windows, fractions = best
    table = channel_correlations(windows, channel, CORRELATION_BAND_HZ)
    used = nearest_channels(streams[name], channel, table.correlation.to_numpy(), params.n_channels)
    table = table.assign(channel=table.index, theta_fraction=fractions, is_used=table.index.isin(used))
    return Choice(name, streams[name], channel, used, table)


def sample_channels(lfp: Signal, within: Intervals) -> Floats:
    """Windows x channels x samples at 125 Hz, evenly spread over the recorded part of `within`."""
    slow = resample(lfp, SAMPLE_RATE_HZ)
    length = round(SAMPLE_S * SAMPLE_RATE_HZ)
    for spans in (slow.valid & within, slow.valid):
        starts_s = [time_s for start, stop in spans for time_s in np.arange(start, stop - SAMPLE_S, SAMPLE_S)]
        if len(starts_s) >= N_SAMPLES / 4:
            break
    chosen = np.unique(np.linspace(0, len(starts_s) - 1, min(N_SAMPLES, len(starts_s))).astype(int))
    windows = np.empty((len(chosen), lfp.n_channels, length), dtype=np.float32)
    for window, index in zip(windows, chosen, strict=True):
        values = slow.window(starts_s[index], length).T
        usable = np.isfinite(values).all(axis=1) & (np.ptp(values, axis=1) > 1e-5 * np.abs(values[:, 0]))
        window[:] = np.where(usable[:, None], values - values.mean(axis=1, keepdims=True), 0)
    return windows


def theta_fractions(windows: Floats, theta_band_hz: tuple[float, float]) -> Floats:
    """Each channel's share of its 1-50 Hz power that lies in the theta band; NaN for a dead channel."""
    frequency_hz = scipy.fft.rfftfreq(windows.shape[2], 1 / SAMPLE_RATE_HZ)
    power = (np.abs(scipy.fft.rfft(windows * np.hanning(windows.shape[2]).astype(np.float32))) ** 2).sum(
        axis=0
    )
    wide = spectra.in_band(frequency_hz, (1.0, 50.0))
    return spectra.band_fraction(frequency_hz[wide], power[:, wide], theta_band_hz)


def channel_correlations(windows: Floats, channel: int, band_hz: tuple[float, float]) -> pd.DataFrame:
    """Each channel's cross-correlation with `channel` within the band. A positive lag means it is later."""
    n_fft, reach = 2 * windows.shape[2], round(MAX_LAG_S * SAMPLE_RATE_HZ)
    transform = scipy.fft.rfft(
        windows * scipy.signal.windows.tukey(windows.shape[2], 0.25).astype(np.float32), n_fft
    )
    transform *= spectra.in_band(scipy.fft.rfftfreq(n_fft, 1 / SAMPLE_RATE_HZ), band_hz)
    cross = scipy.fft.irfft((transform * transform[:, [channel]].conj()).sum(axis=0), n_fft)
    power = 2 * (np.abs(transform) ** 2).sum(axis=(0, 2)) / n_fft
    scale = np.sqrt(power * power[channel])
    curves = cross[:, np.arange(-reach, reach + 1)] / np.where(scale > 0, scale, np.nan)[:, None]
    return pd.DataFrame(
        {
            "correlation": np.clip(curves[:, reach], -1, 1).astype(float),
            "peak_lag_s": np.where(scale > 0, (curves.argmax(axis=1) - reach) / SAMPLE_RATE_HZ, np.nan),
            "cross_correlation": list(curves.astype(np.float32)),
        }
    )


def nearest_channels(lfp: Signal, channel: int, correlation: Floats, count: int) -> Ints:
    """`channel` and its nearest neighbours, on the probe if its geometry is known and else in the file.

    A neighbour that is dead or in opposite phase would only cancel the signal, and is left out.
    """
    places = np.arange(lfp.n_channels)[:, None] if lfp.positions_um is None else lfp.positions_um
    distance = np.linalg.norm(places - places[channel], axis=1)
    distance[channel] = -1
    nearest = np.argsort(distance, kind="stable")[:count]
    return np.sort(nearest[(correlation[nearest] > 0) | (nearest == channel)])


def mean_trace(lfp: Signal, channels: Ints, rate_hz: float) -> Signal:
    """The mean of the channels, in memory, at `rate_hz` or their own rate if that is lower.

    Stretches that are NaN or flat become gaps, and scraps under a second are dropped.
    """
    source = resample(lfp, min(rate_hz, lfp.rate_hz), channels)
    check_size(source.n_samples, "samples of LFP in memory", "Lower lfp_cycle.rate_hz")
    values = np.empty(source.n_samples, dtype=np.float32)
    for chunk in source.chunks(_CHUNK_S):
        values[chunk.first_row : chunk.first_row + len(chunk.values)] = chunk.values.mean(axis=1)
    usable = np.isfinite(values)
    values[~usable] = 0
    first, stop = runs(np.abs(np.diff(values)) <= 1e-5 * np.abs(values[1:]))
    is_long = stop - first > MAX_FLAT_S * source.rate_hz
    for begin, end in zip(first[is_long], stop[is_long], strict=True):
        usable[begin : end + 1] = False

    kept = [
        (begin + first, begin + stop)
        for begin, end in zip(source.segment_rows, source.segment_stops, strict=True)
        for first, stop in zip(*runs(usable[begin:end]), strict=True)
        if stop - first >= MIN_STRETCH_S * source.rate_hz
    ] or [(0, 0)]
    lengths = [stop - first for first, stop in kept]
    samples = np.concatenate([values[first:stop] for first, stop in kept])[:, None]
    starts_s = source.time_of([first for first, _ in kept])
    return Signal(samples, source.rate_hz, starts_s, np.cumsum(lengths) - lengths)


def filtered(trace: Signal, band_hz: tuple[float, float], envelope: bool = False) -> Signal:
    """A one-channel trace band-passed without delay, or the Hilbert envelope of that."""
    values = np.empty((trace.n_samples, 1), dtype=np.float32)
    for chunk in trace.chunks(_CHUNK_S, margin_s=8 / band_hz[0]):
        passed = bandpass(chunk.values[:, 0].astype(float), band_hz, trace.rate_hz)
        rows = slice(chunk.first_row + chunk.core.start, chunk.first_row + chunk.core.stop)
        values[rows, 0] = (np.abs(analytic(passed)) if envelope else passed)[chunk.core]
    return replace(trace, samples=values)
