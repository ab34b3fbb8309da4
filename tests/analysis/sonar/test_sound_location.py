import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat

from batjoint.analysis.sonar.sound_location import (
    EchoValidationParams,
    MicrophoneArray,
    check_call,
    locate,
    locate_robustly,
)
from batjoint.simulate.sonar import day
from batjoint.timeseries import Signal

PARAMS = EchoValidationParams()
WALL_M = np.array([[0, y, z] for y in (1, 2.5, 4) for z in (0.5, 2)])


def arrivals(microphones_m, source_m):
    return 100 + np.linalg.norm(microphones_m - source_m, axis=1) / 343


@given(st.tuples(st.floats(1, 5), st.floats(1, 5), st.floats(0.3, 2.2)), st.booleans())
def test_a_source_is_located_in_a_room_or_before_a_flat_array(source_m, is_flat):
    microphones_m = WALL_M if is_flat else day.MICROPHONES_M
    found = locate(microphones_m, arrivals(microphones_m, source_m), 343, np.array([3, 3, 1.0]))
    assert [*found.position_m, found.emission_s] == pytest.approx([*source_m, 100], abs=1e-6)


def test_one_wrong_arrival_is_dropped_and_too_few_give_no_location():
    arrival_s = arrivals(day.MICROPHONES_M, [2, 3, 1])
    arrival_s[2] += 0.001
    found = locate_robustly(day.MICROPHONES_M, arrival_s, 343, np.ones(3), PARAMS)
    assert found.n_microphones == 7 and found.position_m == pytest.approx([2, 3, 1], abs=1e-6)
    assert locate_robustly(day.MICROPHONES_M[:4], arrival_s[:4], 343, np.ones(3), PARAMS) is None


def test_a_real_array_locates_points_of_a_real_flight_from_jittered_arrivals(shared):
    folder, rng = shared / "data" / "bat-head-markers", np.random.default_rng(0)
    microphones_m = loadmat(next(folder.glob("*mic_info.mat")))["mic_loc"]
    microphones_m = microphones_m[np.isfinite(microphones_m).all(axis=1)]
    path_m = loadmat(next(folder.glob("*bat_pos.mat")))["bat_pos"][0, 0]
    for source_m in path_m[np.isfinite(path_m[:, 0])][::50]:
        arrival_s = arrivals(microphones_m, source_m) + rng.normal(0, 1e-5, len(microphones_m))
        assert locate(microphones_m, arrival_s, 343, microphones_m.mean(axis=0)).position_m == pytest.approx(
            source_m, abs=0.02
        )


@pytest.mark.parametrize(("misplaced_m", "is_located"), [(0.0, True), (0.15, True), (1.5, False)])
def test_rendered_echoes_show_where_an_object_really_is(misplaced_m, is_located):
    trials = day.simulate_trials(np.random.default_rng(1), 1)
    audio = Signal(trials.recording()[:], 192_000, gain=1 / 32768)
    positions_m = {("audio", channel): place for channel, place in enumerate(day.MICROPHONES_M)}
    array = MicrophoneArray({"audio": audio}, positions_m, (18e3, 1e5), day.SOUND_MPS)
    call_s = trials.call_s[np.isfinite(trials.echoes[:, 0, 0])][:8]
    objects_m = day.OBJECTS_M[trials.view(call_s)[:, :, 0].argmin(axis=1)] + [0, 0, misplaced_m]
    sounds = zip(call_s, trials.head(call_s)[0], objects_m, strict=True)
    rows = pd.DataFrame(
        [row for t, head, place in sounds for row in check_call(array, t, 0.002, head, place, PARAMS)]
    )
    calls, echoes = rows[rows.sound == "call"], rows[rows.sound == "echo"]
    assert len(calls) == 8 and calls.error_m.max() < 0.005
    assert (len(echoes) >= 6) if is_located else (len(echoes) <= 1)
    if is_located:
        assert echoes.error_m.median() == pytest.approx(misplaced_m, abs=0.005)
