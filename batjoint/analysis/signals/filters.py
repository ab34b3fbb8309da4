"""Zero-phase filtering and the analytic signal, along the first axis of a gap-free stretch."""

from functools import lru_cache

import numpy as np
import scipy

from batjoint.errors import InputError
from batjoint.timeseries import Array, Floats


@lru_cache
def band_sections(low_hz: float, high_hz: float, rate_hz: float, order: int = 4) -> Floats:
    """A Butterworth band-pass as second-order sections."""
    if not 0 < low_hz < high_hz < rate_hz / 2:
        raise InputError(
            f"A signal sampled at {rate_hz:g} Hz cannot be filtered to {low_hz:g}-{high_hz:g} Hz. "
            "Choose a band below half the rate, or check the stream's rate_hz."
        )
    return scipy.signal.butter(order, (low_hz, high_hz), "bandpass", fs=rate_hz, output="sos")


def bandpass(values: Floats, band_hz: tuple[float, float], rate_hz: float, order: int = 4) -> Floats:
    """A Butterworth filter run forward and backward, so that it adds no delay."""
    sections = band_sections(band_hz[0], band_hz[1], rate_hz, order)
    padding = min(round(3 * rate_hz / band_hz[0]), len(values) - 1)
    return scipy.signal.sosfiltfilt(sections, values, axis=0, padlen=padding)


def analytic(values: Floats) -> Array:
    """The Hilbert analytic signal: its modulus is the envelope, and its angle is 0 at a peak."""
    return np.asarray(scipy.signal.hilbert(values, scipy.fft.next_fast_len(len(values)), axis=0))[
        : len(values)
    ]


def band_envelope(
    values: Floats, band_hz: tuple[float, float], rate_hz: float, transition_hz: float, min_rate_hz: float
) -> tuple[Floats, float]:
    """The Hilbert envelope of a band as channels x samples, and its rate, which is `min_rate_hz` or a bit more.

    One transform filters, and a much shorter one gives the envelope, so this is far quicker than `bandpass`
    and `analytic`. The gain falls to zero over `transition_hz` on each side of the band. The first and last
    `2 / transition_hz` seconds are faded and should not be used.
    """
    band_sections(band_hz[0], band_hz[1], rate_hz)
    n_padded = scipy.fft.next_fast_len(len(values), real=True)
    padded = np.zeros((values.shape[1], n_padded), dtype=np.float32)
    signal_part = padded[:, : len(values)]
    signal_part[:] = values.T
    signal_part -= signal_part.mean(axis=1, keepdims=True)
    fade = np.sin(np.linspace(0, np.pi / 2, min(round(rate_hz / transition_hz), len(values) // 2))) ** 2
    signal_part[:, : len(fade)] *= fade
    signal_part[:, len(values) - len(fade) :] *= fade[::-1]

    hz = scipy.fft.rfftfreq(n_padded, 1 / rate_hz)
    outside = np.maximum(band_hz[0] - hz, hz - band_hz[1]) / transition_hz
    kept = np.flatnonzero(outside < 1)
    n_out = scipy.fft.next_fast_len(max(len(kept), int(np.ceil(n_padded * min_rate_hz / rate_hz))))
    gain = np.cos(np.pi / 2 * np.maximum(outside[kept], 0)) ** 2 * (2 * n_out / n_padded)
    band = scipy.fft.rfft(padded)[:, kept[0] : kept[-1] + 1] * gain.astype(np.float32)
    envelope = np.abs(scipy.fft.ifft(band, n_out, overwrite_x=True))
    return envelope[:, : int(np.ceil(len(values) * n_out / n_padded))], rate_hz * n_out / n_padded
