"""Call rates around events and along flights."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from batjoint.dashboards.figures.base import day_of, figure, panels, say_empty
from batjoint.population.sonar.call_rates import call_rate_along_flights, call_rate_around_events
from batjoint.schemas.sonar.call_rates import CallRate
from batjoint.schemas.step import Key


def _draw_rates(axes: Axes, table: pd.DataFrame, x: str, label: str) -> None:
    (line,) = axes.plot(table[x], table.rate_hz, label=label)
    axes.fill_between(
        table[x],
        table.rate_hz - table.sem_hz,
        table.rate_hz + table.sem_hz,
        color=line.get_color(),
        alpha=0.25,
        linewidth=0,
    )


@figure(CallRate, scope="experiment")
def call_rates(analyses: Any) -> Figure:
    """Call rate around take-off, landing, turns and replays, and along flights: mean and SEM of sessions."""
    around, along = (
        call_rate_around_events(analyses),
        call_rate_along_flights(analyses),
    )
    shown = {
        "take-off": ["takeoff"],
        "landing": ["landing"],
        "turn": ["turn"],
        "replay": ["sequence_replay", "decoded_replay", "rest"],
    }
    canvas, (axes,) = panels(1, len(shown) + 1, size=(2.7, 2.7))
    for one, (name, events) in zip(axes, shown.items(), strict=False):
        if not around.event.isin(events[:2]).any():
            say_empty(one, f"no {name}\nwith audio")
            continue
        for event, rows in around[around.event.isin(events)].groupby("event"):
            _draw_rates(one, rows, "lag_s", event.replace("_", " ").replace("rest", "random rest"))
        one.axvline(0, color="0.7", linewidth=0.8, zorder=0)
        one.set(xlabel=f"Time from {name} (s)", ylabel="Call rate (Hz)", ylim=0)
        if len(events) > 1:
            one.legend(frameon=False, fontsize=7)
    if along.empty:
        say_empty(axes[-1], "no flight\nwith audio")
        return canvas
    for kind, rows in along.groupby("flight_kind"):
        _draw_rates(axes[-1], rows, "flight_fraction", kind)
    axes[-1].set(xlabel="Share of the flight", ylabel="Call rate (Hz)", ylim=0)
    axes[-1].legend(frameon=False, fontsize=7)
    return canvas


@figure(CallRate, scope="session")
def session_call_rates(key: Key) -> Figure:
    """Call rate around take-off, landing, turns and replays, and along flights."""
    return call_rates(day_of(key))
