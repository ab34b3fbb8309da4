"""All readers, and choosing the one for a file."""

from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path

from batjoint.errors import InputError, did_you_mean
from batjoint.formats.base import Reader, head_of, parsing, warn
from batjoint.formats.unsupported import unread_format

ENTRY_POINT_GROUP = "batjoint.formats"

# In the order in which they are asked. Plain text comes last, since several formats are text too.
_BUILT_IN = (
    "readers.phy:PHY",
    "readers.npy:NPY",
    "readers.matlab:MATLAB",
    "readers.sound:SOUND",
    "readers.nwb:NWB",
    "readers.bridge.reader:BRIDGE",  # before Neuralynx, whose events share a suffix with Blackrock's
    "readers.neuralynx_channels:NCS",
    "readers.neuralynx_spikes:NTT",
    "readers.neuralynx_events:NEV",
    "readers.neuralynx_video:NVT",
    "readers.plexon:PLX",
    "readers.nex:NEX",
    "readers.trodes:TRODES",
    "readers.spikegadgets:REC",
    "readers.spikeglx:SPIKEGLX",
    "readers.open_ephys:OPEN_EPHYS",
    "readers.open_ephys_legacy:CONTINUOUS",
    "readers.open_ephys_legacy:EVENTS",
    "readers.deuteron:DEUTERON",
    "readers.c3d:C3D",
    "readers.mocap_text:TRC",
    "readers.mocap_text:VICON",
    "readers.ciholas:CIHOLAS",
    "readers.optitrack:OPTITRACK",
    "readers.deeplabcut:DEEPLABCUT",
    "readers.sleap:SLEAP",
    "readers.dltdv:DLTDV",
    "readers.spreadsheets:NEUROSCOPE_EVENTS",
    "readers.spreadsheets:XLSX",
    "readers.spreadsheets:TEXT",
    "readers.binary:BINARY",
)
_CATCH_ALL = ("text", "binary")
_BRIDGED = ("neo", "intan", "blackrock", "neuroscope", "klusters", "mountainsort", "mclust", "axona")
_ALIASES = {
    **dict.fromkeys(("csv", "tsv"), "text"),
    **dict.fromkeys(("wav", "flac"), "sound"),
    **dict.fromkeys(("cortex", "cellexplorer"), "mat"),
    **dict.fromkeys(_BRIDGED, "spikeinterface"),
    "kilosort": "phy",
    "dlc": "deeplabcut",
}


def _built_in() -> list[Reader]:
    places = (entry.partition(":") for entry in _BUILT_IN)
    return [getattr(import_module(f"batjoint.formats.{module}"), name) for module, _, name in places]


def is_built_in(reader: Reader) -> bool:
    return any(reader is ours for ours in _built_in())


@cache
def readers() -> dict[str, Reader]:
    """Every reader by name. Those that other packages add are asked first, and may replace ours."""
    found: dict[str, Reader] = {}
    for point in entry_points(group=ENTRY_POINT_GROUP):
        try:
            reader = point.load()
            if not isinstance(reader, Reader):
                raise TypeError("it is not a batjoint.formats.Reader")
        except Exception as error:
            warn(point.value, f'the reader "{point.name}" could not be loaded: {error}')
        else:
            found[reader.name] = reader
    for reader in _built_in():
        found.setdefault(reader.name, reader)
    return found


def reader_for(path: Path, name: str | None = None) -> Reader:
    """The reader called `name`, or else the one that recognises the file or folder."""
    if not path.exists():
        raise InputError(f"{path} does not exist.")
    if not (path.is_file() or path.is_dir()):
        raise InputError(f"{path} is neither a file nor a folder.")
    if path.is_file() and path.stat().st_size == 0:
        raise InputError(f"{path} is empty. Copy or export it again, or remove the stream.")
    if name is not None:
        reader = readers().get(name) or readers().get(_ALIASES.get(name.casefold(), name.casefold()))
        if reader is None:
            raise InputError(f'{path}: there is no format "{name}".{did_you_mean(name, readers())}')
        return reader
    with parsing(path, "a recording"):
        head = head_of(path) if path.is_file() else b""
        for reader in readers().values():
            if reader.recognises(path, head):
                if reader.name in _CATCH_ALL and unread_format(path, head):
                    break
                return reader
    if known := unread_format(path, head):
        raise InputError(known)
    if path.is_dir():
        raise InputError(
            f"{path} is not a folder that batjoint can read whole, such as Kilosort's with its spike_times.npy. "
            "Name the files in it, which `batjoint inspect` lists."
        )
    raise InputError(
        f"{path}: its format cannot be told from its content. For bare samples, add format: binary with dtype:, "
        f"n_channels: and rate_hz:. The formats are: {', '.join(sorted(readers()))}."
    )
