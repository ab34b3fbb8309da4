"""Phase precession, in the manner of Figure 3f of Forli et al. 2025 and Figure 4 of Eliav et al. 2018."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from batjoint.analysis.rhythms.phase_autocorrelation import LAG_CYCLES, RELATIVE_FREQUENCY
from batjoint.dashboards.figures.animals import Animals, animal_means
from batjoint.dashboards.figures.base import COLOURS, RATE_COLOURS, figure, panels, say_empty
from batjoint.dashboards.figures.rhythms.drawing import (
    REFERENCE_COLOURS,
    REFERENCE_NAMES,
    band,
    blank,
    centred_lags_s,
    legend,
    mean_band,
    phase_axis,
    title,
    verdict_text,
)
from batjoint.dashboards.figures.rhythms.oscillation import mirrored
from batjoint.population.rhythms.cells import passing_fractions, rows_of, tested_cells
from batjoint.population.rhythms.precession import CORRELATIONS, excess_correlations, half_contrast
from batjoint.schemas.rhythms.precession import PhasePrecession
from batjoint.schemas.step import Key

_MAX_PATHS = 2


@figure(PhasePrecession, scope="unit")
def unit_precession(key: Key) -> Figure:
    """A unit's phase along its paths.

    One row for each reference: the two paths with the most spikes, with the line fitted in each field; and
    the autocorrelation of its unwrapped phases, whose peaks come before whole cycles if it precesses.
    A solid line is significant, and a path's p-value is corrected for its fields.
    """
    cells = (PhasePrecession.Cell & key).to_dicts()[::-1]
    if not cells:
        return blank((PhasePrecession & key).fetch1("reason") or "this unit is not in the analysis")
    paths = (PhasePrecession.Path & key & "spike_phases is not null").frame()
    shown = sorted(paths.groupby("path_id").n_spikes.sum().astype(int).nlargest(_MAX_PATHS).index)
    canvas, axes = panels(len(cells), len(shown) + 1, size=(3.7, 2.6))
    for cell, row in zip(cells, axes, strict=True):
        name = {"reference": cell["reference"]}
        for one, path_id in zip(row, shown, strict=False):
            _draw_path(one, key | name | {"path_id": path_id})
        lags = (PhasePrecession.Autocorrelation & key & name).fetch1()
        if lags["phase_autocorrelogram"] is None:
            say_empty(row[-1], f"{REFERENCE_NAMES[cell['reference']]}: {lags['reason']}")
            continue
        counts = mirrored(lags["phase_autocorrelogram"])
        row[-1].fill_between(
            mirrored(LAG_CYCLES, -1),
            counts,
            step="mid",
            color=REFERENCE_COLOURS[cell["reference"]],
            alpha=0.7,
            lw=0,
        )
        row[-1].vlines(np.arange(-4, 5), 0, counts.max(), "0.3", ":", lw=0.8)
        row[-1].set(xlabel=f"Lag (cycles of the {REFERENCE_NAMES[cell['reference']]})", ylabel="Spike pairs")
        title(row[-1], f"{verdict_text(lags)}; over all tests {verdict_text(cell)}")
    return canvas


def _draw_path(axes: Axes, key: Key) -> None:
    path = (PhasePrecession.Path & key).fetch1()
    if path["spike_phases"] is None:
        return say_empty(axes, path["reason"])
    _draw_spikes(axes, path, "Distance from take-off (m)")
    position_m = path["spike_phases"][0]
    for field in (PhasePrecession.Field & key & "slope_rad_per_m is not null").to_dicts():
        ends_m = np.array([field["field_start_m"], field["field_stop_m"]])
        inside = position_m[(position_m >= ends_m[0]) & (position_m < ends_m[1])]
        _draw_line(axes, field, ends_m, inside.mean() if len(inside) else ends_m.mean())
    title(axes, f"path {key['path_id']}: ρ = {path['spearman_rho']:.2f}, {verdict_text(path)}")


def _draw_spikes(axes: Axes, row: dict[str, Any], label: str) -> None:
    position_m, degrees = row["spike_phases"][0], np.degrees(row["spike_phases"][1])
    colour = REFERENCE_COLOURS[row["reference"]]
    axes.plot(np.tile(position_m, 2), np.r_[degrees, degrees + 360], ".", ms=2, color=colour, rasterized=True)
    axes.set_xlabel(label)
    phase_axis(axes, row["reference"], vertical=True)


def _draw_line(axes: Axes, row: dict[str, Any], ends_m: Any, mean_m: float) -> None:
    """The fitted line, in the cycle nearest the middle; solid if it is significant."""
    centre = (np.degrees(row["centre_phase_rad"]) + 180) % 360 + 180
    axes.plot(
        ends_m,
        centre + np.degrees(row["slope_rad_per_m"]) * (ends_m - mean_m),
        "k-" if row["is_significant"] else "k:",
        lw=1.2,
    )


@figure(PhasePrecession, scope="unit")
def unit_field_passes(key: Key) -> Figure:
    """A unit's phase on passes through its field.

    Position is measured from each pass's closest approach to the field's peak. On the right is the LFP around
    the spikes of the early and the late half, with its standard error.
    """
    rows = (PhasePrecession.Passes & key).to_dicts()[::-1]
    tested = [row for row in rows if row["spike_phases"] is not None]
    if not tested:
        return blank(rows[0]["reason"] if rows else "no passes: this needs tracking and a phase")
    halves = (PhasePrecession.EarlyLate & key & "early_late_uv is not null").to_dicts()
    radius_m = (PhasePrecession & key).fetch1("parameters")["pass_radius_m"]
    canvas, axes = panels(len(tested), 2 + len(halves), size=(3.5, 2.6))
    for row, (spikes, rates, *more) in zip(tested, axes, strict=True):
        _draw_spikes(spikes, row, "Position on the pass (m)")
        _draw_line(spikes, row, np.array([-radius_m, radius_m]), row["spike_phases"][0].mean())
        title(spikes, f"r = {row['regression_r']:.2f}, {verdict_text(row)}")
        image = rates.imshow(
            np.tile(row["phase_position_rate_hz"], (2, 1)),
            RATE_COLOURS,
            vmin=0,
            origin="lower",
            extent=(-radius_m, radius_m, 0, 720),
            aspect="auto",
        )
        canvas.colorbar(image, label="Rate (Hz)")
        rates.set_xlabel("Position on the pass (m)")
        phase_axis(rates, row["reference"], vertical=True)
        for one, half in zip(more, halves, strict=True):
            if row["reference"] != "lfp":
                one.set_axis_off()
                continue
            early, late, early_error, late_error = half["early_late_uv"]
            lag_s = centred_lags_s(len(early), half["lag_step_s"])
            band(one, lag_s, early, early_error, COLOURS[3], "early")
            band(one, lag_s, late, late_error, COLOURS[2], "late")
            one.set(xlabel="Time from spike (s)", ylabel="LFP (µV)")
            title(one, verdict_text(half))
            legend(one)
    return canvas


@figure(PhasePrecession, scope="experiment")
def precession_population(query: Any) -> Figure:
    """Precession in all cells.

    The share of cells that precess, against chance; the slopes of the whole fields on paths; the mean spectrum of
    the phase autocorrelations of cells that pass without position; and how much more alike the LFP is around
    spikes of one half of a field than of both. Points are animals, and black marks have 95% intervals.
    """
    canvas, ((shares, slopes), (spectra, halves)) = panels(2, 2, size=(4.4, 3.2))
    cells = tested_cells(PhasePrecession.Cell, query)
    fields = rows_of(PhasePrecession.Field & "slope_cycles is not null and not is_cut", query, "slope_cycles")
    lags = rows_of(PhasePrecession.Autocorrelation & "is_significant", query, "spectrum")
    pairs = rows_of(
        PhasePrecession.EarlyLate & "published_same_half_correlation is not null", query, *CORRELATIONS
    )
    animals = Animals([*cells.subject_id, *pairs.subject_id])
    shown = RELATIVE_FREQUENCY >= 0.6
    for name, colour in REFERENCE_COLOURS.items():
        if len(values := fields.slope_cycles[fields.reference == name]):
            label = f"{REFERENCE_NAMES[name]}: {(values < 0).sum()} of {len(values)} fall"
            slopes.hist(
                values.clip(-2, 2), np.linspace(-2, 2, 21), histtype="step", color=colour, label=label
            )
        if curves := [one[1, shown] / one[1, shown].max() for one in lags.spectrum[lags.reference == name]]:
            label = f"{REFERENCE_NAMES[name]}: {len(curves)} cells"
            mean_band(spectra, RELATIVE_FREQUENCY[shown], curves, colour, label)
    for place, (name, group) in enumerate(cells.groupby("reference")):
        found = passing_fractions(group)
        means = animal_means(group, "is_significant")
        _draw_effect(shares, place, REFERENCE_NAMES[name], means, found, found["chance_fraction"], animals)
    if len(pairs):
        means = animal_means(pairs, excess_correlations(pairs))
        _draw_effect(halves, 0, "LFP", means, half_contrast(pairs), 0.0, animals)
    shares.set(xlabel="Reference", ylabel="Share of cells that precess")
    slopes.set(xlabel="Slope (cycles per field)", ylabel="Fields")
    spectra.set(xlabel="Spike frequency / reference frequency", ylabel="Power / its peak")
    halves.set(xlabel="Reference", ylabel="r: same half − other half")
    for axes, rows, level, why in (
        (shares, cells, None, "no cell is tested"),
        (slopes, fields, 0, "no field on a repeated path"),
        (spectra, lags, 1, "no significant autocorrelation"),
        (halves, pairs, None, "no early and late LFP to compare"),
    ):
        legend(axes)
        if rows.empty:
            say_empty(axes, why)
        elif level is not None:
            axes.axvline(level, color="0.5", ls=":")
    animals.name(shares)
    return canvas


def _draw_effect(
    axes: Axes,
    place: int,
    name: str,
    means: pd.Series,
    found: dict[str, Any],
    chance: float,
    animals: Animals,
) -> None:
    """The animals' means, beside the effect across them and its test."""
    animals.draw(axes, place - 0.1, means)
    effect, low, high = (chance + found[column] for column in ("effect", "effect_low", "effect_high"))
    axes.plot([place + 0.2] * 2, [low, high], color="black")
    axes.plot(place + 0.2, effect, "D", color="black", markersize=5)
    axes.hlines(chance, place - 0.5, place + 0.5, "0.3", ":", lw=0.9)
    verdict = (
        "not tested"
        if np.isnan(found["p_value"])
        else f"p = {found['p_value']:.2g}\nover {found['tested_over']}"
    )
    labels = [label.get_text() for label in axes.get_xticklabels()][:place]
    axes.set_xticks(range(place + 1), [*labels, f"{name}\n{verdict}"])
