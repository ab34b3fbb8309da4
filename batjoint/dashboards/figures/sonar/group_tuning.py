"""Range tuning in sound groups, in the manner of Kothari et al. 2018, Figure 5."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from batjoint.dashboards.figures.animals import Animals
from batjoint.dashboards.figures.base import empty, figure, panels, say_empty
from batjoint.dashboards.figures.sonar.drawing import draw_envelopes, draw_pairs, p_text
from batjoint.dashboards.figures.sonar.vocalizations import KINDS
from batjoint.population.sonar import group_tuning
from batjoint.schemas.sonar.gamma import GammaPower
from batjoint.schemas.sonar.group_tuning import SoundGroupTuning
from batjoint.schemas.step import Key


@figure(SoundGroupTuning, scope="unit")
def unit_sound_groups(key: Key) -> Figure:
    """A unit's range tuning, and the gamma around its spikes, in sound groups and single calls.

    Dots are the matched echoes of each bin, by their number. Curves have the fitted centre and width.
    """
    cells = (SoundGroupTuning.Cell & key).to_dicts()
    if not cells or cells[0]["reason"]:
        return empty(cells[0]["reason"] if cells else "this unit has no echo profile")
    canvas, ((tuning, gamma),) = panels(1, 2, size=(4.0, 3.0))
    shift, width = ((part & key).fetch1() for part in (SoundGroupTuning.Shift, SoundGroupTuning.Width))
    counts = cells[0]["matched_echo_counts"]
    for kind, (label, colour) in KINDS.items():
        bins_m, probability = cells[0][f"{kind}_bins_m"], cells[0][f"{kind}_probability"]
        if bins_m is None:
            say_empty(tuning, shift["reason"])
            break
        sizes = 12 if counts is None else 40 * counts / counts.max()
        tuning.scatter(bins_m, probability, sizes, color=colour, linewidths=0, label=label)
        if (best_m := shift[f"{kind}_range_m"]) is not None:
            bump = np.exp(-0.5 * ((bins_m - best_m) / width[f"{kind}_sd_m"]) ** 2)
            weighted = bump * np.isfinite(probability) * (1 if counts is None else counts)
            tuning.plot(
                bins_m, bump * (weighted @ np.nan_to_num(probability)) / (weighted @ bump), color=colour
            )
    tuning.set(
        xlabel="Range (m)",
        ylabel="Spike probability",
        ylim=0,
        title=f"shift {p_text(shift)}, width {p_text(width)}",
    )
    if tuning.collections:
        tuning.legend(frameon=False, fontsize=8, loc="upper right")
    draw_envelopes(gamma, (GammaPower.Cell & key).frame(), "spike")
    return canvas


@figure(SoundGroupTuning, scope="experiment")
def sound_group_pairs(analyses: Any) -> Figure:
    """Sound groups against single calls, from matched echoes.

    Grey dots are cells, filled where their own test is significant. Coloured points are the animals' means.
    """
    shown = {
        "range_sd_m": ("Range SD, {} (m)", ("single", "group")),
        "best_range_m": ("Best range, {} (m)", ("single", "group")),
        "last_call_probability": ("Spike probability, {} call", ("first", "last")),
    }
    canvas, (axes,) = panels(1, len(shown), size=(3.1, 3.9))
    animals = Animals((SoundGroupTuning.Cell & analyses).to_arrays("subject_id"))
    for one, (measure, labels) in zip(axes, shown.items(), strict=True):
        cells = group_tuning.compared_cells(measure, analyses)
        draw_pairs(one, cells, group_tuning.group_evidence, animals, *labels)
    animals.name(axes[0])
    return canvas
