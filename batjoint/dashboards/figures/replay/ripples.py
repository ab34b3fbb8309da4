"""Single ripples, and those of a day (Forli et al. 2025, Extended Data Figure 3)."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from batjoint.analysis.signals.filters import bandpass
from batjoint.dashboards.figures.base import COLOURS, day_of, empty, figure, panels, say_empty
from batjoint.schemas.replay.ripples import Ripple
from batjoint.schemas.signals.recordings import Lfp
from batjoint.schemas.step import Key
from batjoint.timeseries import Floats, Ints, Signal

MAX_TRACES = 16


def searched_lfp(key: Key) -> Signal:
    stream = (Ripple & key).fetch1("lfp_stream")
    return (Lfp & key).joined(stream)[stream]


def draw_ripple_band(axes: Axes, key: Key, channel: int, zero_s: float, span_s: tuple[float, float]) -> None:
    """One channel as recorded and in the ripple band, with the ripples marked. Time counts from `zero_s`."""
    lfp = searched_lfp(key)
    n_samples = round((span_s[1] - span_s[0]) * lfp.rate_hz)
    lag_s, raw = (
        span_s[0] + np.arange(n_samples) / lfp.rate_hz,
        lfp.window(zero_s + span_s[0], n_samples, [channel])[:, 0],
    )
    known = np.isfinite(raw)
    if known.sum() < 10:
        say_empty(axes, "No LFP at this time")
        return
    raw = raw - raw[known].mean()
    band = bandpass(np.nan_to_num(raw), (Ripple & key).fetch1("parameters")["band_hz"], lfp.rate_hz)
    axes.plot(lag_s, raw, color="0.7", lw=0.6)
    axes.plot(lag_s, np.where(known, band, np.nan), color="k", lw=0.7)
    ripple_s = (Ripple & key).times() - zero_s
    ripple_s = ripple_s[(ripple_s > span_s[0]) & (ripple_s < span_s[1])]
    axes.plot(
        ripple_s,
        np.ones(len(ripple_s)),
        "v",
        color=COLOURS[1],
        transform=axes.get_xaxis_transform(),
        clip_on=False,
    )
    axes.set(ylabel=f"Channel {channel} (µV)", xlim=span_s)


def _draw_channels(axes: Axes, lag_s: Floats, values_uv: Floats, channels: Ints) -> None:
    shown = np.unique(np.linspace(0, len(channels) - 1, MAX_TRACES).round().astype(int))
    traces = values_uv[:, shown] - np.nanmedian(values_uv[:, shown], axis=0)
    gap_uv = float(f"{max(np.nanmax(np.abs(traces)) * 0.7, 1):.1g}")
    axes.plot(lag_s, traces + gap_uv * np.arange(len(shown)), color="k", lw=0.6)
    axes.set_yticks(gap_uv * np.arange(len(shown)), channels[shown])
    axes.set(ylabel=f"Channel ({gap_uv:g} µV apart)", xlim=lag_s[[0, -1]])


@figure(Ripple.Event, "event")
def ripple_event(key: Key) -> Figure:
    """One ripple across the channels, and in the ripple band where it is largest."""
    day, event = day_of(key), (Ripple.Event & key).fetch1()
    lfp, channels = searched_lfp(day), (Ripple & day).fetch1("channels")
    half = round(0.15 * lfp.rate_hz)
    lag_s = np.arange(-half, half + 1) / lfp.rate_hz
    canvas, axes = panels(2, 1, (5.0, 2.6), sharex=True, height_ratios=(3, 1))
    _draw_channels(axes[0, 0], lag_s, lfp.window(event["time_s"] + lag_s[0], len(lag_s), channels), channels)
    draw_ripple_band(axes[1, 0], day, event["channel"], event["time_s"], (lag_s[0], lag_s[-1]))
    axes[0, 0].set_title(
        f"{event['time_s']:.3f} s: power {event['power_z']:.1f} SD, profile r = {event['profile_correlation']:.2f}"
    )
    axes[1, 0].set_xlabel("Time from ripple (s)")
    return canvas


@figure(Ripple, "session")
def ripple_overview(key: Key) -> Figure:
    """The mean ripple across the channels, each ripple's size and shape, and when they came."""
    key = day_of(key)
    row, events = (Ripple & key).fetch1(), (Ripple.Event & key).frame()
    if not len(events):
        return empty(row["reason"] or "no ripples")
    canvas, ((profile, quality, times),) = panels(1, 3, (3.6, 3.4))
    mean_uv = row["profile_uv"].load()
    _draw_channels(
        profile,
        (np.arange(len(mean_uv)) - len(mean_uv) // 2) / searched_lfp(key).rate_hz,
        mean_uv,
        row["channels"],
    )
    profile.set(xlabel="Time from peak (s)", title=f"Mean of {row['n_candidates']} candidates")
    for is_strong, label in ((True, "strong"), (False, "other")):
        chosen = events[events.is_strong == is_strong]
        quality.plot(chosen.power_z, chosen.profile_correlation, ".", ms=3, label=f"{len(chosen)} {label}")
    quality.set(xlabel="Ripple power (SD)", ylabel="Correlation with the mean")
    quality.set_title(f"{len(events)} ripples" + "; profile unreliable" * (not row["is_profile_reliable"]))
    quality.legend(frameon=False)
    searched = (Ripple & key).searched()
    edges_s = np.linspace(searched.start_s[0], searched.stop_s[-1], 21)
    minutes = np.diff(searched.elapsed(edges_s)) / 60
    times.stairs(
        np.histogram(events.time_s, edges_s)[0] / np.where(minutes > 0, minutes, np.nan),
        edges_s / 60,
        fill=True,
    )
    times.set(xlabel="Session time (min)", ylabel="Ripples per minute of rest")
    return canvas
