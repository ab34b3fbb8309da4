"""Replays and firing around ripples (Forli et al. 2025, Figure 1g and Extended Data 3)."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from batjoint.dashboards.figures.animals import Animals, animal_means
from batjoint.dashboards.figures.base import COLOURS, day_of, empty, figure, panels
from batjoint.dashboards.figures.replay.events import METHOD_COLOURS
from batjoint.dashboards.figures.replay.verdicts import title_with_tests
from batjoint.population.replay import ripple_coupling as coupling
from batjoint.population.replay.events import METHOD_DAY
from batjoint.schemas.replay.ripple_coupling import RippleFiring, RippleReplay
from batjoint.schemas.step import Key


def _draw_mean(axes: Axes, rows: pd.DataFrame, column: str, label: str, colour: str) -> None:
    axes.plot(rows.lag_s, rows[column], color=colour, label=label)
    low, high = rows[column] - rows.sem_hz, rows[column] + rows.sem_hz
    axes.fill_between(rows.lag_s, low, high, color=colour, alpha=0.25, lw=0)


def _draw_animals(axes: Axes, bins: pd.DataFrame, column: str, tests: pd.DataFrame) -> None:
    """Each animal's mean at lag 0, and the tests across them."""
    animals, centre = Animals(bins.subject_id), bins[bins.lag_s == 0]
    animals.draw(axes, 0, animal_means(centre, column), width=bins.lag_s.max() / 8)
    animals.name(axes)
    title_with_tests(axes, tests)


def _correlogram(restriction: Any, is_study: bool = False) -> Figure:
    means, bins = coupling.ripples_around_replays(restriction), coupling.correlogram_bins(restriction)
    if not len(bins):
        return empty("no significant replays, or no ripples")
    canvas, ((axes,),) = panels(size=(4.4, 3.0 + 0.6 * is_study))
    for method, rows in means.groupby("method"):
        _draw_mean(axes, rows, "ripple_rate_hz", method, METHOD_COLOURS[method])
    baseline_hz = coupling.baseline_hz(bins, "ripple_rate_hz", METHOD_DAY).mean()
    axes.axhline(baseline_hz, color="0.3", ls=":", label="outer lags")
    axes.legend(frameon=False)
    if is_study:
        _draw_animals(axes, bins, "ripple_rate_hz", coupling.replays_with_ripples(restriction))
    axes.set(xlabel="Time from the middle of a replay (s)", ylabel="Ripple rate (Hz)", ylim=(0, None))
    return canvas


def _firing(restriction: Any, is_study: bool = False) -> Figure:
    bins = coupling.firing_bins(restriction)
    if not len(bins):
        return empty("no strong ripples while spikes were recorded")
    canvas, ((axes,),) = panels(size=(4.4, 3.0 + 0.6 * is_study))
    means = coupling.compare_firing(bins)
    _draw_mean(axes, means, "rate_hz", "around ripples", COLOURS[0])
    axes.axhline(means.rest_rate_hz.mean(), color="0.6", ls="--", label="all rest")
    axes.axhline(means.baseline_rate_hz.mean(), color="0.3", ls=":", label="outer lags")
    axes.legend(frameon=False)
    if is_study:
        _draw_animals(axes, bins, "rate_hz", means[means.lag_s == 0])
    axes.set(xlabel="Time from ripple (s)", ylabel="Rate per unit (Hz)", ylim=(0, None))
    axes.locator_params("x", nbins=5)
    return canvas


@figure(RippleReplay, "session")
def ripples_and_replays(key: Key) -> Figure:
    """Ripples around significant replays."""
    return _correlogram(day_of(key))


@figure(RippleReplay, "experiment")
def ripples_and_replays_population(query: Any) -> Figure:
    """Ripples around significant replays: mean and standard error of the sessions.

    Points are animals at lag 0. The test is of the share of replays that hold a ripple.
    """
    return _correlogram(query, is_study=True)


@figure(RippleFiring, "session")
def ripple_firing(key: Key) -> Figure:
    """Population firing around ripples."""
    return _firing(day_of(key))


@figure(RippleFiring, "experiment")
def ripple_firing_population(query: Any) -> Figure:
    """Population firing around ripples: mean and standard error of the sessions.

    Points are animals at lag 0, which is tested against the outer lags.
    """
    return _firing(query, is_study=True)
