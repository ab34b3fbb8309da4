"""Call rates around events and along flights."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from batjoint.dashboards.figures.animals import Animals, animal_means
from batjoint.dashboards.figures.base import day_of, figure, panels, say_empty
from batjoint.dashboards.figures.sonar.drawing import verdict_text
from batjoint.population.sonar.call_rates import (
    call_rate_along_flights,
    call_rate_around_events,
    compared_rates,
    rate_evidence,
)
from batjoint.schemas.sonar.call_rates import CallRate
from batjoint.schemas.step import Key


def _draw_rates(axes: Axes, table: pd.DataFrame, x: str, label: str) -> None:
    (line,) = axes.plot(table[x], table.animal_rate_hz, label=label)
    sem_hz = table.animal_sem_hz.where(table.n_subjects > 1, table.sem_hz)
    axes.fill_between(
        table[x],
        table.animal_rate_hz - sem_hz,
        table.animal_rate_hz + sem_hz,
        color=line.get_color(),
        alpha=0.25,
        linewidth=0,
    )


def _draw_tests(axes: Axes, pairs: pd.DataFrame, animals: Animals, at: float = 0.0) -> None:
    if len(pairs.groupby(["subject_id", "session_id"])) < 2:
        return
    texts = []
    for place, (event, rows) in enumerate(pairs.groupby("event")):
        animals.draw(axes, at + 0.3 * place, animal_means(rows, "value"))
        texts.append(f"{str(event).removesuffix('_replay')}: {verdict_text(rate_evidence(rows))}")
    axes.axhline(animal_means(pairs, "reference").mean(), color="black", linewidth=0.8, linestyle=":")
    axes.set_title("\n".join(texts), size=8)


@figure(CallRate, scope="experiment")
def call_rates(analyses: Any) -> Figure:
    """Call rate around take-off, landing, turns and replays, and along flights.

    Curves are the mean and SEM of the animals, or of one animal's days. Each animal's rate at the event, or in
    flight, is a point, and the dotted line is the rate that it is tested against.
    """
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
    pairs = compared_rates(analyses).dropna(subset=["value", "reference"])
    animals = Animals(pairs.subject_id)
    for one, (name, events) in zip(axes, shown.items(), strict=False):
        if not around.event.isin(events[:2]).any():
            say_empty(one, f"no {name}\nwith audio")
            continue
        for event, rows in around[around.event.isin(events)].groupby("event"):
            _draw_rates(one, rows, "lag_s", event.replace("_", " ").replace("rest", "random rest"))
        _draw_tests(one, pairs[pairs.event.isin(events)], animals)
        one.axvline(0, color="0.7", linewidth=0.8, zorder=0)
        one.set(xlabel=f"Time from {name} (s)", ylabel="Call rate (Hz)", ylim=0)
        if len(events) > 1:
            one.set_ylim(top=1.4 * one.get_ylim()[1])
            one.legend(frameon=False, fontsize=7)
    if pairs.subject_id.nunique() > 1:
        animals.name(axes[0])
    if along.empty:
        say_empty(axes[-1], "no flight\nwith audio")
        return canvas
    for kind, rows in along.groupby("flight_kind"):
        _draw_rates(axes[-1], rows, "flight_fraction", kind)
    _draw_tests(axes[-1], pairs[pairs.event == "flight"], animals, at=0.5)
    axes[-1].set(xlabel="Share of the flight", ylabel="Call rate (Hz)", ylim=0)
    axes[-1].legend(frameon=False, fontsize=7)
    return canvas


@figure(CallRate, scope="session")
def session_call_rates(key: Key) -> Figure:
    """Call rate around take-off, landing, turns and replays, and along flights."""
    return call_rates(day_of(key))
