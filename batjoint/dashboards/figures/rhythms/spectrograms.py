"""Spectrograms of the LFP and of its mean around spikes, as in Figures S3 and S4 of Eliav et al. 2018."""

from typing import Any

import numpy as np
import scipy
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from batjoint.dashboards.figures.base import RATE_COLOURS, figure, panels
from batjoint.dashboards.figures.rhythms.drawing import blank, centred_lags_s, title
from batjoint.population.rhythms.cells import tested_cells
from batjoint.population.units.cells import UNIT
from batjoint.schemas.rhythms.lfp_cycles import LfpCycle
from batjoint.schemas.rhythms.phase_locking import PhaseLock
from batjoint.schemas.step import Key
from batjoint.timeseries import Floats

_WINDOW_S, _SHOWN_S, _MAX_HZ = 1.0, 30.0, 20.0


def spectrogram(values: Floats, rate_hz: float) -> tuple[Floats, Floats, Floats]:
    """Hertz, seconds from the first sample, and power density along the last axis, in Hamming windows."""
    length = min(round(_WINDOW_S * rate_hz), values.shape[-1])
    frequency_hz, time_s, power = scipy.signal.spectrogram(
        values, rate_hz, "hamming", length, length - max(length // 10, 1), 4 * length
    )
    shown = frequency_hz <= _MAX_HZ
    return frequency_hz[shown], time_s, power[..., shown, :]


def _draw(
    canvas: Figure, axes: Axes, time_s: Floats, frequency_hz: Floats, power: Floats, label: str
) -> None:
    image = axes.pcolormesh(time_s, frequency_hz, power, cmap=RATE_COLOURS, vmin=0, rasterized=True)
    canvas.colorbar(image, label="Power (µV²/Hz)")
    axes.set(xlabel=label, ylabel="Frequency (Hz)")


@figure(LfpCycle, scope="session")
def lfp_spectrogram(key: Key, start_s: float | None = None) -> Figure:
    """The LFP's spectrogram.

    Half a minute, by default from the start of the longest stretch with a phase. Gaps are white.
    """
    step = LfpCycle & key
    if reason := step.fetch1("reason"):
        return blank(reason)
    trace, spans = step.trace(), step.reference().valid.bridged(1.0)
    if start_s is None:
        start_s = float(spans.start_s[np.argmax(spans.durations_s)])
    values = trace.window(start_s, round(_SHOWN_S * trace.rate_hz))[:, 0]
    canvas, ((above,), (below,)) = panels(2, 1, size=(8.4, 2.0), sharex=True)
    above.plot(start_s + np.arange(len(values)) / trace.rate_hz, values, lw=0.5)
    above.set(xlabel="Time (s)", ylabel="LFP (µV)")
    above.tick_params(labelbottom=True)
    frequency_hz, time_s, power = spectrogram(values, trace.rate_hz)
    _draw(canvas, below, start_s + time_s, frequency_hz, power, "Time (s)")
    return canvas


@figure(PhaseLock, scope="experiment")
def triggered_spectrograms(query: Any) -> Figure:
    """Spectrograms of the LFP around the spikes of the cells locked to it.

    That of the mean over cells, and the mean of each cell's own, in which different phases cannot cancel.
    """
    cells = tested_cells(PhaseLock.Cell, query)
    averages = PhaseLock.TriggeredLfp & query & {"state": "active"} & "mean_uv is not null"
    rows = averages.frame("mean_uv", "lag_step_s")
    rows = rows.merge(cells[cells.is_significant & (cells.reference == "lfp")][UNIT])
    if rows.empty:
        return blank("no cell is locked to the LFP")
    step_s = rows.lag_step_s.iloc[0]
    lag_s = centred_lags_s(len(rows.mean_uv.iloc[0]), step_s)
    means = np.array(
        [
            np.interp(lag_s, centred_lags_s(len(row.mean_uv), row.lag_step_s), row.mean_uv)
            for row in rows.itertuples()
        ]
    )
    frequency_hz, time_s, of_mean = spectrogram(means.mean(axis=0), 1 / step_s)
    mean_of = sum(spectrogram(one, 1 / step_s)[2] for one in means) / len(means)
    canvas, (both,) = panels(1, 2, size=(4.2, 2.8))
    for axes, power, text in zip(both, (of_mean, mean_of), ("of the mean of", "mean over"), strict=True):
        _draw(canvas, axes, lag_s[0] + time_s, frequency_hz, np.asarray(power), "Time from spike (s)")
        title(axes, f"{text} {len(means)} cells")
    return canvas
