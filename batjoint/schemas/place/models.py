"""Simulated place cells under degraded senses, beside a day's recorded ones."""

import numpy as np

from batjoint.analysis.place import models
from batjoint.analysis.place.models import PlaceModelParams
from batjoint.analysis.stats.inference import t_test_p
from batjoint.schemas.place.remapping import RemappingIndex
from batjoint.schemas.step import Key, Part, Step, schema
from batjoint.schemas.units.ensemble import Ensemble

N_EXAMPLES = 2


@schema
class PlaceModel(Step):
    """Sharpening in three models of place cells, beside the data's (Geva-Sagiv et al. 2016, simulations)."""

    definition = """
    -> RemappingIndex
    ---
    n_recorded_cells : int32                    # this day's cells with a matched index, interneurons apart
    recorded_sharpening_index = null : float64  # the mean of their matched indices
    published_recorded_sharpening_index = null : float64  # the mean of the paper's indices
    """
    Params = PlaceModelParams
    version = 2

    class Run(Part):
        """One model, under the sharp and the degraded sense."""

        definition = """
        -> master
        model : varchar(16)                     # boundary, view or attractor
        variant : varchar(32)                   # standard, or a variant of the attractor
        ---
        resolution_ratio = null : float64       # degraded over sharp angular resolution
        mean_sharpening_index = null : float64  # over its cells
        p_value = null : float64                # t-test of the cells' indices against 0
        example_fields : <blob>                 # (sharp, degraded) x cells x places, for two of its cells
        """

    class Cell(Part):
        """A simulated cell."""

        definition = """
        -> master.Run
        cell_id : int32                             # counts the model's cells
        ---
        sharp_information_bits = null : float64     # spatial information under the sharp sense; NULL if silent
        degraded_information_bits = null : float64  # under the degraded sense
        sharpening_index = null : float64           # their difference over their sum
        sharp_width_rad = null : float64            # attractor only: standard deviation of a fitted Gaussian
        degraded_width_rad = null : float64         # the same under the degraded sense
        """

    def make(self, key: Key) -> None:
        runs, cells = [], []
        for run in models.simulate(self.params(key, PlaceModelParams)):
            name, table = {"model": run.model, "variant": run.variant}, run.cells()
            cells += table.assign(**name).to_dict("records")
            outcome = {
                "resolution_ratio": run.resolution_ratio,
                "mean_sharpening_index": table.sharpening_index.mean(),
                "p_value": t_test_p(table.sharpening_index),
                "example_fields": run.examples(N_EXAMPLES).astype(np.float32),
            }
            runs.append(name | outcome)

        interneurons = (Ensemble.Cell & key & {"cell_type": "interneuron"}).proj()
        recorded = ((RemappingIndex.Cell & key) - interneurons).frame()
        matched = recorded.matched_sharpening_index.astype(float)
        summary = {
            "n_recorded_cells": matched.count(),
            "recorded_sharpening_index": matched.mean(),
            "published_recorded_sharpening_index": recorded.sharpening_index.astype(float).mean(),
        }
        self.store(key, summary, Run=runs, Cell=cells)
