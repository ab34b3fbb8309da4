"""The LFP's fluctuations, in the manner of Eliav et al. 2018."""

import numpy as np
from matplotlib.figure import Figure

from batjoint.analysis.rhythms.cycle_steadiness import CHANGE_STEP_HZ
from batjoint.analysis.rhythms.lfp_trace import MAX_LAG_S
from batjoint.analysis.signals.filters import bandpass
from batjoint.dashboards.figures.base import COLOURS, figure, panels, say_empty
from batjoint.dashboards.figures.rhythms.drawing import blank, legend, title, verdict_text
from batjoint.schemas.rhythms.lfp_cycles import LfpCycle
from batjoint.schemas.step import Key

_EXAMPLE_S = 3.0


@figure(LfpCycle, scope="session")
def lfp_fluctuations(key: Key) -> Figure:
    """The LFP's cycles.

    A stretch with its troughs; the spectrum; how much frequency changes between the cycles of a bout, against
    the 95% range of permuted cycles; and the other channels' cross-correlation with the chosen one.
    """
    step, cycles = LfpCycle & key, LfpCycle.Cycle & key
    day = step.fetch1()
    if day["reason"]:
        return blank(day["reason"])
    canvas, ((example, spectrum), (changes, channels)) = panels(2, 2, size=(4.2, 2.6))
    trace, spans = step.trace(), step.reference().valid.bridged(1.0)
    start_s = float(spans.start_s[np.argmax(spans.durations_s)])
    raw = trace.window(start_s - _EXAMPLE_S, round(3 * _EXAMPLE_S * trace.rate_hz))[:, 0]
    time_s = start_s - _EXAMPLE_S + np.arange(len(raw)) / trace.rate_hz
    raw -= np.nanmean(raw)
    passed = np.where(
        np.isnan(raw), np.nan, bandpass(np.nan_to_num(raw), day["parameters"]["band_hz"], trace.rate_hz)
    )
    shown = (time_s >= start_s) & (time_s <= start_s + _EXAMPLE_S)
    trough_s = (
        (cycles & f"start_s >= {start_s} and start_s < {start_s + _EXAMPLE_S}").frame("start_s").start_s
    )
    example.plot(time_s[shown], raw[shown], color="0.75", lw=0.6)
    example.plot(time_s[shown], passed[shown], color=COLOURS[0])
    example.plot(trough_s, np.interp(trough_s, time_s, passed), "^", color="k", ms=4)
    example.set(xlabel="Time (s)", ylabel="LFP (µV)")

    frequency_hz, active, rest = day["spectrum"][:, (day["spectrum"][0] >= 0.5) & (day["spectrum"][0] <= 30)]
    for power, label, colour in ((active, day["during"], COLOURS[0]), (rest, "rest", "0.5")):
        if np.isfinite(power).all():
            spectrum.semilogy(frequency_hz, power, label=label, color=colour)
    spectrum.set(xlabel="Frequency (Hz)", ylabel="Power (µV²/Hz)")
    title(spectrum, f"rhythm at {day['peak_hz']:.2f} Hz" if day["peak_hz"] else "no rhythm")
    legend(spectrum)

    row = (LfpCycle.Variability & key & {"band_id": 1}).fetch1()
    if row["reason"]:
        say_empty(changes, row["reason"])
    else:
        observed, low, high = row["cumulative_fraction"]
        change_hz = CHANGE_STEP_HZ * np.arange(1, len(observed) + 1)
        changes.fill_between(change_hz, low, high, color="0.75", label="permuted")
        changes.plot(change_hz, observed, label="recorded")
        changes.set(xlim=(0, 8), xlabel="Change between cycles (Hz)", ylabel="Cumulative share")
        title(changes, f"against permuted cycles: {verdict_text(row)}")
        legend(changes)

    others = (
        LfpCycle.Channel & key & f"channel != {day['best_channel']}" & "correlation is not null"
    ).frame()
    if others.empty:
        say_empty(channels, "only one channel")
    else:
        curves = np.array(list(others.cross_correlation[:: -(-len(others) // 16)]))
        channels.plot(
            np.linspace(-MAX_LAG_S, MAX_LAG_S, curves.shape[1]), curves.T, color=COLOURS[0], lw=0.8, alpha=0.6
        )
        channels.set(xlabel="Lag (s)", ylabel=f"Correlation with channel {day['best_channel']}")
    return canvas
