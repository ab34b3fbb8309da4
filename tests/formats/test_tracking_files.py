import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from batjoint.errors import InputError
from tests.support import vendor_files as vendor


def circling_mm(n_frames):
    angle = np.arange(n_frames) / 120
    centre = np.c_[2000 * np.cos(angle), 2000 * np.sin(angle), np.full(n_frames, 1500)]
    return centre[:, None] + 10 * np.eye(3)


@pytest.mark.parametrize(
    ("n_frames", "count", "order"),
    [
        (70_000, "fields", "<"),
        (70_000, "wrapped", "<"),
        (70_000, "stuck", "<"),
        (400_000, "fields", "<"),
        (99, "stuck", ">"),
    ],
)
def test_a_c3d_is_read_whole_however_its_length_is_recorded(
    read, read_sync, tmp_path, n_frames, count, order
):
    points_mm, analog = circling_mm(n_frames), np.c_[np.zeros(n_frames), np.arange(n_frames)]
    points_mm[5, 1] = 0
    path = vendor.c3d(tmp_path / "a.c3d", points_mm, analog, count, order)
    markers = read(path, "tracking", markers={"front": "m3", "left": "m2", "right": 0})
    points_mm[5, 1] = np.nan
    assert_allclose(markers.position_m, points_mm[:, ::-1] / 1000, atol=1e-6)
    assert markers.time_s[-1] == pytest.approx((n_frames - 1) / 120)
    assert read_sync(path, 1).read(n_frames - 1).tolist() == [[n_frames - 1]]
    path.write_bytes(path.read_bytes()[:-1001])
    with pytest.raises(InputError, match="truncated"):
        read(path, "tracking")


def test_a_c3d_of_70000_frames_written_by_ezc3d_is_read_whole(read, tmp_path):
    ezc3d = pytest.importorskip("ezc3d")
    file, points_mm = ezc3d.c3d(), circling_mm(70_000)[:, :1]
    file["parameters"]["POINT"]["RATE"]["value"] = [120]
    file["parameters"]["POINT"]["LABELS"]["value"] = ["bat"]
    file["data"]["points"] = points_mm.T
    file.write(str(tmp_path / "a.c3d"))
    assert_allclose(read(tmp_path / "a.c3d", "tracking").position_m, points_mm / 1000, atol=1e-6)


TRC = (
    "PathFileType\t4\t(X/Y/Z)\ta.trc\nDataRate\tCameraRate\tNumFrames\tNumMarkers\tUnits\n120.00\t120.00\t3\t2\tmm\n"
    "Frame#\tTime\tA\t\t\tB\t\t\n\t\tX1\tY1\tZ1\tX2\tY2\tZ2\n\n"
    "1\t0.000\t1.5\t2\t3\n2\t0.008\t\t\t\t4\t5\t6\t7\t8\t9\n3\t0.017\t1\t2\t3\t4\t5\t6\n"
)


@pytest.mark.parametrize("decimal", ".,")
def test_trc_rows_may_be_ragged_and_times_are_not_the_rounded_ones(read, write, decimal):
    markers = read(write("a.trc", TRC.replace(".", decimal)), "tracking")
    assert_allclose(markers.time_s, np.arange(3) / 120)
    assert_allclose(markers.position_m[:, :, 0] * 1000, [[1.5, np.nan], [np.nan, 4], [1, 4]])
    with pytest.raises(InputError, match="2 of its 3 frames"):
        read(write("b.trc", TRC[: TRC.index("3\t0.017")]), "tracking")


def test_a_ciholas_log_survives_unsorted_repeated_and_broken_rows(read, read_sync, write):
    row, time_s = vendor.ciholas_row, 500 + np.arange(300) / 100
    rows = [row(1, 17106917, t, round(1000 * (t - 501)), 2000, 1500) for t in time_s]
    rows += [row(0, 17106917, t, 2**32 - 2**30, 0, 2**29) for t in time_s]
    rows += [row(2, 17040920, t, int(i % 100 in (50, 51))) for i, t in enumerate(time_s)]
    rows += [
        *rows[:20],
        row(1, 0, 501, 9),
        row(1, 17106917, 5, 9),
        rows[3][:25] + "\n",
        row(1, 17106934, 501, 9),
    ]
    np.random.default_rng(0).shuffle(rows)
    paths = [
        write("250314_cdp_1.txt", "".join(rows[:400])),
        write("250314_cdp_2.txt", "".join(rows[400:]) + "1,171"),
    ]
    with pytest.raises(InputError, match=r"markers: 17106917 \(found: 17106917, 17106934\)"):
        read(paths, "tracking")
    markers = read(paths, "tracking", markers=17106917)
    assert_allclose(markers.time_s, time_s)
    assert_allclose(markers.position_m[:, 0, 0], time_s - 501, atol=1e-9)
    signal = read(paths, "accelerometer")
    assert (signal.rate_hz, signal.n_samples, signal.read(0, 1).tolist()) == (100, 300, [[-1, 0, 0.5]])
    assert_allclose(read_sync(paths).time_s, [500.5, 501.5, 502.5])


def seen_from(corner, points):
    """Pixels of a pinhole camera in an upper corner of the room, aimed at its middle."""
    ahead = np.array([2.9, 2.3, 1.3]) - corner
    ahead /= np.linalg.norm(ahead)
    right = np.cross(ahead, [0, 0, 1]) / np.linalg.norm(np.cross(ahead, [0, 0, 1]))
    local = (points - corner) @ np.array([right, np.cross(ahead, right), ahead]).T
    return 1000 + 900 * local[:, :2] / local[:, 2:]


CORNERS = np.array([[0, 0, 2.7], [5.8, 0, 2.7], [5.8, 4.6, 2.7]])


@pytest.fixture
def known_points(write):
    def known_points(n_cameras, noise_px=0.0, height=(0.3, 2.2)):
        rng = np.random.default_rng(0)
        points = rng.uniform([1, 1, height[0]], [4.8, 4, height[1]], (81, 3))
        pixels = np.hstack([seen_from(corner, points) for corner in CORNERS[:n_cameras]])
        header = "x_mm,y_mm,z_mm," + ",".join(f"cam{i + 1}_{axis}" for i in range(n_cameras) for axis in "xy")
        rows = np.c_[1000 * points, pixels + rng.normal(0, noise_px, pixels.shape)]
        return str(write("known.csv", "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"))

    return known_points


def flight(time_s):
    return np.c_[1.5 + 1.5 * time_s, 2 + np.sin(time_s), 1 + 0.3 * time_s]


def test_two_nvt_files_with_offset_frames_give_the_flight_in_3d(read, tmp_path, known_points):
    paths = []
    for i, corner in enumerate(CORNERS[:2]):
        time_s = np.arange(50) / 25 + 0.013 * i
        pixels = seen_from(corner, flight(time_s))
        pixels[20:23] *= 1 - i  # the second camera loses the bat
        paths.append(vendor.nvt(tmp_path / f"VT{i + 1}.nvt", 100 + time_s, pixels))
    markers = read(paths, "tracking", calibration=known_points(2))
    errors_m = np.linalg.norm(markers.position_m[:, 0] - flight(markers.time_s - 100), axis=1)
    assert np.flatnonzero(np.isnan(errors_m)).tolist() == [0, 20, 21, 22, 23]
    assert np.nanmax(errors_m) < 0.008
    with pytest.raises(InputError, match="holds pixels"):
        read(paths[0], "tracking")
    with pytest.raises(InputError, match="calibrates 3 cameras"):
        read(paths, "tracking", calibration=known_points(3))


def test_any_two_of_three_cameras_suffice_and_the_leave_one_out_error_is_the_true_one(
    read, write, known_points, caplog
):
    rng = np.random.default_rng(1)
    points = rng.uniform([1, 1, 0.3], [4.8, 4, 2.2], (400, 3))
    pixels = np.hstack([seen_from(corner, points) for corner in CORNERS]) + rng.normal(0, 1, (400, 6))
    pixels[0, :2] = pixels[1, :4] = np.nan
    header = ",".join(f"pt1_cam{camera}_{axis}" for camera in (1, 2, 3) for axis in "XY")
    path = write("xypts.csv", "\n".join([header, *(",".join(map(str, row)) for row in pixels)]) + "\n")
    markers = read(path, "tracking", rate_hz=25, calibration=known_points(3, noise_px=1))
    errors_mm = 1000 * np.linalg.norm(markers.position_m[:, 0] - points, axis=1)
    assert np.flatnonzero(np.isnan(errors_mm)).tolist() == [1]
    reported_mm = float(re.search(r"leave-one-out error is ([\d.]+) mm", caplog.text)[1])
    assert reported_mm == pytest.approx(np.nanmean(errors_mm), rel=0.15)
    with pytest.raises(InputError, match="not in one plane"):
        read(path, "tracking", rate_hz=25, calibration=known_points(3, height=(1, 1)))
