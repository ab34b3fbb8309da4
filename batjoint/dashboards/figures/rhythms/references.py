"""The wing beat, the LFP's fluctuations and theta; and what the figures of phase share."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from batjoint.analysis.rhythms.lfp_cycles import CHANGE_STEP_HZ
from batjoint.analysis.rhythms.lfp_trace import MAX_LAG_S
from batjoint.analysis.signals.filters import bandpass
from batjoint.analysis.stats import circular
from batjoint.dashboards.figures.base import COLOURS, figure, panels, say_empty
from batjoint.schemas.rhythms.references import LfpCycle, ThetaBout, Wingbeat
from batjoint.schemas.step import Key
from batjoint.timeseries import Floats

REFERENCE_NAMES = {"wingbeat": "wing beat", "lfp": "LFP"}
REFERENCE_COLOURS = {"wingbeat": COLOURS[1], "lfp": COLOURS[0]}
_EXAMPLE_S = 3.0


def blank(why: str) -> Figure:
    canvas, axes = panels()
    say_empty(axes[0, 0], why)
    return canvas


def phase_axis(axes: Axes, reference: str, vertical: bool = False) -> None:
    """Two cycles, in degrees."""
    side = "y" if vertical else "x"
    label = (
        f"{'Wing-beat' if reference == 'wingbeat' else 'LFP'} phase (°{'' if vertical else '; 0 = trough'})"
    )
    axes.set(**{f"{side}lim": (0, 720), f"{side}ticks": range(0, 721, 180), f"{side}label": label})


def two_cycles(values: Floats) -> tuple[Floats, Floats]:
    """Bin centres in degrees and the values, both for two cycles."""
    degrees = np.degrees(circular.bin_centres(len(values)))
    return np.r_[degrees, degrees + 360], np.tile(values, 2)


def phase_bars(axes: Axes, heights: Floats, reference: str, label: str) -> None:
    edges = np.linspace(0, 720, 2 * len(heights) + 1)
    axes.stairs(
        np.nan_to_num(np.tile(heights, 2)), edges, fill=True, color=REFERENCE_COLOURS[reference], alpha=0.7
    )
    axes.set_ylabel(label)
    axes.locator_params("y", integer=heights.dtype.kind == "i")
    phase_axis(axes, reference)


def band(
    axes: Axes,
    x: Floats,
    mean: Floats,
    error: Floats,
    colour: str,
    label: str | None = None,
    style: str = "-",
) -> None:
    """A mean with a shaded error around it."""
    axes.plot(x, mean, style, color=colour, label=label, lw=1.3)
    axes.fill_between(x, mean - error, mean + error, color=colour, alpha=0.25, lw=0)


def mean_band(axes: Axes, x: Floats, rows: Any, colour: str, label: str | None = None) -> None:
    """The mean of the rows, with its standard error."""
    table = pd.DataFrame(list(rows))
    band(axes, x, table.mean().to_numpy(), table.sem().fillna(0).to_numpy(), colour, label)


def centred_lags_s(n_samples: int, step_s: float) -> Floats:
    return (np.arange(n_samples) - n_samples // 2) * step_s


def verdict_text(row: Any) -> str:
    """A row's p-value, starred if it is significant."""
    return (
        "not tested"
        if pd.isna(row["p_value"])
        else f"p = {row['p_value']:.3f}{' *' if row['is_significant'] else ''}"
    )


def counts_axis(axes: Axes, label: str) -> None:
    axes.set_ylabel(label)
    axes.locator_params("y", integer=True)


def title(axes: Axes, text: str) -> None:
    axes.set_title(text, size=9, loc="left")


def legend(axes: Axes) -> None:
    if axes.get_legend_handles_labels()[0]:
        low, high = axes.get_ylim()
        if axes.get_yscale() == "linear":
            axes.set_ylim(low, high + 0.25 * (high - low))
        axes.legend(frameon=False, fontsize=8, loc="upper right")


@figure(Wingbeat, scope="session")
def wingbeat_frequency(key: Key) -> Figure:
    """The wing beat.

    The spectrum in flight with the band that gives the phase, and each flight's frequency by two measures.
    """
    day = (Wingbeat & key).fetch1()
    if day["spectrum"] is None or not np.nansum(day["spectrum"][1]) > 0:
        return blank(day["reason"])
    canvas, ((left, right),) = panels(1, 2)
    frequency_hz, power = day["spectrum"][:, (day["spectrum"][0] >= 1) & (day["spectrum"][0] <= 25)]
    left.semilogy(frequency_hz, power, color=COLOURS[1])
    left.set(xlabel="Frequency (Hz)", ylabel="Power (g²/Hz)")
    if day["reason"]:
        say_empty(right, day["reason"])
        return canvas
    left.axvspan(day["band_low_hz"], day["band_high_hz"], color="0.9", zorder=0)
    title(left, f"{day['frequency_hz']:.2f} Hz, from the {day['source']}")
    flights = (Wingbeat.Frequency & key).frame()
    right.axline((day["frequency_hz"],) * 2, slope=1, color="0.7", lw=1)
    right.plot(flights.hilbert_frequency_hz, flights.spectral_frequency_hz, ".", color=COLOURS[1])
    right.set(xlabel="Hilbert frequency (Hz)", ylabel="Spectral frequency (Hz)")
    title(right, f"{flights.spectral_frequency_hz.count()} flights")
    return canvas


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


@figure(ThetaBout, scope="session")
def theta_bouts(key: Key) -> Figure:
    """Theta.

    The duration of bouts, and each flight's rise in theta at take-off against its ratio of theta to delta.
    """
    canvas, ((left, right),) = panels(1, 2)
    bouts, flights = (
        (ThetaBout.Event & key).frame(),
        (ThetaBout.Takeoff & key & "theta_gain is not null").frame(),
    )
    if bouts.empty:
        say_empty(left, (ThetaBout & key).fetch1("reason") or "no theta bouts")
    else:
        left.hist(bouts.stop_s - bouts.start_s, 20)
        left.set_xlabel("Duration (s)")
        counts_axis(left, "Bouts")
    if flights.empty:
        say_empty(right, "no flight has LFP around its take-off")
        return canvas
    for chosen, label, colour in ((True, "significant rise", COLOURS[1]), (False, "other flights", "0.5")):
        rows = flights[flights.is_significant.fillna(False) == chosen]
        right.plot(rows.median_ratio, rows.theta_gain, ".", color=colour, label=label)
    right.axvline((ThetaBout & key).fetch1("parameters")["min_flight_ratio"], color="0.7", ls="--")
    right.set(xlabel="Median theta / delta in flight", ylabel="Theta after / before take-off")
    legend(right)
    return canvas
