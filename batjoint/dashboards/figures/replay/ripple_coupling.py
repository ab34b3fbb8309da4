"""Replays and firing around ripples (Forli et al. 2025, Figure 1g and Extended Data 3)."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from batjoint.dashboards.figures.base import day_of, empty, figure, panels
from batjoint.population.replay.ripple_coupling import firing_around_ripples, ripples_around_replays
from batjoint.schemas.replay.ripple_coupling import RippleFiring, RippleReplay
from batjoint.schemas.step import Key


def _draw_mean(axes: Axes, rows: pd.DataFrame, column: str, label: str | None = None) -> None:
    (line,) = axes.plot(rows.lag_s, rows[column], label=label)
    axes.fill_between(
        rows.lag_s,
        rows[column] - rows.sem_hz,
        rows[column] + rows.sem_hz,
        color=line.get_color(),
        alpha=0.25,
        lw=0,
    )


def _correlogram(restriction: Any) -> Figure:
    bins = ripples_around_replays(restriction)
    if not len(bins):
        return empty("no significant replays, or no ripples")
    canvas, ((axes,),) = panels(size=(4.4, 3.0))
    for method, rows in bins.groupby("method"):
        _draw_mean(axes, rows, "ripple_rate_hz", method)
    axes.set(xlabel="Time from the middle of a replay (s)", ylabel="Ripple rate (Hz)", ylim=(0, None))
    axes.legend(frameon=False)
    return canvas


def _firing(restriction: Any) -> Figure:
    bins = firing_around_ripples(restriction)
    if not len(bins):
        return empty("no strong ripples while spikes were recorded")
    canvas, ((axes,),) = panels(size=(4.4, 3.0))
    _draw_mean(axes, bins, "rate_hz", "around ripples")
    axes.axhline(bins.rest_rate_hz.mean(), color="0.5", ls=":", label="all rest")
    axes.set(xlabel="Time from ripple (s)", ylabel="Rate per unit (Hz)", ylim=(0, None))
    axes.locator_params("x", nbins=5)
    axes.legend(frameon=False)
    return canvas


@figure(RippleReplay, "session")
def ripples_and_replays(key: Key) -> Figure:
    """Ripples around significant replays."""
    return _correlogram(day_of(key))


@figure(RippleReplay, "experiment")
def ripples_and_replays_population(query: Any) -> Figure:
    """Ripples around significant replays: mean and standard error of the sessions."""
    return _correlogram(query)


@figure(RippleFiring, "session")
def ripple_firing(key: Key) -> Figure:
    """Population firing around ripples."""
    return _firing(day_of(key))


@figure(RippleFiring, "experiment")
def ripple_firing_population(query: Any) -> Figure:
    """Population firing around ripples: mean and standard error of the sessions."""
    return _firing(query)
