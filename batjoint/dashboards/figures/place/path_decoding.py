"""Decoded flights (Forli et al. 2025)."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from batjoint.analysis.place.path_decoding import held_out
from batjoint.dashboards.figures.base import COLOURS, RATE_COLOURS, day_of, empty, figure, panels
from batjoint.dashboards.figures.behaviour.paths import MAX_PATHS
from batjoint.schemas.behaviour.paths import FlightPath
from batjoint.schemas.place.path_decoding import PathDecoding
from batjoint.schemas.step import Key
from batjoint.schemas.units.ensemble import Ensemble
from batjoint.timeseries import Floats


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


@figure(PathDecoding, "session")
def decoded_flights(key: Key) -> Figure:
    """One flight of each path decoded with each path's maps.

    On the diagonal the maps are made without that flight, and the line is the true position. White windows
    have no spike. Errors are medians over all flights, as a share of the path.
    """
    key = day_of(key)
    if reason := (PathDecoding & key).fetch1("reason"):
        return empty(reason)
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
