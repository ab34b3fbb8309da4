"""The wing beat's spectrum and frequency."""

import numpy as np
from matplotlib.figure import Figure

from batjoint.dashboards.figures.base import COLOURS, figure, panels, say_empty
from batjoint.dashboards.figures.rhythms.drawing import blank, title
from batjoint.schemas.rhythms.wingbeat import Wingbeat
from batjoint.schemas.step import Key


@figure(Wingbeat, scope="session")
def wingbeat_frequency(key: Key) -> Figure:
    """The wing beat.

    The spectrum in flight with the band that gives the phase, and each flight's frequency by two measures.
    """
    day = (Wingbeat & key).fetch1()
    if day["spectrum"] is None or not np.nansum(day["spectrum"][1]) > 0:
        return blank(day["reason"])
    canvas, ((left, right),) = panels(1, 2)
    frequency_hz, power = day["spectrum"][:, (day["spectrum"][0] >= 1) & (day["spectrum"][0] <= 25)]
    left.semilogy(frequency_hz, power, color=COLOURS[1])
    left.set(xlabel="Frequency (Hz)", ylabel="Power (g²/Hz)")
    if day["reason"]:
        say_empty(right, day["reason"])
        return canvas
    left.axvspan(day["band_low_hz"], day["band_high_hz"], color="0.9", zorder=0)
    title(left, f"{day['frequency_hz']:.2f} Hz, from the {day['source']}")
    flights = (Wingbeat.Frequency & key).frame()
    right.axline((day["frequency_hz"],) * 2, slope=1, color="0.7", lw=1)
    right.plot(flights.hilbert_frequency_hz, flights.spectral_frequency_hz, ".", color=COLOURS[1])
    right.set(xlabel="Hilbert frequency (Hz)", ylabel="Spectral frequency (Hz)")
    title(right, f"{flights.spectral_frequency_hz.count()} flights")
    return canvas
