import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from batjoint import formats
from batjoint.errors import InputError
from batjoint.specs.reader_keys import ReadOptions

TRACK = "time_s,x_m,y_m\n1000.5,-1.25,0.5\n1000.75,-1.0,\n1001.0,-0.75,0.5\n1001.25,-0.5,1.5\n"
HEADER, BODY = TRACK.split("\n", 1)
EUROPEAN = TRACK.replace(",", ";").replace(".", ",")
SPELLINGS = {
    "byte-order mark": TRACK.encode("utf-8-sig"),
    "UTF-16": TRACK.encode("utf-16"),
    "UTF-16 without a mark": TRACK.encode("utf-16-be"),
    "code page": f"Flüge à 20 °C\n{TRACK}".encode("cp1252"),
    "CRLF": TRACK.replace("\n", "\r\n"),
    "CR": TRACK.replace("\n", "\r"),
    "no last line end": TRACK.rstrip(),
    "decimal commas": EUROPEAN,
    "grouped thousands": EUROPEAN.replace("100", "1.00"),
    "tabs": TRACK.replace(",", "\t"),
    "aligned with spaces": TRACK.replace(",\n", ",NA\n").replace(",", "   "),
    "spaces after commas": TRACK.replace(",", ", "),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in TRACK.splitlines()),
    "title": f"Bat 3, flight room,,\nRate,4,\n\n{TRACK}",
    "comments": f"# made by track.m\n# {TRACK}# the end\n",
    "separator line": f"sep=;\n{EUROPEAN}",
    "empty rows": TRACK.replace("\n", "\n\n,,\n"),
    "empty columns": TRACK.replace("\n", ",,\n"),
    "other letter case": f"Time (s),X [m], Y_M \n{BODY}",
    "row of units": f"time,x,y\ns,m,m\n{BODY}",
    "header repeated": TRACK.replace("1001.0,", f"{HEADER}\n1001.0,"),
    "typographic minus": TRACK.replace("-", "\u2212"),
    "index column": "".join(f"{i or ''},{line}\n" for i, line in enumerate(TRACK.splitlines())),
    "no header": BODY,
    "numbered columns": f"0,1,2\n{BODY}",
    "units in the header": "time_ms,x_cm,y_mm\n1000500,-125,500\n1000750,-100,\n1001000,-75,500\n1001250,-50,1500\n",
}


def assert_is_the_track(markers):
    assert_allclose(markers.time_s, [1000.5, 1000.75, 1001, 1001.25])
    assert_allclose(markers.position_m[:, 0], [[-1.25, 0.5], [np.nan, np.nan], [-0.75, 0.5], [-0.5, 1.5]])


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_table_reads_the_same_however_it_was_saved(read, write, spelling):
    assert_is_the_track(read(write("track.csv", SPELLINGS[spelling]), "tracking"))


def test_a_sheet_reads_like_the_text_and_a_second_sheet_must_be_chosen(read, tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "track.xlsx"
    rows = [[float(cell) if cell else None for cell in line.split(",")] for line in BODY.splitlines()]
    for row in [["Bat 3"], [], HEADER.split(","), *rows]:
        book.active.append(row)
    book.save(path)
    assert_is_the_track(read(path, "tracking"))
    book.create_sheet("notes").append(["fed at noon"])
    book.save(path)
    with pytest.raises(InputError, match="2 sheets"):
        read(path, "tracking")
    assert_is_the_track(read(path, "tracking", variable="sheet"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            f"t,x,y\n{BODY}",
            r'no column "time_s" \(found: t, x, y\). Add columns: \{time_s: t, x_m: x, y_m: y\}',
        ),
        (TRACK.replace("-0.75", "lost"), 'line 4: "lost" in column "x_m" is not a number'),
        (TRACK.replace("1000.5", "#REF!"), 'line 2: "#REF!" in column "time_s"'),
        (TRACK.replace("1001.0,", "\n\n,"), "line 6: the time is missing"),
        (TRACK.replace("1000.5", "09:00:01.5"), "line 2: .* not as dates"),
        (TRACK.replace(".", ","), "line 2: 6 cells, where the table has 3 columns"),
        ("time_s\tx_m\n1,000\t1\n2,000\t2\n", "decimal comma or grouped thousands"),
        (EUROPEAN.replace("-0,75", "-0.75"), 'line 4: "-0.75" .* decimal sign'),
        (TRACK[:-7], "truncated: its last line"),
        ("time_s,x_m\n" + "".join(f"{i},0.125\n" for i in range(30))[:-2], "truncated: .* inside a number"),
        (TRACK + "\0" * 100, "truncated: it ends in zero bytes"),
        (TRACK.replace("y_m", "x_mm"), "both .* could be"),
        (TRACK.replace("y_m", "z_m"), 'no column "y_m"'),
        (HEADER + "\n", "0 frames"),
        ("\n\n", "is empty"),
        ("1," * 600_000, "line of over"),
    ],
    ids=lambda value: value[:20],
)
def test_a_faulty_table_is_refused_with_the_place_and_the_cause(read, write, text, message):
    with pytest.raises(InputError, match=message) as refused:
        read(write("track.csv", text), "tracking")
    assert "track.csv" in str(refused.value)


def test_a_row_that_is_too_wide_is_found_far_down_the_file(read, write):
    lines = ["time_s,x_m", *(f"{i},0.5" for i in range(1000))]
    lines[700] += ",7"
    with pytest.raises(InputError, match="line 701: 3 cells"):
        read(write("track.csv", "\n".join(lines) + "\n"), "tracking")


def test_columns_unit_and_axes_map_any_other_table(read, write):
    path = write("track.csv", "frame,across,up,deep\n30,100,200,300\n31,101,200,300\n")
    columns = {"time_s": "Frame", "x_m": "across", "y_m": 2, "z_m": "deep"}
    markers = read(path, "tracking", columns=columns, unit="cm", clock_hz=30, axes=["x", "-z", "y"])
    assert_allclose(markers.time_s, [1, 31 / 30])
    assert_allclose(markers.position_m[0, 0], [1, -3, 2])
    with pytest.raises(InputError, match='Did you mean "across"'):
        read(path, "tracking", columns=columns | {"x_m": "acros"})
    with pytest.raises(InputError, match='Did you mean "time_s"'):
        read(path, "tracking", columns={"time": 0})


def test_head_markers_come_in_the_order_front_left_right(read, write):
    names = [f"{marker}_{axis}_m" for marker in ("right", "front", "left") for axis in "xyz"]
    row = ",0,-0.01,1,0.02,0,1,0,0.01,1\n"
    markers = read(write("head.csv", f"time_s,{','.join(names)}\n0{row}0.01{row}"), "tracking")
    assert markers.names == ("front", "left", "right")
    assert_allclose(markers.position_m[0], [[0.02, 0, 1], [0, 0.01, 1], [0, -0.01, 1]])


def test_without_a_time_column_an_empty_row_is_a_lost_frame(read, write):
    markers = read(write("track.csv", "x_m,y_m\n,\n1,1\n,\n1.1,1\n"), "tracking", rate_hz=10)
    assert_allclose(markers.time_s, [0, 0.1, 0.2, 0.3])
    assert_allclose(markers.position_m[:, 0, 0], [np.nan, 1, np.nan, 1.1])


def test_a_single_column_with_decimal_commas_is_not_two_columns(read, write):
    assert_allclose(read(write("calls.csv", "time_s\n1,5\n2,25\n"), "calls").time_s, [1.5, 2.25])


def test_spikes_are_grouped_by_numbered_or_named_unit(read, write):
    units = read(write("a.csv", "unit_id,time_s\n7,2.5\n0,1\n7,3\n"), "units")
    assert [(unit.unit_id, unit.time_s.tolist()) for unit in units] == [(0, [1]), (7, [2.5, 3])]
    units = read(write("b.csv", "unit_id,time_s\nT10a,2.5\nT2a,1\n"), "units")
    assert [(unit.unit_id, unit.name) for unit in units] == [(1, "T2a"), (2, "T10a")]
    with pytest.raises(InputError, match="line 2: 2.5 cannot be a unit's id"):
        read(write("c.csv", "time_s,unit_id\n7,2.5\n"), "units")
    with pytest.raises(InputError, match=r"Add columns: \{unit_id: cell\}"):
        read(write("d.csv", "time_s,cell\n2.5,7\n"), "units")


def test_events_are_sorted_keep_their_labels_and_can_be_chosen_by_them(read, write, caplog):
    path = write("events.csv", "start_s,stop_s,label\n5,5.5,lumière\n1,3,reward\n", "cp1252")
    events = read(path, "events")
    assert (events.time_s.tolist(), events.duration_s.tolist()) == ([1, 5], [2, 0.5])
    assert events.label.tolist() == ["reward", "lumière"]
    assert "Windows-1252" in caplog.text
    assert read(path, "events", channels="Reward").time_s.tolist() == [1]
    hebrew = write("hebrew.csv", "time_s,label\n1,אור\n", "cp1255")
    assert read(hebrew, "events", encoding="cp1255").label.tolist() == ["אור"]


def test_an_accelerometer_table_keeps_its_gap(read, write):
    time_s = np.r_[np.arange(200), 300 + np.arange(200)] / 500 + 12
    text = "time_s,x_g,y_g,z_g,note\n" + "".join(f"{t:.3f},{t:.3f},0,1,ok\n" for t in time_s)
    signal = read(write("accel.csv", text), "accelerometer")
    assert (signal.rate_hz, signal.n_channels) == (500, 3)
    assert_allclose(signal.segment_starts_s, [12, 12.6])
    assert_allclose(signal.read()[:, 0], signal.time_of(np.arange(400)), atol=1e-5)


def test_a_signal_table_takes_numbered_channels_and_units_from_its_header(read, write):
    signal = read(write("lfp.csv", "time_s,1,2\n0,10,20\n0.001,11,21\n0.002,12,22\n"), "lfp", channels=["2"])
    assert_array_equal(signal.read(), [[20], [21], [22]])
    signal = read(write("named.csv", "a,time_s,note,b\n1,0,x,2\n3,0.001,y,4\n"), "lfp", channels=[3, 0])
    assert_array_equal(signal.read(), [[2, 1], [4, 3]])
    signal = read(write("mv.csv", "a_mV,b_uV\n1,2\n3,4\n"), "lfp", rate_hz=1000)
    assert_array_equal(signal.read(), [[1000, 2], [3000, 4]])
    with pytest.raises(InputError, match=r"Add columns: \{time_s: t\}"):
        read(write("t.csv", "t,a\n0,2\n1,4\n"), "lfp", rate_hz=1000)


def test_sync_pulses_come_from_times_states_or_a_sampled_column(read_sync, write):
    assert read_sync(write("a.txt", "3.0\n6.0\n")).time_s.tolist() == [3, 6]
    edges = read_sync(write("b.csv", "time_s,state\n0,0\n3,1\n3.5,0\n6,1\n6.5,0\n"), "state")
    assert (edges.time_s.tolist(), edges.duration_s.tolist()) == ([3, 6], [0.5, 0.5])
    path = write(
        "c.csv", "time_s,x_m,ttl\n" + "".join(f"{i / 10},1,{5 * (i in (4, 5))}\n" for i in range(10))
    )
    signal = read_sync(path, "ttl", unit="mm")
    assert (signal.rate_hz, signal.read()[3:7, 0].tolist()) == (10, [0, 5, 5, 0])
    with pytest.raises(InputError, match="channel:"):
        read_sync(path)


@given(
    values=st.lists(st.floats(-1e4, 1e4).map(lambda value: round(value, 4)), min_size=2, max_size=30),
    style=st.sampled_from(
        [(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), (" ", "."), ("|", ".")]
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n"]),
)
def test_any_numbers_survive_any_style(tmp_path, values, style, encoding, newline):
    lines = ["time_s|x_m", *(f"{i / 8:.4f}|{value:.4f}" for i, value in enumerate(values))]
    text = (newline.join(lines) + newline).replace(".", style[1]).replace("|", style[0])
    (tmp_path / "t.csv").write_bytes(text.encode(encoding))
    markers = formats.read([tmp_path / "t.csv"], "tracking", ReadOptions(check_scale=False))
    assert_allclose(markers.position_m.ravel(), values, atol=1e-9)
