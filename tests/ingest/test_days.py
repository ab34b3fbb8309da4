import batjoint as bj
from tests.support.days import write_day, write_experiment


def test_a_day_goes_in_and_populates(lab, tmp_path):
    write_experiment(tmp_path)
    write_day(tmp_path)
    assert [report.state for report in bj.ingest(tmp_path)] == ["new", "new"]
    assert bj.populate() == {"success_count": 1, "error_list": []}
    assert len((bj.Ensemble & {"session_id": "day1"}).spikes()) == 3
    assert [report.state for report in bj.ingest(tmp_path)] == ["unchanged", "unchanged"]
    print(bj.status(), bj.Ensemble.Cell * bj.Unit)
    assert bj.Session.delete(prompt=False) == 1
