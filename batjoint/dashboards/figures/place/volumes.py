"""Three-dimensional rate maps."""

from matplotlib.figure import Figure

from batjoint.dashboards.figures.base import RATE_COLOURS, day_of, empty, figure, panels
from batjoint.schemas.place.volumes import RateVolume
from batjoint.schemas.step import Key


@figure(RateVolume, scope="unit")
def unit_rate_volume(key: Key) -> Figure:
    """A unit's three-dimensional map in each direction, with adaptive smoothing. Larger dots fire more.

    It shows the epoch of the unit's highest rate, unless the key has an `epoch_id`.
    """
    cells = (RateVolume.Cell & key).frame().dropna()
    if cells.empty:
        return empty((RateVolume & day_of(key)).fetch1("reason") or "no map of this unit")
    best = cells.loc[cells.peak_rate_hz.idxmax()]
    cells, top = cells[cells.epoch_id == best.epoch_id], best.peak_rate_hz or 1
    canvas, axes = panels(1, len(cells), size=(3.8, 3.0), subplot_kw={"projection": "3d"})
    for one, direction in zip(axes.flat, cells.direction, strict=True):
        voxels = (
            (RateVolume.Cell & key & {"epoch_id": best.epoch_id, "direction": direction}).voxels().dropna()
        )
        style = {"c": voxels.rate_hz, "s": 2 + 40 * voxels.rate_hz / top, "cmap": RATE_COLOURS, "vmax": top}
        dots = one.scatter(
            voxels.x_m, voxels.y_m, voxels.z_m, vmin=0, linewidths=0, depthshade=False, **style
        )
        one.set(xlabel="x (m)", ylabel="y (m)", zlabel="z (m)", title=f"{best.epoch_id}, {direction}")
        one.set_box_aspect((2, 1, 1), zoom=0.9)
        one.locator_params(nbins=3)
    canvas.colorbar(dots, ax=axes, label="rate (Hz)", shrink=0.6)
    return canvas
