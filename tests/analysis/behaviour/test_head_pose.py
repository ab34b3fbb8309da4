import numpy as np
from scipy.io import loadmat

from batjoint.analysis.behaviour import head_pose
from batjoint.simulate.sonar import day


def test_swapped_markers_show_as_an_upside_down_head():
    rng = np.random.default_rng(2)
    markers = day.simulate_trials(rng, 2).markers(rng, noise_m=0)
    assert head_pose.upright_fraction(markers.time_s, markers.position_m) == 1
    assert head_pose.upright_fraction(markers.time_s, markers.position_m[:, [0, 2, 1]]) == 0


def test_head_aim_matches_the_authors_on_a_real_flight(shared):
    data = loadmat(next((shared / "data" / "bat-head-markers").glob("*bat_pos.mat")))
    forward = head_pose.poses_of(np.stack(data["bat_pos"][0], axis=1)).axes[:, 0]
    aim = data["head_vec"] / np.linalg.norm(data["head_vec"], axis=1, keepdims=True)
    assert np.isfinite(forward).all(axis=1).sum() == 537
    np.testing.assert_allclose(forward, aim, atol=1e-9)
