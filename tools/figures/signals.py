"""Draws the figure of docs/methods/signals.md from a simulated signal."""

import numpy as np
from simulated_lab import save

import batjoint as bj
from batjoint.analysis.signals import filters, spectra

RATE_HZ = 500

if __name__ == "__main__":
    rng, time_s = np.random.default_rng(0), np.arange(60 * RATE_HZ) / RATE_HZ
    rhythm_uv = 40 * (1.2 + np.sin(2 * np.pi * 0.6 * time_s)) * np.sin(2 * np.pi * 8 * time_s)
    frequency_hz = np.fft.rfftfreq(len(time_s), 1 / RATE_HZ)
    noise = np.fft.irfft(np.fft.rfft(rng.normal(size=len(time_s))) / np.maximum(frequency_hz, 1) ** 0.7)
    lfp_uv = rhythm_uv + 45 * noise / noise.std()
    band_uv = filters.bandpass(lfp_uv, (5, 12), RATE_HZ)

    canvas, axes = bj.panels(1, 2, size=(4.4, 2.8), width_ratios=[1.6, 1])
    (trace, power), shown = axes.flat, slice(10 * RATE_HZ, 12 * RATE_HZ)
    trace.plot(time_s[shown], lfp_uv[shown], color="0.7", lw=0.7, label="signal")
    trace.plot(time_s[shown], band_uv[shown], label="5 to 12 Hz")
    trace.plot(time_s[shown], np.abs(filters.analytic(band_uv))[shown], label="envelope")
    trace.set(xlabel="time (s)", ylabel="voltage (µV)")
    trace.legend(frameon=False, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1), fontsize=9)
    frequency_hz, density = spectra.welch([lfp_uv], RATE_HZ, 2.0)
    power.semilogy(frequency_hz[frequency_hz <= 40], density[frequency_hz <= 40])
    power.set(xlabel="frequency (Hz)", ylabel="power (µV²/Hz)")
    save(canvas, "signals-filter")
