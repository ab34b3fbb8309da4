"""A classifier of single sweeps, from a lab's labels."""

import json
from typing import Any

import numpy as np
import pandas as pd

from batjoint.analysis.rhythms import sweep_events
from batjoint.analysis.rhythms.sweep_parameters import FEATURES
from batjoint.errors import InputError
from batjoint.population.base import DAY, per_group, summary
from batjoint.population.rhythms.cells import ANALYSIS, rows_of
from batjoint.population.rhythms.sweeps import flight_numbers
from batjoint.schemas.rhythms.sweeps import Sweep


@summary(Sweep)
def sweep_classifier(restriction: Any = None) -> pd.DataFrame:
    """A classifier of sweeps, trained on the labels in the session specs.

    `held_out_accuracy` is balanced over good and noise, on flights that the model did not see. To use the
    model, paste `classifier` under `sweep` in the experiment spec.
    """
    columns = ("flight_id", "is_labelled_good", *FEATURES)
    tables = [
        rows_of(part & "is_labelled_good is not null", restriction, *columns)
        for part in (Sweep.Event, Sweep.Rejected)
    ]

    def describe(group: pd.DataFrame) -> dict[str, Any]:
        is_good = group.is_labelled_good.to_numpy(bool)
        row = {"n_good": is_good.sum(), "n_noise": (~is_good).sum()}
        try:
            weights, accuracy = sweep_events.train_classifier(group, is_good, flight_numbers(group))
        except InputError as error:
            return row | {"held_out_accuracy": np.nan, "classifier": None, "reason": str(error)}
        return row | {"held_out_accuracy": accuracy, "classifier": json.dumps(weights), "reason": None}

    labelled = pd.concat([table for table in tables if len(table)] or tables[:1])
    return per_group(labelled.sort_values([*DAY, "sweep_id"]), describe, ANALYSIS)
