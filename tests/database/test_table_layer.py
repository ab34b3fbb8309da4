"""Each trap of plain DataJoint, closed alike on both databases."""

import datetime
import threading

import datajoint as dj
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import batjoint as bj
from batjoint.database.tables import Manual, Part


@pytest.fixture(scope="module")
def tables(module_lab):
    @bj.schema
    class Box(Manual):
        definition = """
        box_id : varchar(20)              # a "name", 100% free
        ---
        size = null : float32             # size
        count = null : int32              # count
        is_open = false : bool            # open
        colour = null : enum('red', 'blue')  # colour
        note = null : varchar(40)         # note
        made = null : datetime            # when
        extra = null : json               # anything
        small = null : <blob>             # small array
        large = null : <array@main>       # large array
        """

        class Lid(Part):
            definition = """
            -> master
            lid_id : int32  # lid
            """

    @bj.schema
    class Ball(Manual):
        definition = """
        -> Box
        ball_id : int32             # ball
        ---
        note = null : varchar(40)   # note
        """

    return Box, Ball


@pytest.fixture
def Box(tables):
    tables[0].delete(prompt=False)
    tables[0].insert({"box_id": name, "note": f"box {name}"} for name in "abc")
    tables[1].insert([("a", 1, "one"), ("a", 2, "two"), ("b", 1, "three")])
    return tables[0]


@pytest.fixture
def Ball(tables, Box):
    return tables[1]


def ids(query):
    return [key["box_id"] for key in query.keys()]


def test_a_misspelt_key_is_refused_with_the_right_name(Box, Ball):
    for query in (Box, Box.proj(), Box * Ball, Box.aggr(Ball, n="count(*)"), Box.proj() + Box.proj()):
        with pytest.raises(bj.InputError, match='Did you mean "box_id"'):
            query & {"boxid": "a"}
    with pytest.raises(bj.InputError, match="boxid"):
        Box & [{"box_id": "a"}, dj.AndList([pd.DataFrame({"boxid": ["b"]})])]


def test_a_key_that_cannot_narrow_a_table_never_widens_its_delete(Box, Ball):
    assert ids(Box & {"box_id": "a", "ball_id": 1}) == ["a"]
    bj.Subject.insert1({"subject_id": "someone"}, skip_duplicates=True)
    wide = [{"ball_id": 1}, {"box_id": "a", "ball_id": 1}, {}, bj.Subject, (Box & {"ball_id": 1}).proj()]
    for restriction in wide:
        for delete in (lambda q: q.delete(prompt=False), lambda q: q.delete_quick()):
            with pytest.raises(bj.InputError, match="Nothing was deleted"):
                delete(Box & restriction)
    assert len(Box) == 3


def test_a_delete_restricted_by_a_child_removes_exactly_those_parents(Box, Ball):
    assert (Box & [Ball & "ball_id = 2", "box_id = 'c'"]).delete(prompt=False) == 2
    assert ids(Box) == ids(Ball) == ["b"]


def test_a_delete_shows_what_goes_and_waits_for_a_yes(Box, Ball, monkeypatch, capsys):
    monkeypatch.setattr("builtins.input", lambda _: "")
    assert (Box & {"box_id": "a"}).delete(prompt=True) == 0
    assert "2 of Ball" in capsys.readouterr().err and len(Ball) == 3
    monkeypatch.setattr("builtins.input", lambda _: "yes")
    assert (Box & {"box_id": "a"}).delete(prompt=True) == 1


def test_a_part_goes_only_with_its_master(Box):
    Box.Lid.insert1(("c", 1))
    with pytest.raises(bj.InputError, match="only with their row of Box"):
        Box.Lid.delete(prompt=False)
    with pytest.raises(bj.InputError, match="used by Ball"):
        Box.delete_quick()
    Box.Lid.delete(prompt=False, part_integrity="cascade")
    assert ids(Box) == ["a", "b"]


def test_a_delete_reaches_plain_datajoint_tables_in_another_schema(Box, module_lab):
    other = dj.Schema(module_lab.schema_name + "_own", context={"Box": Box})

    @other
    class Sticker(dj.Manual):
        definition = "-> Box"

    try:
        Sticker.insert([{"box_id": "a"}, {"box_id": "b"}])
        (Box & {"box_id": "a"}).delete(prompt=False)
        assert ids(Sticker) == ["b"]
    finally:
        other.drop(prompt=False)


def test_nan_is_stored_as_null_and_matches_no_comparison(Box):
    Box.insert(pd.DataFrame({"box_id": ["n", "o"], "size": [np.nan, np.float32(3)], "count": [np.nan, 2.0]}))
    assert ids(Box & "size > 2") == ["o"]
    assert ids(Box & {"size": np.nan} & {"box_id": ["n", "o"]}) == ["n"]
    assert Box.to_arrays("size").dtype == Box.to_pandas()["count"].dtype == float


@pytest.mark.parametrize(
    "column, value",
    [
        ("size", np.inf),
        ("count", 1.7),
        ("colour", "Red"),
        ("note", "a\0"),
        ("note", "x" * 41),
        ("is_open", "no"),
    ],
)
def test_a_value_that_does_not_fit_stores_no_row(Box, column, value):
    with pytest.raises(bj.InputError, match=f"Box.{column}"):
        Box.insert([{"box_id": "good", "large": np.ones(3)}, {"box_id": "bad", column: value}])
    assert len(Box) == 3


def test_every_type_comes_back_the_same(Box):
    row = {
        "box_id": "t",
        "size": 1234.5678,
        "count": np.int64(7),
        "is_open": np.True_,
        "colour": "red",
        "note": "蝙蝠 🦇",
        "made": np.datetime64("2025-03-14T09:00:00.7"),
        "extra": {"n": np.int64(3), "x": np.nan, "text": "7"},
        "small": np.eye(2),
        "large": np.arange(6, dtype=">i2").reshape(2, 3).T,
    }
    Box.insert1(row)
    back = (Box & "is_open = 1" & "is_open = true" & 'colour = "red"').fetch1()
    assert np.array_equal(back.pop("small"), row["small"]) and np.array_equal(back.pop("large"), row["large"])
    changed = {"made": datetime.datetime(2025, 3, 14, 9), "extra": {"n": 3, "x": None, "text": "7"}}
    assert back == {name: value for name, value in (row | changed).items() if name in back}
    assert back["is_open"] is True and ids(Box & {"colour": "green"}) == []


def test_a_damaged_array_is_an_error_and_a_rolled_back_one_leaves_no_file(Box, module_lab):
    Box.insert1({"box_id": "k", "large": np.zeros(4)})
    stored, before = (Box & {"box_id": "k"}).fetch1("large"), set(module_lab.store.rglob("*.npy"))
    with pytest.raises(dj.errors.DuplicateError):
        Box.insert1({"box_id": "k", "large": np.ones(4)})
    assert set(module_lab.store.rglob("*.npy")) == before
    stored.file.write_bytes(stored.file.read_bytes()[:-1] + b"\x01")
    with pytest.raises(bj.LabError, match="damaged"):
        stored.load()


def test_a_swallowed_error_fails_the_whole_transaction_aloud(Box):
    with pytest.raises(bj.LabError, match="Nothing was stored"), Box.connection.transaction:
        Box.insert1({"box_id": "new"})
        with pytest.raises(dj.errors.DuplicateError):
            Box.insert1({"box_id": "a"})
    assert len(Box) == 3


def test_keys_that_differ_by_case_space_or_accent_stay_apart(Box):
    Box.insert(({"box_id": name} for name in ("A", "a ", "á")), skip_duplicates=True)
    assert len(Box) == 6 and ids(Box & {"box_id": "A"}) == ["A"]


def test_a_number_is_never_compared_with_text(Box):
    for restriction in ({"box_id": 0}, "box_id = 0", {"count": "many"}):
        with pytest.raises(bj.InputError):
            Box & restriction


def test_any_text_is_found_again_and_stays_text(Box):
    @given(st.text("'\"\\%s;-` é()", max_size=12))
    def check(text):
        Box().overwrite({"box_id": "b", "note": text})
        assert ids(Box & {"note": text}) == ["b"] and (Box & {"box_id": "b"}).fetch1("note") == text

    check()


def test_columns_that_only_share_a_name_do_not_match_rows(Box, Ball):
    for joined in (Box * Ball, Ball * Box):
        frame = (joined & "note != 'two'").frame()
        assert frame[["note", "box_note"]].values.tolist() == [["one", "box a"], ["three", "box b"]]
    assert ids(Box & Ball) == ["a", "b"] and ids(Box - Ball) == ["c"]


def test_an_empty_group_counts_zero(Box, Ball):
    counted = Box.aggr(Ball, "note", n="count(*)", total="sum(ball_id)", odd="sum(ball_id % 2)").frame()
    assert counted["n"].tolist() == [2, 1, 0] and counted["note"].tolist() == ["box a", "box b", "box c"]
    assert counted["total"].tolist()[:2] == [3, 1] and counted["odd"].tolist()[:2] == [1, 1]


def test_an_empty_frame_keeps_its_columns(Box):
    assert "size" in (Box & {"box_id": "none"}).to_pandas()


def test_threads_query_at_once(Box):
    seen = []
    threads = [threading.Thread(target=lambda: seen.extend(ids(Box) for _ in range(20))) for _ in range(6)]
    [thread.start() for thread in threads]
    [thread.join() for thread in threads]
    assert seen == [["a", "b", "c"]] * 120


def test_plain_datajoint_views_still_work(Box, Ball):
    assert "box a" in repr(Box()) and "box a" in Box()._repr_html_()
    assert "-> " in Ball.describe() and len(Box.head(2)) == 2
    assert Box.to_arrays()["box_id"].tolist() == ["a", "b", "c"]
    assert len(dj.U("box_id") & Ball) == 2 and ids(Box & dj.Top(1, "box_id DESC")) == ["c"]
