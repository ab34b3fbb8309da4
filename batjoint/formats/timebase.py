"""Which device's clock a stream's own times are on."""

from dataclasses import dataclass

_SAME_RUN_S = 30.0  # how far the calendar and the sample counter of one run may disagree


@dataclass(frozen=True)
class Timebase:
    """A device's clock. Streams with the same `device` and run need no alignment to each other.

    Where a reader counts from a stream's first sample, `start` names the trigger or recording that holds that
    sample, and `origin_s` is its time since the run began. Otherwise the times are the device's own.
    """

    device: str  # for people: "Neuralynx", "SpikeGLX imec0"
    starts_anywhere: bool = False  # its times need not be near zero when a recording starts
    run: str = ""  # what the devices that were started together have in common
    start: str = ""
    origin_s: float = 0.0
    created_s: float | None = None  # when the first file was opened, by the computer's calendar

    def is_same_run(self, other: "Timebase") -> bool:
        if self.created_s and other.created_s and self.created_s != other.created_s:
            return abs(self.created_s - other.created_s - self.origin_s + other.origin_s) < _SAME_RUN_S
        return self.run == other.run and (bool(self.run) or self.device == other.device)

    def is_same_clock(self, other: "Timebase") -> bool:
        return self.device == other.device and self.is_same_run(other)

    def lead_s(self, other: "Timebase") -> float:
        """What is added to these times to count them from the zero of another stream of the same run."""
        lead_s = self.origin_s - other.origin_s
        # Devices open their files at the same moment, but each has counted from its own start.
        is_together = self.start == other.start and (self.device != other.device or abs(lead_s) < 1e-3)
        return 0.0 if is_together else lead_s
