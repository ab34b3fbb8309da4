"""A cell's spikes around echoes and calls, in the manner of Kothari et al. 2018, Figure 3."""

import numpy as np
from matplotlib.figure import Figure

from batjoint.analysis.signals.correlograms import correlogram
from batjoint.dashboards.figures.base import COLOURS, day_of, empty, figure, panels
from batjoint.dashboards.figures.sonar.drawing import NOT_INCLUDED
from batjoint.schemas.sonar.echo_responses import EchoResponse
from batjoint.schemas.step import Key
from batjoint.schemas.units.ensemble import Ensemble
from batjoint.timeseries import UnitId

_MAX_RASTER_ROWS = 1500


@figure(EchoResponse, scope="unit")
def unit_echo_response(key: Key) -> Figure:
    """A unit's spikes after each call, sorted by echo delay, and its latencies to calls and echoes."""
    day, cells = day_of(key), (EchoResponse.Cell & key).to_dicts()
    first = (EchoResponse & day).first_echoes()
    if not cells or first.empty:
        return empty(cells[0]["reason"] if cells else NOT_INCLUDED)
    unit = UnitId(key["group_id"], key["unit_id"])
    spike_s = (Ensemble & day).spikes(units=[unit])[unit]
    canvas, ((raster, *histograms),) = panels(1, 3, size=(3.5, 3.0))
    shown = first.iloc[:: len(first) // _MAX_RASTER_ROWS + 1].sort_values("delay_s")
    bounds = np.searchsorted(spike_s, shown.time_s.to_numpy()[:, None] + [-0.03, 0.05])
    lags_s = [spike_s[a:b] - call_s for (a, b), call_s in zip(bounds, shown.time_s, strict=True)]
    rows = np.arange(len(shown))
    raster.scatter(
        1e3 * np.concatenate(lags_s), np.repeat(rows, list(map(len, lags_s))), 2, "k", linewidths=0
    )
    raster.axvline(0, color=COLOURS[1], label="call")
    raster.plot(1e3 * shown.delay_s, rows, color=COLOURS[2], label="first echo")
    raster.set(xlabel="Time from the call (ms)", ylabel="Calls, by echo delay", xlim=(-30, 50))
    raster.legend(frameon=False, fontsize=8, ncols=2, loc="lower left", bbox_to_anchor=(0, 1))
    for axes, name, event_s in zip(
        histograms, ("call", "first echo"), (first.time_s, first.arrival_s), strict=True
    ):
        lag_s, counts = correlogram(np.sort(event_s), spike_s, bin_s=0.001, max_lag_s=0.04)
        axes.bar(1e3 * lag_s, counts / len(first) / 0.001, 1, color="0.3")
        axes.set(xlabel=f"Time from the {name} (ms)", ylabel="Rate (Hz)")
    histograms[1].sharey(histograms[0])
    histograms[0].set_ylim(0, 1.05 * max(axes.dataLim.y1 for axes in histograms) or 1)
    later = ", answers later echoes" if cells[0]["answers_later_echoes"] else ""
    canvas.suptitle(cells[0]["cell_class"].replace("_", " ").capitalize() + later)
    return canvas
