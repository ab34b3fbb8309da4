"""The flights of a day."""

import numpy as np
from matplotlib.figure import Figure

from batjoint.analysis.behaviour.flights import spans
from batjoint.dashboards.figures.base import COLOURS, empty, figure, panels
from batjoint.schemas.behaviour.flights import Flight
from batjoint.schemas.step import Key
from batjoint.timeseries import Floats, Ints

DIRECTION_COLOURS = {"outbound": COLOURS[0], "inbound": COLOURS[1], "both": COLOURS[2]}


def apart(table: Floats, ticks: Ints) -> Floats:
    """The columns of a table, with NaN wherever its ticks skip, so that one line draws many flights."""
    return np.insert(table, np.flatnonzero(np.diff(ticks) > 1) + 1, np.nan, axis=0).T


@figure(Flight, scope="session")
def flights(key: Key) -> Figure:
    """Flights: their paths, their speed, and when they were flown."""
    track, events = (Flight & key).track(), (Flight.Event & key).frame()
    if events.empty:
        return empty((Flight & key).fetch1("reason"))
    canvas, axes = panels(2, 2, size=(4.4, 2.9))
    above, side, speed, timeline = axes.flat
    for direction, rows in events.groupby("direction"):
        flight = spans(rows).index(track.time_s)
        frames = np.flatnonzero(flight >= 0)
        since_s = track.time_s[frames] - rows.start_s.to_numpy()[flight[frames]]
        table = np.column_stack([since_s, track.speed_mps[frames], track.position_m[frames]])
        since_s, speed_mps, *position = apart(table, frames)
        style = {"color": DIRECTION_COLOURS[direction], "linewidth": 0.5, "alpha": 0.7}
        above.plot(position[0], position[1] if track.n_dims > 1 else since_s, **style)
        side.plot(position[0], position[2] if track.n_dims > 2 else speed_mps, **style)
        speed.plot(since_s, speed_mps, **style)
        label = f"{'loop or across' if direction == 'both' else direction} ({len(rows)})"
        timeline.plot(rows.start_s, rows.length_m, ".", color=DIRECTION_COLOURS[direction], label=label)
    above.set(xlabel="x (m)", ylabel="y (m)" if track.n_dims > 1 else "time from start (s)")
    side.set(xlabel="x (m)", ylabel="z (m)" if track.n_dims > 2 else "speed (m/s)")
    speed.set(xlabel="time from take-off (s)", ylabel="speed (m/s)")
    timeline.set(xlabel="take-off (s)", ylabel="length (m)", ylim=(0, 1.1 * events.length_m.max()))
    canvas.legend(loc="outside upper center", ncols=3, frameon=False)
    return canvas
