import os

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from batjoint.errors import InputError
from tests.support import tracker_files as files

KEYS = {"rate_hz": 50, "gain": 0.002}
WRITERS = {
    "a.csv": files.deeplabcut_csv,
    "comma.csv": lambda path: files.deeplabcut_csv(path, sep=";", decimal=",", encoding="utf-16"),
    "a.h5": files.deeplabcut_h5,
    "analysis.csv": files.sleap_csv,
    "analysis.h5": files.sleap_analysis,
    "a.slp": files.sleap_project,
}


@pytest.mark.parametrize("name", WRITERS)
def test_body_parts_are_markers_and_doubtful_points_are_lost(read, tmp_path, name, caplog):
    path = WRITERS[name](tmp_path / name)
    markers = read(path, "tracking", **KEYS)
    assert markers.names == ("nose", "tail") and "1 of 20 points" in caplog.text
    assert_allclose(markers.time_s, np.arange(10) / 50)
    assert_allclose(markers.position_m, np.where(files.SURE[..., None] > 0.5, 0.002 * files.PIXELS, np.nan))
    assert_allclose(read(path, "tracking", min_confidence=0, **KEYS).position_m, 0.002 * files.PIXELS)
    assert_allclose(read(path, "tracking", markers=["tail", "nose"], **KEYS).confidence, files.SURE[:, ::-1])


@pytest.mark.parametrize("name", ["a.csv", "a.h5"])
def test_two_animals_are_never_one(read, tmp_path, name):
    path = WRITERS[name](tmp_path / name, ["bat1", "bat2"])
    with pytest.raises(InputError, match='variable: "bat1"'):
        read(path, "tracking", **KEYS)
    assert read(path, "tracking", variable="bat2", **KEYS).position_m[0, 0, 0] == pytest.approx(0.301)


def test_sleaps_axes_are_those_that_the_file_names(read, tmp_path):
    import h5py

    with h5py.File(path := tmp_path / "a.h5", "w") as file:  # two animals of two parts, so no shape tells
        file.update(node_names=np.bytes_(files.PARTS), track_names=np.bytes_(["a", "b"]))
        file["tracks"] = np.stack([files.PIXELS, files.PIXELS + 50], axis=1)
        file["tracks"].attrs["dims"] = '["frame", "track", "node", "xy"]'
    assert_allclose(read(path, "tracking", variable="b", **KEYS).position_m, 0.002 * (files.PIXELS + 50))


def test_a_pickle_in_the_column_names_is_not_run(read, tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    with pytest.raises(InputError):
        read(files.deeplabcut_h5(tmp_path / "a.h5", columns=[Trap()]), "tracking", **KEYS)
    assert not (tmp_path / "ran").exists()


def test_columns_by_position_still_read_it_as_plain_text(read, tmp_path):
    path = files.deeplabcut_csv(tmp_path / "a.csv")
    assert_allclose(
        read(path, "tracking", columns={"x_m": 4, "y_m": 5}, **KEYS).position_m, 0.002 * files.PIXELS[:, 1:]
    )
    with pytest.raises(InputError, match="needs no columns:"):
        read(path, "tracking", columns={"x_m": "x", "y_m": "y"}, **KEYS)


def test_optitrack_gives_positions_and_not_rotations(read, tmp_path):
    path = files.optitrack(tmp_path / "take.csv")
    markers = read(path, "tracking")
    assert (markers.names, markers.time_s[0]) == (("Bat",), 1)
    assert_allclose(markers.position_m[1:3, 0], [[0.1105, 1.5, 2], [np.nan] * 3])
    marker = read(path, "tracking", markers=["Bat:Marker1"], min_confidence=0.5)
    assert np.isnan(marker.position_m[:, 0, 0]).tolist() == [False, True, False, False, False]
    with pytest.raises(InputError, match="rigid bodies Bat, Perch"):
        read(files.optitrack(path, ("Bat", "Perch")), "tracking")


def test_real_tracks_equal_what_pandas_and_the_other_export_hold(read, shared):
    folder, keys = shared / "data/video-tracking", KEYS | {"min_confidence": 0}
    frame = pd.read_csv(folder / "EPM_15_DLC.csv", header=[0, 1, 2], index_col=0).droplevel(0, axis=1)
    nose = read(folder / "EPM_15_DLC.csv", "tracking", markers=["nose"], **keys)
    assert_allclose(nose.position_m[:, 0], 0.002 * frame["nose"][["x", "y"]])
    own = read(folder / "dlc.h5", "tracking", **keys)
    converted = read(folder / "dlc.nwb", "tracking", markers=[f"ind1_{name}" for name in own.names], **keys)
    assert_allclose(own.position_m, converted.position_m)
    assert_allclose([own.time_s, converted.time_s], [np.arange(2330) / 50] * 2)
    take = shared / "data/mocap/sample_optitrack_take.csv"
    assert_allclose(
        read(take, "tracking").position_m[:, 0], pd.read_csv(take, skiprows=7, header=None).iloc[:, 6:9]
    )


def test_real_sleap_points_are_the_files_own(read, shared):
    import h5py

    path = shared / "data/video-tracking/predictions.slp"
    markers = read(path, "tracking", min_confidence=0, check_scale=False, **KEYS)
    with h5py.File(path) as file:
        frames, instances, points = (file[name][()] for name in ("frames", "instances", "pred_points"))
    for frame in frames[frames["instance_id_end"] > frames["instance_id_start"]]:
        best = max(
            instances[frame["instance_id_start"] : frame["instance_id_end"]], key=lambda own: own["score"]
        )
        own = points[best["point_id_start"] : best["point_id_end"]]
        (row,) = np.flatnonzero(np.isclose(markers.time_s, frame["frame_idx"] / 50))
        assert_allclose(markers.position_m[row], 0.002 * np.c_[own["x"], own["y"]])


def test_the_corners_of_a_real_maze_are_not_taken_for_the_animal_in_silence(read, shared, caplog):
    read(shared / "data/video-tracking/EPM_15_DLC.csv", "tracking", rate_hz=25, gain=0.001)
    assert "tl, tr, bl, br" in caplog.text and "hardly move" in caplog.text and "spans" not in caplog.text


def test_deeplabcut_columns_are_never_dropped_in_silence(read, write, caplog):
    rest = "bodyparts,nose,nose,{0},{0}\ncoords,x,y,x,y\n0,1,2,3,4\n1,2,3,4,5\n"
    with pytest.raises(InputError, match='"nose" twice'):
        read(write("two.csv", "scorer,A,A,B,B\n" + rest.format("nose")), "tracking", rate_hz=1, gain=1)
    path = write("one.csv", "scorer,A,A,A,A\nindividuals,bat,bat,single,single\n" + rest.format("feeder"))
    assert read(path, "tracking", rate_hz=1, gain=1).names == ("nose",) and "left out feeder" in caplog.text
    assert read(path, "tracking", rate_hz=1, gain=1, variable="single").names == ("feeder",)
