"""When a day's streams were recorded, and how well their clocks agree."""

import numpy as np
from matplotlib.figure import Figure

from batjoint.dashboards.figures.base import figure, panels
from batjoint.schemas.signals.recordings import ClockFit, recorded_intervals
from batjoint.schemas.step import Key
from batjoint.schemas.streams import Stream


@figure(ClockFit, scope="session")
def clocks(key: Key) -> Figure:
    """Clocks: when each stream was recorded, and what is left after fitting its sync pulses."""
    streams = (Stream & key & "start_s IS NOT NULL").to_dicts()
    fits = (ClockFit & key & "residuals_s IS NOT NULL").to_dicts()
    heights = [0.7 + 0.22 * len(streams), 2.6][: 2 if fits else 1]
    size = (8.5, sum(heights) / len(heights) + 0.2)
    canvas, axes = panels(len(heights), 1, size, sharex=True, height_ratios=heights)
    coverage, residuals = axes[0, 0], axes[-1, 0]
    for row, stream in enumerate(streams):
        spans = recorded_intervals(stream)
        coverage.broken_barh(np.c_[spans.start_s, spans.durations_s], (row - 0.35, 0.7), color="0.45")
    coverage.set_yticks(range(len(streams)), [stream["stream_id"] for stream in streams])
    coverage.invert_yaxis()
    if not fits:
        coverage.set_xlabel("session time (s)")
        coverage.set_title("No stream is aligned by pulses.", fontsize=9, color="0.4")
        return canvas
    for fit in fits:
        label = (
            f"{fit['stream_id']}: {fit['drift_ppm']:+.1f} ppm, {fit['n_matched']} of {fit['n_pulses']} pulses"
        )
        step = fit["n_matched"] // 5000 + 1
        residuals.plot(
            fit["pulse_times_s"].load()[::step],
            1000 * fit["residuals_s"].load()[::step],
            ".",
            ms=3,
            label=label,
        )
    residuals.axhline(0, color="0.6", lw=0.6)
    residuals.set(xlabel="session time (s)", ylabel="residual (ms)")
    canvas.legend(loc="outside lower center", ncols=2, frameon=False, fontsize=8, markerscale=2)
    return canvas
