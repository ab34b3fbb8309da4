"""Zero-phase filtering and the analytic signal, along the first axis of a gap-free stretch."""

from functools import lru_cache

import numpy as np
from scipy import fft, signal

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
    return signal.butter(order, (low_hz, high_hz), "bandpass", fs=rate_hz, output="sos")


def bandpass(values: Floats, band_hz: tuple[float, float], rate_hz: float, order: int = 4) -> Floats:
    """A Butterworth filter run forward and backward, so that it adds no delay."""
    sections = band_sections(band_hz[0], band_hz[1], rate_hz, order)
    padding = min(round(3 * rate_hz / band_hz[0]), len(values) - 1)
    return signal.sosfiltfilt(sections, values, axis=0, padlen=padding)


def analytic(values: Floats) -> Array:
    """The Hilbert analytic signal: its modulus is the envelope, and its angle is 0 at a peak."""
    return np.asarray(signal.hilbert(values, fft.next_fast_len(len(values)), axis=0))[: len(values)]
