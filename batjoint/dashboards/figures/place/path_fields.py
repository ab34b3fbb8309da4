"""Repeated paths, their place fields and their decoders (Forli et al. 2025, Figures 1c and 2a)."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure

from batjoint.analysis.behaviour.paths import RepeatedPath
from batjoint.analysis.place.path_decoding import held_out
from batjoint.dashboards.figures.base import COLOURS, RATE_COLOURS, day_of, figure, panels, say_empty
from batjoint.population.replay.path_length import fields_by_path
from batjoint.schemas.behaviour.flights import Flight
from batjoint.schemas.behaviour.paths import FlightPath, PathDecoding, PathField
from batjoint.schemas.step import Key
from batjoint.schemas.units.ensemble import Ensemble
from batjoint.timeseries import Floats, UnitId

MAX_PATHS = 4  # the most flown, where a figure has a panel for each
ALONG = "Distance from take-off (m)"


def path_colour(path_id: int) -> str:
    return COLOURS[(path_id - 1) % len(COLOURS)]


def nothing(why: str) -> Figure:
    canvas, axes = panels()
    say_empty(axes[0, 0], why[0].upper() + why[1:])
    return canvas


def draw_posterior(axes: Axes, posterior: Floats, first_s: float, step_s: float, length_m: float) -> Any:
    """Windows x bins against time, white where a window has no spike."""
    extent = (first_s - step_s / 2, first_s + (len(posterior) - 0.5) * step_s, 0, length_m)
    return axes.imshow(
        posterior.T,
        RATE_COLOURS,
        vmin=0,
        vmax=0.5,
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        extent=extent,
    )


@figure(FlightPath, "session")
def flight_paths(key: Key) -> Figure:
    """Flights grouped into repeated paths."""
    key = day_of(key)
    track, flights = (Flight & key).track(), (Flight.Event & key).frame()
    if not len(flights):
        return nothing((Flight & key).fetch1("reason"))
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


def _raster(path: RepeatedPath, time_s: Floats) -> tuple[Floats, Floats]:
    """Where on the path each spike fell, and in which of its flights, counted from 0."""
    time_s = time_s[path.flights.contains(time_s)]
    return path.distance_at(time_s), path.flights.index(time_s)


@figure(PathField, "session")
def place_cell_sequences(key: Key) -> Figure:
    """Place cells along each path, in the order of their fields.

    Above, each cell's spikes on every flight; below, its field. The four most flown paths are shown.
    """
    key = day_of(key)
    paths, spikes = (FlightPath & key).paths()[:MAX_PATHS], (Ensemble & key).spikes()
    if reason := (PathField & key).fetch1("reason"):
        return nothing(reason)
    canvas, axes = panels(2, len(paths), (3.2, 3.2), sharex="col")
    for path, (raster, maps) in zip(paths, axes.T, strict=True):
        fields = (PathField & key).fields(path.path_id)
        order = fields.place_order
        raster.set_title(f"Path {path.path_id}: {len(order)} place cells", color=path_colour(path.path_id))
        if not len(order):
            say_empty(raster, "No place cells")
            maps.set_axis_off()
            continue
        time_s, rank = spikes.take(order).during(path.flights).pooled()
        distance_m, flight = _raster(path, time_s)
        colours = to_rgba_array(COLOURS)[rank % len(COLOURS)]
        raster.scatter(distance_m, rank + 0.5 + flight / len(path), 2, colours, lw=0, rasterized=True)
        relative = fields.rate_hz[order] / np.nanmax(fields.rate_hz[order], axis=1, keepdims=True)
        extent = (0, path.length_m, 0.5, len(order) + 0.5)
        image = maps.imshow(
            relative,
            RATE_COLOURS,
            vmin=0,
            vmax=1,
            origin="lower",
            aspect="auto",
            extent=extent,
            interpolation="nearest",
        )
        raster.set(ylabel="Place cell (flights stacked)", ylim=extent[2:])
        maps.set(xlabel=ALONG, ylabel="Place cell")
        for panel in (raster, maps):
            panel.locator_params("y", integer=True)
        canvas.colorbar(image, ax=maps, location="bottom", label="Rate over peak rate")
    return canvas


@figure(PathField, "unit")
def unit_path_fields(key: Key) -> Figure:
    """A unit's spikes and field on each path."""
    day, unit = day_of(key), UnitId(key["group_id"], key["unit_id"])
    cells = (PathField.Cell & day & unit).frame().set_index("path_id")
    if not len(cells):
        return nothing((PathField & day).fetch1("reason") or "this unit is not in the ensemble")
    paths, time_s = (FlightPath & day).paths()[:MAX_PATHS], (Ensemble & day).spikes(units=[unit])[unit]
    canvas, axes = panels(2, len(paths), (3.0, 1.9), sharex="col", sharey="row")
    for path, (raster, field) in zip(paths, axes.T, strict=True):
        cell, colour = cells.loc[path.path_id], path_colour(path.path_id)
        distance_m, flight = _raster(path, time_s)
        raster.plot(distance_m, flight + 1, "|", ms=3, color=colour)
        raster.set_title(
            f"Path {path.path_id}: {'place cell' if cell.is_place_cell else cell.reason}", fontsize="medium"
        )
        field.stairs(
            cell.rate_hz, np.linspace(0, path.length_m, len(cell.rate_hz) + 1), color=colour, fill=True
        )
        field.set(xlabel=ALONG, xlim=(0, path.length_m))
    axes[0, 0].set_ylabel("Flight")
    axes[0, 0].locator_params("y", integer=True)
    axes[1, 0].set_ylabel("Rate (Hz)")
    return canvas


@figure(PathDecoding, "session")
def decoded_flights(key: Key) -> Figure:
    """One flight of each path decoded with each path's maps.

    On the diagonal the maps are made without that flight, and the line is the true position. White windows
    have no spike. Errors are medians over all flights, as a share of the path.
    """
    key = day_of(key)
    if reason := (PathDecoding & key).fetch1("reason"):
        return nothing(reason)
    paths, spikes = (FlightPath & key).paths()[:MAX_PATHS], (Ensemble & key).spikes()
    errors = (PathDecoding.Trial * FlightPath.Member.proj("path_id") & key).frame()
    errors = errors.groupby(["path_id", "maps_path_id"]).rms_error_fraction.median()
    canvas, axes = panels(len(paths), len(paths), (2.8, 2.3), sharex="col", sharey="row")
    for row, maps_path in enumerate(paths):
        decoder = (PathDecoding & key).decoder(maps_path.path_id, spikes)
        window_s = decoder.params.window_s
        for panel, path in zip(axes[row], paths, strict=True):
            flight = len(path) // 2
            start_s = path.flights.start_s[flight]
            decoded = decoder.decode(path.flights[flight], window_s)
            if path is maps_path:
                decoded = list(held_out(path, decoder.spikes, decoder.params))[flight]
                panel.plot(decoded.time_s - start_s, path.distance_at(decoded.time_s), color=COLOURS[1], lw=1)
            if len(decoded):
                draw_posterior(
                    panel, decoded.posterior, decoded.time_s[0] - start_s, window_s, maps_path.length_m
                )
            error = errors[path.path_id, maps_path.path_id]
            panel.set_title(f"Flying {path.path_id}: RMS error {error:.0%}", fontsize="medium")
        axes[row, 0].set_ylabel(f"Along path {maps_path.path_id} (m)")
    for panel in axes[-1]:
        panel.set_xlabel("Time from take-off (s)")
    if images := [image for panel in axes.flat for image in panel.images]:
        canvas.colorbar(images[0], ax=axes, label="Probability", extend="max", shrink=0.6)
    return canvas


@figure(PathField, "experiment")
def fields_and_length(query: Any) -> Figure:
    """Place fields against the length of the path."""
    paths = fields_by_path(query)
    if not len(paths):
        return nothing("no repeated paths")
    labels = {
        "mean_width_m": "Mean field width (m)",
        "mean_spacing_m": "Mean field spacing (m)",
        "n_place_cells": "Place cells",
    }
    canvas, axes = panels(1, 3)
    for panel, (column, label) in zip(axes.flat, labels.items(), strict=True):
        panel.plot(paths.length_m, paths[column], "o", clip_on=False)
        panel.update_datalim([(0, 0)])
        panel.set(xlabel="Path length (m)", ylabel=label, xlim=(0, None), ylim=(0, None))
    return canvas
