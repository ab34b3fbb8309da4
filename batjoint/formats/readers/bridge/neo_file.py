"""Opening a recording with neo, and which of its segments and streams are meant."""

import glob
import re
import warnings
from itertools import pairwise
from pathlib import Path
from typing import Any

from batjoint.errors import InputError
from batjoint.formats.base import (
    head_of,
    listing,
    position_of,
)
from batjoint.formats.readers.bridge import intan
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Array

_READS_FOLDER = ("Tdt", "AlphaOmega")
_LATE_PACKET_S = 1.0


def open_raw(system: str, path: Path) -> Any:
    import neo.rawio

    keys: dict[str, Any] = (
        {"dirname": str(path.parent)} if system in _READS_FOLDER else {"filename": str(path)}
    )
    if system == "Intan":
        keys["ignore_integrity_checks"] = True  # its gaps are taken from the timestamps
    elif system == "Blackrock" and path.suffix.lower() == ".nev":
        keys["nsx_override"] = f"{path}.alone"
    elif system == "Blackrock":  # the oldest files keep their gains in the .nev
        keys |= {
            "nsx_to_load": int(path.suffix[-1]),
            "load_nev": head_of(path, 8) == b"NEURALSG",
            "gap_tolerance_ms": 0,
        }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            raw = getattr(neo.rawio, f"{system}RawIO")(**keys)
            if system == "Intan":
                intan.parse_header(path, raw)
            else:
                raw.parse_header()
        except ImportError as error:
            raise InputError(
                f"{path}: neo needs the package {error.name or error} to read it. Install that."
            ) from None
    return raw


def files_of(system: str, path: Path, kind: str, options: ReadOptions) -> list[Path]:
    stem = glob.escape(path.stem)
    if system in _READS_FOLDER:
        beside = [
            own for own in path.parent.iterdir() if re.fullmatch(r"(?i)\.(t..|sev|mpx|lsx)", own.suffix)
        ]
    elif system == "Intan":
        beside = list(path.parent.glob("*.dat")) if path.stem == "info" else []
    elif system == "Blackrock":
        beside = list(path.parent.glob(f"{stem}.nev")) if head_of(path, 8) == b"NEURALSG" else []
    elif system == "Axona":
        patterns = (f"{stem}.[0-9]*", f"{stem}_*.cut") if kind == "units" else (f"{stem}.bin",)
        beside = [own for pattern in patterns for own in path.parent.glob(pattern)]
    else:
        beside = list(path.parent.glob(f"{stem}.*")) if system == "BrainVision" else []
    return list(dict.fromkeys([path, *sorted(own for own in beside if own.is_file())]))


def segments_of(path: Path, raw: Any, options: ReadOptions) -> list[tuple[int, int]]:
    """Those that `variable:` names, or all, which must then follow each other on one clock."""
    every = [(block, i) for block in range(raw.block_count()) for i in range(raw.segment_count(block))]
    if named := re.search(r"segment(\d+)", options.variable or ""):
        return [every[position_of(int(named[1]), [""] * len(every), "segment", path)]]
    spans = [(raw.segment_t_start(*own), raw.segment_t_stop(*own)) for own in every]
    # In a .nev, neo also starts a segment at each packet that was saved a little late.
    is_packets = path.suffix.lower() == ".nev"
    if any(
        after[0] < before[1] - (min(_LATE_PACKET_S, before[1] / 2) if is_packets else 0.01)
        for before, after in pairwise(spans)
    ):
        example = f"[{options.variable}, segment0]" if options.variable else "segment0"
        raise InputError(
            f"{path} has {len(every)} segments whose clock starts again. Name one, as in variable: {example}."
        )
    return every


def whole_segment(raw: Any, segment: tuple[int, int]) -> tuple[float | None, float | None]:
    """Limits for spikes and events. With its own, neo can round a Blackrock segment's first or last one away."""
    is_blackrock = type(raw).__name__ == "BlackrockRawIO"
    return (0.0, raw.segment_t_stop(*segment) + 1) if is_blackrock else (None, None)


def channels_of(raw: Any, stream: int) -> Array:
    channels = raw.header["signal_channels"]
    return channels[channels["stream_id"] == raw.header["signal_streams"]["id"][stream]]


def stream_names(raw: Any) -> list[str]:
    return [str(name) for name in raw.header["signal_streams"]["name"]]


def is_digital(name: str) -> bool:
    return "digital" in name.casefold()


def neural_streams(raw: Any) -> list[int]:
    other = r"(?i)digital|aux|adc|dac|supply|stim|temperature|^dc "
    return [i for i, name in enumerate(stream_names(raw)) if not re.search(other, name)]


def chosen_stream(path: Path, raw: Any, options: ReadOptions) -> int:
    names, neural = stream_names(raw), neural_streams(raw)
    if wanted := re.sub(r"(, )?segment\d+(, )?", "", options.variable or ""):
        return position_of(wanted, names, "stream", path)
    if len(neural) != 1 and len(names) != 1:
        example = f' Name one, as in variable: "{names[0]}".' if names else ""
        raise InputError(f"{path} has {len(names)} streams of signals ({listing(names)}).{example}")
    return neural[0] if neural else 0
