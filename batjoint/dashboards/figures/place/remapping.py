"""Remapping and sharpening, in the manner of Geva-Sagiv et al. 2016."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from batjoint.analysis.place.rate_maps import as_grid
from batjoint.analysis.stats.inference import t_test_p
from batjoint.dashboards.figures.base import COLOURS, RATE_COLOURS, day_of, figure, panels, say_empty
from batjoint.dashboards.figures.place.rate_maps import draw_map, empty
from batjoint.population.place import rate_maps, remapping
from batjoint.population.place.rate_maps import described
from batjoint.schemas.place.flyway import Coverage, DistanceCode
from batjoint.schemas.place.models import PlaceModel
from batjoint.schemas.place.rate_maps import RateMap
from batjoint.schemas.place.remapping import Directionality, RemappingIndex
from batjoint.schemas.sessions import Epoch
from batjoint.schemas.step import Key
from batjoint.timeseries import UnitId

INDEX_EDGES = np.linspace(0, 2, 21)
SIGNED_EDGES = np.linspace(-1, 1, 41)


def _by_group(
    cells: pd.DataFrame, n_panels: int, draw: Callable[[Sequence[Axes], pd.DataFrame], None], why: str
) -> Figure:
    """One row of panels for each region and cell type."""
    if cells.empty:
        return empty(why)
    groups = cells.groupby(rate_maps.GROUP)
    canvas, axes = panels(len(groups), n_panels, size=(min(3.4, 13 / n_panels), 2.8))
    for row, ((*_, region, cell_type), group) in zip(axes, groups, strict=True):
        draw(row, group)
        row[0].set_title(f"{region}, {cell_type} (n = {len(group)})", loc="left")
    return canvas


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
    return _by_group(cells, 3, draw, "no stable, active cell")


def _signed_histogram(axes: Axes, values: pd.Series, name: str) -> None:
    values = values.astype(float).dropna()
    axes.hist(values, list(SIGNED_EDGES))
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set(xlabel=name, ylabel="cells")
    axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    if len(values) > 1:
        axes.set_title(f"mean {values.mean():.2g}, p = {t_test_p(values):.1g}", size=9)


@figure(RemappingIndex, scope="experiment")
def sharpening_population(query: Any) -> Figure:
    """Spatial information in the two conditions, and the sharpening index with its controls."""

    def draw(axes: Sequence[Axes], cells: pd.DataFrame) -> None:
        axes[0].plot(cells.test_information_bits, cells.reference_information_bits, ".")
        axes[0].axline((0, 0), slope=1, color="black", linewidth=0.8)
        axes[0].set(xlabel="test (bits/spike)", ylabel="reference (bits/spike)")
        for one, (name, column) in zip(axes[1:], remapping.SHARPENING.items(), strict=True):
            _signed_histogram(one, cells[column], f"sharpening index\n({name})")

    cells = described(RemappingIndex.Cell, query).dropna(subset="sharpening_index")
    return _by_group(cells, 5, draw, "no cell is active in both conditions")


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

    return _by_group(
        remapping.with_velocity(remapping.indexed_cells(query)), 3, draw, "no cell has a remapping index"
    )


@figure(Directionality, scope="experiment")
def directionality_population(query: Any) -> Figure:
    """Kinds of directional tuning by the paper's tests, and the share that passes the calibrated one."""
    table = rate_maps.directionality_fractions(query)
    if table.empty:
        return empty("no cell was tested")
    canvas, axes = panels(size=(6.5, 1.4 + 0.6 * len(table)))
    names = [f"{row.region}, {row.cell_type} ({row.n_cells})" for row in table.itertuples()]
    left = np.zeros(len(table))
    for kind in ("shape_only", "shape_and_rate", "rate_only"):
        axes[0, 0].barh(names, 100 * table[f"{kind}_fraction"], left=left, label=kind.replace("_", " "))
        left = left + 100 * table[f"{kind}_fraction"]
    axes[0, 0].plot(100 * table.directional_fraction, names, "k|", markersize=22, label="calibrated")
    axes[0, 0].set(xlabel="cells (%)", xlim=(0, 101))
    canvas.legend(loc="outside upper center", ncols=4, frameon=False, markerscale=0.5)
    return canvas


@figure(DistanceCode, scope="experiment")
def fields_along_flyway(query: Any) -> Figure:
    """Where place fields lie, and whether they follow place or distance flown. One entry per cell and epoch."""

    def draw(axes: Sequence[Axes], cells: pd.DataFrame) -> None:
        peaks = cells[["inbound_peak_fraction", "outbound_peak_fraction"]].astype(float)
        axes[0].hist(peaks.stack().dropna().clip(0, 1), list(np.linspace(0, 1, 11)))
        axes[0].set(xlabel="peak along the flyway (fraction)", ylabel="fields")
        axes[1].plot(*peaks.to_numpy().T, ".", alpha=0.5)
        axes[1].plot([0, 1], [0, 1], "k-", [0, 1], [1, 0], "k:", linewidth=0.8)
        axes[1].set(
            xlabel="inbound peak (fraction)", ylabel="outbound peak (fraction)", title="dotted: distance code"
        )
        axes[2].hist(cells.mirror_correlation.dropna(), list(SIGNED_EDGES[::2]))
        axes[2].set(xlabel="correlation with the mirrored map", ylabel="cells x epochs")

    cells = described(DistanceCode.Cell & {"is_place_cell": True}, query)
    return _by_group(cells, 3, draw, "no place cell")


@figure(Coverage, scope="session")
def velocity_maps(key: Key) -> Figure:
    """Mean speed and time spent in each epoch, seen from above."""
    flown = (Coverage.Flyway & key & "n_flights > 0").frame().merge((Epoch & key).frame())
    flown = flown.sort_values(["start_s", "direction"]).drop_duplicates("epoch_id")
    if flown.empty:
        return empty("no flights")
    canvas, axes = panels(len(flown), 2, size=(4.2, 2.3))
    bin_m = (RateMap & key).map_params().bin_m
    maps = [(RateMap & key).maps([], row.direction)[row.epoch_id, "xy"] for row in flown.itertuples()]
    for column, name, unit in zip(
        axes.T, ("speed_mps", "occupancy_s"), ("speed (m/s)", "time (s)"), strict=True
    ):
        top = max(getattr(one, name).max(initial=0) for one in maps)
        for one, own in zip(column, maps, strict=True):
            if image := draw_map(one, as_grid(getattr(own, name), own.index, bin_m, "xy"), bin_m, top, unit):
                canvas.colorbar(image, ax=one, label=unit)
    for one, row in zip(axes[:, 0], flown.itertuples(), strict=True):
        radius = "" if pd.isna(row.radius_m) else f", radius {row.radius_m:.2f} m"
        one.set_title(f"{row.epoch_id}: {row.n_flights} flights{radius}", size=10)
    return canvas


@figure(PlaceModel, scope="experiment")
def place_models(query: Any) -> Figure:
    """Simulated place cells under a sharp and a degraded sense, and their sharpening beside the data's."""
    days = (PlaceModel & query).keys()
    runs = (PlaceModel.Run & days[:1] & {"variant": "standard"}).to_dicts()
    canvas, axes = panels(len(runs) + 1, 3, size=(3.2, 2.6))
    for row, run in zip(axes, runs, strict=False):
        fields = run["example_fields"][:, 0]
        for one, field, sense in zip(row, fields, ("sharp", "degraded"), strict=False):
            one.set_title(f"{run['model']} model, {sense}", size=10)
            if run["model"] == "attractor":
                one.plot(np.linspace(0, 360, len(field), endpoint=False), field)
                one.set(xlabel="place on the ring (degrees)", ylabel="rate (Hz)")
            else:
                side_m, n_places = (
                    (PlaceModel & days[0]).fetch1("parameters")["arena_side_m"],
                    round(len(field) ** 0.5),
                )
                one.imshow(
                    field.reshape(n_places, -1).T, RATE_COLOURS, origin="lower", extent=(0, side_m, 0, side_m)
                )
                one.set(xlabel="x (m)", ylabel="y (m)")
        cells = (PlaceModel.Cell & days[0] & {"model": run["model"], "variant": "standard"}).frame()
        _signed_histogram(row[2], cells.sharpening_index, "sharpening index")
    table = remapping.models_beside_data(query).dropna(subset="mean_index")
    for one in axes[-1]:
        one.remove()
    bars = canvas.add_subplot(axes[0, 0].get_gridspec()[-1, 1:])
    colours = [COLOURS[source == "model"] for source in table.source]
    bars.barh(table.source + ": " + table.group, table.mean_index, xerr=table["sem"].fillna(0), color=colours)
    bars.tick_params(labelsize=8)
    bars.set_xlabel("mean sharpening index, with its standard error")
    return canvas
