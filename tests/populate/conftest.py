import pytest

from tests.support.faults import Study


@pytest.fixture
def study(lab, backend, get_mariadb, tmp_path):
    """A lab with the misbehaving steps, and no day yet."""
    study = Study(lab, tmp_path / "data", get_mariadb() if backend == "mariadb" else None)
    yield study
    study.close()
