"""How alike a day's flights are, in the manner of Kothari et al. 2018."""

import numpy as np
from matplotlib.figure import Figure

from batjoint.dashboards.figures.base import RATE_COLOURS, figure, panels, say_empty
from batjoint.schemas.behaviour.stereotypy import FlightStereotypy
from batjoint.schemas.step import Key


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
