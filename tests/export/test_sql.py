import json

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import batjoint as bj
from batjoint.export import sql_text
from batjoint.export.frames import tidy
from batjoint.export.sql import sql, sql_name, where
from tests.support.days import write_day, write_experiment

NOTES = """=cmd|' /C calc'!A0 <script>alert("x")</script> 100% \\' ; -- done\\"""


@pytest.fixture(scope="module")
def day(module_lab, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sql")
    write_experiment(folder, {"main": {"ensemble": {}, "flight": {}}})
    epochs = [
        {"id": "a", "condition": "light", "start_s": 0, "stop_s": 30},
        {"id": "b", "condition": "dark", "start_s": 30, "stop_s": 60},
    ]
    bj.ingest(write_day(folder, notes=NOTES, epochs=epochs))
    assert bj.populate()["error_list"] == []
    return module_lab


def test_every_table_has_its_own_readable_name(day):
    names = [sql_name(table) for table in bj.schema.tables()]
    assert len(set(names)) == len(names)
    assert {"unit", "flight_event", "rate_map_cell", "session"} <= set(names)
    for table, name in zip(bj.schema.tables(), names, strict=True):
        assert len(sql(f"SELECT * FROM {name}")) == len(table())


def test_sql_gives_what_the_table_gives(day):
    expected = bj.Flight.Event.frame()
    for name in ("flight_event", "Flight.Event"):
        pd.testing.assert_frame_equal(sql(f"SELECT * FROM {name} ORDER BY flight_id;"), expected)
    assert sql("select parameters from flight").parameters[0] == bj.Flight.fetch1("parameters")


def test_joins_own_with_clauses_and_reserved_words_work(day):
    found = sql(
        """WITH far (n, t) AS (SELECT flight_id, start_s FROM flight_event WHERE length_m > :least) -- a note
        SELECT condition, count(*) AS n FROM far JOIN epoch e ON t >= e.start_s AND t < e.stop_s
        WHERE e.epoch_id IN :epochs GROUP BY condition ORDER BY condition DESC""",
        least=1,
        epochs=["a", "b"],
    )
    starts_s = bj.Flight.Event.to_arrays("start_s")
    assert found.values.tolist() == [["light", (starts_s < 30).sum()], ["dark", (starts_s >= 30).sum()]]


def test_arithmetic_is_the_same_on_both_databases(day):
    row = sql("SELECT 1/3 AS third, avg(unit_id * unit_id) AS mean, sum(n_spikes) AS n FROM unit").iloc[0]
    assert row.tolist() == pytest.approx([1 / 3, 14 / 3, 600], rel=1e-12)
    assert len(where(bj.Unit, "unit_id / 2 > 0")) == 3


def test_notes_stay_text(day, cli):
    assert sql("SELECT notes FROM session WHERE notes = :notes", notes=NOTES).notes.tolist() == [NOTES]
    quoted = "'" + NOTES.replace("'", "''") + "'"
    assert len(sql(f"SELECT 1 AS one FROM session WHERE notes = {quoted}")) == 1
    assert len(where(bj.Session, f"notes = {quoted} AND notes LIKE '%100%'")) == 1
    options = ("--sql", "SELECT notes FROM session", "--lab", day.folder, "--format")
    assert json.loads(cli("query", *options, "json").out) == [{"notes": NOTES}]
    assert cli("query", *options, "csv").out.splitlines()[1].startswith("\"'=cmd")


@pytest.mark.parametrize(
    "text",
    [
        "DELETE FROM label",
        "SELECT 1; DROP TABLE label",
        "WITH gone AS (DELETE FROM label RETURNING 1) SELECT * FROM gone",
        "SELECT * INTO copy FROM unit",
        "SELECT * FROM unit FOR UPDATE",
        "SELECT set_config('transaction_read_only', 'off', true)",
        "SELECT \"set_config\"('a', 'b', true)",
        "SELECT '\\'; COMMIT; SELECT '",
        "SELECT $$;$$",
        "SELECT sleep(1)",
        "TRUE); COMMIT; SELECT (1",
        "TRUE) OR (TRUE",
        "(" * 100 + "SELECT 1" + ")" * 100,
        "",
    ],
)
def test_sql_that_could_do_more_than_read_is_refused_before_it_is_sent(text):
    with pytest.raises(bj.InputError):
        sql_text.read(text)


def test_the_server_itself_refuses_changes_in_a_read_only_transaction(day):
    with pytest.raises(Exception, match="(?i)read.only"), bj.schema.connection.snapshot():
        bj.schema.connection.query(f"DELETE FROM {bj.Flight.Event.full_table_name}")
    assert len(bj.Flight.Event) > 0
    with bj.schema.connection.atomic():  # and the line can write again afterwards
        bj.schema.connection.query(f"DELETE FROM {bj.Label.full_table_name}")


def test_comments_never_reach_the_server(day):
    assert sql("SELECT 1 /*! + 1 */ AS n").n[0] == 1


@given(st.text(st.characters(codec="utf-8", exclude_characters="\0")) | st.text("'\"\\%;-/*`$ E"))
def test_any_text_comes_back_unchanged(day, text):
    assert sql("SELECT :text AS t", text=text).t[0] == text


def test_the_command_explains_mistakes(day, cli):
    for arguments, said in (
        (["--sql", "SELECT * FROM flight_events"], 'Did you mean "flight_event"'),
        (["--sql", "SELECT nothing_here FROM unit"], "nothing_here"),
        (["Unit", "--where", "unit_id = 1; SELECT 1"], "one SQL statement"),
        (["Unit", "--where", "unit = 1"], 'Did you mean "unit_id"'),
        (["Unit", "--sql", "SELECT 1"], "whole query"),
    ):
        result = cli("query", *arguments, "--lab", day.folder)
        assert (result.code, result.out) == (2, "")
        assert said in result.err
    condition = 'group_id = "probe1" and unit_id in (1, 2) and n_spikes > -1'
    assert (
        len(
            json.loads(
                cli("query", "Unit", "--where", condition, "--format", "json", "--lab", day.folder).out
            )
        )
        == 2
    )
    assert "flight_event" in cli("query", "--lab", day.folder).out


def test_tidy_frames_have_labels_and_arrays_on_request(day):
    units = tidy("Unit", {"region": "CA1", "experiment_id": "tiny"})
    assert units.region.tolist() == ["CA1"] * 3 and "spike_times" not in units
    loaded = tidy(bj.Unit & "unit_id > 1", arrays="spike_times")
    assert loaded.spike_times.map(len).tolist() == loaded.n_spikes.tolist() == units.n_spikes[1:].tolist()
    assert list(tidy(bj.Unit, {"region": "CA3"}).columns) == list(units.columns)
    assert {"cell_type", "region", "experiment_id"} <= set(tidy(bj.Ensemble.Cell * bj.Unit))
    with pytest.raises(bj.InputError, match="epoch_id"):
        tidy(bj.Unit, {"epoch_id": "a"})
