"""How maps change between two conditions."""

from collections.abc import Mapping

import pandas as pd

from batjoint.analysis.behaviour.flight_samples import FlightSamples
from batjoint.analysis.behaviour.flights import DIRECTIONS
from batjoint.analysis.place import remapping
from batjoint.analysis.place.remapping import Design, RemappingParams
from batjoint.schemas.place.directionality import Directionality
from batjoint.schemas.place.rate_maps import RateMap, by_epoch, unit_rows
from batjoint.schemas.sessions import Epoch
from batjoint.schemas.step import Key, Part, Step, schema
from batjoint.timeseries import SpikeTrains, UnitId

UNIT = list(UnitId._fields)


@schema
class RemappingIndex(Step):
    """Remapping and sharpening between two conditions, such as light and dark (Geva-Sagiv et al. 2016)."""

    definition = """
    -> Directionality
    ---
    n_indexed : int32             # rows of Cell with a remapping index
    n_on_off : int32              # rows of Cell that are active in one condition only
    reason = null : varchar(255)  # why the day's conditions cannot be compared
    """
    Params = RemappingParams

    class Cell(Part):
        """A unit with all its flights; or, if it is directional, with each direction's."""

        definition = """
        -> master
        -> Unit
        -> Direction
        ---
        n_reference_spikes = null : int32             # in the reference epoch with the most
        n_test_spikes = null : int32                  # in the test epoch with the most
        reference_correlation = null : float64        # between the reference epochs, in the best projection
        peak_fraction = null : float64                # peak's place on the flyway, in the busiest reference epoch
        highest_peak_rate_hz = null : float64         # of the xy maps of all the compared epochs
        remapping_index = null : float64              # 1 - r between conditions: 0 is unchanged, 1 unrelated
        active_in = null : enum('both', 'reference', 'test')  # NULL if it is silent or not stable
        rate_contrast = null : float64                # difference of the conditions' mean rates over their sum
        is_on_off : bool                              # active in one condition only
        reason = null : varchar(255)                  # why it has no remapping index
        reference_information_bits = null : float64   # of the xy maps, averaged over the active epochs
        test_information_bits = null : float64        # the same in the test condition
        sharpening_index = null : float64             # difference over sum; positive if the reference is sharper
        sparsity_sharpening_index = null : float64    # the same from sparsity; negative if the reference is sharper
        coherence_sharpening_index = null : float64   # the same from coherence; NULL if either is negative
        overlap_sharpening_index = null : float64     # from information, in voxels covered in both conditions
        sharpening_reason = null : varchar(255)       # why it has no sharpening index
        """

    class Velocity(Part):
        """Whether the animal flew differently in the two conditions."""

        definition = """
        -> master
        -> Direction
        ---
        velocity_change_index = null : float64  # 1 - r between maps of speed; NULL if they share no bins
        """

    def make(self, key: Key) -> None:
        params = self.params(key, RemappingParams)
        design = find_design(key, params)
        samples, spikes = (RateMap & key).samples()
        epochs = {epoch.epoch_id: during for epoch, during in by_epoch(key, samples)}
        is_split = _is_split(key, spikes, params)

        cells, velocity = [], []
        for direction in DIRECTIONS:
            units = spikes.take(~is_split if direction == "both" else is_split)
            rows, maps = unit_rows(units.ids, direction=direction), (RateMap & key).maps(units.ids, direction)
            if reason := design.reason or (None if maps else f"add {direction} to rate_map.directions"):
                cells += rows.assign(reason=reason, sharpening_reason=reason, is_on_off=False).to_dict(
                    "records"
                )
                continue
            velocity.append(
                {"direction": direction, "velocity_change_index": remapping.velocity_change(maps, design)}
            )
            if len(units):
                flown = {name: during.toward(direction) for name, during in epochs.items()}
                cells += rows.join(_indices(key, direction, units, maps, flown, design, params)).to_dict(
                    "records"
                )

        summary = {
            "n_indexed": sum(pd.isna(cell["reason"]) for cell in cells),
            "n_on_off": sum(cell["is_on_off"] for cell in cells),
            "reason": design.reason,
        }
        self.store(key, summary, Cell=cells, Velocity=velocity)

    def design(self) -> Design:
        """The epochs and projections that this day's indices compare."""
        return find_design(self.fetch1("KEY"), RemappingParams.model_validate(self.fetch1("parameters")))


def find_design(key: Key, params: RemappingParams) -> Design:
    epochs = (Epoch & key).frame().sort_values(["start_s", "epoch_id"])
    mapped = [row["projection"] for row in (RateMap.Occupancy & key).keys()]
    return remapping.find_design(dict(zip(epochs.epoch_id, epochs.condition, strict=True)), mapped, params)


def _is_split(key: Key, spikes: SpikeTrains, params: RemappingParams) -> pd.Series:
    """For each unit, whether it counts once per direction."""
    cells = unit_rows(spikes.ids).merge((Directionality.Cell & key).frame(), how="left")
    return cells.assign(always=True, never=False)[params.split_by].astype(bool)


def _indices(
    key: Key,
    direction: str,
    units: SpikeTrains,
    maps: remapping.MapSet,
    epochs: Mapping[str, FlightSamples],
    design: Design,
    params: RemappingParams,
) -> pd.DataFrame:
    """The remapping and sharpening of these units in one direction."""
    of_xy = (RateMap.Cell & key & {"direction": direction, "projection": "xy"}).frame()
    measures = of_xy.pivot(index=UNIT, columns="epoch_id").loc[list(units.ids)]
    map_params = (RateMap & key).map_params()
    overlap = {
        (a, b): remapping.overlap_information(
            (epochs[a], epochs[b]), units.times_s, params.min_voxel_occupancy_s, map_params
        )
        for a, b in design.pairs
    }
    changes = remapping.remapping(maps, measures["n_spikes"], design, params)
    n_spikes, peaks = (
        measures[name][list(design.reference)].to_numpy(float) for name in ("n_spikes", "peak_fraction")
    )
    rates = measures["mean_rate_hz"].astype(float)
    means = (rates[list(side)].mean(axis=1).to_numpy() for side in (design.reference, design.test))
    changes["rate_contrast"] = remapping.contrast(*means)
    changes["peak_fraction"] = peaks[range(len(units)), n_spikes.argmax(axis=1)]
    peaks_hz = measures["peak_rate_hz"][[*design.reference, *design.test]].astype(float)
    changes["highest_peak_rate_hz"] = peaks_hz.max(axis=1).to_numpy()
    if not remapping.share_bins(maps, design):  # information would differ with the places, not the conditions
        return changes.assign(sharpening_reason=remapping.NO_SHARED_BINS)
    return changes.join(remapping.sharpening(measures, overlap, design, params))
