"""Range tuning in sound groups, in the manner of Kothari et al. 2018, Figure 5."""

from typing import Any

from matplotlib.figure import Figure

from batjoint.dashboards.figures.base import empty, figure, panels
from batjoint.dashboards.figures.sonar.drawing import draw_envelopes, draw_pairs, p_text
from batjoint.dashboards.figures.sonar.vocalizations import KINDS
from batjoint.population.sonar import group_tuning
from batjoint.schemas.sonar.gamma import GammaPower
from batjoint.schemas.sonar.group_tuning import SoundGroupTuning
from batjoint.schemas.step import Key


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
        xlabel="Range (m)",
        ylabel="Spike probability",
        ylim=0,
        title=f"shift {p_text(shift)}, width {p_text(width)}",
    )
    tuning.legend(frameon=False, fontsize=8, loc="upper right")
    draw_envelopes(gamma, (GammaPower.Cell & key).frame(), "spike")
    return canvas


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
        cells = group_tuning.compared_cells(measure, analyses)
        draw_pairs(one, cells.reference, cells.value, cells.is_significant, *labels)
    return canvas
