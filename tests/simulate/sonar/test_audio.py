import numpy as np
import soundfile

from batjoint.simulate.sonar.audio import Recording, fm_calls, write_wav


def test_a_recording_is_the_same_in_any_slices_and_on_disk(tmp_path):
    recording = Recording([fm_calls([0.0999, 0.34]), fm_calls(0.2)], 0.8)
    whole = recording[:]
    assert np.array_equal(np.vstack(list(recording.blocks(0.1))), whole)
    assert (np.abs(whole[19_200:19_700]).max(axis=0) > 9000).tolist() == [True, False]
    write_wav(tmp_path / "a.wav", recording)
    assert np.array_equal(soundfile.read(tmp_path / "a.wav", dtype="int16")[0], whole)
