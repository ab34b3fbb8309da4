"""From a file's units to metres, microvolts, g and seconds."""

from pathlib import Path

from batjoint.errors import InputError
from batjoint.formats.base import warn
from batjoint.specs.reader_keys import ReadOptions

SECONDS = {"min": 60.0, "s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
METRES = {"m": 1.0, "dm": 0.1, "cm": 0.01, "mm": 0.001, "km": 1000.0, "in": 0.0254, "ft": 0.3048}
MICROVOLTS = {"uv": 1.0, "mv": 1e3, "v": 1e6, "nv": 1e-3}
GRAVITIES = {"g": 1.0, "mg": 1e-3, "m/s2": 1 / 9.80665, "mps2": 1 / 9.80665}
FACTORS = {"tracking": METRES, "lfp": MICROVOLTS, "wideband": MICROVOLTS, "accelerometer": GRAVITIES}

_WORDS = (
    ("micro", "u"), ("milli", "m"), ("centi", "c"), ("metre", "m"), ("meter", "m"), ("volt", "v"),
    ("μ", "u"), ("^", ""), ("²", "2"), (" ", ""),
)  # fmt: skip


def symbol(unit: str) -> str:
    """A unit as our tables spell it: "Millimeters" is mm, and "µV" is uv."""
    text = unit.casefold()
    if text.endswith(("ers", "res", "lts")):
        text = text[:-1]
    for word, short in _WORDS:
        text = text.replace(word, short)
    return text


def value_scale(
    path: Path, kind: str, options: ReadOptions, unit: str | None = None, gain: float = 1.0
) -> float:
    """What multiplies stored numbers to give contract units.

    `unit` and `gain` are what the file says. The stream's own keys replace them; a `gain:` without a
    `unit:` leads straight to contract units.
    """
    if options.gain is not None:
        gain, unit = options.gain, None
    if kind not in FACTORS:
        return gain
    if unit and options.unit and kind != "tracking" and symbol(unit) != symbol(options.unit):
        warn(path, f"the file is scaled in {unit}, and unit: {options.unit} was used in place of that")
    unit = options.unit or unit
    if not unit:
        return gain
    if symbol(unit) not in FACTORS[kind]:
        raise InputError(
            f'{path}: "{unit}" is not a unit of {kind}. Set unit: to one of {", ".join(FACTORS[kind])}, '
            f"or gain: to the {next(iter(FACTORS[kind]))} per stored count or pixel."
        )
    return gain * FACTORS[kind][symbol(unit)]


def pixel_scale(path: Path, options: ReadOptions, metres_per_pixel: float | None = None) -> float:
    """Metres per pixel, which a single camera's file seldom knows."""
    if options.gain is None and not metres_per_pixel:
        raise InputError(
            f"{path} holds pixels. Add gain: with the metres per pixel, or give one file per camera and "
            "a calibration: file."
        )
    return value_scale(path, "tracking", options, "m", metres_per_pixel or 1.0)


def ticks_per_second(options: ReadOptions, unit: str | None = None) -> float:
    """What divides a table's times to give seconds. `unit` is what its header says."""
    return options.clock_hz or 1 / SECONDS[options.time_unit or unit or "s"]
