"""The summaries of precession, on constructed rows."""

from math import tau

import numpy as np
import pandas as pd
import pytest
import scipy

from batjoint.analysis.rhythms.early_late import pair_correlation_counts
from batjoint.population.rhythms.precession import (
    among_locked_place_cells,
    half_contrast,
    pooled_correlations,
)

DAY = {"subject_id": "bat", "session_id": "day", "analysis_id": "main"}


def test_precession_is_counted_among_the_locked_place_cells():
    cells = pd.DataFrame(DAY | {"group_id": 1, "unit_id": range(5), "reference": "wingbeat"})
    locks = cells.assign(
        is_place_cell=[True, True, True, True, False],
        is_significant=[True, True, False, False, True],
        meets_published=[True, True, True, None, True],
    )
    precession = cells[1:].assign(is_significant=True, meets_published=[True, True, True, None])
    assert list(among_locked_place_cells(locks, precession).values()) == [2, 1 / 2, 3, 2 / 3]
    none = precession.assign(is_significant=False, meets_published=None)
    assert list(among_locked_place_cells(locks, none).values()) == [2, 0, 3, 0]


@pytest.mark.parametrize("is_planted", [True, False])
def test_the_pooled_rank_sum_is_that_of_the_pairs(is_planted):
    rng = np.random.default_rng(0)
    is_late, (first, second) = np.arange(40) >= 20, np.triu_indices(40, 1)
    wave = np.cos(np.linspace(0, tau, 41) + np.pi * is_planted * is_late[:, None])
    cells = wave + rng.normal(size=(3, 40, 41))
    counts = [pair_correlation_counts(traces, is_late) for traces in cells]
    found = pooled_correlations(pd.DataFrame({"correlation_counts": counts}))
    r = np.floor(100 * np.array([np.corrcoef(traces)[first, second] for traces in cells]))
    is_same = is_late[first] == is_late[second]
    expected = scipy.stats.mannwhitneyu(r[:, is_same].ravel(), r[:, ~is_same].ravel(), use_continuity=False)
    assert found["published_rank_sum_p_value"] == pytest.approx(expected.pvalue, rel=1e-6)
    assert found["same_half_median_r"] == pytest.approx(1 / 3, abs=0.06)
    assert found["other_half_median_r"] == pytest.approx(-1 / 3 if is_planted else 1 / 3, abs=0.06)


def test_no_passing_cell_leaves_the_pooled_figures_empty():
    found = pooled_correlations(pd.DataFrame({"correlation_counts": []}))
    assert found["n_cells"] == 0 and np.isnan([found["same_half_median_r"], found["published_p_value"]]).all()


def test_the_halves_are_compared_over_animals_and_never_from_pairs_within_a_pass():
    cells = pd.DataFrame(
        DAY | {"subject_id": np.repeat(list("abc"), [200, 2, 2]), "other_half_correlation": 0.1}
    )
    cells["published_same_half_correlation"] = 0.5

    def contrast(*excess):
        return half_contrast(cells.assign(same_half_correlation=0.1 + np.repeat(excess, [200, 2, 2])))

    assert contrast(0.3, 0, 0)["effect"] == pytest.approx(0.1) and contrast(0.3, 0, 0)["p_value"] > 0.1
    assert contrast(0.3, 0.25, 0.35)["p_value"] < 0.01
    cells["published_same_half_correlation"] = None
    assert np.isnan(contrast(0.3, 0.25, 0.35)["effect"]) and "--refresh" in contrast(0, 0, 0)["reason"]
