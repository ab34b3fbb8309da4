"""Simulated files of the formats that SpikeInterface and neo read for us."""

import numpy as np

COUNTS = np.arange(2400, dtype=np.int16).reshape(-1, 4)
TRAINS = {3: np.array([200, 4000, 9000]), 8: np.array([1000, 6000])}  # rows at 20 kHz


def neuroscope(folder, skip=0):
    """A .dat at 20 kHz, a .lfp at 1250 Hz, and two shanks that both have the clusters 0, 1, 2 and 5."""
    folder.mkdir(exist_ok=True)
    channels = "".join(f'<channel skip="{int(skip and i == 2)}">{i}</channel>' for i in range(4))
    (folder / "day.xml").write_text(
        "<parameters><acquisitionSystem><nBits>16</nBits><nChannels>4</nChannels><samplingRate>20000</samplingRate>"
        "<voltageRange>20</voltageRange><amplification>1000</amplification><offset>0</offset></acquisitionSystem>"
        "<fieldPotentials><lfpSamplingRate>1250</lfpSamplingRate></fieldPotentials><anatomicalDescription>"
        f"<channelGroups><group>{channels}</group></channelGroups></anatomicalDescription></parameters>"
    )
    COUNTS.tofile(folder / "day.lfp")
    np.repeat(COUNTS, 16, axis=0).tofile(folder / "day.dat")
    for shank in (1, 2):
        np.savetxt(folder / f"day.res.{shank}", 1000 * np.arange(1, 6) + shank, "%d")
        np.savetxt(folder / f"day.clu.{shank}", [6, 0, 1, 2, 5, 2], "%d")
    (folder / "day.evt.rip").write_text("100.5\tRipple start\n150\tRipple stop\n")
    return folder / "day.xml"


def mclust(path, time_s, dtype=">u4"):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(
        b"%%BEGINHEADER\n% T-file\n%%ENDHEADER\n" + np.round(1e4 * np.array(time_s)).astype(dtype).tobytes()
    )
    return path


def sorting():
    from spikeinterface.core import NumpySorting

    return NumpySorting.from_unit_dict([TRAINS], 20_000.0)


def mountainsort(folder):
    from spikeinterface.extractors.mdaextractors import MdaSortingExtractor

    folder.mkdir(exist_ok=True)
    MdaSortingExtractor.write_sorting(sorting(), folder / "firings.mda")
    (folder / "params.json").write_text('{"samplerate": 20000}')
    return folder / "firings.mda"


def saved_sorting(folder, format="numpy_folder"):
    own = sorting()
    own.set_property("quality", np.array(["good", "mua"]))
    own.save(folder=folder, format=format)
    return folder


def saved_recording(folder, starts_s=(5.0,), format="binary"):
    from spikeinterface.core import NumpyRecording

    recording = NumpyRecording([COUNTS] * len(starts_s), 1000.0, t_starts=list(starts_s))
    recording.set_channel_gains([1.0, 2.0, 3.0, 4.0])
    recording.set_channel_offsets(-10.0)
    recording.set_dummy_probe_from_locations(np.c_[np.zeros(4), 20.0 * np.arange(4)])
    recording.save(folder=folder, format=format, progress_bar=False)
    return folder


def analyzer(folder, format="binary_folder", first_row=0):
    """Of a saved recording beside it, from this row on."""
    from spikeinterface.core import NumpyRecording, create_sorting_analyzer

    recording = NumpyRecording([np.tile(COUNTS, (20, 1))], 20_000.0)
    recording.set_dummy_probe_from_locations(np.c_[np.zeros(4), 20.0 * np.arange(4)])
    recording = recording.save(folder=folder.with_name("preprocessed"), progress_bar=False)
    own, part = sorting(), recording.frame_slice(first_row, 12_000)
    own.set_property("quality", np.array(["good", "mua"]))
    made = create_sorting_analyzer(own, part, format, folder, sparse=False, return_in_uV=False)
    made.compute("random_spikes")
    return folder


def sorter_output(folder):
    """As `run_sorter` leaves the result of one of SpikeInterface's own sorters."""
    saved_sorting(folder / "sorter_output/sorting")
    np.save(folder / "sorter_output/peaks.npy", np.arange(50.0))
    (folder / "spikeinterface_log.json").write_text('{"error": false}')
    return folder


def axona(folder):
    """One tetrode with spikes at 1, 2 and 3 s, cut into the clusters 2, 0 and 2."""
    folder.mkdir(exist_ok=True)
    top = "trial_date Friday, 14 Mar 2025\r\ntrial_time 09:00:00\r\nduration 4\r\n"
    (folder / "trial.set").write_bytes(
        f"{top}rawRate 48000\r\npretrigSamps 10\r\ncollectMask_1 1\r\nend 0\r\n".encode()
    )
    spikes = np.zeros((3, 4), [("tick", ">i4"), ("samples", "i1", 50)])
    spikes["tick"] = 96_000 * np.arange(1, 4)[:, None]
    header = f"{top}num_chans 4\r\ntimebase 96000 hz\r\nsample_rate 48000 hz\r\nnum_spikes 3\r\ndata_start"
    (folder / "trial.1").write_bytes(header.encode() + spikes.tobytes() + b"\r\ndata_end\r\n")
    (folder / "trial_1.cut").write_text("n_clusters: 3\nExact_cut_for: trial spikes: 3\n2 0\n2\n")
    return folder / "trial.set"
