"""How a stream's own clock relates to the session clock."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from batjoint.specs.base import MAX_COUNT, MAX_S, Id, Model, Paths, Rate, Time

READ_KEYS = ("format", "rate_hz", "columns", "variable", "time_unit", "clock_hz")
_PULSE_KEYS = {"channel", "path", "edge", "threshold", "min_interval_s", *READ_KEYS}
_MATCH_KEYS = {"offset_s", "same_first_pulse", "precision_s"}
_KEYS_BY_METHOD = {
    "reference": {"reference", *_PULSE_KEYS, *_MATCH_KEYS},
    "train": {"train_intervals_s", "train_start_s", *_PULSE_KEYS, *_MATCH_KEYS},
    "same_as": {"same_as", "offset_s", *_PULSE_KEYS},
    "trigger": {"trigger", "trigger_at_s", "trials"},
    "offset": {"offset_s", "drift_ppm", *_PULSE_KEYS},
}
_Intervals = Annotated[
    tuple[Annotated[float, Field(ge=0.001, le=MAX_S)], ...],
    BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value], list[float] | float),
    Field(min_length=1, max_length=100_000),
]


class SyncSpec(Model):
    """A stream's alignment to the session clock: by pulses, an offset or triggers, or as another stream."""

    channel: int | str | None = None
    """The stream's pulse channel: a name, an event label, or a position counted from 0 (-1 is the last)."""
    path: Paths | None = None
    """The file that holds the pulses, on the stream's clock, if it is not the stream's own."""
    format: str | None = None
    """The reader of that file, where the file does not tell."""
    rate_hz: Rate | None = None
    """The sampling rate of that file, where it lacks one."""
    columns: dict[str, str | int] | None = None
    """The columns of that file, as for a stream."""
    variable: str | None = None
    """The variable or series of that file."""
    time_unit: Literal["min", "s", "ms", "us", "ns"] | None = None
    """The unit of that file's times."""
    clock_hz: Rate | None = None
    """Ticks per second of that file's times."""
    edge: Literal["rising", "falling"] = "rising"
    """The edge that marks a pulse."""
    threshold: float | None = Field(default=None, ge=-1e12, le=1e12)
    """The level that a sampled pulse crosses. By default halfway up a typical pulse."""
    min_interval_s: float = Field(default=0.002, gt=0, le=MAX_S)
    """Edges closer than this are one pulse, as of a bouncing contact or a tone."""

    reference: Id | None = None
    """The id of a stream that recorded the same pulses: an events stream, or one with a sync channel."""
    train_intervals_s: _Intervals | None = None
    """In place of a reference, a generator's time from pulse to pulse: 3, or a cycle like [21, 13, 8]."""
    train_start_s: Time = 0.0
    """Session time of the generator's first pulse."""
    same_first_pulse: bool = False
    """A promise that it caught the first pulse of the reference or train, for pulses that repeat."""
    precision_s: float | None = Field(default=None, gt=0, le=MAX_S)
    """How far a pulse's time may be off. By default 1 ms, or one sample if that is more."""

    offset_s: Time | None = None
    """Session time minus the stream's own time. With pulses a rough value, which only picks the match."""
    drift_ppm: float = Field(default=0.0, ge=-100_000, le=100_000)
    """With a stated offset, how much the stream's clock runs slow, counted from its zero."""
    same_as: Id | None = None
    """The id of a stream from the same device, whose alignment this one shares. offset_s is added first."""

    trigger: Id | None = None
    """For one file per trial: the id of the stream whose pulses mark the end of each trial."""
    trigger_at_s: Time | None = None
    """The time of the trigger on each file's own clock. By default that of its last sample."""
    trials: tuple[Annotated[int, Field(ge=1, le=MAX_COUNT)], ...] | None = None
    """The trigger of each file, counted from 1, when some triggers have no file."""

    @property
    def method(self) -> str:
        """reference, train, same_as, trigger or offset."""
        stated = (self.reference, self.train_intervals_s, self.same_as, self.trigger)
        return next((name for name, value in zip(_KEYS_BY_METHOD, stated, strict=False) if value), "offset")

    @property
    def other_stream(self) -> str | None:
        """The stream that has to be aligned before this one."""
        return self.reference or self.same_as or self.trigger

    @property
    def has_pulses(self) -> bool:
        return self.channel is not None or self.path is not None

    @model_validator(mode="after")
    def _check_keys_agree(self) -> Self:
        stated = set(self.model_dump(exclude_defaults=True))
        if stray := sorted(stated - _KEYS_BY_METHOD[self.method]):
            key = {"train": "train_intervals_s"}.get(self.method, self.method)
            if self.method == "offset":
                raise ValueError(f"{stray[0]} needs one of reference, train_intervals_s or trigger beside it")
            raise ValueError(f"{stray[0]} has no meaning beside {key}. Remove one of them")
        if self.same_first_pulse and self.offset_s is not None:
            raise ValueError("give either same_first_pulse or a rough offset_s, not both")
        if self.path is None and (stray := sorted(stated & set(READ_KEYS))):
            raise ValueError(f"{stray[0]} under sync describes the file of its path, which is not given")
        if self.trials and list(self.trials) != sorted(set(self.trials)):
            raise ValueError("trials must rise, with one number for each file")
        return self
