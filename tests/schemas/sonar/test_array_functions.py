"""The public functions of sonar, on what the files hold, repeat the tables."""

import pandas as pd
import pytest
import scipy
import yaml

import batjoint as bj
from batjoint.demo import sonar as demo
from tests.support.agreement import assert_agrees, settings_of


@pytest.mark.parametrize("backend", ["postgresql"])
def test_calls_and_echoes(lab, tmp_path):
    demo.write(tmp_path, 0, n_flights=1)
    bj.ingest(tmp_path / "array/session.yaml")
    assert bj.populate("EchoEvent")["error_list"] == []

    rate_hz, sound = scipy.io.wavfile.read(tmp_path / "array/array.wav")
    head = pd.read_csv(tmp_path / "array/head.csv")
    places_m = yaml.safe_load((tmp_path / "array/session.yaml").read_text())["streams"][1]["microphones_m"]
    calls = bj.find_calls(
        sound,
        sample_rate_hz=rate_hz,
        species="Eptesicus fuscus",
        position=head,
        microphones_m=places_m,
        **settings_of(bj.Vocalization),
    )
    assert calls.problems == ()
    assert_agrees(bj.Vocalization.Call, calls.events)

    objects = {row["object_id"]: (row["x_m"], row["y_m"], row["z_m"]) for row in bj.EchoObject.to_dicts()}
    echoes = bj.predict_echoes(calls, head, objects)
    assert_agrees(bj.EchoEvent.Echo, echoes.events)
    assert_agrees(bj.EchoEvent.Pose, echoes.poses)
