import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from batjoint.analysis.behaviour.flight_samples import FlightSamples
from batjoint.analysis.place import remapping
from batjoint.analysis.place.rate_maps import Maps, RateMapParams
from batjoint.analysis.place.remapping import RemappingParams
from batjoint.analysis.stats.inference import pearson

ANGLE = np.linspace(0, 2 * np.pi, 12, endpoint=False)
CONDITIONS = {"a": "light", "b": "dark", "c": "light"}


def judge(phases, n_spikes, conditions=CONDITIONS, **changes):
    """One cell with cosine maps, which correlate by the cosine of their difference in phase."""
    params, index = RemappingParams(**changes), np.column_stack([range(12), np.zeros(12, int)])
    maps = {
        (e, "xy"): Maps(index, ANGLE, ANGLE, 1 + np.cos(ANGLE - phase)[None])
        for e, phase in zip("abc", phases, strict=False)
    }
    design = remapping.find_design(conditions, ["xy"], params)
    return remapping.remapping(maps, pd.DataFrame([n_spikes], columns=list(conditions)), design, params).iloc[
        0
    ]


def test_the_index_averages_over_both_reference_epochs():
    assert judge([0, 2, 0.5], [99] * 3).remapping_index == pytest.approx(1 - (np.cos(2) + np.cos(1.5)) / 2)


@pytest.mark.parametrize(
    ("n_spikes", "active_in"),
    [([26, 21, 3], "both"), ([26, 20, 26], "reference"), ([25, 26, 25], "test"), ([25, 25, 25], None)],
)
def test_the_papers_spike_counts_decide_where_a_cell_is_active(n_spikes, active_in):
    cell = judge([0, 0, 0], n_spikes)
    assert cell.active_in == active_in and np.isfinite(cell.remapping_index) == (active_in == "both")


def test_an_unstable_cell_has_no_index_and_is_not_on_off():
    assert judge([0, 0, 1.1], [99] * 3).reason == "not stable between the reference epochs"
    assert not judge([0, 0, 1.1], [99, 0, 99]).is_on_off


def test_stability_that_cannot_be_measured_is_not_called_instability():
    assert judge([0, 0, np.nan], [99, 99, 0]).reason == "a reference epoch has no spikes or no shared bins"


@pytest.mark.parametrize(
    ("conditions", "mapped", "remedy"),
    [
        (
            ["quiet", "noise"],
            "xy",
            "reference_condition, or the epochs' condition, which here is: quiet, noise",
        ),
        (["light", "dim"], "xy", "remapping_index.test_condition"),
        (["light", "dark"], "xy", "remapping_index.design to AB"),
        (["light", "dark", "light"], "yz", "remapping_index.projections"),
    ],
)
def test_a_day_that_does_not_fit_the_design_names_the_parameter_to_set(conditions, mapped, remedy):
    design = remapping.find_design(dict(zip("abc", conditions, strict=False)), [mapped], RemappingParams())
    assert remedy in design.reason


def test_a_reason_fits_its_column_however_long_the_conditions_are():
    params = RemappingParams(reference_condition="a" * 300)
    assert len(remapping.find_design({str(i): str(i) * 64 for i in range(9)}, ["xy"], params).reason) <= 255


def test_two_epochs_under_other_names_are_compared_by_the_ab_design():
    names = {"reference_condition": "quiet", "test_condition": "noise", "design": "AB"}
    assert judge(
        [0, np.pi], [99, 99], {"a": "quiet", "b": "noise"}, **names
    ).remapping_index == pytest.approx(2)


def test_sharpening_averages_only_the_reference_epochs_in_which_the_cell_is_active():
    values = {"n_spikes": [[99, 99, 99], [99, 99, 25]]} | dict.fromkeys(
        ("information_bits", "sparsity", "coherence"), [[3, 1, 5]] * 2
    )
    measures = pd.concat(
        {name: pd.DataFrame(rows, columns=list("abc")) for name, rows in values.items()}, axis=1
    )
    design = remapping.find_design(CONDITIONS, ["xy"], RemappingParams())
    cells = remapping.sharpening(
        measures, dict.fromkeys(design.pairs, np.ones((2, 2))), design, RemappingParams()
    )
    np.testing.assert_allclose(cells.sharpening_index, [3 / 5, 2 / 4])


def test_overlapping_voxels_remove_a_difference_that_comes_from_coverage():
    def epoch(first_tick, length_m):
        x_m, ones = np.arange(0.005, length_m, 0.01), np.ones(round(100 * length_m), dtype=int)
        return FlightSamples(
            0,
            0.1,
            first_tick + np.arange(len(x_m)),
            np.outer(x_m, [1, 0, 0]),
            ones,
            0 * ones,
            np.array(["both"]),
            1,
        )

    spikes_s = np.r_[np.arange(0.05, 5, 0.1), np.arange(100.05, 105, 0.1)]  # in the first half metre of each
    bits = remapping.overlap_information(
        [epoch(0, 2), epoch(1000, 1)], [spikes_s], 0.15, RateMapParams(sigma_bins=0)
    )
    np.testing.assert_allclose(bits, [[1], [1]])


@given(st.integers(0, 1000), st.floats(0, 0.9))
def test_all_pairs_correlation_equals_pair_by_pair(seed, missing):
    rng = np.random.default_rng(seed)
    maps = np.where(rng.random((2, 5, 12)) < missing, np.nan, rng.random((2, 5, 12)))
    maps[0, 0] = 2
    np.testing.assert_allclose(
        remapping.all_pairs_correlation(*maps), pearson(maps[0][:, None], maps[1]), atol=1e-8
    )
