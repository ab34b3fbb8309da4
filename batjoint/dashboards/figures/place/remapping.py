"""Remapping and sharpening, in the manner of Geva-Sagiv et al. 2016."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from batjoint.analysis.place.rate_maps import as_grid
from batjoint.dashboards.figures.base import COLOURS, day_of, empty, figure, panels, say_empty
from batjoint.dashboards.figures.place.drawing import by_group, draw_map, signed_histogram
from batjoint.population.place import remapping
from batjoint.population.units.cells import described
from batjoint.schemas.place.rate_maps import RateMap
from batjoint.schemas.place.remapping import RemappingIndex
from batjoint.schemas.sessions import Epoch
from batjoint.schemas.step import Key
from batjoint.timeseries import UnitId

INDEX_EDGES = np.linspace(0, 2, 21)


@figure(RemappingIndex, scope="unit")
def unit_remapping(key: Key) -> Figure:
    """A unit's maps in the epochs that are compared, each from 0 to the highest peak of its column."""
    day, unit = day_of(key), UnitId(key["group_id"], key["unit_id"])
    design, cells = (RemappingIndex & day).design(), (RemappingIndex.Cell & key).frame()
    if design.reason or cells.empty:
        return empty(design.reason or "this unit is not in the analysis")
    epochs = (Epoch & day).frame().sort_values("start_s")
    epochs = epochs[epochs.epoch_id.isin(design.reference + design.test)].epoch_id
    columns = [(cell, plane) for cell in cells.itertuples() for plane in design.planes]
    canvas, axes = panels(len(epochs), len(columns), size=(3.2, 2.25))
    bin_m = (RateMap & day).map_params().bin_m
    for column, (cell, plane) in zip(axes.T, columns, strict=True):
        maps = (RateMap & day).maps([unit], cell.direction)
        own = [maps[epoch, plane] for epoch in epochs] if maps else []
        peaks = [one.rate_hz.max(initial=0) for one in own]
        for one, epoch, drawn, peak in zip(column, epochs, own, peaks, strict=False):
            draw_map(one, as_grid(drawn.rate_hz[0], drawn.index, bin_m, plane), bin_m, max(peaks))
            one.set_title(f"{epoch}, {cell.direction}: {peak:.1f} Hz", size=9)
    lines = [
        f"{cell.direction}: "
        + (f"remapping {cell.remapping_index:.2f}" if pd.isna(cell.reason) else cell.reason)
        + (f", sharpening {cell.sharpening_index:.2f}" if pd.isna(cell.sharpening_reason) else "")
        for cell in cells.itertuples()
    ]
    canvas.suptitle("\n".join([f"{unit.group_id} unit {unit.unit_id}", *lines]), size=10)
    return canvas


@figure(RemappingIndex, scope="experiment")
def remapping_population(query: Any) -> Figure:
    """On/off remapping, and remapping indices against the cell shuffle."""

    def draw(axes: Sequence[Axes], cells: pd.DataFrame) -> None:
        share = cells.active_in.value_counts(normalize=True).reindex(
            ["both", "reference", "test"], fill_value=0
        )
        axes[0].bar(["both", "reference\nonly", "test\nonly"], 100 * share)
        axes[0].set(xlabel="active in", ylabel="cells (%)", ylim=(0, 100))
        indexed = cells.dropna(subset="remapping_index")
        shuffled = pd.Series(remapping.cell_shuffle(indexed).ravel()).dropna()
        if shuffled.empty:
            for one in axes[1:]:
                say_empty(one, "fewer than 2 cells with an index")
            return
        axes[1].boxplot([indexed.remapping_index, shuffled], whis=(1, 99), showfliers=False, widths=0.5)
        axes[1].set(xticks=[1, 2], xticklabels=["cells", "cell shuffle"], ylabel="remapping index")
        for values, kind, colour, name in (
            (indexed.remapping_index, "bar", COLOURS[0], f"cells ({len(indexed)})"),
            (shuffled, "step", "black", "cell shuffle"),
        ):
            weights = np.full(len(values), 1 / len(values))
            axes[2].hist(values, list(INDEX_EDGES), weights=weights, histtype=kind, color=colour, label=name)  # type: ignore[arg-type]
        axes[2].set(xlabel="remapping index", ylabel="probability")
        axes[2].legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, fontsize=8)

    cells = described(RemappingIndex.Cell, query).dropna(subset="active_in")
    return by_group(cells, 3, draw, "no stable, active cell")


@figure(RemappingIndex, scope="experiment")
def sharpening_population(query: Any) -> Figure:
    """Spatial information in the two conditions, and the sharpening index with its controls."""

    def draw(axes: Sequence[Axes], cells: pd.DataFrame) -> None:
        axes[0].plot(cells.test_information_bits, cells.reference_information_bits, ".")
        axes[0].axline((0, 0), slope=1, color="black", linewidth=0.8)
        axes[0].set(xlabel="test (bits/spike)", ylabel="reference (bits/spike)")
        for one, (name, column) in zip(axes[1:], remapping.SHARPENING.items(), strict=True):
            signed_histogram(one, cells[column], f"sharpening index\n({name})")

    cells = described(RemappingIndex.Cell, query).dropna(subset="sharpening_index")
    return by_group(cells, 5, draw, "no cell is active in both conditions")


@figure(RemappingIndex, scope="experiment")
def remapping_controls(query: Any) -> Figure:
    """The remapping index against sharpening, against the change of velocity, and along the flyway."""

    def draw(axes: Sequence[Axes], cells: pd.DataFrame) -> None:
        names = ("sharpening index", "velocity-change index", "peak along the flyway (fraction)")
        for one, column, name in zip(
            axes, ("sharpening_index", "velocity_change_index", "peak_fraction"), names, strict=True
        ):
            one.plot(cells[column].astype(float), cells.remapping_index, ".")
            one.set(xlabel=name, ylabel="remapping index", ylim=(-0.05, 2))
        axes[1].set_xlim(-0.02, max(1, axes[1].get_xlim()[1]))

    return by_group(
        remapping.with_velocity(remapping.indexed_cells(query)), 3, draw, "no cell has a remapping index"
    )
