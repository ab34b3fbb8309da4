"""One entry under `streams:` in a session spec."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from batjoint.specs.base import Id, Model, Paths, Point, Rate, Time
from batjoint.specs.reader_keys import ReadOptions
from batjoint.specs.sync import SyncSpec

Kind = Literal["tracking", "units", "lfp", "wideband", "accelerometer", "audio", "calls", "events"]

_Text = Annotated[str, Field(max_length=64)]
_NEURAL = ("units", "lfp", "wideband")
_KINDS_BY_KEY = {
    "group": _NEURAL,
    "region": _NEURAL,
    "reference": _NEURAL,
    "probe_model": _NEURAL,
    "max_rate_hz": ("lfp", "accelerometer"),
    "recorded_s": ("units",),
    "sorter": ("wideband",),
    "sorter_params": ("wideband",),
    "microphones_m": ("audio",),
}


def _as_typed(value: Any) -> Any:
    """Specs keep 1e-3, 0.50 and False as text until a field's type is known. A sorter's have none."""
    if isinstance(value, dict):
        return {key: _as_typed(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_typed(item) for item in value]
    if not isinstance(value, str):
        return value
    if re.fullmatch(r"[-+]?(\d+\.\d*|\.\d+|\d+(?=[eE]))([eE][-+]?\d{1,2})?", value):
        return float(value)
    return {"true": True, "false": False, "none": None}.get(value.lower(), value)


class _Identity(Model):
    kind: Kind
    """What the stream holds."""
    path: Paths
    """A file, a folder, a glob pattern or a list of them, relative to the session spec."""
    id: Id | None = None
    """The stream's name. By default its kind, with its group or file name where several share a kind."""


class StreamSpec(ReadOptions, _Identity):
    """One recorded stream: where it is, how to read it and which clock it is on."""

    optional: bool = False
    """Leave the stream out on a day that has no such file. Useful under `session_defaults`."""
    group: Id | None = None
    """The probe or tetrode that recorded it. For units, the file's name by default."""
    region: _Text | None = None
    """Brain region of the group, such as CA1."""
    reference: _Text | None = None
    """What the group's voltages were measured against, such as ground screw."""
    probe_model: _Text | None = None
    """The group's make, such as Neuropixels 1.0, or tetrode."""
    sync: SyncSpec | None = None
    """Alignment to the session clock. Without it the stream is taken to be on that clock."""
    max_rate_hz: Rate | None = None
    """Highest rate to store. By default LFP over 2600 Hz goes to 1250, acceleration over 1100 Hz to 500."""
    recorded_s: tuple[tuple[Time, Time], ...] | None = Field(None, min_length=1)
    """For units, the [start, stop] pairs in which they were recorded, in session time. Else inferred."""
    sorter: _Text = "tridesclous2"
    """For wideband, the name of any sorter that SpikeInterface can run here."""
    sorter_params: Annotated[dict[str, Any], AfterValidator(_as_typed)] = {}
    """The sorter's parameters that differ from its defaults."""
    microphones_m: tuple[Point, ...] | None = None
    """For audio, x, y and z of the microphone on each kept channel."""

    @model_validator(mode="after")
    def _check_keys_suit_the_kind(self) -> Self:
        for key, kinds in _KINDS_BY_KEY.items():
            if self.kind not in kinds and getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(f"{key} is for streams of kind {' or '.join(kinds)}, not {self.kind}")
        if any(stop_s <= start_s for start_s, stop_s in self.recorded_s or ()):
            raise ValueError("each pair of recorded_s must stop after it starts")
        if self.sync and self.sync.trigger and self.kind == "units":
            raise ValueError("units cannot be aligned trial by trial. Make their clock the session's")
        return self
