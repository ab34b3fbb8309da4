"""What every summary shares: rows for each animal, the figure of its tests, and a check in the benchmark."""

import logging
import runpy
from pathlib import Path

import numpy as np
import pytest

import batjoint as bj
from batjoint.analysis.stats.hierarchy import evidence
from batjoint.dashboards import images
from batjoint.dashboards.blocks import Gallery
from batjoint.dashboards.pages.experiment import summary_page
from batjoint.dashboards.views import View
from batjoint.population.base import STUDY, SUMMARIES, of_days, per_group
from tests.support.days import run_all, write_day, write_experiment

GAINS = {"ada": 1.0, "bo": 1.1, "cy": 1.3}


@pytest.fixture(scope="module")
def study(module_lab, tmp_path_factory):
    """Three animals with three days each, and a summary in which they differ by `GAINS`."""
    folder = tmp_path_factory.mktemp("animals")
    subjects = [{"id": name, "species": "Rousettus aegyptiacus"} for name in GAINS]
    write_experiment(folder, {"main": {"flight": {}}}, subjects=subjects)
    for seed, name in enumerate(list(GAINS) * 3):
        write_day(folder, f"day{seed}", seed, subject=name)
    run_all(folder)

    @bj.summary(bj.Flight, effects={"": "gain"})
    def own_gain(restriction=None, chance=0.0):
        """A made-up gain."""
        flights = of_days(bj.Flight.Event.proj(), bj.Flight, restriction)
        flights["gain"] = flights.subject_id.map(GAINS) + 0.01 * (flights.flight_id - 5.5)
        return per_group(flights, lambda rows: evidence(rows, "gain", chance=chance), STUDY)

    yield own_gain
    del SUMMARIES["own_gain"]


def test_a_summary_gives_each_animals_rows_within_any_restriction(study):
    whole, each = study().iloc[0], study(chance=1.0, per_animal=True)
    assert (whole.n_subjects, whole.n_sessions, whole.tested_over) == (3, 9, "animals")
    assert dict(zip(each.subject_id, each.effect + 1, strict=True)) == pytest.approx(GAINS)
    assert set(each.tested_over) == {"days"}
    for restriction in (
        {"subject_id": ["bo", "cy"]},
        "subject_id <> 'ada'",
        bj.Session - {"subject_id": "ada"},
    ):
        assert list(study(restriction, per_animal=True).subject_id) == ["bo", "cy"]
    assert study({"subject_id": "nobody"}, per_animal=True).empty


def test_a_query_can_be_tested_directly(study):
    found = bj.hierarchical_test(bj.Flight.Event, "length_m", chance=3.0).iloc[0]
    assert found.effect == pytest.approx(bj.Flight.Event.frame().length_m.mean() - 3)
    assert (found.analysis_id, found.n_subjects, found.n_rows) == ("main", 3, 90)


def test_the_figure_has_a_point_for_each_animal_and_is_on_the_summarys_page(study):
    axes = bj.figures.animal_effects(summary="own_gain").axes[0]
    points = [line.get_xdata()[0] for line in axes.lines if len(line.get_xdata()) == 1]
    assert sorted(points) == pytest.approx(sorted([*GAINS.values(), np.mean(list(GAINS.values()))]))
    page = summary_page(View.of("summary", experiment_id="tiny", summary="own_gain"))
    (gallery,) = (block for block in page.blocks if isinstance(block, Gallery))
    assert images.draw(gallery.pictures[0].view, ["png"])[1]
    with pytest.raises(bj.InputError, match="own_gain"):
        bj.figures.animal_effects(summary="own_gains")


def test_results_of_an_earlier_method_are_named(study, monkeypatch, caplog):
    monkeypatch.setattr(bj.Flight, "version", bj.Flight.version + 1)
    monkeypatch.setattr(logging.getLogger("batjoint"), "handlers", [caplog.handler])
    study({"subject_id": "bo"})
    assert "3 results of an earlier method of Flight" in caplog.text


def test_the_benchmark_checks_every_test_of_every_summary(monkeypatch):
    folder = Path(__file__).parents[2] / "benchmarks" / "summaries"
    monkeypatch.syspath_prepend(folder)
    unchecked = runpy.run_path(str(folder / "run.py"))["unchecked"]()
    assert [name for name in unchecked if not name.startswith("own_")] == []
