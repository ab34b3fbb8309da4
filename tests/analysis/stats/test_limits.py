import math

import pytest

from batjoint.analysis.stats.limits import MAX_VALUES, check_size, check_work
from batjoint.errors import InputError


@pytest.mark.parametrize("count", [MAX_VALUES + 1, math.inf, math.nan])
def test_a_size_past_the_limit_is_refused_with_its_remedy(count):
    with pytest.raises(InputError, match=r"bins.*limit is 2e\+08\. Raise bin_m"):
        check_size(count, "bins", "Raise bin_m")


def test_a_loop_may_be_longer_than_an_array_but_not_endless():
    check_work(10 * MAX_VALUES, "shuffled spikes", "Lower n_shuffles")
    with pytest.raises(InputError, match="Lower n_shuffles"):
        check_work(1e13, "shuffled spikes", "Lower n_shuffles")
