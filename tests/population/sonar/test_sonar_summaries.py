import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

from batjoint.population.sonar import call_rates, echo_tuning
from batjoint.population.sonar.comparisons import paired_comparison, paired_evidence


@pytest.mark.parametrize(
    ("figure", "n_pairs", "n_lower", "medians", "w", "exact_p", "normal_p"),
    [
        ("5E", 53, 44, (0.36754, 0.45327), 129, 1.1721e-8, 2.0788e-7),
        ("5F", 51, 45, (1.08579, 1.59603), 43, 1.1540e-11, 6.1897e-9),
        ("6C", 26, 1, (0.13131, 0.06048), 25, 2.6941e-5, 1.3216e-4),
    ],
)
def test_the_papers_cells_give_the_known_signed_rank_values(
    shared, figure, n_pairs, n_lower, medians, w, exact_p, normal_p
):
    data = loadmat(next((shared / "data" / "kothari-2018").glob(f"*Fig{figure}*.mat")))
    singles = [name for name in data if "nonssg" in name]
    single, group = (
        np.hstack([data[name.replace("nonssg", kind)][0] for name in singles]) for kind in ("nonssg", "ssg")
    )
    bats = [name[:4] if name.startswith("bat") else "both" for name in singles for _ in data[name][0]]
    cells = pd.DataFrame({"subject_id": bats, "session_id": "all", "published_value": group})
    found = paired_evidence(cells.assign(published_reference=single, value=1.0, reference=1.0, change=0.0))
    row = {name.removeprefix("published_"): found[name] for name in found if name.startswith("published_")}
    assert (row["n_pairs"], row["n_lower"], row["signed_rank_w"]) == (n_pairs, n_lower, w)
    assert (row["median"], row["reference_median"]) == pytest.approx(medians, abs=1e-5)
    assert (row["p_value"], row["normal_p_value"]) == pytest.approx((exact_p, normal_p), rel=1e-4, abs=0)
    if figure == "6C":
        assert row["rank_sum_p_value"] == pytest.approx(0.009607, rel=1e-3)


def test_incomplete_pairs_are_left_out_and_equal_ones_give_no_test():
    row = paired_comparison([1, 2, np.nan], [1, 2, 3])
    assert row["n_pairs"] == 2 and np.isnan(row["p_value"])


def rates(n_expected, values):
    days = pd.DataFrame({"subject_id": np.repeat(list("abc"), 2), "session_id": [1, 2] * 3, "value": values})
    days = days.assign(event="sequence_replay", reference=1.0, change=days.value - 1, weight=n_expected)
    return days.assign(published_value=days.value, published_reference=1.0)


def test_silence_at_replays_counts_only_where_calls_were_to_be_expected():
    assert call_rates.rate_evidence(rates(4.0, 0.0))["p_value"] < 0.05
    row = call_rates.rate_evidence(rates(0.1, 0.0))
    assert np.isnan(row["p_value"]) and "0.2 calls" in row["reason"] and row["published_p_value"] < 0.05


def test_days_that_agree_are_no_evidence_if_their_animals_differ():
    row = call_rates.rate_evidence(rates(9.0, [1.01, 1.02, 1.1, 1.11, 3.0, 3.1]))
    assert row["published_p_value"] < 0.05 and row["p_value"] == row["rank_sum_p_value"] > 0.3


def test_a_cell_that_could_not_be_tested_is_not_counted_as_untuned(monkeypatch):
    fields = pd.DataFrame(
        {
            "unit_id": np.repeat([1, 2, 3], 3),
            "dimension": ["range", "azimuth", "elevation"] * 3,
            "is_significant": [True, False, True, False, False, False, True, None, False],
            "meets_published": True,
        }
    )
    names = ["experiment_id", "subject_id", "session_id", "analysis_id", "group_id", "region"]
    monkeypatch.setattr(echo_tuning, "echo_fields", lambda _: fields.assign(**dict.fromkeys(names, "a")))
    counts = echo_tuning.echo_tuned_dimensions().query("verdict == 'is_significant'")
    assert counts.tuned_to.tolist() == ["none", "range + elevation", "untested"]
