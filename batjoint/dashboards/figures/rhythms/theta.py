"""Bouts of theta, and theta at take-off."""

from matplotlib.figure import Figure

from batjoint.dashboards.figures.base import COLOURS, figure, panels, say_empty
from batjoint.dashboards.figures.rhythms.drawing import counts_axis, legend
from batjoint.schemas.rhythms.theta import ThetaBout
from batjoint.schemas.step import Key


@figure(ThetaBout, scope="session")
def theta_bouts(key: Key) -> Figure:
    """Theta.

    The duration of bouts, and each flight's rise in theta at take-off against its ratio of theta to delta.
    """
    canvas, ((left, right),) = panels(1, 2)
    bouts, flights = (
        (ThetaBout.Event & key).frame(),
        (ThetaBout.Takeoff & key & "theta_gain is not null").frame(),
    )
    if bouts.empty:
        say_empty(left, (ThetaBout & key).fetch1("reason") or "no theta bouts")
    else:
        left.hist(bouts.stop_s - bouts.start_s, 20)
        left.set_xlabel("Duration (s)")
        counts_axis(left, "Bouts")
    if flights.empty:
        say_empty(right, "no flight has LFP around its take-off")
        return canvas
    for chosen, label, colour in ((True, "significant rise", COLOURS[1]), (False, "other flights", "0.5")):
        rows = flights[flights.is_significant.fillna(False) == chosen]
        right.plot(rows.median_ratio, rows.theta_gain, ".", color=colour, label=label)
    right.axvline((ThetaBout & key).fetch1("parameters")["min_flight_ratio"], color="0.7", ls="--")
    if flights.detectable_gain.notna().any():
        right.axhline(flights.detectable_gain.max(), color="0.7", ls=":", label="found 80% of the time")
    right.set(xlabel="Median theta / delta in flight", ylabel="Theta after / before take-off")
    legend(right)
    return canvas
