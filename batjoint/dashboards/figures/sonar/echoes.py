"""The echo model and the calls of an approach, in the manner of Kothari et al. 2018, Figures 2 and 5A-C."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from batjoint.dashboards.figures.animals import Animals
from batjoint.dashboards.figures.base import figure, panels, say_empty
from batjoint.dashboards.figures.sonar.vocalizations import by_kind, object_colours
from batjoint.population.sonar.echoes import calls_by_range
from batjoint.schemas.sessions import EchoObject
from batjoint.schemas.sonar.echoes import EchoEvent
from batjoint.schemas.sonar.vocalizations import Vocalization
from batjoint.schemas.step import Key

_MIN_CALLS = 10  # for a point in a curve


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
    for rows, style in by_kind(bout):
        plan.scatter(rows.x_m, rows.y_m, 12, zorder=3, **style)
    echoes = (
        (EchoEvent.Echo & key & {"call_id": bout.call_id.tolist()}).frame().merge(bout[["call_id", "time_s"]])
    )
    places, colours = (EchoObject & key).frame(), object_colours(key)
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


@figure(EchoEvent, scope="experiment")
def approach_calls(analyses: Any) -> Figure:
    """How calls change with the range of the nearest object in the beam, animal by animal."""
    table = calls_by_range(analyses, per_animal=True)
    table = table[table.n_calls >= _MIN_CALLS] if len(table) else table
    measures = {
        "median_duration_s": ("Call duration (ms)", 1e3),
        "median_interval_s": ("Call interval (ms)", 1e3),
        "sound_group_fraction": ("Calls in sound groups (%)", 100),
    }
    canvas, (axes,) = panels(1, len(measures))
    animals = Animals(table.subject_id)
    for one, (column, (label, scale)) in zip(axes, measures.items(), strict=True):
        if table.empty or table[column].isna().all():
            say_empty(one, f"{label}:\nnot known")
            continue
        for name, own in table.groupby("subject_id"):
            one.plot(own.range_m, scale * own[column], **animals.style(str(name)))
        one.set(xlabel="Range (m)", ylabel=label, ylim=(0, 1.15 * scale * table[column].max() or 1))
    animals.name(axes[0])
    return canvas
