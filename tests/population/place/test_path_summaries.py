"""The tests of path fields and decoding across animals, on constructed rows."""

import numpy as np
import pandas as pd
import pytest

from batjoint.population.base import STUDY
from batjoint.population.place.path_decoding import compare_ensembles
from batjoint.population.place.path_fields import LENGTH_GROUPS_M, compare_lengths

ANIMAL, DAY = np.divmod(np.arange(72) // 6, 3)  # 4 animals x 3 days x 6 rows
ROWS = pd.DataFrame({"experiment_id": "e", "analysis_id": "main", "subject_id": ANIMAL, "session_id": DAY})


def against_length(length_m, width_m):
    paths = ROWS.assign(length_m=length_m, width_m=width_m)
    return compare_lengths(paths, ["width_m"], STUDY, LENGTH_GROUPS_M).iloc[0]


def test_a_slope_on_length_is_found_over_animals():
    rng = np.random.default_rng(0)
    length_m = rng.uniform(3, 13, len(ROWS))
    found = against_length(length_m, rng.normal(0.2 * length_m + 0.1 * ANIMAL, 0.2))
    assert found.effect == pytest.approx(0.2, abs=0.03) and found.rank_sum_effect > 0.3
    assert max(found.p_value, found.rank_sum_p_value) < 0.01
    assert (found.n_subjects, found.n_sessions, found.tested_over) == (4, 12, "animals")


def test_one_animal_with_long_paths_and_wide_fields_makes_no_slope():
    rng = np.random.default_rng(1)
    found = against_length(
        rng.uniform(3, 8, len(ROWS)) + 5 * (ANIMAL == 0), rng.normal(1 + (ANIMAL == 0), 0.1)
    )
    assert max(found.published_p_value, found.published_rank_sum_p_value) < 0.001
    assert min(found.p_value, found.rank_sum_p_value) > 0.05


@pytest.mark.parametrize(
    ("gain", "passes"), [(np.full(4, 0.2), True), (np.array([0.4, 0.3, 0, -0.1]), False)]
)
def test_own_maps_must_decode_better_in_the_animals_alike(gain, passes):
    is_own = np.arange(len(ROWS)) % 2 == 0
    errors = np.random.default_rng(2).normal(0.5 - gain[ANIMAL] * is_own, 0.02)
    found = compare_ensembles(ROWS.assign(is_own_path=is_own, rms_error_fraction=errors)).iloc[0]
    assert found.effect == pytest.approx(gain.mean(), abs=0.02) and found.published_ks_p_value < 0.01
    assert (found.p_value < 0.05) == (found.ks_p_value < 0.05) == passes
