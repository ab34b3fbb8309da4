import numpy as np
import pytest

import batjoint as bj
from batjoint.simulate.rhythms.day import simulate_rhythm_day, write_study


def test_height_stands_in_for_an_accelerometer_that_shows_no_beat(lab, tmp_path):
    rng = np.random.default_rng(0)
    day = simulate_rhythm_day(rng, 3, {"wingbeat_locked": 1})
    spec = write_study(tmp_path, rng, day, {"main": {"wingbeat": {}}}, kinds=("tracking", "accelerometer"))
    path = spec.with_name("accelerometer.npy")
    np.save(path, rng.normal([0, 0, 1], 0.01, np.load(path).shape))
    bj.ingest(tmp_path)
    assert bj.populate()["error_list"] == []
    assert bj.Wingbeat.fetch1("source", "frequency_hz") == ("height", pytest.approx(8, abs=0.4))
