"""An unedited spec ingests after its preset has changed; an edited one still needs --update."""

import pytest

import batjoint as bj
from batjoint.specs import analyses
from tests.support.days import write_day, write_experiment


@pytest.fixture
def preset(tmp_path, monkeypatch):
    (tmp_path / "presets").mkdir()
    monkeypatch.setattr(analyses, "PRESETS", tmp_path / "presets")

    def write(text):
        (tmp_path / "presets" / "shipped.yaml").write_text(text)
        analyses._shipped.cache_clear()

    yield write
    analyses._shipped.cache_clear()


def test_a_preset_gains_steps_at_once_and_changes_parameters_only_with_update(lab, preset, tmp_path, caplog):
    data = tmp_path / "data"
    preset("flight: {}\n")
    write_experiment(data, {"main": {"preset": "shipped", "flight": {"min_duration_s": 0.9}}})
    bj.ingest(write_day(data))
    bj.populate(display_progress=False)

    preset("flight: {min_speed_mps: 0.77}\nensemble: {}\n")
    write_day(data, "day2", 2)
    bj.ingest(data)
    assert "flight: min_speed_mps 0.5 -> 0.77" in caplog.text and len(bj.Flight) == 1
    bj.populate(display_progress=False)
    assert len(bj.Ensemble) == 2 and {p["min_speed_mps"] for p in bj.Flight.to_arrays("parameters")} == {0.5}
    assert bj.ingest(data, update=True)[0].results == {"Flight": 2}

    write_experiment(data, {"main": {"preset": "shipped"}})
    with pytest.raises(bj.InputError, match="min_duration_s 0.9 ->"):
        bj.ingest(data)
