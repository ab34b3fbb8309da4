"""Echo responses, 3D tuning, sound groups and gamma, in the manner of Kothari et al. 2018, Figures 3 to 6."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from batjoint.analysis.signals.correlograms import correlogram
from batjoint.analysis.sonar.echo_tuning import UNITS
from batjoint.dashboards.figures.base import COLOURS, RATE_COLOURS, day_of, figure, panels, say_empty
from batjoint.dashboards.figures.place.rate_maps import empty
from batjoint.dashboards.figures.sonar.vocalizations import KINDS
from batjoint.population.place.rate_maps import described
from batjoint.population.sonar import echo_tuning
from batjoint.schemas.sonar.echo_tuning import EchoResponse, EchoTuning, SoundGroupTuning
from batjoint.schemas.sonar.gamma import GammaPower
from batjoint.schemas.step import Key
from batjoint.schemas.units.ensemble import Ensemble
from batjoint.timeseries import Floats, UnitId

LABELS = {"range": "Range (m)", "azimuth": "Azimuth (°)", "elevation": "Elevation (°)"}
SCALES = {"range": 1.0, "azimuth": 180 / np.pi, "elevation": 180 / np.pi}
_NOT_INCLUDED = "this unit is not in the analysis"
_MAX_RASTER_ROWS = 1500


def _p(row: Key) -> str:
    return "not tested" if row["p_value"] is None else f"p = {row['p_value']:.3f}"


@figure(EchoResponse, scope="unit")
def unit_echo_response(key: Key) -> Figure:
    """A unit's spikes after each call, sorted by echo delay, and its latencies to calls and echoes."""
    day, cells = day_of(key), (EchoResponse.Cell & key).to_dicts()
    first = (EchoResponse & day).first_echoes()
    if not cells or first.empty:
        return empty(cells[0]["reason"] if cells else _NOT_INCLUDED)
    unit = UnitId(key["group_id"], key["unit_id"])
    spike_s = (Ensemble & day).spikes(units=[unit])[unit]
    canvas, ((raster, *histograms),) = panels(1, 3, size=(3.5, 3.0))
    shown = first.iloc[:: len(first) // _MAX_RASTER_ROWS + 1].sort_values("delay_s")
    bounds = np.searchsorted(spike_s, shown.time_s.to_numpy()[:, None] + [-0.03, 0.05])
    lags_s = [spike_s[a:b] - call_s for (a, b), call_s in zip(bounds, shown.time_s, strict=True)]
    rows = np.arange(len(shown))
    raster.scatter(
        1e3 * np.concatenate(lags_s), np.repeat(rows, list(map(len, lags_s))), 2, "k", linewidths=0
    )
    raster.axvline(0, color=COLOURS[1], label="call")
    raster.plot(1e3 * shown.delay_s, rows, color=COLOURS[2], label="first echo")
    raster.set(xlabel="Time from the call (ms)", ylabel="Calls, by echo delay", xlim=(-30, 50))
    raster.legend(frameon=False, fontsize=8, ncols=2, loc="lower left", bbox_to_anchor=(0, 1))
    for axes, name, event_s in zip(
        histograms, ("call", "first echo"), (first.time_s, first.arrival_s), strict=True
    ):
        lag_s, counts = correlogram(np.sort(event_s), spike_s, bin_s=0.001, max_lag_s=0.04)
        axes.bar(1e3 * lag_s, counts / len(first) / 0.001, 1, color="0.3")
        axes.set(xlabel=f"Time from the {name} (ms)", ylabel="Rate (Hz)")
    histograms[1].sharey(histograms[0])
    histograms[0].set_ylim(0, 1.05 * max(axes.dataLim.y1 for axes in histograms) or 1)
    later = ", answers later echoes" if cells[0]["answers_later_echoes"] else ""
    canvas.suptitle(cells[0]["cell_class"].replace("_", " ").capitalize() + later)
    return canvas


@figure(EchoTuning, scope="unit")
def unit_echo_tuning(key: Key) -> Figure:
    """A unit's spike probability by the range, azimuth and elevation of the first echo."""
    cells = (EchoTuning.Cell & key).to_dicts()
    if not cells or cells[0]["reason"]:
        return empty(f"No profile: {cells[0]['reason']}" if cells else _NOT_INCLUDED)
    canvas, (curves, maps) = panels(2, 3, size=(3.5, 2.8))
    for axes, (name, unit) in zip(curves, UNITS.items(), strict=True):
        row, scale = (getattr(EchoTuning, name.title()) & key).fetch1(), SCALES[name]
        bins = row[f"bins_{unit}"]
        axes.plot(
            scale * bins,
            row["probability"],
            "o",
            color="0.7",
            markerfacecolor="none",
            markersize=4,
            label="plain",
        )
        axes.plot(
            scale * bins, row["adjusted_probability"], "o", color=COLOURS[0], markersize=4, label="adjusted"
        )
        title = _p(row)
        if (best := row[f"best_{name}_{unit}"]) is not None:
            x, chance = np.linspace(bins[0], bins[-1], 200), cells[0]["chance_probability"]
            bump = np.exp(-0.5 * ((x - best) / row[f"sd_{unit}"]) ** 2)
            axes.plot(scale * x, chance + (row["peak_probability"] - chance) * bump, color=COLOURS[0])
            title = (f"best {best:.2f} m, " if unit == "m" else f"best {scale * best:.0f}°, ") + title
        axes.set(xlabel=LABELS[name], ylabel="Spike probability", ylim=0, title=title)
    curves[0].legend(frameon=False, fontsize=8)
    planes = (EchoTuning.Plane & key).to_dicts()[::-1]
    top = max(np.nan_to_num(plane["probability"]).max() for plane in planes) or 1
    for axes, plane in zip(maps, planes, strict=True):
        across, up = plane["plane"].split("_")
        x, y = SCALES[across] * plane["row_centres"], SCALES[up] * plane["column_centres"]
        image = axes.pcolormesh(
            x, y, plane["probability"].T, cmap=RATE_COLOURS, vmin=0, vmax=top, shading="nearest"
        )
        axes.set(xlabel=LABELS[across], ylabel=LABELS[up])
    canvas.colorbar(image, ax=maps[-1], label="Spike probability")
    return canvas


def _draw_envelopes(axes: Axes, rows: pd.DataFrame, event: str) -> None:
    """The mean and SEM over rows of the gamma envelope, for both kinds of call."""
    rows = rows[rows.lags_s.notna()]
    if rows.empty:
        return say_empty(axes, f"no clean LFP around {event}s")
    lag_s = rows.lags_s.iloc[0]
    for kind, (label, colour) in KINDS.items():
        curves = pd.DataFrame(_on_lags(rows, kind, lag_s))
        axes.plot(1e3 * lag_s, curves.mean(), color=colour, label=label)
        axes.fill_between(
            1e3 * lag_s,
            curves.mean() - curves.sem(),
            curves.mean() + curves.sem(),
            color=colour,
            alpha=0.25,
            linewidth=0,
        )
    axes.set(xlabel=f"Time from the {event} (ms)", ylabel="Gamma envelope (µV)", ylim=0)
    axes.legend(frameon=False, fontsize=8)


def _on_lags(rows: pd.DataFrame, kind: str, lag_s: Floats) -> Floats:
    curves = zip(rows.lags_s, rows[f"{kind}_envelope_uv"], strict=True)
    return np.array([np.interp(lag_s, own_s, envelope) for own_s, envelope in curves])


@figure(SoundGroupTuning, scope="unit")
def unit_sound_groups(key: Key) -> Figure:
    """A unit's range tuning, and the gamma around its spikes, in sound groups and single calls."""
    cells = (SoundGroupTuning.Cell & key).to_dicts()
    if not cells or cells[0]["reason"]:
        return empty(cells[0]["reason"] if cells else "this unit has no echo profile")
    canvas, ((tuning, gamma),) = panels(1, 2, size=(4.0, 3.0))
    shift, width = ((part & key).fetch1() for part in (SoundGroupTuning.Shift, SoundGroupTuning.Width))
    for kind, (label, colour) in KINDS.items():
        tuning.plot(
            cells[0][f"{kind}_bins_m"], cells[0][f"{kind}_probability"], ".-", color=colour, label=label
        )
        if shift[f"{kind}_range_m"] is not None:
            tuning.axvline(shift[f"{kind}_range_m"], color=colour, linestyle=":")
    tuning.set(
        xlabel="Range (m)", ylabel="Spike probability", ylim=0, title=f"shift {_p(shift)}, width {_p(width)}"
    )
    tuning.legend(frameon=False, fontsize=8, loc="upper right")
    _draw_envelopes(gamma, (GammaPower.Cell & key).frame(), "spike")
    return canvas


@figure(GammaPower, scope="session")
def session_gamma(key: Key) -> Figure:
    """The screen for wing-beat artefact, and gamma around calls on the channels that pass."""
    channels = (GammaPower.Channel & key).frame()
    canvas, ((screen, envelopes),) = panels(1, 2, size=(4.0, 2.9))
    screen.scatter(channels.index, channels.artefact_db, 16, np.where(channels.is_clean, COLOURS[2], "0.6"))
    screen.axhline((GammaPower & key).fetch1("parameters")["max_artefact_db"], color="k", linestyle=":")
    screen.set(xlabel="Channel", ylabel="Wing-beat band over gamma (dB)")
    screen.locator_params("x", integer=True)
    _draw_envelopes(envelopes, channels, "call")
    return canvas


@figure(EchoTuning, scope="experiment")
def echo_tuned_cells(analyses: Any) -> Figure:
    """Cell classes, and the centres, widths and stability of echo fields."""
    canvas, ((classes, centres, halves), widths) = panels(2, 3, size=(3.6, 2.9))
    counts = (
        described(EchoResponse.Cell, analyses)
        .cell_class.value_counts()
        .reindex(echo_tuning.CLASSES, fill_value=0)
    )
    classes.barh(
        [name.replace("_", " ") for name in counts.index][::-1], counts.to_numpy()[::-1], color="0.4"
    )
    classes.set_xlabel("Cells")
    fields = echo_tuning.echo_fields(analyses)
    tuned = fields[fields.is_significant.fillna(False).astype(bool)].dropna(subset="best")
    for axes, name in zip(widths, UNITS, strict=True):
        values = SCALES[name] * tuned.half_width[tuned.dimension == name].astype(float)
        if values.empty:
            say_empty(axes, f"no cell tuned to {name}")
            continue
        axes.hist(values, np.linspace(0, 1.05 * values.max(), 16), color="0.4")
        axes.set(xlabel=f"Half width, {LABELS[name].lower()}", ylabel="Cells")
        axes.locator_params("y", integer=True)
    best = (
        tuned.pivot(index=echo_tuning.UNIT, columns="dimension", values="best")
        .reindex(columns=list(UNITS))
        .dropna()
    )
    if len(best):
        elevation = np.degrees(best.elevation)
        dots = centres.scatter(np.degrees(best.azimuth), best["range"], 30, elevation, cmap=RATE_COLOURS)
        centres.set(
            xlabel="Best azimuth (°)", ylabel="Best range (m)", ylim=0, title=f"{len(best)} cells tuned in 3D"
        )
        canvas.colorbar(dots, label="Best elevation (°)")
    else:
        say_empty(centres, "no cell tuned in 3D")
    ranges = tuned[tuned.dimension == "range"]
    _draw_pairs(
        halves,
        ranges.first_half,
        ranges.second_half,
        ranges.has_changed,
        "Best range, {} half (m)",
        ("first", "second"),
    )
    return canvas


def _draw_pairs(
    axes: Axes, x: pd.Series, y: pd.Series, is_marked: pd.Series, label: str, names: tuple[str, str]
) -> None:
    """One dot per cell against the line of equality, filled if the cell's own test is significant."""
    test = echo_tuning.paired_comparison(y, x)
    if not test["n_pairs"]:
        return say_empty(axes, f"{label.format(names[1])}:\nno cells")
    filled = np.where(is_marked.fillna(False).astype(bool), COLOURS[0], "white")
    axes.scatter(x, y, 22, filled, edgecolors=COLOURS[0], linewidths=0.8)
    limits = (0, 1.1 * max(x.max(), y.max()))
    axes.plot(limits, limits, color="0.7", linewidth=0.8, zorder=0)
    axes.set(
        xlabel=label.format(names[0]), ylabel=label.format(names[1]), xlim=limits, ylim=limits, aspect="equal"
    )
    axes.set_title(f"n = {test['n_pairs']}, signed-rank p = {test['p_value']:.2g}", size=9)


@figure(SoundGroupTuning, scope="experiment")
def sound_group_pairs(analyses: Any) -> Figure:
    """Each cell in sound groups against single calls; filled where its calibrated test is significant."""
    shown = {
        "range_sd_m": ("Range SD, {} (m)", ("single", "group")),
        "best_range_m": ("Best range, {} (m)", ("single", "group")),
        "last_call_probability": ("Spike probability, {} call", ("first", "last")),
    }
    canvas, (axes,) = panels(1, len(shown), size=(3.2, 3.1))
    for one, (measure, labels) in zip(axes, shown.items(), strict=True):
        cells = echo_tuning.compared_cells(measure, analyses)
        _draw_pairs(one, cells.reference, cells.value, cells.is_significant, *labels)
    return canvas


@figure(GammaPower, scope="experiment")
def gamma_at_spikes(analyses: Any) -> Figure:
    """Gamma around echo-evoked spikes, cell by cell, in sound groups and single calls."""
    cells = echo_tuning.compared_cells("gamma_rms_uv", analyses)
    if cells.empty:
        return empty("no cell with an echo profile has clean LFP")
    canvas, ((mean, pairs), maps) = panels(2, 2, size=(3.8, 3.0))
    _draw_envelopes(mean, cells, "spike")
    _draw_pairs(
        pairs, cells.reference, cells.value, cells.is_significant, "Gamma RMS, {} (µV)", ("single", "group")
    )
    lag_s = cells.lags_s.iloc[0]
    envelopes = np.array([_on_lags(cells, kind, lag_s) for kind in KINDS])
    envelopes /= envelopes.max(axis=(0, 2), keepdims=True)
    extent = (1e3 * lag_s[0], 1e3 * lag_s[-1], 0.5, len(cells) + 0.5)
    for axes, values, (label, _) in zip(maps, envelopes, KINDS.values(), strict=True):
        image = axes.imshow(
            values,
            RATE_COLOURS,
            vmin=0,
            vmax=1,
            origin="lower",
            aspect="auto",
            extent=extent,
            interpolation="nearest",
        )
        axes.axvline(0, color="white", linewidth=0.8)
        axes.set(xlabel="Time from the spike (ms)", ylabel="Cell", title=label.capitalize())
        axes.locator_params("y", integer=True)
    canvas.colorbar(image, ax=maps[-1], label="Envelope over the cell's peak")
    return canvas
