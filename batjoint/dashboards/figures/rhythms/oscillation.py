"""Rhythm in spike trains, in the manner of Figures 1 and 2 of Eliav et al. 2018."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from batjoint.analysis.rhythms.autocorrelogram_tests import residual_peak_hz, residual_spectrum
from batjoint.analysis.rhythms.rhythm_shapes import MAX_DEPTH
from batjoint.dashboards.figures.animals import Animals
from batjoint.dashboards.figures.base import COLOURS, figure, panels, say_empty
from batjoint.dashboards.figures.rhythms.drawing import (
    band,
    blank,
    counts_axis,
    legend,
    passing_shares,
    title,
    verdict_text,
)
from batjoint.population.rhythms import oscillation
from batjoint.population.rhythms.cells import tested_cells
from batjoint.schemas.rhythms.oscillation import Oscillation
from batjoint.schemas.step import Key
from batjoint.timeseries import Floats

_MAX_ROWS = 400


def mirrored(values: Floats, sign: int = 1) -> Floats:
    """Values at lags from zero up, extended to the negative lags."""
    return np.r_[sign * values[:0:-1], values]


@figure(Oscillation, scope="unit")
def unit_oscillation(key: Key) -> Figure:
    """A unit's autocorrelogram and its rhythm.

    The line is the decaying-sine fit. The spectrum is shown against the mean and standard deviation of spike
    trains drawn from the unit's rate map.
    """
    cells = (Oscillation.Cell & key).to_dicts()
    if not cells or cells[0]["autocorrelogram"] is None:
        return blank(cells[0]["reason"] if cells else "this unit is not in the analysis")
    cell, step_s = cells[0], (Oscillation & key).fetch1("lag_step_s")
    lag_s = mirrored(np.arange(len(cell["autocorrelogram"])) * step_s, -1)
    canvas, ((whole, near, spectrum),) = panels(1, 3)
    for axes, reach_s in ((whole, lag_s[-1]), (near, 0.5)):
        axes.stairs(
            mirrored(cell["autocorrelogram"]),
            np.r_[lag_s, lag_s[-1] + step_s] - step_s / 2,
            fill=True,
            color="0.7",
        )
        axes.plot(lag_s, mirrored(cell["fit_curve"]), color=COLOURS[1], lw=1)
        axes.set(xlim=(-reach_s, reach_s), xlabel="Lag (s)", ylabel="Spike pairs")
    title(whole, _rhythm_text(cell))
    title(
        near,
        f"fit {cell['fit_frequency_hz']:.1f} Hz, index {cell['fit_index']:.2f}, R² {cell['fit_r2'] or 0:.2f}",
    )
    frequency_hz, power, mean, spread = cell["spectrum"]
    band(spectrum, frequency_hz, mean, spread, "0.4", "drawn trains", "--")
    spectrum.plot(frequency_hz, power, label="unit")
    spectrum.set(xlabel="Frequency (Hz)", ylabel="Share of power")
    title(spectrum, f"spectral peak {cell['spectral_frequency_hz']:.0f} Hz")
    legend(spectrum)
    return canvas


def _rhythm_text(cell: dict[str, Any]) -> str:
    if cell["is_significant"]:
        return f"rhythm at {cell['frequency_hz']:.1f} Hz, {verdict_text(cell)}"
    depth = cell["detectable_depth"]
    return verdict_text(cell) + ("" if depth is None else f"; would show a depth of {depth:.2f}")


@figure(Oscillation, scope="experiment")
def oscillation_population(query: Any) -> Figure:
    """Rhythm in all cells.

    Above: each animal's share of rhythmic cells, with the mean and its 95% interval; their frequencies; and the
    depth of rhythm that the other cells could have shown. In the middle: each autocorrelogram from its minimum to
    its maximum, the fit's index, and the spectral index; dark where the paper's test passes. Below: the two
    frequencies of cells that pass both, and the mean autocorrelogram of the cells locked to the wing beat.
    """
    columns = (
        "autocorrelogram",
        "frequency_hz",
        "detectable_depth",
        "fit_index",
        "fit_frequency_hz",
        "is_fit_usable",
        "has_fit_rhythm",
    )
    cells = tested_cells(
        Oscillation.Cell, query, *columns, "spectral_index", "spectral_frequency_hz", "has_spectral_rhythm"
    )
    if cells.empty:
        return blank("no cell has enough spikes")
    canvas, ((shares, calibrated, depths), (rows, fit, spectral), (both, locked, spare)) = panels(3, 3)
    spare.set_axis_off()
    passing_shares(shares, cells, animals := Animals(cells.subject_id), "Share with a rhythm")
    animals.name(shares)
    depth = cells.detectable_depth[~cells.is_significant].astype(float).dropna()
    depths.hist(depth, np.linspace(0, MAX_DEPTH, 19), color="0.7")
    depths.set_xlabel("Depth that would have shown")
    counts_axis(depths, "Cells")
    title(depths, f"{(~cells.is_significant).sum()} do not pass")
    shown = cells.sort_values(["is_significant", "frequency_hz"]).autocorrelogram[
        :: -(-len(cells) // _MAX_ROWS)
    ]
    image = np.array([mirrored((one - one.min()) / max(np.ptp(one), 1)) for one in shown])
    reach_s = image.shape[1] / 2 * (Oscillation & query).frame("lag_step_s").lag_step_s.iloc[0]
    rows.imshow(
        image,
        "Greys",
        extent=(-reach_s, reach_s, 0, len(cells)),
        aspect="auto",
        origin="lower",
        interpolation="nearest",
    )
    rows.set(xlim=(-min(reach_s, 1), min(reach_s, 1)), xlabel="Lag (s)")
    counts_axis(rows, "Cells")

    usable = cells[cells.is_fit_usable.eq(True)]
    _index_histogram(fit, usable.fit_index, usable.has_fit_rhythm, np.linspace(0, 1, 21), "Index of the fit")
    _index_histogram(
        spectral,
        cells.spectral_index,
        cells.has_spectral_rhythm,
        np.linspace(0, 60, 21),
        "Spectral index (60 or more at the end)",
    )
    passed = cells[cells.meets_published.eq(True)]
    both.axline((0, 0), slope=1, color="0.7", lw=1)
    both.plot(passed.fit_frequency_hz, passed.spectral_frequency_hz, ".", alpha=0.6)
    both.set(xlim=(0, 21), ylim=(0, 21), xlabel="Frequency of the fit (Hz)", ylabel="Spectral frequency (Hz)")
    title(both, f"{len(passed)} of {len(cells)} pass both published tests")
    calibrated.hist(cells.frequency_hz[cells.is_significant], np.arange(1, 21, 0.5))
    calibrated.set_xlabel("Frequency (Hz)")
    counts_axis(calibrated, "Cells")
    title(calibrated, f"{cells.is_significant.sum()} pass the calibrated test")
    _draw_locked(locked, query)
    return canvas


def _index_histogram(axes: Axes, index: Any, passes: Any, edges: Floats, label: str) -> None:
    values, passes = np.clip(index.to_numpy(float), edges[0], edges[-1]), passes.eq(True).to_numpy()
    for chosen, colour in ((np.isfinite(values), "0.8"), (passes & np.isfinite(values), COLOURS[0])):
        axes.stairs(np.histogram(values[chosen], edges)[0], edges, fill=True, color=colour)
    axes.set_xlabel(label)
    counts_axis(axes, "Cells")


def _draw_locked(axes: Axes, query: Any) -> None:
    cells = oscillation.locked_autocorrelograms(query)
    if cells.empty:
        return say_empty(axes, "no cell is locked to a wing beat")
    lag_s, share = oscillation.mean_autocorrelogram(cells)
    axes.fill_between(lag_s[1:], share[1:], color="0.7", label="mean")
    axes.plot(lag_s, residual_spectrum(lag_s, share)[0], label="less its decay")
    axes.vlines(
        np.arange(1, 0.5 * cells.frequency_hz.mean()) / cells.frequency_hz.mean(),
        0,
        share[1:].max(),
        COLOURS[1],
        lw=0.8,
        label="wing beats",
    )
    axes.set(xlabel="Lag (s)", ylabel="Share of pairs")
    title(
        axes,
        f"locked cells {residual_peak_hz(lag_s, share):.1f} Hz, wings {cells.frequency_hz.mean():.1f} Hz",
    )
    legend(axes)
