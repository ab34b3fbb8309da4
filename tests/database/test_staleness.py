"""A lab's own step is redone or shown as outdated when anything that it was made from changes."""

import functools

import datajoint as dj
import pytest

import batjoint as bj
from tests.support import own_tables
from tests.support.days import write_day, write_experiment
from tests.support.faults import Command

DAY1 = {"subject_id": "bat01", "session_id": "day1"}


def causes(table):
    """By session, why its row is outdated."""
    jobs = bj.status(table)
    return dict(
        jobs[(jobs["table"] == table) & (jobs["state"] == "outdated")][["session_id", "cause"]].values
    )


def command_line(own, *words):
    command = Command(*words, *own.here, before=own_tables.forget_notebook)
    assert command.wait() == 0, command.text
    return command.text


def test_edits_of_a_plugin_and_of_typed_inputs_show_with_their_cause_and_refresh_mends_them(own):
    def value():
        assert bj.populate(refresh=True, display_progress=False)["error_list"] == [] and causes("Rate") == {}
        return (bj.Rate & DAY1).fetch1("value")

    def edit(**code):
        own_tables.write_plugin(own.folder, **code)
        bj.connect(own.folder)

    flight_s = (bj.Flight & DAY1).fetch1("flight_time_s")
    plugin = own.folder / "own.py"
    plugin.write_text(
        "# a remark\n\n"
        + plugin.read_text().replace("Added to", "It is added to").replace("GAIN * value", "(\nGAIN * value)")
    )
    bj.connect(own.folder)
    assert causes("Rate") == {}
    bj.Score.insert1(DAY1 | {"score": 10})
    assert causes("Rate") == {"day1": "Score changed"} and value() == flight_s + 16
    bj.Score.update1(DAY1 | {"score": 20})
    assert (
        bj.provenance(bj.Rate & DAY1).steps["is_outdated"].tolist() == [False, True]
        and value() == flight_s + 26
    )
    edit(gain=2.0)
    assert set(causes("Rate").values()) == {"its code or defaults changed"} and value() == 2 * flight_s + 26
    edit(bands=[("theta", 7.0), ("gamma", 30.0)])
    assert set(causes("Rate").values()) == {"Band changed"} and value() == flight_s + 57

    write_experiment(own.data, {"main": {"flight": {}, "rate": {}}})
    bj.ingest(own.data, update=True)
    edit(offset=100.0)  # the spec names the step, and leaves this to its default
    assert bj.Band.to_dicts() == [{"band": "theta", "low_hz": 6}] and value() == flight_s + 126
    assert {report.state for report in bj.ingest(own.data)} == {"unchanged"}


def test_the_command_line_updates_a_step_that_only_a_notebook_declares(own):
    Warmth = own_tables.declare_notebook_step()

    @dj.Schema(own.other, context={"bj": bj})
    class Chill(dj.Computed):
        definition = "-> bj.Session\n---\ntemperature_c = null : float64"

        def make(self, key):
            self.insert1(key | {"temperature_c": (bj.Session & key).fetch1("air_temperature_c")})

    Warmth.populate(display_progress=False)
    Chill.populate()
    write_day(own.data, "day1", 1, air_temperature_c=30, exclude={"intervals": [[59, 59.5]]})
    assert "Warmth (1)" in command_line(own, "ingest", own.data, "--update")
    assert len(Warmth) == len(Chill()) == 2
    write_experiment(own.data, {"main": {"flight": {}, "warmth": {"scale": 2}}})
    command_line(own, "ingest", own.data, "--update")
    Warmth.populate(display_progress=False)
    assert (Warmth & DAY1).fetch1("temperature_c", "n_excluded") == (60, 1)
    assert {report.state for report in bj.ingest(own.data)} == {"unchanged"}
    assert "updated" not in command_line(own, "ingest", own.data) and len(Warmth) == 3


def test_a_step_follows_the_plain_tables_that_it_reads_and_a_cell_that_is_run_again(own):
    calls, settings = [], {"factor": 1}

    def declare():
        @bj.schema
        class Matches(bj.Step):
            definition = "-> Analysis\n---\nn : int32"

            def make(self, key):
                calls.append(key)
                self.store(key, {"n": settings["factor"] * len(own.SameCell())})

        return Matches

    Matches = declare()

    @bj.schema
    class Later(bj.Step):
        definition = "-> Matches"

        def make(self, key):
            self.store(key)

    bj.populate(display_progress=False)
    declare()
    assert len(calls) == 3 and causes("Matches") == {}
    pair = {"subject_id": "bat01", "group_id": "probe1", "session_a": "day1", "session_b": "day2"}
    own.SameCell.insert1(pair | {"unit_a": 1, "unit_b": 1})
    assert causes("Matches")["day1"] == f"{own.other}.same_cell changed"
    assert causes("Later")["day1"] == "made from Matches, which is outdated"
    bj.populate("Later", refresh=True, display_progress=False)
    settings["factor"] = 5
    assert len(causes("Matches")) == 3
    bj.populate("Later", refresh=True, display_progress=False)
    assert Matches.to_arrays("n").tolist() == [5] * 3 and len(Later) == 3


def test_a_lookup_row_that_is_in_use_stays_with_a_warning(own, caplog):
    @bj.schema
    class Choice(bj.Manual):
        definition = "-> Band"

    Choice.insert1(["theta"])
    bj.Band.insert1(["typed", 1])
    own_tables.write_plugin(own.folder, bands=[("gamma", 30.0)])
    bj.connect(own.folder)
    assert (
        bj.Band.to_arrays("band").tolist() == ["gamma", "theta", "typed"]
        and "used by Choice (1)" in caplog.text
    )
    assert (Choice * bj.Band).fetch1("low_hz") == 6, "a notebook's table follows the plugin's new classes"


def test_rows_with_no_record_of_their_code_are_still_held_against_their_inputs(own):
    bj.Score.insert1(DAY1 | {"score": 1})
    bj.schema.connection.query(f"UPDATE {bj.Rate.full_table_name} SET _made_with = NULL")
    bj.populate(display_progress=False)
    assert causes("Rate") == {"day1": "its parameters or inputs have changed"}
    own_tables.write_plugin(own.folder, gain=3.0)
    bj.connect(own.folder)
    assert len(causes("Rate")) == 3


@pytest.mark.parametrize("backend", ["postgresql"], indirect=True)
def test_provenance_gives_the_versions_of_python_and_the_libraries(own):
    import platform

    import numpy
    import scipy

    for table in (bj.Rate, bj.Unit):
        for versions in bj.provenance(table & DAY1).steps["software_versions"]:
            found = versions["python"], versions["numpy"], versions["scipy"]
            assert found == (platform.python_version(), numpy.__version__, scipy.__version__)


def test_a_step_follows_any_column_of_the_subject_and_rows_behind_a_cache(own):
    @functools.cache
    def total_score():
        return sum(bj.Score.to_arrays("score"))

    @bj.schema
    class Scored(bj.Step):
        definition = "-> Analysis\n---\nsex : varchar(1)\ntotal : float64"
        uses = (bj.Subject, bj.Score)

        def make(self, key):
            self.store(key, {"sex": (bj.Subject & key).fetch1("sex"), "total": total_score()})

    Scored.populate(DAY1, display_progress=False)
    bj.Score.insert1(DAY1 | {"score": 5})
    bj.populate("Scored", refresh=True, display_progress=False)
    subject = {"id": "bat01", "species": "Rousettus aegyptiacus", "sex": "F", "implants": [{"id": "np1"}]}
    bj.ingest(write_experiment(own.data, {"main": {"flight": {}}}, subjects=[subject]), update=True)
    assert causes("Scored")["day1"] == "Subject changed" and (Scored & DAY1).fetch1("sex", "total") == (
        "M",
        5,
    )
    with pytest.raises(bj.InputError, match="First drop .*FlightRating"):
        bj.schema(type("FlightRating", (bj.Manual,), {"definition": "-> Scored"}))
        Scored.drop()
