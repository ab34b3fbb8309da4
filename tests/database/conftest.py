from types import SimpleNamespace

import pytest

import batjoint as bj
from tests.support import own_tables
from tests.support.days import write_day, write_experiment


@pytest.fixture
def own(lab, tmp_path):
    """Three populated days in a lab with its own tables: in a plugin, and in another schema."""
    data, other = tmp_path / "data", f"{lab.schema_name}_mine"
    write_experiment(data, {"main": {"flight": {}}})
    own_tables.write_plugin(lab.folder)
    bj.connect(lab.folder)
    bj.ingest([write_day(data, f"day{n}", n) for n in (1, 2, 3)])
    assert bj.populate(display_progress=False)["error_list"] == []
    yield SimpleNamespace(
        data=data,
        folder=lab.folder,
        here=("--lab", lab.folder),
        other=other,
        **own_tables.declare_other_schema(other),
    )
    bj.connect(lab.folder)
    own_tables.drop_schemas(bj.schema.connection, other)
