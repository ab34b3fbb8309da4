"""Sharpening in every variant of the attractor, beside the sensory models. The argument is the number of trials."""

import sys

from batjoint.analysis.place.attractor import VARIANTS
from batjoint.analysis.place.models import PlaceModelParams, simulate

if __name__ == "__main__":
    params = PlaceModelParams(
        attractor_variants=tuple(VARIANTS),
        attractor_taus_s=(0.005, 0.2),
        attractor_noise_taus_s=(0.005, 0.2),
        n_trials=int(sys.argv[1]) if len(sys.argv) > 1 else 20,
    )
    for run in simulate(params):
        print(f"{run.model:10} {run.variant:16} {run.cells().sharpening_index.mean():8.4f}")
