"""The tutorial's day is written as other programs expect it, and never over anything."""

import ezc3d
import numpy as np
import pytest
import soundfile
from spikeinterface.extractors import read_kilosort

import batjoint as bj
from batjoint.simulate import vendor_files


def test_other_readers_open_its_files(tmp_path):
    planted = bj.simulate.flight_room_day(tmp_path / "day", seed=3)
    camera = planted["clocks"].set_index("stream").loc["tracking"]

    c3d = ezc3d.c3d(str(tmp_path / "day/flights.c3d"))
    front_mm = c3d["data"]["points"][:3, 0].T
    first_move_s = np.argmax(np.linalg.norm(front_mm - front_mm[0], axis=1) > 50) / 120
    assert first_move_s + camera.offset_s == pytest.approx(planted["flights"].start_s[0] + 0.1, abs=0.05)
    assert set(np.unique(c3d["data"]["analogs"])) == {0, 5}
    assert read_kilosort(tmp_path / "day/neural/kilosort4").get_num_units() == 48
    assert soundfile.info(tmp_path / "day/microphone.wav").channels == 2


def test_a_folder_with_anything_in_it_is_left_alone(cli, tmp_path):
    (tmp_path / "flights.c3d").write_text("mine")
    result = cli("simulate", tmp_path)
    assert result.code == 2 and "not an empty folder" in result.err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_failed_write_leaves_no_half_day(cli, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(vendor_files, "write_kilosort", full)
    result = cli("simulate", tmp_path)
    assert result.code == 2 and "No space left" in result.err and not any(tmp_path.iterdir())
