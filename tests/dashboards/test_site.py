"""The dashboard and the report, without a browser, on both databases."""

import io
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from html import unescape
from urllib.parse import parse_qs, urlencode

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import batjoint as bj
from batjoint.dashboards.figures.base import FIGURES, FigureEntry
from batjoint.dashboards.server import listen, make_app
from tests.support.days import write_day, write_experiment

NOTES = """=2+2 <script>alert("x")</script> it's 100% {{7*7}} \\"""
DAY = {"subject_id": "bat01", "session_id": "day1", "analysis_id": "main"}
UNIT = DAY | {"group_id": "probe1", "unit_id": 2}


@pytest.fixture(scope="module")
def site(module_lab, tmp_path_factory):
    """A good day, a day with no neural data, a poor day that is half populated, and one failed job."""
    folder = tmp_path_factory.mktemp("site")
    write_experiment(
        folder, {"main": {"flight": {}, "ensemble": {}, "rate_map": {"n_shuffles": 100}}}, notes=NOTES
    )
    write_day(folder, notes=NOTES)
    write_day(folder, "training", streams=[{"kind": "tracking", "path": "track.csv"}])
    streams = [
        {"kind": "tracking", "path": "track.csv"},
        {"kind": "units", "path": "spikes.csv", "group": "probe1", "recorded_s": [[0, 60]]},
        {"kind": "lfp", "path": "lfp.npy", "rate_hz": 500, "group": "probe1"},
    ]
    poor = write_day(folder, "poor", streams=streams, start="2025-03-15T09:00:00").parent
    track = pd.read_csv(poor / "track.csv")
    track.iloc[:750, 1:] = np.nan
    track.to_csv(poor / "track.csv", index=False)
    pd.DataFrame({"time_s": np.arange(0.05, 30, 0.1), "unit_id": 1}).to_csv(poor / "spikes.csv", index=False)
    lfp = np.random.default_rng(0).normal(0, 50, (30_000, 1))
    lfp[5000:6500] = np.nan
    np.save(poor / "lfp.npy", lfp)
    bj.ingest(folder)
    assert bj.populate(restriction="session_id != 'poor'")["error_list"] == []
    bj.populate("Ensemble")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bj.Flight, "make", lambda self, key: {}["<b>no such marker</b>"])
        assert len(bj.populate("Flight")["error_list"]) == 1
    return make_app().test_client()


def at(kind, key=(), **settings):
    return f"/{kind}?{urlencode(dict(key) | settings)}"


def words(response):
    assert response.status_code == 200, response.text
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", response.text)).split())


def links(html):
    return {unescape(link) for link in re.findall(r'(?:href|src)="([^"#]+)"', html)}


def rows(site, table, key=(), **settings):
    response = site.get(at("csv", key, table=table, **settings))
    assert response.status_code == 200, response.text
    return pd.read_csv(io.StringIO(response.text))


def test_the_lab_shows_progress_and_failures_with_their_causes(site):
    text = words(site.get("/"))
    assert "1 job failed" in text and "<b>no such marker</b>" in text
    assert re.search(r"poor tiny .*? failed 2 of 4", text) and re.search(
        r"day1 tiny .*? complete 4 of 4", text
    )


def test_a_good_day_says_so_and_a_poor_one_warns_plainly(site):
    good, poor = (words(site.get(at("session", DAY, session_id=name))) for name in ("day1", "poor"))
    assert "No check found a problem" in good and "Warning" not in good
    assert "No check found" not in poor
    for warning in (
        "Flight failed",
        "in view in only 75% of the frames",
        "lfp has 1 gap, of 3.0 s",
        "yield fell from 3 units in day1 to 1",
        "1 of 1 units are silent",
        "waits for Flight, which failed",
    ):
        assert warning in poor


def test_a_day_without_neural_data_has_its_flights(site):
    response = site.get(at("session", subject_id="bat01", session_id="training"))
    assert "This day has no neural data" in words(response) and "not applicable" in words(response)
    assert 'data-kind="flights"' in response.text and 'id="units"' not in response.text


def test_every_kind_of_page_that_is_linked_answers(site):
    seen, waiting = {}, ["./"]
    while waiting:
        response = site.get("/" + (link := waiting.pop()).removeprefix("./"))
        assert response.status_code == 200, link
        assert "<script>alert" not in response.text or response.mimetype == "text/csv"
        for new in sorted(links(response.text)):
            kind, _, query = new.partition("?")
            sort = (kind, *sorted(parse_qs(query)))  # one link stands for all with the same settings
            if kind != "figure" and "sort" not in sort and seen.setdefault(sort, new) is new:
                waiting.append(new)
    assert {sort[0] for sort in seen} >= {"session", "unit", "result", "summary", "verdicts", "csv", "tables"}


def test_a_result_shows_its_parameters_and_files(site):
    text = words(site.get(at("result", DAY, table="RateMap")))
    assert "n_shuffles 100 no" in text and "Ensemble" in text
    for checksum in (bj.Stream.File & DAY).to_arrays("sha256"):
        assert checksum in text


def test_the_verdicts_count_what_the_table_holds(site):
    cells = bj.RateMap.Cell.frame()
    counts = len(cells), cells.p_value.count(), cells.is_significant.sum(), cells.meets_published.sum()
    assert "RateMap.Cell {} {} {} {}".format(*counts) in words(site.get(at("verdicts", experiment_id="tiny")))


def test_tables_sort_and_filter_as_pandas_does(site):
    cells = (bj.RateMap.Cell & DAY).frame()
    limit = float(cells.sparsity.median())
    chosen = {
        "f.sparsity": f"<= {limit!r}",
        "f.direction": "BOUND",
        "f.is_significant": "no",
        "f.unit_id": "!=2",
    }
    expected = cells[
        (cells.sparsity <= limit) & (cells.direction != "both") & ~cells.is_significant & (cells.unit_id != 2)
    ]
    found = rows(site, "RateMap.Cell", DAY, sort="-information_bits", **chosen)
    assert len(found) and found.information_bits.tolist() == pytest.approx(
        sorted(expected.information_bits)[::-1]
    )
    for sort in ("peak_z_m", "-peak_z_m"):
        is_missing = rows(site, "RateMap.Cell", sort=sort).peak_z_m.isna()
        assert is_missing.is_monotonic_increasing and 0 < is_missing.sum() < len(cells)
    assert len(rows(site, "RateMap.Cell", **{"f.peak_z_m": "null"})) == cells.peak_z_m.isna().sum()
    assert rows(site, "Session", **{"f.start_time": ">2025-03-15"}).session_id.tolist() == ["poor"]
    assert len(rows(site, "Session", **{"f.start_time": "03-14"})) == 2


def test_notes_stay_text(site):
    for address in (
        "/",
        at("session", DAY),
        at("experiment", experiment_id="tiny"),
        at("table", table="Session"),
    ):
        response = site.get(address)
        assert NOTES in words(response) and "<script>alert" not in response.text
    assert rows(site, "Session", **{"f.notes": "=" + NOTES}).notes.tolist() == ["'" + NOTES]
    assert "<script>" not in site.get(at("table", table="<script>")).text


@given(
    st.sampled_from(
        ["' OR '1'='1", "1 OR TRUE", "x'; DELETE FROM label; --", "\\' OR 1=1 #", "%s", "%%", "__"]
    )
    | st.text("'\"\\;`-#/*$) (", min_size=3)
)
@settings(max_examples=10)
def test_a_filter_is_only_ever_a_value(site, text):
    if text.strip() and text.strip() not in NOTES:
        for chosen in ({"f.notes": text}, {"f.notes": "=" + text}, {"session_id": text}):
            assert rows(site, "Session", **chosen).empty
        for chosen in ({"f.utc_offset_s": text}, {"sort": text}, {f"f.{text}": "1"}, {"page": text}):
            assert site.get(at("table", table="Session", **chosen)).status_code == 400


@pytest.mark.parametrize(
    "address",
    [
        "/batjoint.toml",
        "/.password",
        "/static/../server.py",
        "/static/..%2Fserver.py",
        "/static/%2e%2e",
        at("figure", DAY, figure="../../batjoint.toml"),
        at("figure", DAY, figure="flights", format="../x"),
        at("csv", table="~catalog"),
        at("session", DAY, session_id="../.."),
        at("session", DAY, analysis_id="other"),
        at("unit", UNIT, unit_id=99),
        at("event", DAY, table="Session"),
    ],
)
def test_an_address_reaches_nothing_but_results(site, address):
    assert site.get(address).status_code == 404


def test_only_reading_is_allowed_and_only_from_here_or_with_the_password(site):
    assert site.post("/").status_code == 405
    assert site.get("/", headers={"Host": "elsewhere.example"}).status_code == 403
    guarded = make_app("sé cret").test_client()
    for address in ("/", "/static/site.css", at("csv", table="Session"), at("figure", DAY, figure="flights")):
        assert (
            guarded.get(address).status_code == guarded.get(address, auth=("a", "secret")).status_code == 401
        )
    assert guarded.get("/", auth=("anyone", "sé cret"), headers={"Host": "server.example"}).status_code == 200
    assert guarded.get("/health").text == "ok\n"
    with pytest.raises(bj.InputError, match="BATJOINT_DASHBOARD_PASSWORD"):
        listen("0.0.0.0", 0, "")


def test_twenty_readers_at_once_get_what_one_gets(site):
    addresses = ["/", at("session", DAY), at("unit", UNIT), at("csv", table="Flight.Event")]
    addresses.append(at("figure", UNIT, figure="unit_trajectories"))
    expected, app, together = (
        [site.get(address).data for address in addresses],
        make_app(),
        threading.Barrier(20),
    )

    assert expected[-1].startswith(b"\x89PNG") and not any(b"went wrong" in page for page in expected)

    def read(number):
        together.wait()
        try:
            return app.test_client().get(addresses[number % 5]).data == expected[number % 5]
        finally:
            bj.schema.connection.hang_up()

    with ThreadPoolExecutor(20) as readers:
        assert all(readers.map(read, range(20)))


def test_a_figure_is_drawn_again_only_when_its_data_change(site, monkeypatch):
    drawn, entry = [], FIGURES["unit_trajectories"]
    monkeypatch.setitem(
        FIGURES,
        "watched",
        FigureEntry(lambda key: drawn.append(key) or entry.function(key), entry.table, "unit"),
    )
    address = at("figure", UNIT, figure="watched")
    assert site.get(address).data == site.get(address).data and len(drawn) == 1
    bj.ElectrodeGroup().overwrite(
        {"subject_id": "bat01", "session_id": "day1", "group_id": "probe1", "region": "CA3"}
    )
    assert site.get(address).data.startswith(b"\x89PNG") and len(drawn) == 2
    broken = site.get(at("figure", UNIT, figure="watched", unit_id=99))
    assert (broken.status_code, broken.mimetype) == (500, "image/png")


def test_a_figure_takes_a_key_or_a_query(site):
    named = [
        UNIT,
        bj.Unit & UNIT,
        {"session_id": "day1", "unit_id": 2},
        bj.tidy(bj.RateMap.Cell & UNIT).iloc[0],
    ]
    titles = {bj.figures.unit_trajectories(one).get_suptitle() for one in named}
    assert len(titles) == 1 and "probe1 unit 2" in titles.pop()
    with pytest.raises(bj.InputError, match="Also give unit_id"):
        bj.figures.unit_trajectories(DAY)
    with pytest.raises(bj.InputError, match="No session matches"):
        bj.figures.flights(DAY | {"session_id": "day2"})


def test_a_session_s_report_is_whole_and_replaces_only_itself(site, module_lab, cli, tmp_path):
    def write(*options):
        return cli("report", tmp_path, "--lab", module_lab.folder, *options)

    (tmp_path / "mine.txt").write_text("kept")
    assert write().code == 2
    (tmp_path / "mine.txt").unlink()
    assert write("--experiment", "tinny").err.endswith('Did you mean "tiny"?\n')
    assert write("--session", "nowhere").code == write("--figures", "gif").code == 2
    result = write("--session", "poor", "--max-units", 1)
    assert (result.code, result.out) == (0, f"{tmp_path / 'index.html'}\n")
    pages = {path.name: path.read_text() for path in tmp_path.glob("*.html")}
    assert sorted({name.partition("_")[0] for name in pages}) == [
        "index.html",
        "result",
        "session",
        "table",
        "unit",
    ]
    assert "training" not in pages["index.html"] and "up to 1 unit " in pages["index.html"]
    assert all((tmp_path / link).is_file() for html in pages.values() for link in links(html))

    (tmp_path / "figures/mine.png").write_text("kept")
    assert write("--session", "training", "--figures", "pdf", "--figures", "svg", "--workers", 1).code == 0
    assert not list(tmp_path.rglob("*poor*")) and (tmp_path / "figures/mine.png").exists()
    starts = {path.suffix: path.read_bytes()[:4] for path in tmp_path.glob("figures/*_flights_*")}
    assert starts == {".png": b"\x89PNG", ".pdf": b"%PDF", ".svg": b"<?xm"}
    (table,) = tmp_path.glob("tables/*Flight.Event*")
    assert len(pd.read_csv(table)) == len(bj.Flight.Event & {"session_id": "training"}) > 0


def test_an_empty_lab_says_how_to_start(lab, tmp_path):
    client = make_app().test_client()
    assert "This lab is empty" in words(client.get("/"))
    assert "This lab is empty" in bj.report(tmp_path / "report").read_text()
    bj.ingest(write_experiment(tmp_path))
    assert "No day has been ingested yet" in words(client.get("/"))
    assert "no results across sessions yet" in words(client.get(at("experiment", experiment_id="tiny")))
    bj.ingest(write_day(tmp_path))
    assert "still to compute" in words(client.get(at("session", DAY)))
    assert "No analysis has used this unit yet" in words(client.get(at("unit", UNIT)))


def test_tracks_of_one_or_two_axes_on_a_late_clock_show_under_each_analysis(lab, tmp_path):
    write_experiment(tmp_path, {name: {"flight": {}, "ensemble": {}} for name in ("loose", "strict")})
    for session, axes in (("line", ["x_m"]), ("plane", ["x_m", "y_m"])):
        day = write_day(tmp_path, session).parent
        for file, columns in ((day / "track.csv", axes), (day / "spikes.csv", ["unit_id"])):
            table = pd.read_csv(file)[["time_s", *columns]]
            table.assign(time_s=table.time_s + 1.7e9).to_csv(file, index=False)
    bj.ingest(tmp_path)
    assert bj.populate()["error_list"] == []
    client = make_app().test_client()
    for session, upward in (("line", "time from take-off (s)"), ("plane", "y (m)")):
        key = UNIT | {"session_id": session, "analysis_id": "strict"}
        assert f'"titles": ["x (m)", "{upward}"]' in client.get(at("session", key)).text
        assert client.get(at("figure", key, figure="unit_trajectories")).status_code == 200
    assert "analysis loose" in words(client.get(at("session", subject_id="bat01", session_id="line")))
    start_s = (bj.Flight.Event & key).to_arrays("start_s")[1]
    assert f"{start_s:.3f}" in words(client.get(at("table", key, table="Flight.Event")))
    index = bj.report(
        tmp_path / "report", restriction={"session_id": "line", "analysis_id": "strict"}, max_units=0
    )
    assert [link for link in links(index.read_text()) if re.match("session_bat01_line_strict", link)]
    assert not list(index.parent.glob("*loose*")) and not list(index.parent.glob("*plane*"))
