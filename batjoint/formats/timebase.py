"""Which device's clock a stream's own times are on."""

from dataclasses import dataclass

_SAME_RUN_S = 30.0  # how far two files of one run may disagree on when it began


@dataclass(frozen=True)
class Timebase:
    """A device's clock. Streams with the same `device` and run need no alignment to each other.

    Where a reader counts from a stream's first sample, `start` names the trigger or recording that holds that
    sample, and `origin_s` is its time since the run began. Otherwise the times are the device's own.
    """

    device: str  # for people: "Neuralynx", "SpikeGLX imec0"
    run: str = ""  # what the devices that were started together have in common
    start: str = ""
    origin_s: float = 0.0
    began_s: float | None = None  # when the run began, by the computer's calendar
    records_spikes: bool = True  # false for a camera or a sound card

    def is_same_run(self, other: "Timebase") -> bool:
        if self.began_s and other.began_s and abs(self.began_s - other.began_s) > _SAME_RUN_S:
            return False
        return self.run == other.run and (bool(self.run) or self.device == other.device)

    def is_same_clock(self, other: "Timebase") -> bool:
        return self.device == other.device and self.is_same_run(other)

    def lead_s(self, other: "Timebase") -> float:
        """What is added to these times to count them from the zero of another stream of the same run."""
        return 0.0 if self.start == other.start else self.origin_s - other.origin_s
