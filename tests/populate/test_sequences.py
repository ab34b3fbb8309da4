"""Whatever people do to a lab, in whatever order, it ends equal to one built from scratch. The benchmark runs more."""

import pytest

from tests.support.lab_model import Model


@pytest.fixture(scope="module")
def model(tmp_path_factory, get_mariadb):
    model = Model(tmp_path_factory.mktemp("model"), get_mariadb())
    yield model
    model.close()


def test_random_sequences_end_equal_to_a_lab_built_from_scratch_and_lose_no_typed_row(model):
    for seed, backend in enumerate(["postgresql", "mariadb", "mariadb"]):
        model.run(seed, backend, n_actions=5, with_each=seed < 2)
    assert model.tally["typed rows announced and saved"] and model.tally["results shown as outdated"]
