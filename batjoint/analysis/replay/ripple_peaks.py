"""Candidate ripples: peaks of ripple power on one or many channels (Forli et al. 2025, LFP processing).

The signal is read in pieces, once for the mean and SD of ripple power and once for its peaks, so memory does not
grow with its length.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from batjoint.analysis.replay.ripple_parameters import RippleParams
from batjoint.analysis.signals.filters import band_envelope
from batjoint.analysis.stats.limits import MAX_VALUES, check_size
from batjoint.analysis.stats.smoothing import smooth
from batjoint.errors import InputError, did_you_mean
from batjoint.timeseries import Bools, Chunk, Floats, Intervals, Ints, Signal

_CHUNK_S, _MARGIN_S = 15.0, 0.5
_POWER_RATE_HZ = 250.0
_SURVEY_PIECES, _SURVEY_S = 30, 4.0
_ROW_WIDTH_UM = 100.0  # sites at one depth and this near are a row of one shank


def searchable(lfp: Signal, rest: Intervals, params: RippleParams) -> Intervals:
    """The rest in which the signal can be filtered."""
    return rest.bridged(1e-6).padded(-params.margin_s) & lfp.valid.padded(
        -max(params.margin_s, 2 / params.transition_hz)
    )


def choose_stream(
    signals: Mapping[str, Signal], rest: Intervals, params: RippleParams
) -> tuple[str | None, str | None]:
    """The stream to search, or else the reason that there is none."""
    if params.stream is not None and params.stream not in signals:
        raise InputError(
            f'ripple.stream: the session has no LFP "{params.stream}".{did_you_mean(params.stream, signals)}'
        )
    names = sorted(signals) if params.stream is None else [params.stream]
    names = [name for name in names if signals[name].rate_hz > 2 * params.band_hz[1]]
    if not names:
        return None, f"the LFP is sampled too slowly for a band up to {params.band_hz[1]:g} Hz"
    names = [name for name in names if searchable(signals[name], rest, params).total_s >= 1]
    if not names:
        return None, "no rest was recorded"
    return (
        max(names, key=lambda name: _burstiness(signals[name], rest, params)) if names[1:] else names[0]
    ), None


def choose_channels(lfp: Signal, rest: Intervals, params: RippleParams) -> Ints:
    """The channels to search, in order of depth where that is known. Flat channels are left out."""
    if params.channels and max(params.channels) >= lfp.n_channels:
        raise InputError(
            f"ripple.channels names {max(params.channels)}, but the LFP has channels 0 to {lfp.n_channels - 1}."
        )
    power = np.mean([piece.var(axis=0) for piece in _survey(lfp, rest, params)], axis=0)
    wanted = np.unique(params.channels) if params.channels else np.arange(lfp.n_channels)
    live = wanted[power[wanted] > 0]
    if params.channels or lfp.positions_um is None:
        return live
    x, y = lfp.positions_um.T
    chosen: list[int] = []
    for channel in live[np.argsort(-power[live], kind="stable")]:
        if not any(
            y[other] == y[channel] and 0 < abs(x[other] - x[channel]) < _ROW_WIDTH_UM for other in chosen
        ):
            chosen.append(channel)
    return np.array(sorted(chosen, key=lambda channel: (y[channel], x[channel], channel)), dtype=int)


def find_power_peaks(lfp: Signal, channels: Ints, within: Intervals, params: RippleParams) -> pd.DataFrame:
    """The peaks of z-scored ripple power on each channel, in time order."""
    from scipy.signal import find_peaks

    median, mean, sd = _power_statistics(lfp, channels, within, params)
    found, n_found = [np.empty((0, 5))], 0
    for chunk, envelope, rate_hz, used in _envelopes(lfp, channels, within, params):
        z = ((smooth(envelope, params.sigma_s * rate_hz) - mean) / sd).ravel()
        height = np.where(np.tile(used, len(channels)), params.min_power_z, np.inf)
        at, shape = find_peaks(z, height, width=params.min_width_s * rate_hz, wlen=int(_MARGIN_S * rate_hz))
        n_found += len(at)
        check_size(n_found, "peaks of ripple power", "Raise ripple.min_power_z", MAX_VALUES / 10)
        before, top, after = z[at - 1], z[at], z[at + 1]
        row, sample = np.divmod(at, len(used))
        sample = sample + 0.5 * (after - before) / np.maximum(2 * top - before - after, 1e-9)
        ratio = (top * sd[row, 0] + mean[row, 0]) / median[row]
        found.append(
            np.c_[chunk.start_s + sample / rate_hz, channels[row], top, ratio, shape["widths"] / rate_hz]
        )
    peaks = pd.DataFrame(
        np.concatenate(found), columns=["time_s", "channel", "power_z", "power_ratio", "width_s"]
    )
    return peaks.astype({"channel": int}).sort_values("time_s", ignore_index=True)


def merge_peaks(peaks: pd.DataFrame, min_distance_s: float) -> pd.DataFrame:
    """The highest of the peaks that lie close together, with the number of channels that shared it."""
    time_s, channel = peaks.time_s.to_numpy(), peaks.channel.to_numpy()
    first, stop = (
        time_s.searchsorted(time_s - min_distance_s, "right"),
        time_s.searchsorted(time_s + min_distance_s),
    )
    taken, n_channels = np.zeros(len(peaks), dtype=bool), np.zeros(len(peaks), dtype=int)
    for peak in np.argsort(-peaks.power_z.to_numpy(), kind="stable").tolist():
        if not taken[peak]:
            near = slice(first[peak], stop[peak])
            taken[near], n_channels[peak] = True, len(set(channel[near].tolist()))
    return peaks.assign(n_peak_channels=n_channels)[n_channels > 0].reset_index(drop=True)


def _envelopes(
    lfp: Signal, channels: Ints, within: Intervals, params: RippleParams
) -> Iterator[tuple[Chunk, Floats, float, Bools]]:
    """Each piece with its envelope, the envelope's rate, and which of its samples are this piece's to use."""
    for chunk in lfp.chunks(_CHUNK_S, _MARGIN_S, channels):
        core = within & Intervals(
            *(chunk.start_s + row / lfp.rate_hz for row in (chunk.core.start, chunk.core.stop))
        )
        if len(core):
            envelope, rate_hz = band_envelope(
                chunk.values, params.band_hz, lfp.rate_hz, params.transition_hz, _POWER_RATE_HZ
            )
            used = core.contains(chunk.start_s + np.arange(envelope.shape[1]) / rate_hz)
            if used.any():
                yield chunk, envelope, rate_hz, used


def _power_statistics(
    lfp: Signal, channels: Ints, within: Intervals, params: RippleParams
) -> tuple[Floats, Floats, Floats]:
    """Each channel's typical power (the mean of the pieces' medians), and its mean and SD as columns."""
    sums = np.zeros((4, len(channels)))
    for _, envelope, rate_hz, used in _envelopes(lfp, channels, within, params):
        power = envelope if params.z_before_smoothing else smooth(envelope, params.sigma_s * rate_hz)
        median = np.median(power[:, np.flatnonzero(used)[::16]], axis=1)
        counted = used & (power < params.max_power_ratio * median[:, None])
        power *= counted
        count = np.count_nonzero(counted, axis=1)
        sums += count, median * count, power.sum(axis=1), np.einsum("ij,ij->i", power, power)
    median, mean, square = sums[1:] / np.maximum(sums[0], 1)
    sd = np.sqrt(np.where(square > mean**2, square - mean**2, np.inf))
    return np.maximum(median, 1e-12), mean.astype(np.float32)[:, None], sd.astype(np.float32)[:, None]


def _survey(lfp: Signal, rest: Intervals, params: RippleParams) -> Iterator[Floats]:
    """Short pieces of the signal, spread evenly through rest."""
    within = searchable(lfp, rest, params)
    ends_s = np.cumsum(within.durations_s)
    for elapsed_s in np.linspace(0, within.total_s, _SURVEY_PIECES, endpoint=False):
        piece = min(int(ends_s.searchsorted(elapsed_s, "right")), len(within) - 1)
        stop_s = within.stop_s[piece]
        start_s = max(min(stop_s - (ends_s[piece] - elapsed_s), stop_s - _SURVEY_S), within.start_s[piece])
        first = int(lfp.row_of(start_s))
        yield lfp.read(first, first + max(int(min(_SURVEY_S, stop_s - start_s) * lfp.rate_hz), 2))


def _burstiness(lfp: Signal, rest: Intervals, params: RippleParams) -> float:
    """How far the highest ripple power lies above its median, on the best channel."""
    fade = round(2 / params.transition_hz * _POWER_RATE_HZ)
    pieces = [
        band_envelope(piece, params.band_hz, lfp.rate_hz, params.transition_hz, _POWER_RATE_HZ)[0][
            :, fade:-fade:4
        ]
        for piece in _survey(lfp, rest, params)
        if len(piece) > 0.5 * lfp.rate_hz
    ]
    if not pieces:
        return 0.0
    median, top = np.percentile(np.concatenate(pieces, axis=1), (50, 99.5), axis=1)
    return float((top / np.where(median > 0, median, np.inf)).max())
