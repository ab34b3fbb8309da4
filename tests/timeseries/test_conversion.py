import numpy as np
import pandas as pd
import pynapple as nap
import pytest
from hypothesis import given
from hypothesis import strategies as st

from batjoint.errors import InputError
from batjoint.timeseries import UnitId
from batjoint.timeseries.conversion import (
    as_intervals,
    as_markers,
    as_signal,
    as_spike_trains,
    as_times,
    as_track,
)

PAIRS = [(0.0, 1.0), (5.0, 7.0)]
TRAINS = [[0.1, 0.5, 6.0], [0.3, 7.0]]
TIME_S = np.arange(1000) / 100


def test_every_form_of_intervals_gives_the_same():
    frame = pd.DataFrame(PAIRS, columns=["start_s", "stop_s"])
    for form in (PAIRS, PAIRS[::-1], np.array(PAIRS), frame, nap.IntervalSet([0, 5], [1, 7])):
        assert list(as_intervals(form)) == PAIRS
    assert list(as_intervals((0, 1))) == PAIRS[:1] and not len(as_intervals([]))


def test_every_form_of_spikes_gives_the_same():
    cells = np.empty((1, 2), dtype=object)
    cells[0] = [np.array(train)[:, None] for train in TRAINS]
    frame = pd.DataFrame({"time_s": [7.0, 0.1, 0.3, 0.5, 6.0], "unit_id": [1, 0, 1, 0, 0]})
    padded = np.array([TRAINS[0], [*TRAINS[1], np.nan]])
    each = [nap.Ts(np.array(train)) for train in TRAINS]
    for form in (TRAINS, dict(enumerate(TRAINS)), cells, frame, padded, each, nap.TsGroup(each)):
        spikes = as_spike_trains(form)
        assert [train.tolist() for train in spikes.during(spikes.valid).times_s] == TRAINS
        assert spikes.id_table().to_dict("list") == {"unit_id": [0, 1]}
    assert as_spike_trains(frame.assign(group_id="a")).ids == [UnitId("a", 0), UnitId("a", 1)]
    assert as_spike_trains(TRAINS[0]).times_s[0].tolist() == TRAINS[0]


def test_time_support_is_the_recorded_time():
    support = nap.IntervalSet([0, 5], [1, 7])
    group = nap.TsGroup({4: nap.Ts(np.array([0.5, 3, 7]))}, time_support=support)
    np.testing.assert_allclose(list(as_spike_trains(group).valid), PAIRS)
    series = nap.TsdFrame(TIME_S, np.c_[TIME_S, -TIME_S], time_support=support)
    signal, track = as_signal(series), as_track(series)
    assert signal.rate_hz == 100 and signal.window(6, 1).tolist() == [[6, -6]]
    np.testing.assert_allclose(list(signal.valid), [(0, 1.01), (5, 7.01)])
    np.testing.assert_allclose(track.at([0.5, 3, 6])[:, 0], [0.5, np.nan, 6])


@given(st.integers(0, 1000), st.sampled_from([25.0, 29.97, 120.0, 180.0]), st.sampled_from([0.0, -12.0, 1e5]))
def test_rounded_times_with_gaps_keep_every_value_at_its_time(seed, rate_hz, origin_s):
    frames = np.flatnonzero(np.random.default_rng(seed).random(40).repeat(25) > 0.3)
    time_s = origin_s + frames / rate_hz
    pair = time_s.round(3), frames
    np.testing.assert_allclose(as_track(pair).at(time_s)[:, 0], frames, atol=0.3)
    signal = as_signal(pair)
    assert signal.read()[signal.row_of(time_s), 0].tolist() == frames.tolist()


def test_markers_are_named_by_their_columns():
    columns = {f"{marker}_{axis}_m": TIME_S for marker in ("left", "right") for axis in "xy"}
    markers = as_markers(pd.DataFrame({"time_s": TIME_S, **columns}))
    assert markers.names == ("left", "right") and markers.position_m.shape == (1000, 2, 2)


@pytest.mark.parametrize(
    ("convert", "value", "message"),
    [
        (as_intervals, [[0, 1, 2], [3, 4, 5]], "intervals x 2"),
        (as_intervals, [(0, 1), (3, 2)], r"intervals\[1\] runs from 3 to 2"),
        (as_intervals, [(0, np.nan)], "to nan"),
        (as_intervals, pd.DataFrame({"start": [0]}), 'no column "start_s"'),
        (as_times, [2, 1], "1 s follows 2 s"),
        (as_times, np.array([1], dtype="timedelta64[ms]"), "seconds"),
        (as_spike_trains, np.ones((50, 2)), "would be 50 units"),
        (as_spike_trains, {"a": [0, np.nan, 1]}, r"spikes\['a'\] has the time nan"),
        (as_spike_trains, None, "list or dict"),
        (as_spike_trains, nap.Tsd(TIME_S, TIME_S), "to_tsgroup"),
        (as_track, np.ones((100, 3)), "pair"),
        (as_track, (TIME_S, np.ones((3, 1000))), "1000 times"),
        (as_track, (TIME_S, np.ones((1000, 4))), "1 to 3 axes"),
        (as_track, (TIME_S**1.1, TIME_S), "uneven"),
        (as_track, (np.r_[TIME_S[1:], 1.7e9], TIME_S), "one clock"),
        (as_signal, TIME_S, "rate_hz"),
        (as_signal, (TIME_S**1.1, TIME_S), "uneven"),
        (as_signal, (TIME_S, np.c_[TIME_S, TIME_S * np.nan]), "Channel 1"),
        (lambda value: as_signal(value, 1000), np.ones((4, 100)), "transpose"),
        (lambda value: as_signal(value, 1000), (TIME_S, TIME_S), "give 100 Hz"),
    ],
)
def test_what_is_unusable_or_ambiguous_is_refused(convert, value, message):
    with pytest.raises(InputError, match=message):
        convert(value)
