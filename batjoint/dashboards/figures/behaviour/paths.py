"""Repeated paths (Forli et al. 2025, Figure 1c)."""

import numpy as np
from matplotlib.figure import Figure

from batjoint.dashboards.figures.base import COLOURS, day_of, empty, figure, panels
from batjoint.schemas.behaviour.flights import Flight
from batjoint.schemas.behaviour.paths import FlightPath
from batjoint.schemas.step import Key

MAX_PATHS = 4  # the most flown, where a figure has a panel for each


def path_colour(path_id: int) -> str:
    return COLOURS[(path_id - 1) % len(COLOURS)]


@figure(FlightPath, "session")
def flight_paths(key: Key) -> Figure:
    """Flights grouped into repeated paths."""
    key = day_of(key)
    track, flights = (Flight & key).track(), (Flight.Event & key).frame()
    if not len(flights):
        return empty((Flight & key).fetch1("reason"))
    path_of = (FlightPath.Member & key).frame().set_index("flight_id").path_id
    views = [(0, axis) for axis in range(1, track.n_dims)]
    canvas, axes = panels(1, max(len(views), 1), (4.6, 4.0))
    for path_id, rows in flights.groupby(flights.flight_id.map(path_of).fillna(0).astype(int)):
        # Each flight ends in a NaN, which lifts the pen.
        elapsed_s = np.outer(rows.stop_s - rows.start_s, np.r_[np.linspace(0.005, 0.995, 99), np.nan])
        position = track.at((rows.start_s.to_numpy()[:, None] + elapsed_s).ravel())
        lines = [position[:, view].T for view in views] or [(position[:, 0], elapsed_s.ravel())]
        for panel, (x, y) in zip(axes.flat, lines, strict=True):
            panel.plot(x, y, color=path_colour(path_id) if path_id else "0.8", lw=0.6, zorder=bool(path_id))
            panel.plot(x[::100], y[::100], "k.", ms=3, zorder=3)
    for panel, view in zip(axes.flat, views, strict=False):
        panel.set(xlabel="x (m)", ylabel=f"{'xyz'[view[1]]} (m)")
        panel.set_aspect("equal", "datalim")
    if not views:
        axes[0, 0].set(xlabel="x (m)", ylabel="Time from start (s)")
    for path in (FlightPath.Path & key).frame().itertuples():
        label = f"{path.path_id}: {path.n_flights} flights, {path.length_m:.1f} m, {path.shape}"
        axes[0, 0].plot(
            [], color=path_colour(path.path_id), label=label + ", to feeder" * (path.ends_at_feeder is True)
        )
    axes[0, 0].plot([], color="0.8", label=f"{len(flights) - len(path_of)} not repeated")
    axes[0, 0].plot([], "k.", label="take-off")
    canvas.legend(loc="outside lower center", ncols=2, frameon=False, fontsize="small")
    return canvas
