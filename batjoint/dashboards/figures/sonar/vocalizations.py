"""Calls, the echo model and flight paths, in the manner of Kothari et al. 2018, Figures 1, 2 and 5A-C."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.signal import spectrogram

from batjoint.dashboards.figures.base import COLOURS, RATE_COLOURS, day_of, figure, panels, say_empty
from batjoint.population.sonar import echo_tuning
from batjoint.schemas.behaviour.stereotypy import FlightStereotypy
from batjoint.schemas.sessions import EchoObject
from batjoint.schemas.signals.recordings import Audio
from batjoint.schemas.sonar.call_rates import CallRate
from batjoint.schemas.sonar.echoes import EchoEvent, EchoValidation
from batjoint.schemas.sonar.vocalizations import Vocalization, microphones
from batjoint.schemas.step import Key

KINDS = {"single": ("single calls", COLOURS[0]), "group": ("sound groups", COLOURS[1])}
_OBJECT_COLOURS = COLOURS[2:]
_MIN_CALLS = 10  # for a point in a curve


def _by_kind(calls: pd.DataFrame) -> list[tuple[pd.DataFrame, dict[str, Any]]]:
    return [
        (calls[calls.in_sound_group == (kind == "group")], {"label": label, "color": colour})
        for kind, (label, colour) in KINDS.items()
    ]


def _object_colours(day: Key) -> dict[str, str]:
    names = (EchoObject & day).frame().object_id.unique()
    return {name: _OBJECT_COLOURS[k % len(_OBJECT_COLOURS)] for k, name in enumerate(names)}


@figure(Vocalization, scope="session")
def session_calls(key: Key) -> Figure:
    """Calls and sound groups: the busiest bout, and the distribution of intervals."""
    canvas, ((bout, intervals),) = panels(1, 2, size=(4.6, 2.9))
    calls = (Vocalization & key).calls()
    if len(calls) < 2:
        say_empty(bout, (Vocalization & key).fetch1("reason") or "only one call")
        intervals.set_axis_off()
        return canvas
    interval_s = calls.time_s.diff()
    calls["rate_hz"] = 1 / interval_s
    shown = calls[calls.block == calls.block.mode()[0]].iloc[1:]
    bout.plot(shown.time_s, shown.rate_hz, color="0.8", zorder=0)
    for rows, style in _by_kind(shown):
        bout.scatter(rows.time_s, rows.rate_hz, 14, **style)
    bout.set(xlabel="Time (s)", ylabel="1 / interval to the call (Hz)", ylim=0)
    bout.locator_params("x", nbins=5)
    bout.legend(frameon=False, fontsize=8, ncols=2, loc="lower right", bbox_to_anchor=(1, 1))
    intervals.hist(1e3 * interval_s.dropna(), np.geomspace(2, 1000, 70), color="0.4")
    intervals.set(
        xscale="log", xlabel="Interval between calls (ms)", ylabel="Calls", title=f"{len(calls)} calls"
    )
    return canvas


@figure(Vocalization.Call, scope="event")
def call_with_echoes(key: Key) -> Figure:
    """One call's spectrogram, with the echoes that the model predicts."""
    day, call = day_of(key), (Vocalization.Call & key).fetch1()
    canvas, ((axes,),) = panels(size=(7.5, 3.4))
    echoes = (EchoEvent.Echo & key & {"in_beam": True}).frame()
    span_ms = (-5.0, max(40.0, 1e3 * echoes.delay_s.max() + 20 if len(echoes) else 0))
    heard = _loudest_channel(day, call["time_s"], span_ms)
    if heard:
        name, values, rate_hz = heard
        size = max(round(rate_hz / 2000), 8)
        frequency_hz, time_s, power = spectrogram(values, rate_hz, "hann", size, size * 7 // 8, 2 * size)
        level_db = 10 * np.log10(power / power.max() + 1e-12)
        extent = (*(span_ms[0] + 1e3 * time_s[[0, -1]]), 0, frequency_hz[-1] / 1e3)
        image = axes.imshow(level_db, "Greys", origin="lower", aspect="auto", extent=extent, vmin=-60, vmax=0)
        canvas.colorbar(image, label="Level (dB)")
        axes.set(ylabel="Frequency (kHz)", ylim=(0, min(extent[3], 125)))
    else:
        axes.set(yticks=[], ylabel="No audio")
    axes.axvline(0, color=COLOURS[1], label="call emitted" if call["is_emission_time"] else "call arrives")

    colours, places = _object_colours(day), (EchoObject & day).frame()
    microphone_m = microphones(day).get(name) if heard and call["is_emission_time"] else None
    if microphone_m is not None and len(pose := (EchoEvent.Pose & key).frame()):
        direct_m = np.linalg.norm(microphone_m - pose[["x_m", "y_m", "z_m"]].to_numpy())
        direct_s = direct_m / (EchoEvent & day).fetch1("speed_of_sound_mps")
        axes.axvline(1e3 * direct_s, color=COLOURS[1], linestyle="--", label="call at the microphone")
    for echo in echoes.merge(places).itertuples():
        axes.axvline(1e3 * echo.delay_s, color=colours[echo.object_id], label=f"{echo.object_id} at the bat")
        if microphone_m is not None:
            onward = np.linalg.norm(microphone_m - (echo.x_m, echo.y_m, echo.z_m)) / echo.range_m
            style = {"color": colours[echo.object_id], "label": f"{echo.object_id} at the microphone"}
            axes.axvline(1e3 * echo.delay_s * (1 + onward) / 2, linestyle="--", **style)
    where = f", {name[0]} channel {name[1]}" if heard else ""
    axes.set(
        xlabel="Time from the call (ms)",
        xlim=span_ms,
        title=f"Call {call['call_id']} at {call['time_s']:.3f} s{where}",
    )
    axes.legend(fontsize=8, loc="upper right")
    return canvas


def _loudest_channel(day: Key, time_s: float, span_ms: tuple[float, float]) -> Any:
    """The name, samples and rate of the channel with the most high-frequency sound around a call."""
    heard = []
    for stream_id, audio in (Audio & day).signals().items():
        values = audio.window(time_s + span_ms[0] / 1e3, round(np.ptp(span_ms) / 1e3 * audio.rate_hz))
        heard += [
            ((stream_id, k), one, audio.rate_hz) for k, one in enumerate(np.nan_to_num(values).T) if one.std()
        ]
    return max(heard, key=lambda each: np.diff(each[1]).std(), default=None)


@figure(EchoEvent, scope="session")
def echo_model(key: Key) -> Figure:
    """The echo model: one flight's calls and echoes, and the positions that the session's echoes cover."""
    canvas, axes = panels(2, 3, size=(3.7, 3.0))
    heard = (EchoEvent & key).in_beam()
    if heard.empty:
        for one in axes.flat:
            say_empty(one, (EchoEvent & key).fetch1("reason") if one is axes[0, 1] else "")
        return canvas
    (plan, angles, delays), coverage = axes
    calls = (Vocalization & key).calls().merge((EchoEvent.Pose & key).frame())
    bout = calls[calls.block == heard.block.mode()[0]]
    plan.scatter(calls.x_m, calls.y_m, 1, "0.85", rasterized=True)
    plan.quiver(
        bout.x_m,
        bout.y_m,
        bout.aim_x,
        bout.aim_y,
        angles="xy",
        width=0.004,
        headwidth=1,
        headlength=0,
        scale=12,
    )
    for rows, style in _by_kind(bout):
        plan.scatter(rows.x_m, rows.y_m, 12, zorder=3, **style)
    echoes = (
        (EchoEvent.Echo & key & {"call_id": bout.call_id.tolist()}).frame().merge(bout[["call_id", "time_s"]])
    )
    places, colours = (EchoObject & key).frame(), _object_colours(key)
    for name, rows in echoes.groupby("object_id"):
        place = places.merge(rows[["object_id", "placement_id"]].drop_duplicates())
        plan.scatter(place.x_m, place.y_m, 90, colours[name])
        angles.plot(
            rows.time_s, np.degrees(rows.off_axis_rad), ".-", color=colours[name], label=name, markersize=4
        )
        delays.plot(
            rows.time_s[rows.in_beam],
            1e3 * rows.delay_s[rows.in_beam],
            "o",
            color=colours[name],
            markersize=4,
        )
    angles.axhspan(
        0, np.degrees((EchoEvent & key).fetch1("parameters")["beam_width_rad"]) / 2, color="0.92", zorder=0
    )
    plan.set(xlabel="x (m)", ylabel="y (m)", aspect="equal", title="Calls and head aim")
    angles.set(
        xlabel="Time (s)", ylabel="Angle from head aim (°)", ylim=(0, 180), title="Objects; the beam is grey"
    )
    delays.set(
        xlabel="Time (s)",
        ylabel="Echo delay (ms)",
        xlim=angles.get_xlim(),
        ylim=0,
        title="Echoes in the beam",
    )
    plan.legend(frameon=False, fontsize=7)
    if len(colours) <= 8:
        angles.legend(fontsize=7, loc="upper left")

    first = heard[heard.arrival_order == 1]
    measures = {
        "Range (m)": first.range_m,
        "Azimuth (°)": np.degrees(first.azimuth_rad),
        "Elevation (°)": np.degrees(first.elevation_rad),
    }
    for one, (label, values) in zip(coverage, measures.items(), strict=True):
        one.hist(values, 25, color="0.4")
        one.set(xlabel=label, ylabel="First echoes")
    return canvas


@figure(EchoValidation, scope="session")
def located_sounds(key: Key) -> Figure:
    """Calls and echoes located on the microphone array, against the echo model."""
    canvas, ((plan, errors),) = panels(1, 2, size=(4.0, 3.4))
    sounds = (EchoValidation.Sound & key).frame()
    if sounds.empty:
        say_empty(plan, (EchoValidation & key).fetch1("reason"))
        errors.set_axis_off()
        return canvas
    places, array = (EchoObject & key).frame(), (Audio.Microphone & key).frame()
    plan.scatter(array.x_m, array.y_m, 25, "0.5", marker="s", label="microphones")
    plan.scatter(places.x_m, places.y_m, 130, facecolor="none", edgecolor="k", label="objects")
    for name, rows in sounds.groupby("sound"):
        plan.scatter(rows.x_m, rows.y_m, 10, label=f"located {name}")
        errors.ecdf(100 * rows.error_m, label=f"{name} (n = {len(rows)})")
    plan.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    errors.set(xlabel="Distance from the model (cm)", ylabel="Share of sounds", xlim=0)
    canvas.legend(
        *plan.get_legend_handles_labels(), frameon=False, fontsize=8, ncols=4, loc="outside upper left"
    )
    errors.legend(frameon=False, fontsize=8)
    return canvas


@figure(FlightStereotypy, scope="session")
def flight_similarity(key: Key) -> Figure:
    """Peak cross-correlation between the occupancy of every two flights."""
    rows = (FlightStereotypy.Projection & key).to_dicts()
    canvas, (axes,) = panels(1, max(len(rows), 1), size=(3.9, 3.2))
    if not rows:
        say_empty(axes[0], (FlightStereotypy & key).fetch1("reason"))
    for one, row in zip(axes, rows, strict=False):
        limit = len(row["flight_ids"]) + 0.5
        image = one.imshow(
            row["similarity"].load(), RATE_COLOURS, vmin=0, vmax=1, extent=(0.5, limit, limit, 0.5)
        )
        one.set(
            xlabel="Flight",
            ylabel="Flight",
            title=f"{row['projection']}: mean {row['mean_similarity'] or np.nan:.2f}",
        )
        one.locator_params(integer=True)
        canvas.colorbar(image, label="Similarity")
    return canvas


@figure(EchoEvent, scope="experiment")
def approach_calls(analyses: Any) -> Figure:
    """How calls change with the range of the nearest object in the beam."""
    table = echo_tuning.calls_by_range(analyses)
    table = table[table.n_calls >= _MIN_CALLS] if len(table) else table
    measures = {
        "median_duration_s": ("Call duration (ms)", 1e3),
        "median_interval_s": ("Call interval (ms)", 1e3),
        "sound_group_fraction": ("Calls in sound groups (%)", 100),
    }
    canvas, (axes,) = panels(1, len(measures))
    for one, (column, (label, scale)) in zip(axes, measures.items(), strict=True):
        if table.empty or table[column].isna().all():
            say_empty(one, f"{label}:\nnot known")
            continue
        one.plot(table.range_m, scale * table[column], "o-")
        one.set(xlabel="Range (m)", ylabel=label, ylim=(0, 1.15 * scale * table[column].max() or 1))
    return canvas


def _draw_rates(axes: Axes, table: pd.DataFrame, x: str, label: str) -> None:
    (line,) = axes.plot(table[x], table.rate_hz, label=label)
    axes.fill_between(
        table[x],
        table.rate_hz - table.sem_hz,
        table.rate_hz + table.sem_hz,
        color=line.get_color(),
        alpha=0.25,
        linewidth=0,
    )


@figure(CallRate, scope="experiment")
def call_rates(analyses: Any) -> Figure:
    """Call rate around take-off, landing, turns and replays, and along flights: mean and SEM of sessions."""
    around, along = (
        echo_tuning.call_rate_around_events(analyses),
        echo_tuning.call_rate_along_flights(analyses),
    )
    shown = {
        "take-off": ["takeoff"],
        "landing": ["landing"],
        "turn": ["turn"],
        "replay": ["sequence_replay", "decoded_replay", "rest"],
    }
    canvas, (axes,) = panels(1, len(shown) + 1, size=(2.7, 2.7))
    for one, (name, events) in zip(axes, shown.items(), strict=False):
        if not around.event.isin(events[:2]).any():
            say_empty(one, f"no {name}\nwith audio")
            continue
        for event, rows in around[around.event.isin(events)].groupby("event"):
            _draw_rates(one, rows, "lag_s", event.replace("_", " ").replace("rest", "random rest"))
        one.axvline(0, color="0.7", linewidth=0.8, zorder=0)
        one.set(xlabel=f"Time from {name} (s)", ylabel="Call rate (Hz)", ylim=0)
        if len(events) > 1:
            one.legend(frameon=False, fontsize=7)
    if along.empty:
        say_empty(axes[-1], "no flight\nwith audio")
        return canvas
    for kind, rows in along.groupby("flight_kind"):
        _draw_rates(axes[-1], rows, "flight_fraction", kind)
    axes[-1].set(xlabel="Share of the flight", ylabel="Call rate (Hz)", ylim=0)
    axes[-1].legend(frameon=False, fontsize=7)
    return canvas


@figure(CallRate, scope="session")
def session_call_rates(key: Key) -> Figure:
    """Call rate around take-off, landing, turns and replays, and along flights."""
    return call_rates(day_of(key))
