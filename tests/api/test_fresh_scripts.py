"""Every public name works as the first thing that a script uses, whatever it has to import for that."""

import inspect

import pytest

import batjoint as bj
from tests.support import fresh
from tests.support.days import run_all, write_day, write_experiment

# `it` is the name under test, which the script takes before it connects. The scripts run in this order.
WITH_A_LAB = {
    "connect": "it('lab'); assert (bj.Unit & {'unit_id': 1}).fetch1('spike_times').load().size > 100",
    "init": "it('new'); assert len(bj.Session) == 0 and bj.stop_server()",
    "disconnect": "it(); bj.connect('lab'); it(); assert not bj.schema.is_connected",
    "ingest": "bj.connect('lab'); it('data'); assert len(bj.Session) == 2",
    "status": "bj.connect('lab'); assert set(it().state) == {'done', 'pending'}",
    "populate": "bj.connect('lab'); assert it(workers=2)['success_count'] == 3",
    "retry": "bj.connect('lab'); assert it()['error_list'] == []",
    "calibrate": "bj.connect('lab'); assert it(DAY, effort=0.01).n_surrogates.min() >= 10",
    "provenance": "bj.connect('lab'); assert len(it(bj.Flight).files) == 2",
    "sql": "bj.connect('lab'); assert it('SELECT count(*) AS n FROM flight_event').n[0] == 20",
    "tidy": "bj.connect('lab'); assert len(it(bj.Flight.Event)) == 20",
    "to_pynapple": "bj.connect('lab'); assert len(it(DAY).units) == 3",
    "export_nwb": "bj.connect('lab'); it(DAY, 'day.nwb'); assert Path('day.nwb').exists()",
    "report": "bj.connect('lab'); assert it('out', restriction=DAY, workers=1, max_units=0, max_events=0).exists()",
    "figures": "bj.connect('lab'); assert it.flights(DAY).axes",
    "population": "bj.connect('lab'); assert 'analysis_id' in it.place_cell_fractions()",
    "Flight": "bj.connect('lab'); assert it.populate()['error_list'] == [] and len(it.Event) == 20",
    "schema": "bj.connect('lab'); assert 'session' in it.list_tables()",
    "Manual": (
        "bj.connect('lab'); "
        "Note = bj.schema(type('Note', (it,), {'definition': '-> Session\\n---\\nn : <array@main>'}))"
        "; Note.insert1(DAY | {'n': np.arange(3)}); (bj.Session & DAY).delete(prompt=False, delete_typed=True)"
    ),
    "read_deleted": "assert it(next(Path('lab').glob('deleted/*/Note.jsonl')))[0]['n'].tolist() == [0, 1, 2]",
    "rename": "bj.connect('lab'); it('bat01', 'Zuzu'); assert bj.Subject.fetch1('subject_id') == 'Zuzu'",
    "simulate": "it.foraging_day('made', n_flights=4); assert Path('made/experiment.yaml').exists()",
    "stop_server": "assert it('lab') and not it('lab')",
}
ON_ARRAYS = [name for name, module in bj._PUBLIC.items() if module.startswith("analysis.")]
START = "import batjoint as bj; it = bj.{}; import numpy as np; from pathlib import Path\n"


@pytest.fixture(scope="module")
def work(labs, tmp_path_factory):
    folder = tmp_path_factory.mktemp("scripts")
    labs.new("postgresql", folder / "lab")
    write_experiment(folder / "data", {"main": {"rate_map": {"n_shuffles": 20, "directions": ["both"]}}})
    write_day(folder / "data", "day1", 1)
    run_all(folder / "data")
    write_day(folder / "data", "day2", 2)
    bj.disconnect()
    return folder


@pytest.mark.parametrize("name", WITH_A_LAB)
def test_a_script_can_start_with_it(name, work):
    day = "DAY = {'subject_id': 'bat01', 'session_id': 'day1'}\n"
    assert fresh.python(
        "-c", f"{START.format(name)}{day}{WITH_A_LAB[name]}\nprint('Ran')", cwd=work
    ).endswith("Ran\n")


@pytest.mark.parametrize("name", ON_ARRAYS)
def test_an_analysis_runs_its_example_with_no_lab_and_no_datajoint(name, tmp_path):
    script = START.format(name) + (
        "import doctest, sys\n"
        f"example = doctest.DocTestParser().get_doctest(it.__doc__, {{'bj': bj, 'np': np, '{name}': it}}, '', '', 0)\n"
        "result = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS).run(example)\n"
        "print(result.failed, result.attempted > 0, 'datajoint' in sys.modules)"
    )
    assert fresh.python("-c", script, cwd=tmp_path) == "0 True False\n"


def test_no_function_is_left_out_but_those_of_a_plugin():
    functions = {name for name in bj._PUBLIC if inspect.isfunction(getattr(bj, name))}
    assert functions - {*WITH_A_LAB, *ON_ARRAYS} == {"figure", "panels", "summary"}


def test_a_plugin_can_be_imported_before_any_lab_is_open_and_a_query_then_says_what_to_do(tmp_path):
    script = """
import batjoint as bj
@bj.figure(bj.Flight, scope="session")
def empty(key):
    "Nothing."
    return bj.panels()[0]
@bj.summary(bj.Flight)
def nothing(restriction=True):
    "Nothing."
for use in (bj.populate, bj.status, lambda: len(bj.Flight), lambda: bj.ingest("."), lambda: bj.sql("SELECT 1")):
    try:
        use()
    except bj.BatjointError as error:
        print(error)
print(bj.figures.empty.__doc__, bj.population.nothing.__doc__)
"""
    said = fresh.python("-c", script, cwd=tmp_path).splitlines()
    assert len(said) == 6 and all("connect" in line for line in said[:5]) and said[5] == "Nothing. Nothing."
