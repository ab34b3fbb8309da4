"""Days on which conditions cannot be compared."""

import pandas as pd
import pytest

import batjoint as bj
from batjoint.dashboards.figures.base import FIGURES
from batjoint.population.base import SUMMARIES
from tests.support.days import write_day, write_experiment

OURS = (
    bj.Flight,
    bj.RateMap,
    bj.RateVolume,
    bj.Coverage,
    bj.DistanceCode,
    bj.Directionality,
    bj.RemappingIndex,
    bj.PlaceModel,
)
THIRDS = [
    {"id": f"e{i}", "condition": c, "start_s": 24 * i, "stop_s": 24 * i + 24}
    for i, c in enumerate(["light", "dark", "light"])
]
DAYS = {
    "no_dark": ({"epochs": THIRDS[::2]}, 'no epoch has the condition "dark"'),
    "one_light": ({"epochs": THIRDS[:2]}, 'only one epoch has the condition "light"'),
    "no_flights": ({"epochs": THIRDS, "exclude": {"flights": list(range(1, 11))}}, "share fewer than 3 bins"),
    "elsewhere": ({"epochs": THIRDS}, "share fewer than 3 bins"),
    "silent": ({"epochs": THIRDS}, "fewer than 26 spikes in each reference epoch"),
    "no_units": ({"epochs": THIRDS, "exclude": {"units": [1, 2, 3]}}, None),
}


@pytest.fixture(scope="module", autouse=True)
def days(module_lab, tmp_path_factory):
    folder = tmp_path_factory.mktemp("gaps")
    steps = {
        "rate_map": {"min_occupancy_s": 0, "n_shuffles": 19},
        "place_model": {"models": ["boundary"], "n_cells": 5},
    }
    write_experiment(folder, {"main": {"preset": "geva-sagiv-2016", **steps}})
    for name, (spec, _) in DAYS.items():
        write_day(folder, name, **spec)
    track = pd.read_csv(folder / "elsewhere/track.csv")
    track.loc[track.time_s.between(24, 48), ["y_m", "z_m"]] += 5
    track.to_csv(folder / "elsewhere/track.csv", index=False)
    pd.read_csv(folder / "silent/spikes.csv")[::20].to_csv(folder / "silent/spikes.csv", index=False)
    bj.ingest(folder)
    assert bj.populate()["error_list"] == []


@pytest.mark.parametrize("day", list(DAYS)[:-1])
def test_the_index_is_null_with_a_reason(day):
    cells = (bj.RemappingIndex.Cell & {"session_id": day}).frame()
    assert len(cells) == 3 and cells.remapping_index.isna().all() and not cells.is_on_off.any()
    assert cells.reason.str.contains(DAYS[day][1]).all()
    assert cells.sharpening_index.isna().all() and cells.sharpening_reason.str.contains(DAYS[day][1]).all()


@pytest.mark.parametrize("day", ["no_flights", "no_units"])
def test_summaries_and_figures_of_an_empty_day_say_so(day, backend):
    key = {"subject_id": "bat01", "session_id": day, "analysis_id": "main"}
    for name, entry in SUMMARIES.items():
        if entry.table in OURS:
            assert isinstance(entry.function(key), pd.DataFrame), name
    assert bj.population.remapping_against_shuffle(key).empty
    if backend != "postgresql":  # drawing is slow, and the same on both
        return
    arguments = {
        "session": key,
        "unit": key | {"group_id": "probe1", "unit_id": 1},
        "experiment": bj.Analysis & key,
    }
    for name, entry in FIGURES.items():
        if entry.table in OURS:
            assert any(
                axes.has_data() or axes.texts for axes in entry.function(arguments[entry.scope]).axes
            ), name
