"""Model place cells."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from batjoint.dashboards.figures.animals import Animals
from batjoint.dashboards.figures.base import RATE_COLOURS, figure, panels
from batjoint.dashboards.figures.place.drawing import CELL_COLOUR, signed_histogram
from batjoint.population.place.models import models_beside_data
from batjoint.schemas.place.models import PlaceModel


@figure(PlaceModel, scope="experiment")
def place_models(query: Any) -> Figure:
    """Simulated place cells under a sharp and a degraded sense, and their sharpening beside the data's."""
    days = (PlaceModel & query).keys()
    runs = (PlaceModel.Run & days[:1] & {"variant": "standard"}).to_dicts()
    canvas, axes = panels(len(runs) + 1, 3, size=(3.2, 2.6))
    for row, run in zip(axes, runs, strict=False):
        fields = run["example_fields"][:, 0]
        for one, field, sense in zip(row, fields, ("sharp", "degraded"), strict=False):
            one.set_title(f"{run['model']} model, {sense}", size=10)
            if run["model"] == "attractor":
                one.plot(np.linspace(0, 360, len(field), endpoint=False), field)
                one.set(xlabel="place on the ring (degrees)", ylabel="rate (Hz)")
            else:
                side_m, n_places = (
                    (PlaceModel & days[0]).fetch1("parameters")["arena_side_m"],
                    round(len(field) ** 0.5),
                )
                one.imshow(
                    field.reshape(n_places, -1).T, RATE_COLOURS, origin="lower", extent=(0, side_m, 0, side_m)
                )
                one.set(xlabel="x (m)", ylabel="y (m)")
        cells = (PlaceModel.Cell & days[0] & {"model": run["model"], "variant": "standard"}).frame()
        signed_histogram(row[2], cells.sharpening_index, "sharpening index")
        row[2].set_title(f"mean {cells.sharpening_index.mean():.2g}", size=9)
    table = models_beside_data(query).dropna(subset="mean_index")
    for one in axes[-1]:
        one.remove()
    bars = canvas.add_subplot(axes[0, 0].get_gridspec()[-1, 1:])
    each = models_beside_data(query, per_animal=True).reindex(
        columns=["subject_id", "source", "group", "effect"]
    )
    animals = Animals(each.subject_id)
    bars.barh(
        table.source + ": " + table.group,
        table.effect,
        color=np.where(table.source == "model", "0.4", CELL_COLOUR),
    )
    for place, line in enumerate(table.itertuples()):
        if line.source == "recorded":
            bars.plot([line.effect_low, line.effect_high], [place] * 2, color="black")
            own = each[(each.source == "recorded") & (each.group == line.group)]
            animals.draw(bars, place, own.groupby("subject_id").effect.mean(), across=True, width=0.6)
    bars.axvline(0, color="black", linewidth=0.8)
    bars.tick_params(labelsize=8)
    bars.set_xlabel("mean sharpening index\n(recorded: matched, with its 95% interval)")
    animals.name(bars)
    return canvas
