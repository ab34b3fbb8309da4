import pytest

from batjoint.analysis.replay.parameters import ReplayParams
from batjoint.errors import InputError
from batjoint.specs.keywords import with_keywords


@pytest.mark.parametrize("params", [ReplayParams(alpha=0.01, min_cells=9), {"alpha": 0.01, "min_cells": 9}])
def test_keywords_change_only_what_they_name(params):
    assert with_keywords(ReplayParams, params, {"min_cells": 4}) == ReplayParams(alpha=0.01, min_cells=4)


@pytest.mark.parametrize(
    ("params", "keywords", "message"),
    [
        (None, {"n_shufles": 50}, 'Did you mean "n_shuffles"'),
        (ReplayParams(), {"n_shuffles": 10**9}, "n_shuffles: expected less than or equal to 100000"),
        (0.05, {}, "must be ReplayParams or a dict"),
    ],
)
def test_a_slip_is_named(params, keywords, message):
    with pytest.raises(InputError, match=message):
        with_keywords(ReplayParams, params, keywords)
