"""The wing beat."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from batjoint.analysis.rhythms import wingbeat
from batjoint.analysis.rhythms.phase import PhaseReference
from batjoint.analysis.rhythms.wingbeat import WingbeatParams
from batjoint.analysis.signals import spectra
from batjoint.schemas.behaviour.flights import Flight
from batjoint.schemas.rhythms.activity import flight_ids_of
from batjoint.schemas.rhythms.phase import PHASE_COLUMNS, phase_columns, stored_phase
from batjoint.schemas.signals.recordings import Accelerometer, Tracking
from batjoint.schemas.step import Key, Part, Step, schema
from batjoint.timeseries import Intervals, Signal


@schema
class Wingbeat(Step):
    """The wing beat's frequency and phase, from the accelerometer or else from height (Forli et al. 2025)."""

    definition = f"""
    -> Flight
    ---
    source = null : enum('accelerometer', 'height')  # what it is measured from
    frequency_hz = null : float64  # peak of the mean spectrum in flight
    peak_ratio = null : float64    # power at that peak over that in the dips beside it
    band_low_hz = null : float64   # lower edge of the band that gives the phase
    band_high_hz = null : float64  # its upper edge
    n_cycles : int32               # whole cycles with a phase
    spectrum = null : <blob>       # two rows: hertz, and power in flight in g squared per hertz
    {PHASE_COLUMNS}
    """
    Params = WingbeatParams
    uses = (Accelerometer,)

    class Frequency(Part):
        """The wing beat of one flight."""

        definition = """
        -> master
        -> Flight.Event
        ---
        n_cycles : int32                        # whole cycles with a phase
        spectral_frequency_hz = null : float64  # peak of its Fourier transform
        hilbert_frequency_hz = null : float64   # mean rate of its Hilbert phase
        reason = null : varchar(255)            # why there is no frequency
        """

    class Cycle(Part):
        """One beat, from a trough of the acceleration to the next. The downstroke is its first half."""

        definition = """
        -> master
        cycle_id : int32        # counts cycles in time order
        ---
        -> Flight.Event
        start_s : float64       # trough
        stop_s : float64        # next trough
        frequency_hz : float64  # one over its duration
        """

    def make(self, key: Key) -> None:
        params = self.params(key, WingbeatParams)
        flights, flight_ids = (Flight & key).intervals(), flight_ids_of(key)
        empty = {"n_cycles": 0, "phase_time_s": 0.0}
        if not len(flights):
            return self.store(key, empty | {"reason": "there are no flights"})

        failures = []
        for source, signal in _wingbeat_signals(key, flights, params):
            beats = wingbeat.around_flights(signal, flights)
            spectrum = wingbeat.day_spectrum(beats, signal.rate_hz)
            row: dict[str, Any] = {"source": source, "spectrum": np.array(spectrum)}
            if not (reason := wingbeat.why_no_wingbeat(*spectrum, (flights & signal.valid).total_s, params)):
                break
            failures.append(row | {"reason": reason})
        else:
            failures.append({"reason": "there is neither an accelerometer nor a height"})
            return self.store(key, empty | failures[0])

        peak_hz, ratio = spectra.strongest_rhythm(*spectrum, params.search_band_hz)
        low_hz, high_hz = wingbeat.phase_band(peak_hz, params)
        reference = wingbeat.hilbert_phase(beats, signal.rate_hz, (low_hz, high_hz))
        cycles = numbered(wingbeat.whole_cycles(reference), "cycle_id")
        cycles["flight_id"] = flight_ids[flights.index(cycles.start_s)]
        frequencies = wingbeat.flight_frequencies(beats, cycles, signal.rate_hz, params)

        row |= {"frequency_hz": peak_hz, "peak_ratio": ratio, "band_low_hz": low_hz, "band_high_hz": high_hz}
        row |= {"n_cycles": len(cycles)} | phase_columns(
            reference, "no flight was recorded for a whole cycle"
        )
        self.store(key, row, Frequency=frequencies.assign(flight_id=flight_ids), Cycle=cycles)

    def reference(self) -> PhaseReference:
        """One session's phase at any time: `.phase_at(time_s)`. It is NaN outside flight and in gaps."""
        return stored_phase(self)


def _wingbeat_signals(key: Key, flights: Intervals, params: WingbeatParams) -> Iterator[tuple[str, Signal]]:
    """The accelerometer that covers most of the flights, and then the acceleration of the height."""
    covered = {
        signal: (signal.valid & flights).total_s for signal in (Accelerometer & key).signals().values()
    }
    if any(covered.values()):
        yield "accelerometer", max(covered, key=covered.__getitem__)
    if (Tracking & key).fetch1("n_dims") == 3:
        yield "height", wingbeat.vertical_acceleration((Tracking & key).markers(), params)


def numbered(rows: pd.DataFrame, name: str) -> pd.DataFrame:
    return rows.assign(**{name: np.arange(1, len(rows) + 1)})
