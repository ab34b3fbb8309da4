"""Flights and firing-rate maps."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from batjoint.analysis.behaviour.flight_samples import FlightSamples
from batjoint.analysis.behaviour.flights import spans
from batjoint.analysis.place.rate_maps import as_grid, axes_of
from batjoint.dashboards.figures.base import COLOURS, RATE_COLOURS, day_of, figure, panels, say_empty
from batjoint.schemas.behaviour.flights import Flight
from batjoint.schemas.place.rate_maps import RateMap, RateVolume, by_epoch
from batjoint.schemas.place.remapping import Directionality
from batjoint.schemas.sessions import Epoch
from batjoint.schemas.step import Key
from batjoint.timeseries import Floats, Ints, UnitId

DIRECTION_COLOURS = {"outbound": COLOURS[0], "inbound": COLOURS[1], "both": COLOURS[2]}
N_GALLERY = 8


def draw_map(axes: Axes, grid: pd.DataFrame, bin_m: float, top: float | None, unit: str = "rate (Hz)") -> Any:
    """A map from 0 to `top`, white where unvisited; a curve if it has one row. Returns the image, if any."""
    if grid.empty:
        return say_empty(axes, "no well-sampled bin")
    axes.set_xlabel(f"{grid.columns.name[0]} (m)")
    if len(grid) == 1:
        axes.plot(grid.columns, grid.iloc[0])
        axes.set(ylabel=unit, ylim=(0, 1.05 * top if top else None))
        return None
    axes.set_ylabel(f"{grid.index.name[0]} (m)")
    extent = np.r_[grid.columns[[0, -1]], grid.index[[0, -1]]] + np.array([-1, 1, -1, 1]) * bin_m / 2
    return axes.imshow(grid, RATE_COLOURS, origin="lower", extent=tuple(extent), vmin=0, vmax=top or None)


def empty(why: str) -> Figure:
    canvas, axes = panels()
    say_empty(axes[0, 0], why)
    return canvas


def _apart(table: Floats, ticks: Ints) -> Floats:
    """The columns of a table, with NaN wherever its ticks skip, so that one line draws many flights."""
    return np.insert(table, np.flatnonzero(np.diff(ticks) > 1) + 1, np.nan, axis=0).T


def _peak_text(cell: Any) -> str:
    if not cell.n_spikes or pd.isna(cell.information_bits):
        return f"{cell.n_spikes} spikes"
    return f"{cell.peak_rate_hz:.1f} Hz, {cell.information_bits:.2f} bits{' *' * bool(cell.is_significant)}"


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
        since_s, speed_mps, *position = _apart(table, frames)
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


@figure(RateMap, scope="session")
def best_rate_maps(key: Key) -> Figure:
    """The most informative significant maps of the day, one per unit, seen from above."""
    cells = (RateMap.Cell & key & {"projection": "xy", "is_significant": True, "is_active": True}).frame()
    cells = cells.sort_values("information_bits", ascending=False).drop_duplicates(list(UnitId._fields))[
        :N_GALLERY
    ]
    n_columns = int(np.clip(len(cells), 1, 4))
    canvas, axes = panels(max(-(-len(cells) // n_columns), 1), n_columns, size=(3.0, 2.1))
    bin_m = (RateMap & key).map_params().bin_m
    for one, (_, cell) in zip(axes.flat, cells.iterrows(), strict=False):
        draw_map(
            one,
            (RateMap.Map & cell[RateMap.Map.primary_key].to_dict()).image(),
            bin_m,
            cell.peak_rate_hz,
        )
        one.set_title(
            f"{cell.group_id} {cell.unit_id}, {cell.epoch_id}, {cell.direction}\n{_peak_text(cell)}", size=9
        )
    for one in axes.flat[len(cells) :]:
        say_empty(one, "" if len(cells) else "no significant map")
    return canvas


@figure(RateMap, scope="unit")
def unit_rate_maps(key: Key) -> Figure:
    """A unit's maps: one row per epoch, from above in each direction, and from the side.

    Each map runs from 0 to the unit's highest peak. A star marks significant spatial information.
    """
    unit, rate_map = UnitId(key["group_id"], key["unit_id"]), RateMap & day_of(key)
    cells, params = (RateMap.Cell & key).frame(), rate_map.map_params()
    cells = cells[(cells.projection == "xy") | ((cells.projection == "xz") & (cells.direction == "both"))]
    cells = cells.merge((RateMap.Occupancy & day_of(key)).frame("n_bins"))
    cells = cells[cells.n_bins > 0].set_index(["epoch_id", "direction", "projection"])
    if cells.empty:
        return empty("no map of this unit")
    order = (Epoch & day_of(key)).frame().sort_values("start_s").epoch_id
    epochs = [epoch for epoch in order if epoch in cells.index]
    columns = sorted(
        {name[1:] for name in cells.index}, key=lambda name: (name[1], params.directions.index(name[0]))
    )
    canvas, axes = panels(len(epochs), len(columns), size=(2.6, 1.9))
    maps, image = {direction: rate_map.maps([unit], direction) for direction, _ in columns}, None
    for (row, column), one in np.ndenumerate(axes):
        epoch, (direction, plane) = epochs[row], columns[column]
        own = maps[direction][epoch, plane]
        grid = as_grid(own.rate_hz[0], own.index, params.bin_m, plane)
        image = draw_map(one, grid, params.bin_m, cells.peak_rate_hz.max()) or image
        if not grid.empty:
            one.set_title(f"{epoch}, {direction}\n{_peak_text(cells.loc[epoch, direction, plane])}", size=9)
    if image:
        canvas.colorbar(image, ax=axes, label="rate (Hz)", shrink=0.6)
    canvas.suptitle(f"{unit.group_id} unit {unit.unit_id}")
    return canvas


@figure(Directionality, scope="unit")
def unit_directionality(key: Key) -> Figure:
    """A unit's spikes, map and raster in each flight direction, in the epoch that classes it."""
    verdicts = (Directionality.Cell & key).to_dicts()
    if not verdicts:
        return empty("this unit is not in the analysis")
    verdict, unit, rate_map = verdicts[0], UnitId(key["group_id"], key["unit_id"]), RateMap & day_of(key)
    samples, spikes = rate_map.samples()
    epoch_id, params = verdict["deciding_epoch_id"], rate_map.map_params()
    during = next(part for epoch, part in by_epoch(day_of(key), samples) if epoch.epoch_id == epoch_id)
    plane = "xz" if "xz" in params.planes(samples.n_dims) else "xy"
    canvas, axes = panels(3, 2, size=(3.8, 2.0), sharex=True)
    for (raw, mapped, raster), direction in zip(axes.T, ("outbound", "inbound"), strict=True):
        flown = during.toward(direction)
        fired = flown.locate(spikes[unit])
        _draw_spikes(raw, flown, fired, plane)
        raw.set_title(direction)
        if own := rate_map.maps([unit], direction).get((epoch_id, plane)):
            grid = as_grid(own.rate_hz[0], own.index, params.bin_m, plane)
            if image := draw_map(mapped, grid, params.bin_m, None):
                mapped.set_aspect("auto")
                canvas.colorbar(image, ax=mapped, label="rate (Hz)")
        lap = np.unique(flown.flight, return_inverse=True)[1] + 1
        raster.plot(
            flown.position_m[fired, 0], lap[fired], "|", color=DIRECTION_COLOURS[direction], markersize=3
        )
        raster.set(xlabel="x (m)", ylabel="flight")
    outcome = verdict["reason"] or f"directionality p = {verdict['p_value']:.3f}"
    canvas.suptitle(f"{unit.group_id} unit {unit.unit_id}, {epoch_id}: {outcome}")
    return canvas


def _draw_spikes(axes: Axes, samples: FlightSamples, fired: Ints, plane: str) -> None:
    points, name = samples.position_m[:, axes_of(plane)], f"{plane[1]} (m)"
    if samples.n_dims == 1:
        points[:, 1], name = samples.speed_mps, "speed (m/s)"
    axes.plot(*_apart(points, samples.tick), color="0.75", linewidth=0.5)
    axes.plot(*points[fired].T, ".", color="#c00000", markersize=2.5)
    axes.set_ylabel(name)


@figure(RateVolume, scope="unit")
def unit_rate_volume(key: Key) -> Figure:
    """A unit's three-dimensional map in each direction, with adaptive smoothing. Larger dots fire more.

    It shows the epoch of the unit's highest rate, unless the key has an `epoch_id`.
    """
    cells = (RateVolume.Cell & key).frame().dropna()
    if cells.empty:
        return empty((RateVolume & day_of(key)).fetch1("reason") or "no map of this unit")
    best = cells.loc[cells.peak_rate_hz.idxmax()]
    cells, top = cells[cells.epoch_id == best.epoch_id], best.peak_rate_hz or 1
    canvas, axes = panels(1, len(cells), size=(3.8, 3.0), subplot_kw={"projection": "3d"})
    for one, direction in zip(axes.flat, cells.direction, strict=True):
        voxels = (
            (RateVolume.Cell & key & {"epoch_id": best.epoch_id, "direction": direction}).voxels().dropna()
        )
        style = {"c": voxels.rate_hz, "s": 2 + 40 * voxels.rate_hz / top, "cmap": RATE_COLOURS, "vmax": top}
        dots = one.scatter(
            voxels.x_m, voxels.y_m, voxels.z_m, vmin=0, linewidths=0, depthshade=False, **style
        )
        one.set(xlabel="x (m)", ylabel="y (m)", zlabel="z (m)", title=f"{best.epoch_id}, {direction}")
        one.set_box_aspect((2, 1, 1), zoom=0.9)
        one.locator_params(nbins=3)
    canvas.colorbar(dots, ax=axes, label="rate (Hz)", shrink=0.6)
    return canvas
