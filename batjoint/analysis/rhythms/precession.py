"""All the precession tests of each cell against one reference, and the verdict that they reach together."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from batjoint.analysis.behaviour.paths import RepeatedPath
from batjoint.analysis.rhythms import field_passes, phase_autocorrelation, phase_slopes
from batjoint.analysis.rhythms.field_passes import Passes
from batjoint.analysis.rhythms.phase import PhaseReference
from batjoint.analysis.rhythms.precession_parameters import PhasePrecessionParams
from batjoint.analysis.stats.shuffles import BlockTest
from batjoint.timeseries import Floats

Rows = list[dict[str, Any]]


@dataclass(frozen=True, eq=False)
class CellTests:
    """The rows of each kind of test."""

    paths: Rows
    fields: Rows
    passes: Rows  # one row, or none without tracking
    autocorrelation: dict[str, Any]

    def overall(self, published_rule: str, alpha: float) -> dict[str, Any]:
        """The best calibrated test of the fields, the passes and the autocorrelation, times their number."""
        p_values = [
            row["p_value"] for row in (*self.fields, *self.passes, self.autocorrelation) if "p_value" in row
        ]
        published = self.paths if published_rule == "forli-2025" else [self.autocorrelation]
        verdicts = [row["meets_published"] for row in published if "meets_published" in row]
        row = {"n_spikes": self.autocorrelation["n_spikes"], "n_tests": len(p_values)}
        row["meets_published"] = any(verdicts) if verdicts else None
        if not p_values:
            return row | {"reason": self.autocorrelation["reason"]}
        p = min(min(p_values) * len(p_values), 1.0)
        return row | {"p_value": p, "is_significant": p < alpha}


def run_tests(
    spikes_s: Floats,
    reference: PhaseReference,
    maps: Sequence[tuple[RepeatedPath, Floats]],
    passes: Passes | None,
    is_locked: bool,
    params: PhasePrecessionParams,
    test: BlockTest,
    rng: np.random.Generator,
) -> CellTests:
    """`maps` pairs each repeated path with the cell's rate along it."""
    spikes_s = spikes_s[reference.valid.contains(spikes_s)]
    path_rows, field_rows = [], []
    for path, rate_hz in maps:
        time_s = spikes_s[path.flights.contains(spikes_s)]
        distance_m = path.distance_at(time_s)
        time_s, distance_m = time_s[np.isfinite(distance_m)], distance_m[np.isfinite(distance_m)]
        spikes, names = (
            (distance_m, reference.phase_at(time_s), path.flights.index(time_s)),
            {"path_id": path.path_id},
        )
        path_rows.append(names | phase_slopes.along_path(*spikes, is_locked, params, test))
        for number, field_m in enumerate(phase_slopes.find_fields(rate_hz, path.length_m, params), start=1):
            field_rows.append(
                names
                | {"field_id": number, "is_cut": field_m[0] == 0 or np.isclose(field_m[1], path.length_m)}
                | phase_slopes.within_field(*spikes, field_m, params, test)
            )
    pass_rows = [field_passes.judge_passes(spikes_s, passes, reference, params, test, rng)] if passes else []
    return CellTests(
        path_rows,
        field_rows,
        pass_rows,
        phase_autocorrelation.judge_cell(spikes_s, reference, params, test, rng),
    )
