"""Gamma power around calls and spikes (Kothari et al. 2018, Local field potential)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import scipy
from pydantic import Field

from batjoint.analysis.signals.bands import Band
from batjoint.analysis.signals.filters import analytic, bandpass
from batjoint.analysis.sonar.echo_tuning import verdict
from batjoint.analysis.sonar.gamma_model import during_groups, power_terms
from batjoint.analysis.stats.gaussian_fit import fit_gaussian
from batjoint.analysis.stats.limits import MAX_VALUES, check_size
from batjoint.analysis.stats.score_test import MIN_BLOCKS, AddedEffect
from batjoint.analysis.stats.seeds import random_stream
from batjoint.specs.base import MAX_SHUFFLES, Params
from batjoint.timeseries import Bools, Floats, Ints, Signal, UnitId

_SETTLE_S = 0.15  # for the filter, before and after the windows
_N_BINS = 10  # of a window, for the test
_UNTESTED = f"fewer than {MIN_BLOCKS} bouts of calls tell sound groups from the sum of their calls"


class GammaPowerParams(Params):
    """Gamma power in sound groups and single calls."""

    gamma_band_hz: Band = (50.0, 140.0)
    """The gamma band. The paper's Methods give this one; its Results say 40 to 140 Hz."""
    wingbeat_band_hz: Band = (10.0, 20.0)
    """The band in which wing beats disturb the LFP."""
    max_artefact_db: float = Field(6.0, ge=-200, le=1e6)
    """A channel is used if its wing-beat band holds less than this much more power than its gamma band."""
    window_s: float = Field(0.1, ge=0.02, le=1)
    """The window centred on each call or spike."""
    min_events: int = Field(10, ge=1, le=10_000_000)
    """The fewest calls, or spikes, of each kind for a comparison."""
    n_shuffles: int = Field(1000, ge=1, le=MAX_SHUFFLES)
    """Sign flips for the test."""
    alpha: float = Field(0.05, gt=0, lt=1)
    """The level of the test, which is two-sided."""


@dataclass(frozen=True, eq=False)
class Triggers:
    """Calls, or one cell's spikes after them, and the channels on which to measure gamma."""

    time_s: Floats
    in_group: Bools
    block: Ints  # of the call
    channels: Ints
    is_pooled: bool = False  # only the mean power over the channels is kept

    @classmethod
    def of(cls, table: pd.DataFrame, column: str, channels: Ints, is_pooled: bool = False) -> Self:
        """From the times in one column of a table of calls or echoes, where it has one."""
        rows = table[table[column].notna()]
        return cls(
            rows[column].to_numpy(float),
            rows.in_sound_group.to_numpy(bool),
            rows.block.to_numpy(),
            channels,
            is_pooled,
        )


class Triggered:
    """Sums of gamma windows, built up block by block. The first axis is (single, group)."""

    def __init__(self, triggers: Triggers, calls: pd.DataFrame, half: int, rate_hz: float) -> None:
        self.triggers, self.lag_s = triggers, np.arange(-half, half + 1) / rate_hz
        self.calls = calls
        bins = np.array_split(np.arange(len(self.lag_s)), min(_N_BINS, len(self.lag_s)))
        self.bin_sizes = np.array([len(rows) for rows in bins])
        self.bin_mean = np.repeat(np.diag(1 / self.bin_sizes), self.bin_sizes, axis=1).astype(np.float32)
        shape = len(triggers.time_s), len(bins), 1 if triggers.is_pooled else len(triggers.channels)
        self.power_uv2 = np.full(shape, np.nan, dtype=np.float32)
        self.wave_uv = np.zeros((2, len(self.lag_s), len(triggers.channels)))
        self.envelope_uv = np.zeros_like(self.wave_uv)

    def add(self, events: Ints, wave_uv: Floats, envelope_uv: Floats) -> None:
        """Take in the windows of these events, as events x lags x channels."""
        power = self.bin_mean @ wave_uv**2
        self.power_uv2[events] = power.mean(axis=2, keepdims=True) if self.triggers.is_pooled else power
        for kind in (0, 1):
            chosen = self.triggers.in_group[events] == kind
            self.wave_uv[kind] += wave_uv[chosen].sum(axis=0)
            self.envelope_uv[kind] += envelope_uv[chosen].sum(axis=0)

    @cached_property
    def _known(self) -> Bools:
        return np.isfinite(self.power_uv2[:, 0, 0])

    @cached_property
    def _during_groups(self) -> Bools:
        return during_groups(self.triggers.time_s[self._known], self.bin_mean @ self.lag_s, self.calls)

    @cached_property
    def _group_effect(self) -> AddedEffect:
        """Being in a sound group, beyond the place in the window, the calls nearby and their echoes' ranges."""
        known, n_bins = self._known, len(self.bin_sizes)
        held = power_terms(self.triggers.time_s[known], self.bin_mean @ self.lag_s, self.calls)
        tested = self._during_groups.ravel() * 1.0
        return AddedEffect(tested[:, None], held, np.repeat(self.triggers.block[known], n_bins))

    def compare(self, columns: slice, params: GammaPowerParams, rng: np.random.Generator) -> dict[str, Any]:
        """A table row that sets sound groups against single calls, averaged over these of its channels."""
        binned = self.power_uv2[self._known, :, columns].mean(axis=2, dtype=float)
        power, in_group = np.average(binned, 1, self.bin_sizes), self.triggers.in_group[self._known]
        counts = np.array([np.sum(~in_group), np.sum(in_group)])
        row: dict[str, Any] = {"n_single": counts[0], "n_group": counts[1]}
        if counts.min() < params.min_events:
            return row | {"reason": f"under {params.min_events} events with LFP for one kind of call"}
        wave = self.wave_uv[:, :, columns] / counts[:, None, None]
        envelope = self.envelope_uv[:, :, columns].mean(axis=2) / counts[:, None]
        for kind, name in enumerate(("single", "group")):
            row[f"published_{name}_rms_uv"] = np.sqrt(power[in_group == kind].mean())
            row[f"{name}_evoked_rms_uv"] = np.sqrt((wave[kind] ** 2).mean())
            row[f"{name}_peak_latency_s"] = _peak_s(self.lag_s, envelope[kind])
            row[f"{name}_envelope_uv"] = envelope[kind]
        single_uv, group_uv = row["published_single_rms_uv"], row["published_group_rms_uv"]
        row |= {"published_gain_db": 20 * np.log10(group_uv / single_uv), "lags_s": self.lag_s}
        return row | self._excess(binned.ravel(), single_uv, params, rng)

    def _excess(
        self, power_uv2: Floats, single_uv: float, params: GammaPowerParams, rng: np.random.Generator
    ) -> dict[str, Any]:
        """What being in a sound group would add to the windows of single calls, and its test."""
        effect = self._group_effect
        if not effect.is_estimable:
            return {"reason": _UNTESTED}
        residual, added_uv2 = effect.residual(power_uv2), effect.slopes(power_uv2)[0]
        # The window of a single call may reach into a sound group.
        overlap = self._during_groups[~self.triggers.in_group[self._known]].mean()
        single_uv2 = single_uv**2 - overlap * added_uv2
        row = verdict(effect.p_value(residual, params.n_shuffles, rng), params.alpha)
        if min(single_uv2, single_uv2 + added_uv2) <= 0:
            return row | {"reason": "the fitted power of one kind of call is not above zero"}
        # More power brings more noise, so the smallest step is a share of the level halfway up it.
        step = effect.detectable_slope(residual, params.alpha) / (single_uv2 + added_uv2 / 2)
        return row | {
            "single_rms_uv": np.sqrt(single_uv2),
            "group_rms_uv": np.sqrt(single_uv2 + added_uv2),
            "gain_db": 10 * np.log10(1 + added_uv2 / single_uv2),
            "excess_power_ratio": added_uv2 / single_uv2,
            "detectable_excess_power_ratio": step / (1 - step / 2) if step < 2 else np.nan,
            "reason": None if effect.is_testable else _UNTESTED,
        }


def _peak_s(lag_s: Floats, envelope: Floats) -> float:
    """The centre of a Gaussian in the middle of the window; its ends belong to the neighbouring calls."""
    reach_s = 0.6 * lag_s[-1]
    centre_s = fit_gaussian(lag_s, envelope, centres=(-reach_s, reach_s)).centre
    return centre_s if abs(centre_s) < 0.999 * reach_s else np.nan


def _stretches(lfp: Signal, calls: pd.DataFrame, margin_s: float) -> Iterator[tuple[int, int, Floats]]:
    """For each block of calls and each gap-free segment in it: the block, a first row and the samples."""
    for block, time_s in calls.groupby("block").time_s:
        span_s = np.array([time_s.min() - margin_s, time_s.max() + margin_s])
        rows = lfp.segment_rows + np.rint((span_s[:, None] - lfp.segment_starts_s) * lfp.rate_hz)
        first, stop = np.clip(rows, lfp.segment_rows, lfp.segment_stops).astype(int)
        for segment in np.flatnonzero(stop - first > margin_s * lfp.rate_hz):
            yield block, first[segment], lfp.read(first[segment], stop[segment])


def screen(lfp: Signal, calls: pd.DataFrame, params: GammaPowerParams) -> list[dict[str, Any]]:
    """A table row for each channel: whether it is clean enough to use, and if not, why."""
    is_slow = lfp.rate_hz <= 2 * params.gamma_band_hz[1]
    ratios_db = np.full(lfp.n_channels, np.nan) if is_slow else artefact_db(lfp, calls, params)
    rows = []
    for channel, ratio_db in enumerate(ratios_db):
        reason = None
        if is_slow:
            reason = f"an LFP sampled at {lfp.rate_hz:g} Hz does not hold the gamma band"
        elif np.isnan(ratio_db):
            reason = "the LFP is flat or missing around the calls, or there are no calls"
        elif ratio_db >= params.max_artefact_db:
            reason = f"the wing-beat band is {ratio_db:.1f} dB above gamma, which is over max_artefact_db"
        rows.append({"channel": channel, "artefact_db": ratio_db, "is_clean": not reason, "reason": reason})
    return rows


def artefact_db(lfp: Signal, calls: pd.DataFrame, params: GammaPowerParams) -> Floats:
    """Each channel's power in the wing-beat band over that in the gamma band, while the bat calls."""
    power = np.zeros((2, lfp.n_channels))
    for _, _, values in _stretches(lfp, calls, _SETTLE_S + params.window_s):
        tapered = (values - values.mean(axis=0)) * np.hanning(len(values)).astype(np.float32)[:, None]
        size = scipy.fft.next_fast_len(len(values), real=True)
        spectrum, frequency_hz = (
            scipy.fft.rfft(tapered, size, axis=0),
            scipy.fft.rfftfreq(size, 1 / lfp.rate_hz),
        )
        for total, (low, high) in zip(power, (params.wingbeat_band_hz, params.gamma_band_hz), strict=True):
            total += (
                np.nan_to_num(np.abs(spectrum[(frequency_hz >= low) & (frequency_hz <= high)]) ** 2).sum(0)
                / size
            )
    power[power <= 0] = np.nan
    return 10 * np.log10(power[0] / power[1])


def compare_on_stream(
    lfp: Signal,
    stream_id: str,
    calls: pd.DataFrame,
    cells: Mapping[UnitId, tuple[pd.DataFrame, Floats]],
    params: GammaPowerParams,
    seed: int,
) -> tuple[list[dict[str, Any]], dict[UnitId, dict[str, Any]]]:
    """A row for each channel around the calls, and one for each cell with a clean channel around its spikes.

    `calls` may have the `range_m` of each call's first echo.
    `cells` gives each cell's echoes, with the `spike_s` that answered them, and its site on the probe.
    """
    rows = [row | {"stream_id": stream_id} for row in screen(lfp, calls, params)]
    clean = np.flatnonzero([row["is_clean"] for row in rows])
    if not len(clean):
        return rows, {}
    triggers = {
        unit: Triggers.of(echoes, "spike_s", own, is_pooled=True)
        for unit, (echoes, site_um) in cells.items()
        if len(own := channels_of(site_um, lfp, clean))
    }
    at_calls, *at_spikes = triggered_gamma(
        lfp, calls, [Triggers.of(calls, "time_s", clean), *triggers.values()], params
    )
    for column, channel in enumerate(clean):
        rows[channel] |= at_calls.compare(
            slice(column, column + 1), params, random_stream(seed, stream_id, channel)
        )
    return rows, {
        unit: {"lfp_stream": stream_id, "lfp_channels": sums.triggers.channels}
        | sums.compare(slice(None), params, random_stream(seed, unit))
        for unit, sums in zip(triggers, at_spikes, strict=True)
    }


def triggered_gamma(
    lfp: Signal, calls: pd.DataFrame, triggers: Sequence[Triggers], params: GammaPowerParams
) -> list[Triggered]:
    """Gamma windows around each set of triggers, in one pass over the LFP near the calls."""
    half = round(params.window_s / 2 * lfp.rate_hz)
    n_values = sum(
        (8.0 * half + (not each.is_pooled) * _N_BINS * len(each.time_s)) * len(each.channels)
        for each in triggers
    )
    check_size(
        n_values,
        "values of gamma",
        "Lower gamma_power.window_s, or give the LFP fewer channels",
        2 * MAX_VALUES,
    )
    sums = [Triggered(each, calls, half, lfp.rate_hz) for each in triggers]
    rows = [lfp.row_of(each.time_s) for each in triggers]
    channels = np.unique(np.concatenate([each.channels for each in triggers]))
    for block, first, values in _stretches(lfp, calls, _SETTLE_S + params.window_s):
        wave = bandpass(values[:, channels], params.gamma_band_hz, lfp.rate_hz, order=2).astype(np.float32)
        envelope = np.abs(analytic(wave))
        if not np.isfinite(envelope).all():
            continue
        for total, each, row in zip(sums, triggers, rows, strict=True):
            events = np.flatnonzero(
                (each.block == block) & (row >= first + half) & (row < first + len(wave) - half)
            )
            if len(events):
                window = (row[events] - first)[:, None] + np.arange(-half, half + 1)
                own = np.searchsorted(channels, each.channels)
                total.add(events, wave[window][:, :, own], envelope[window][:, :, own])
    return sums


def channels_of(site_um: Floats, lfp: Signal, clean: Ints) -> Ints:
    """A cell's nearest channels if they are clean, where positions are known; else all clean channels."""
    if lfp.positions_um is None:
        return clean
    distance_um = np.linalg.norm(lfp.positions_um - site_um, axis=1)
    if np.isnan(distance_um).all():
        return clean
    return clean[distance_um[clean] <= np.nanmin(distance_um) + 1e-6]


def stream_of(group_id: str, groups: Mapping[str, str | None]) -> str | None:
    """The LFP stream of a cell's group, from each stream's group; or else the only stream without one."""
    own = [stream_id for stream_id, group in groups.items() if group == group_id]
    free = [stream_id for stream_id, group in groups.items() if group is None]
    return own[0] if own else free[0] if len(free) == 1 else None
