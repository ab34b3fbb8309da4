"""Gamma in sound groups, in the manner of Kothari et al. 2018, Figure 6."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from batjoint.dashboards.figures.animals import Animals
from batjoint.dashboards.figures.base import COLOURS, RATE_COLOURS, empty, figure, panels
from batjoint.dashboards.figures.sonar.drawing import draw_envelopes, draw_pairs, on_lags
from batjoint.dashboards.figures.sonar.vocalizations import KINDS
from batjoint.population.sonar import group_tuning
from batjoint.schemas.sonar.gamma import GammaPower
from batjoint.schemas.step import Key


@figure(GammaPower, scope="session")
def session_gamma(key: Key) -> Figure:
    """The screen for wing-beat artefact, and gamma around calls on the channels that pass."""
    channels = (GammaPower.Channel & key).frame()
    canvas, ((screen, envelopes),) = panels(1, 2, size=(4.0, 2.9))
    screen.scatter(channels.index, channels.artefact_db, 16, np.where(channels.is_clean, COLOURS[2], "0.6"))
    screen.axhline((GammaPower & key).fetch1("parameters")["max_artefact_db"], color="k", linestyle=":")
    screen.set(xlabel="Channel", ylabel="Wing-beat band over gamma (dB)")
    screen.locator_params("x", integer=True)
    draw_envelopes(envelopes, channels, "call")
    return canvas


@figure(GammaPower, scope="experiment")
def gamma_at_spikes(analyses: Any) -> Figure:
    """Gamma around echo-evoked spikes, cell by cell, in sound groups and single calls.

    The envelopes are as recorded. The RMS is at equal numbers of calls and equal ranges, and coloured points
    are the animals' means.
    """
    cells = group_tuning.compared_cells("gamma_rms_uv", analyses)
    if cells.empty:
        return empty("no cell with an echo profile has clean LFP")
    canvas, ((mean, pairs), maps) = panels(2, 2, size=(3.8, 3.0))
    draw_envelopes(mean, cells, "spike")
    animals = Animals(cells.subject_id)
    draw_pairs(pairs, cells, group_tuning.group_evidence, animals, "Gamma RMS, {} (µV)", ("single", "group"))
    animals.name(pairs)
    lag_s = cells.lags_s.iloc[0]
    envelopes = np.array([on_lags(cells, kind, lag_s) for kind in KINDS])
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
