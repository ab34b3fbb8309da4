"""The container of Neuralynx files: a 16 kB text header, then records stamped in microseconds.

neo is not used: it refuses .ncs files with gaps or with channels whose gaps differ, and fails on old .ntt.
"""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.base import (
    count_records,
    head_of,
    on_clock,
)
from batjoint.formats.gaps import unwrapped
from batjoint.formats.recorder_clock import Timebase
from batjoint.formats.samples import record_fields
from batjoint.timeseries import Array, Floats

HEADER_BYTES = 16384
ON_NEURALYNX_CLOCK = on_clock(Timebase("Neuralynx", starts_anywhere=True))


def named(*suffixes: str) -> Callable[[Path, bytes], bool]:
    # Blackrock uses .nev too, and its files start with their own mark.
    return lambda path, head: (
        path.suffix.lower() in suffixes and not head.startswith((b"NEURALEV", b"BREVENTS"))
    )


def header_of(path: Path) -> dict[str, str]:
    text = head_of(path, HEADER_BYTES).decode("latin-1").replace("\0", "")
    return {
        key.casefold(): value.strip()
        for key, value in re.findall(r"^[ \t]*-(\S+)[ \t]+(.*)$", text, re.MULTILINE)
    }


def numbers(header: dict[str, str], key: str) -> Floats:
    return np.array(
        re.findall(r"\d+\.?\d*(?:e[-+]?\d+)?", header.get(key, "").replace(",", ".").lower()), dtype=float
    )


def microvolts_of(header: dict[str, str]) -> Floats:
    """Per count and wire, with the amplifier's inversion undone. Empty if the header does not say."""
    microvolts, full_count = 1e6 * numbers(header, "adbitvolts"), numbers(header, "admaxvalue")
    if not len(microvolts) and full_count.any():
        microvolts = numbers(header, "inputrange") / full_count[0]
    return -microvolts if is_inverted(header) else microvolts


def is_inverted(header: dict[str, str]) -> bool:
    return header.get("inputinverted", "").casefold() == "true"


def _filter_delay_s(header: dict[str, str]) -> float:
    """How late the digital filters make the signal, where the stamps were not set back to make up for it."""
    if header.get("dspdelaycompensation", "").casefold() not in ("disabled", "false"):
        return 0.0
    # The key ends in a micro sign, which each version encodes in its own way.
    stated = [numbers(header, key) for key in header if key.startswith("dspfilterdelay")]
    return float(stated[0][0]) / 1e6 if stated and len(stated[0]) else 0.0


def timed_fields(path: Path, record: np.dtype, *names: str) -> list[Array]:
    """Seconds, and these fields, of every record."""
    count = count_records(path, HEADER_BYTES, record.itemsize)
    stamps, *fields = record_fields(path, record, HEADER_BYTES, count, "time", *names)
    if count > 1 and stamps[-1] == 0 or (stamps >= 2**62).any():
        raise InputError(
            f"{path} has records with impossible times, so it is damaged or incomplete. Copy it again."
        )
    return [unwrapped(stamps) / 1e6 - _filter_delay_s(header_of(path)), *fields]
