"""The remapping indices of pairs of different cells, which complete remapping would give."""

from collections import defaultdict
from itertools import product

import numpy as np
import pandas as pd

from batjoint.analysis.place import spatial_bins
from batjoint.analysis.place.remapping import all_pairs_correlation, mean_known
from batjoint.errors import InputError
from batjoint.population.base import DAY, days_of
from batjoint.population.place.designs import SIDES, designs
from batjoint.population.units.cells import UNIT
from batjoint.schemas.place.rate_maps import RateMap
from batjoint.timeseries import Floats

MAX_SHUFFLED_CELLS = 2000  # 4 million pairs; a larger group is represented by a random subset
_MAP = [*DAY, "direction", "epoch_id", "projection"]


def at_most(cells: pd.DataFrame, seed: int = 0) -> pd.DataFrame:
    """The cells that a shuffle pairs."""
    return cells.sample(MAX_SHUFFLED_CELLS, random_state=seed) if len(cells) > MAX_SHUFFLED_CELLS else cells


def cell_shuffle(cells: pd.DataFrame) -> Floats:
    """Cells x cells: the remapping index of each cell's reference maps against each other's test maps.

    Maps of different days meet in the room's coordinates. Pairs from one unit are NaN.
    """
    cells = at_most(cells).reset_index(drop=True)
    total, n_known = np.zeros((2, len(cells), len(cells)))
    for of_plane in _maps(cells).values():
        bins, _ = spatial_bins.distinct(np.concatenate([index for _, _, _, index in of_plane]))
        stacks = {slot: np.full((len(cells), len(bins)), np.nan) for slot, *_ in of_plane}
        for slot, rows, rate_hz, index in of_plane:
            stacks[slot][rows] = spatial_bins.on_bins(rate_hz, index, bins)
        for a, b in product(stacks, stacks):
            if [a[0], b[0]] == SIDES:
                r = all_pairs_correlation(stacks[a], stacks[b])
                total, n_known = total + np.nan_to_num(r), n_known + np.isfinite(r)
    unit = cells.groupby(UNIT).ngroup().to_numpy()
    return 1 - total / np.where((n_known > 0) & (unit[:, None] != unit), n_known, np.nan)


def beside_partners(cells: pd.DataFrame, shuffled: Floats) -> pd.DataFrame:
    """The cells with `partner_index`, the mean of their own shuffled indices, and their `rank` among those.

    A cell's partners are those of its day and direction, which saw the same flights. If there are none, they are
    its animal's other cells. The rank runs from -0.5 to 0.5.
    """
    day, animal = (cells.groupby(names).ngroup().to_numpy() for names in ([*DAY, "direction"], "subject_id"))
    near, far = (np.where(label[:, None] == label, shuffled, np.nan) for label in (day, animal))
    partners = np.where(np.isfinite(near).any(axis=1, keepdims=True), near, far).T
    rank = mean_known(np.sign(cells.remapping_index.to_numpy(float) - partners)) / 2
    return cells.assign(partner_index=mean_known(partners), rank=rank)


def _maps(cells: pd.DataFrame) -> dict[str, list[tuple]]:
    """By plane, for each day, direction and epoch: its side and turn, the cells' rows, their maps, and the bins."""
    days, pieces = days_of(cells), defaultdict(list)
    if len({row["bin_m"] for row in (RateMap & days).frame("parameters").parameters}) > 1:
        raise InputError(
            "These days' maps have different bin sizes. Run `batjoint ingest --update` on all of them."
        )
    compared, groups = designs(cells), cells.groupby([*DAY, "direction"])
    planes = {"projection": sorted({plane for design in compared.values() for plane in design.planes})}
    wanted = [
        dict(zip(_MAP, name, strict=False))
        | {"group_id": list(set(rows.group_id)), "unit_id": rows.unit_id.tolist()}
        for name, rows in groups
    ]
    ways = cells[[*DAY, "direction"]].drop_duplicates().to_dict("records")
    bins = _by(_MAP, (RateMap.Occupancy & ways & planes).proj("bins").to_dicts(), "bins")
    rates = _by([*_MAP, "group_id", "unit_id"], (RateMap.Map & wanted & planes).to_dicts(), "rate_hz")
    for name, rows in groups:
        design, units = compared[name[:-1]], list(zip(rows.group_id, rows.unit_id, strict=True))
        for plane, side in product(design.planes, SIDES):
            for turn, epoch in enumerate(getattr(design, side)):
                rate_hz = np.array([rates[*name, epoch, plane, *unit] for unit in units], float)
                pieces[plane].append(((side, turn), rows.index, rate_hz, bins[*name, epoch, plane]))
    return pieces


def _by(names: list[str], rows: list[dict], column: str) -> dict[tuple, np.ndarray]:
    return {tuple(row[name] for name in names): row[column] for row in rows}
