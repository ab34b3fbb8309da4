"""Formats that we know and do not read, so that a message can name them."""

import re
from pathlib import Path

_AS_NWB = "Convert it to NWB, for example with NeuroConv."
_AS_C3D = "Export it as C3D or CSV."
_AS_ARRAYS = "Save each array as a .npy file, or a table as CSV."
# What the end of the name, in lower case, is like; the first bytes; what it is; and what to do.
_KNOWN: tuple[tuple[str, bytes, str, str], ...] = (
    (r"\.pl2", b"", "a Plexon PL2 file", "Convert it to .plx or .nex with PlexUtil."),
    (r"\.nex5", b"", "a NeuroExplorer .nex5 file", "Save it as .nex."),
    (r"\.smrx", b"", "a 64-bit Spike2 file", "Export it as .smr or .mat."),
    (r"\.nrd", b"", "a raw Neuralynx file", "Replay it in Cheetah to get .ncs files."),
    (r"\.cbin", b"", "a compressed SpikeGLX file", "Unpack it with mtsdecomp."),
    (r"\.(kwik|kwd|kwx)", b"", "a Kwik file of Klusta or Open Ephys", _AS_NWB),
    (r"\.(mcd|msrd|brw|bxr|mef|med)", b"", "a recording of Multi Channel Systems, 3Brain or MEF", _AS_NWB),
    (r"\.tdms", b"", "a LabVIEW TDMS file", _AS_ARRAYS),
    (r"\.pos", b"trial_date", "an Axona position file", "Export the positions as CSV."),
    (r"\.(eeg|egf)\d*", b"trial_date", "an Axona EEG file", "Export it as a .npy or .mat file."),
    (r"\.\d+", b"trial_date", "an Axona tetrode file", "Name the trial's .set file, which reads it."),
    (
        r"\.(spk|fet)\.\d+",
        b"",
        "a file of Klusters' waveforms or features",
        "Name the .clu file of that shank.",
    ),
    (
        r"\.clu\.\d+",
        b"",
        "a list of clusters without their times",
        "Name the .ntt file that it belongs to, or copy its .res file here.",
    ),
    (r"\.tak", b"", "an OptiTrack take", _AS_C3D),
    (r"\.qtm", b"", "a Qualisys project", _AS_C3D),
    (r"\.(x2d|x1d)", b"", "Vicon's raw camera data", _AS_C3D),
    (r"\.(cap|trb|anb)", b"", "a Cortex capture", _AS_C3D),
    (r"\.(fbx|bvh)", b"", "an animation file", _AS_C3D),
    (r"\.(mp4|avi|mov|mkv|h264|mj2|cine|seq)", b"", "a video", "Track it with DeepLabCut, SLEAP or DLTdv."),
    (r"\.(mp3|m4a|aac|w4v|wac|zc)", b"", "compressed sound", "Convert it to WAV or FLAC."),
    (r"\.(pkl|pickle)", b"", "a Python pickle, which is unsafe to load", _AS_ARRAYS),
    (r"\.npz", b"PK", "an archive of NumPy arrays", _AS_ARRAYS),
    (r"\.(parquet|feather)", b"", "an Arrow table", "Save it as CSV."),
    (r"\.(ods|numbers)", b"PK", "a spreadsheet of LibreOffice or Numbers", "Save it as .xlsx or .csv."),
    (r"\.zarr", b"", "a Zarr store that SpikeInterface did not save", "Save it as an .nwb file."),
    (
        "",
        b"\x89HDF",
        "an HDF5 file, but none of NWB, MATLAB, DeepLabCut or SLEAP",
        "If it is NWB, add format: nwb.",
    ),
    ("", b"\xd0\xcf\x11\xe0", "an old Excel workbook", "Save it as .xlsx or .csv."),
    ("", b"\x1f\x8b", "a compressed archive", "Unpack it, and name the file inside."),
    ("", b"PK\x03\x04", "a compressed archive", "Unpack it, and name the file inside."),
)


def unread_format(path: Path, head: bytes) -> str | None:
    """A sentence on what this file is and what to do with it, if it is a format that we know and do not read."""
    for ending, mark, title, remedy in _KNOWN:
        if re.search(f"{ending}$", path.name.casefold()) and head.startswith(mark):
            return f"{path} is {title}, and batjoint does not read that. {remedy}"
    return None
