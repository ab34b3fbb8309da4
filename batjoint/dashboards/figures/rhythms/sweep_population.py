"""Sweeps in all sessions, in the manner of Figure 3h-i and Extended Data Figures 11-13 of Forli et al. 2025."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from batjoint.analysis.rhythms.sweep_counts import TURN_EDGES_S
from batjoint.dashboards.figures.animals import Animals, animal_means
from batjoint.dashboards.figures.base import COLOURS, figure, panels, say_empty
from batjoint.dashboards.figures.rhythms.drawing import (
    REFERENCE_COLOURS,
    REFERENCE_NAMES,
    blank,
    legend,
    title,
)
from batjoint.dashboards.figures.rhythms.sweeps import draw_errors, draw_phases, phase_text
from batjoint.population.rhythms import sweep_context, sweep_frequencies, sweeps
from batjoint.population.rhythms.cells import rows_of
from batjoint.schemas.rhythms.sweeps import Sweep


@figure(Sweep, scope="experiment")
def sweep_population(query: Any) -> Figure:
    """Sweeps in all sessions, beside surrogates that have none (dashed).

    Above, the mean decoding error over each reference's cycle, and the phase of single sweeps. In the middle, the
    error on straight flights with and without calls, sweeps around turns, and their frequency in each flight.
    Below, each animal's count of sweeps, its locking to each reference, and its locking with and without calls.
    """
    if (averages := sweeps.cycle_averages(query)).empty:
        return blank("no flight passes the decoding criteria")
    canvas, (above, (calls, turns, frequencies), below) = panels(3, 3, size=(3.6, 2.6))
    pooled, counts = sweeps.pooled_decoding_error(query), sweeps.sweep_phases(query)
    for one, (name, colour) in zip(above, REFERENCE_COLOURS.items(), strict=False):
        if (rows := averages[averages.reference == name]).empty:
            say_empty(one, f"no cycles of the {REFERENCE_NAMES[name]}")
        else:
            draw_errors(one, rows, name, colour, f"{rows.n_cycles.sum()} cycles")
            title(one, _verdict(pooled[pooled.reference == name]))
    draw_phases(above[2], rows_of(Sweep.Event, query, "wingbeat_phase_rad"), rows_of(Sweep.PhaseBin, query))
    title(above[2], phase_text(*counts.iloc[0][["n_sweeps", "surrogate_n_sweeps", "phase_rad"]]))
    _draw_calls(calls, query)
    _draw_turns(turns, sweep_context.sweeps_around_turns(query))
    _draw_frequencies(frequencies, query)

    days = rows_of(Sweep, query, "n_flights", "n_sweeps", "surrogate_n_sweeps")
    days = days.assign(
        found=sweeps.per_flight(days, "n_sweeps"), chance=sweeps.per_flight(days, "surrogate_n_sweeps")
    )
    animals = Animals(days.subject_id)
    _draw_pairs(below[0], animals, days, {"recorded": "found", "surrogates": "chance"}, counts)
    below[0].set(xlabel="Spikes", ylabel="Sweeps per flight")
    sides = {REFERENCE_NAMES[name]: f"{name}_shared_excess_m" for name in REFERENCE_NAMES}
    _draw_pairs(below[1], animals, sweeps.reference_pairs(query), sides, sweeps.sweep_references(query))
    below[1].set(xlabel="Reference", ylabel="Locking beyond chance (m)")
    sides = {name: f"{name}_locked_amplitude_m" for name in ("with", "without")}
    _draw_pairs(
        below[2], animals, sweep_context.call_contrasts(query), sides, sweep_context.sweeps_and_calls(query)
    )
    below[2].set(xlabel="Calls in the wing beat", ylabel="Locking beyond chance (m)")
    animals.name(below[0])
    return canvas


def _verdict(tests: pd.DataFrame) -> str:
    test = tests.iloc[0]
    return "not tested" if pd.isna(test.p_value) else f"p = {test.p_value:.2g} over {test.tested_over}"


def _draw_calls(axes: Axes, query: Any) -> None:
    whole = Sweep.CallAverage & {"stretch": "whole"} & "error_curves_m is not null"
    if (by_calls := rows_of(whole, query, "n_cycles", "error_curves_m", "surrogate_curve_m")).empty:
        return say_empty(axes, "no straight flights with sound")
    for (kind, rows), colour in zip(by_calls.groupby("calls"), COLOURS[2:], strict=False):
        draw_errors(axes, rows, "wingbeat", colour, f"{rows.n_cycles.sum()} {kind} calls", is_alone=False)


def _draw_turns(axes: Axes, rates: pd.DataFrame) -> None:
    if rates.empty:
        return say_empty(axes, "no flights with turns")
    axes.stairs(rates.rate_hz.fillna(0), TURN_EDGES_S, fill=True, color="0.7")
    axes.plot(rates.lag_s, rates.surrogate_rate_hz, "--", lw=1, color="black")
    axes.set(xlabel="Time from the turn (s)", ylabel="Sweeps per second")
    title(axes, _verdict(rates))


def _draw_frequencies(axes: Axes, query: Any) -> None:
    flights, found = sweep_frequencies.flight_frequencies(query), sweep_frequencies.sweep_frequencies(query)
    if flights.empty:
        return say_empty(axes, "no flight has a wing beat")
    kinds = (("error", ".", "error's spectrum"), ("instant", "x", "consecutive sweeps"))
    for (name, marker, label), colour in zip(kinds, ("0.5", COLOURS[0]), strict=True):
        column = f"{name}_frequency_hz"
        axes.plot(flights.hilbert_frequency_hz, flights[column], marker, ms=3, color=colour, label=label)
        axes.axhline(found[f"surrogate_{column}"].iloc[0], ls="--", lw=1, color=colour)
    axes.set(xlabel="Wing beat (Hz)", ylabel="Sweep frequency (Hz)")
    title(axes, f"rhythm: {_verdict(found)}")
    legend(axes)


def _draw_pairs(
    axes: Axes, animals: Animals, days: pd.DataFrame, sides: Mapping[str, str], tests: pd.DataFrame
) -> None:
    """Each animal's mean of two columns, under their labels."""
    if days[list(sides.values())].dropna().empty:
        return say_empty(axes, f"nothing to compare: {' and '.join(sides)}")
    for place, column in enumerate(sides.values()):
        animals.draw(axes, place, animal_means(days, column))
    axes.axhline(0, color="black", lw=0.8, ls=":")
    axes.set(xticks=[0, 1], xticklabels=list(sides), xlim=(-0.6, 1.6))
    title(axes, _verdict(tests))
