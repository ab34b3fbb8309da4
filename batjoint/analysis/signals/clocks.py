"""Fitting a device's clock to the session clock from the sync pulses that both recorded.

A few short runs of the device's pulses are tried against every place in the reference. Each promising
pairing is grown outward, refitting offset and drift as it goes. A pairing is accepted only if no other
explains the pulses about as well.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from batjoint.errors import InputError
from batjoint.timeseries import Bools, Floats, Ints
from batjoint.timeseries.clock import Clock
from batjoint.timeseries.intervals import runs

MAX_PULSES = 2_000_000
MAX_DRIFT = 0.002  # twice the difference between 29.97 and 30 frames per second
_MIN_ERROR_S = 0.001
_WINDOW_S = 0.02  # how far from its predicted time a pulse is still paired
_N_ANCHORS, _RUN, _TRIES_PER_ANCHOR = 8, 24, 3
_MIN_PAIRED_FRACTION, _RIVAL_FRACTION = 0.6, 0.8
_MAX_UNPAIRED_RUN = 5
_MIN_PULSES_PER_KNOT, _MAX_KNOTS = 8, 256


@dataclass(frozen=True, eq=False)
class PulseFit:
    """A clock, and the pulses that it rests on."""

    clock: Clock
    own_s: Floats  # the paired pulses, on the device's clock
    reference_s: Floats  # the same pulses on the session clock
    n_pulses: int  # all that the device recorded
    n_missing: int  # reference pulses between the first and last pair that the device lacks

    @property
    def residual_s(self) -> Floats:
        return self.reference_s - self.clock(self.own_s)


@dataclass(frozen=True, eq=False)
class _Pairing:
    own: Ints
    reference: Ints
    clock: Clock
    n_possible: int  # pulses of the sparser train in the time that both cover

    @property
    def fraction(self) -> float:
        return len(self.own) / self.n_possible


def fit_clock(
    own_s: Floats,
    reference_s: Floats,
    *,
    precision_s: float = 0.0,
    offset_s: float | None = None,
    same_first_pulse: bool = False,
) -> PulseFit:
    """The clock that takes the device's sorted pulse times to the reference's.

    `precision_s` is how far a pulse time may be off: a sample of the slower channel. Pulses that repeat can
    be paired in many ways, and need a rough `offset_s` (session minus device time, at the device's first
    pulse) or the promise that both trains begin with the same pulse. Raises InputError rather than guess.
    """
    for name, times in (("stream", own_s), ("reference", reference_s)):
        if not 0 < len(times) <= MAX_PULSES:
            raise InputError(
                f"The {name} has {len(times):,} sync pulses; 1 to {MAX_PULSES:,} can be matched. "
                "Check the sync channel and its threshold."
            )
    spacing_s = min(_short_interval(own_s), _short_interval(reference_s))
    window_s = max(min(_WINDOW_S, spacing_s / 5), min(2 * precision_s, spacing_s / 2.5))
    if same_first_pulse:
        pairing = _by_first_pulse(own_s, reference_s, window_s)
    elif offset_s is not None:
        pairing = _by_offset(own_s, reference_s, window_s, offset_s)
    else:
        pairing = _by_pattern(own_s, reference_s, window_s)
    _refuse_jumps(own_s, reference_s, pairing)
    own, reference = own_s[pairing.own], reference_s[pairing.reference]
    clock, kept = _fit(own, reference, max(_MIN_ERROR_S, precision_s))
    n_spanned = int(pairing.reference[-1] - pairing.reference[0]) + 1
    return PulseFit(clock, own[kept], reference[kept], len(own_s), n_spanned - int(kept.sum()))


def _by_pattern(own_s: Floats, reference_s: Floats, window_s: float) -> _Pairing:
    """The one pairing that the intervals allow."""
    found = _comparable(_search(own_s, reference_s, window_s))
    best = max(found, key=lambda pairing: len(pairing.own), default=None)
    if best is None:
        raise _no_match(own_s, reference_s)
    if not all(_same(other, best, own_s, window_s) for other in found):
        _refuse_jumps(own_s, reference_s, best)
        raise InputError(
            "The sync pulses repeat, so they match the reference in more than one way and a missed first "
            "pulse would not show. Under sync, give a rough offset_s (session time minus this stream's "
            f"time; it is {reference_s[0] - own_s[0]:.3f} if the first pulses are the same one), or "
            "same_first_pulse: true if both were recording before the pulses began."
        )
    if not _beats_chance(best, own_s, reference_s, window_s):
        raise _no_match(own_s, reference_s)
    return best


def _by_offset(own_s: Floats, reference_s: Floats, window_s: float, offset_s: float) -> _Pairing:
    """The pairing nearest a rough offset, if it is clearly the nearest."""

    def miss_s(pairing: _Pairing) -> float:
        return float(pairing.clock(own_s[0]) - own_s[0]) - offset_s

    found = _comparable(_search(own_s, reference_s, window_s, offset_s))
    found.sort(key=lambda pairing: abs(miss_s(pairing)))
    if not found:
        return _by_pattern(own_s, reference_s, window_s)
    best = found[0]
    rival = next((other for other in found if not _same(other, best, own_s, window_s)), None)
    if rival is not None and abs(miss_s(rival)) < 2 * abs(miss_s(best)):
        raise InputError(
            f"The sync pulses match at offsets of {offset_s + miss_s(best):.3f} s and "
            f"{offset_s + miss_s(rival):.3f} s, and offset_s: {offset_s:g} lies between them. Give one "
            "closer to the true offset."
        )
    longest_s = np.diff(reference_s).max(initial=1.0)
    if abs(miss_s(best)) > longest_s and rival is not None:
        raise InputError(
            f"With offset_s: {offset_s:g} the stream's sync pulses do not fall among the reference's. It is "
            f"session time minus this stream's time: {reference_s[0] - own_s[0]:.3f} if the first pulses are "
            "the same one."
        )
    is_close = abs(miss_s(best)) <= longest_s / 2 and len(best.own) >= min(len(own_s), len(reference_s), 5)
    return best if is_close or rival is not None else _by_pattern(own_s, reference_s, window_s)


def _by_first_pulse(own_s: Floats, reference_s: Floats, window_s: float) -> _Pairing:
    """The pairing that starts at the first pulse of each train, passing over stray edges before it."""
    grown = (
        _grow(own_s, reference_s, i, j, window_s) for i, j in np.ndindex(len(own_s[:4]), len(reference_s[:4]))
    )
    found = _comparable([pairing for pairing in grown if pairing])
    if not found:
        raise _no_match(own_s, reference_s)
    best = min(found, key=lambda pairing: pairing.own[0] + pairing.reference[0])
    for times_s, first in ((own_s, best.own[0]), (reference_s, best.reference[0])):
        # An edge that was passed over is no stray if the train has its interval elsewhere.
        lags_s = times_s[first] - times_s[:first][-8:]
        if (np.abs(np.diff(times_s[first:]) - lags_s[:, None]) <= window_s).sum(axis=1).max(initial=0) > 1:
            raise InputError(
                "same_first_pulse is set, but the intervals show that the stream and the reference begin "
                "with different pulses. Give a rough offset_s in its place."
            )
    return best


def _comparable(found: list[_Pairing]) -> list[_Pairing]:
    """The pairings that explain the pulses about as well as the one with most pairs."""
    best = max(found, key=lambda pairing: len(pairing.own), default=None)
    return [
        other
        for other in found
        if best
        and other.fraction >= _RIVAL_FRACTION * best.fraction
        and len(other.own) >= min(len(best.own) / 2, _RUN)
    ]


def _search(
    own_s: Floats, reference_s: Floats, window_s: float, offset_s: float | None = None
) -> list[_Pairing]:
    """Pairings grown from the best places for several runs of pulses, or the places nearest an offset."""
    # Runs come from the shorter train, most of which should lie within the longer.
    swap = reference_s[-1] - reference_s[0] < own_s[-1] - own_s[0]
    short, long = (reference_s, own_s) if swap else (own_s, reference_s)
    found: list[_Pairing] = []
    spread = np.linspace(0, len(short) - 1, _N_ANCHORS).astype(int)
    for anchor in np.unique(np.clip(np.r_[spread, 1, 2, len(short) - 2], 0, len(short) - 1)):
        first = max(min(anchor - _RUN // 2, len(short) - _RUN), 0)
        lags_s = short[first : first + _RUN] - short[anchor]
        places = np.arange(len(long))
        if offset_s is not None:
            distance_s = np.abs(long - short[anchor] - (-offset_s if swap else offset_s))
            places = np.argsort(distance_s)[: 2 * _RUN]
        hits = np.zeros(len(places))
        for lag_s in lags_s:
            wanted_s = long[places] + lag_s
            hits += np.abs(long[_nearest(long, wanted_s)] - wanted_s) <= window_s + MAX_DRIFT * abs(lag_s)
        best_first = places[np.argsort(-hits, kind="stable")][:_TRIES_PER_ANCHOR]
        nearest_first = places[hits >= 0.4 * hits.max()][: 3 * _TRIES_PER_ANCHOR]
        for place in best_first if offset_s is None else nearest_first:
            i, j = (place, anchor) if swap else (anchor, place)
            if not any(abs(other.clock(own_s[i]) - reference_s[j]) <= window_s for other in found):
                pairing = _grow(own_s, reference_s, int(i), int(j), window_s)
                found += [pairing] if pairing else []
    return found


def _grow(own_s: Floats, reference_s: Floats, i: int, j: int, window_s: float) -> _Pairing | None:
    """All pairs that follow from pairing pulse `i` with reference pulse `j`, or None if too few do."""
    clock, known_s, reach = Clock(reference_s[j] - own_s[i]), 0.0, 4
    while True:
        near = np.arange(max(i - reach, 0), min(i + reach + 1, len(own_s)))
        # The drift is uncertain by the window over the time that the pairs so far span.
        doubt = min(MAX_DRIFT, window_s / known_s) if known_s else MAX_DRIFT
        own, reference = _pair(
            own_s, reference_s, near, clock, window_s + doubt * np.abs(own_s[near] - own_s[i])
        )
        if not len(own):
            return None
        clock, known_s = _robust_line(own_s[own], reference_s[reference]), float(np.ptp(own_s[own]))
        if len(near) == len(own_s):
            break
        reach *= 2
    own, reference = _pair(own_s, reference_s, near, clock, window_s)
    mapped_s = clock(own_s)
    start_s, stop_s = (
        max(mapped_s[0], reference_s[0]) - window_s,
        min(mapped_s[-1], reference_s[-1]) + window_s,
    )
    n_possible = min(
        int(np.diff(np.searchsorted(times, (start_s, stop_s)))[0]) for times in (mapped_s, reference_s)
    )
    # A long stretch of pairs is kept even if the rest fails, so that a jump is reported as one.
    first, stop = runs(np.diff(own) <= 2)
    is_partial = (stop - first).max(initial=0) >= 2 * _RUN
    if not len(own) or (len(own) < _MIN_PAIRED_FRACTION * n_possible and not is_partial):
        return None
    return _Pairing(own, reference, clock, max(n_possible, 1))


def _pair(
    own_s: Floats, reference_s: Floats, candidates: Ints, clock: Clock, window_s: Floats | float
) -> tuple[Ints, Ints]:
    """Pulses that are each other's nearest, and within the window."""
    mapped_s = clock(own_s[candidates])
    nearest = _nearest(reference_s, mapped_s)
    is_mutual = _nearest(mapped_s, reference_s[nearest]) == np.arange(len(candidates))
    paired = is_mutual & (np.abs(reference_s[nearest] - mapped_s) <= window_s)
    return candidates[paired], nearest[paired]


def _nearest(times_s: Floats, wanted_s: Floats) -> Ints:
    after = np.minimum(np.searchsorted(times_s, wanted_s), len(times_s) - 1)
    before = np.maximum(after - 1, 0)
    return np.where(wanted_s - times_s[before] < times_s[after] - wanted_s, before, after)


def _robust_line(own_s: Floats, reference_s: Floats) -> Clock:
    """Median slope between pulses half the train apart, which wrong pairs hardly move."""
    half, lead_s = (len(own_s) + 1) // 2, reference_s - own_s
    slopes = (lead_s[half:] - lead_s[:-half]) / (own_s[half:] - own_s[:-half])
    drift = float(np.clip(np.median(slopes), -MAX_DRIFT, MAX_DRIFT)) if len(slopes) else 0.0
    return Clock(float(np.median(lead_s - drift * own_s)), 1 + drift)


def _fit(own_s: Floats, reference_s: Floats, max_error_s: float) -> tuple[Clock, Bools]:
    """Least squares without stray pairs: a line if that is good enough, or else with as few knots as do."""
    residual_s = reference_s - _robust_line(own_s, reference_s)(own_s)
    scatter_s = residual_s - scipy.ndimage.median_filter(residual_s, 7, mode="mirror")
    jitter_s = (
        1.05 * float(np.median(np.abs(np.diff(residual_s))))
        if len(own_s) >= 2 * _MIN_PULSES_PER_KNOT
        else 0.0
    )
    kept = np.abs(scatter_s) <= max(max_error_s, 5 * jitter_s)
    kept |= len(own_s) < _MIN_PULSES_PER_KNOT
    own, lead_s = own_s[kept], (reference_s - own_s)[kept]
    drift = np.polyfit(own - own[0], lead_s - lead_s[0], 1)[0] if len(own) > 1 else 0.0
    line = clock = Clock(float(np.mean(lead_s - drift * own)), 1 + float(drift))
    off_line_s, n_knots = reference_s[kept] - line(own), 2
    while True:
        error_s = np.abs(
            scipy.ndimage.median_filter(
                reference_s[kept] - clock(own), 5 if len(own) > 5 else 1, mode="mirror"
            )
        )
        n_knots = 2 * n_knots - 1
        is_finest = n_knots > min(len(own) / _MIN_PULSES_PER_KNOT, _MAX_KNOTS + 1)
        if error_s.max() <= max((1 if is_finest else 0.75) * max_error_s, 3 * jitter_s):
            return clock, kept
        if is_finest:
            raise InputError(
                f"Near {own[error_s.argmax()]:.1f} s on the stream's clock, the sync pulses are "
                f"{error_s.max() * 1000:.1f} ms off any smooth clock. Samples or frames may have been "
                "dropped there. If the pulse times are only that precise, say so with precision_s under "
                "sync."
            )
        from scipy.interpolate import make_lsq_spline

        knots_s = own[np.linspace(0, len(own) - 1, n_knots).astype(int)]
        spline = make_lsq_spline(own, off_line_s, np.r_[own[0], knots_s, own[-1]], k=1)
        clock = Clock(line.offset_s, line.scale, knots_s, spline(knots_s))


def _refuse_jumps(own_s: Floats, reference_s: Floats, pairing: _Pairing) -> None:
    """Raises where both trains go on but no longer agree, as after dropped samples."""
    mapped_s = pairing.clock(own_s)
    start_s, stop_s = max(mapped_s[0], reference_s[0]), min(mapped_s[-1], reference_s[-1])
    edges_s = np.r_[start_s, reference_s[pairing.reference], stop_s]
    unpaired = [
        np.histogram(np.delete(times, paired), np.maximum.accumulate(edges_s))[0]
        for times, paired in ((mapped_s, pairing.own), (reference_s, pairing.reference))
    ]
    both = np.minimum(*unpaired)
    if both.max() >= _MAX_UNPAIRED_RUN:
        worst = int(both.argmax())
        from_s, to_s = (edges_s[worst : worst + 2] - pairing.clock.offset_s) / pairing.clock.scale
        raise InputError(
            f"The sync pulses match the reference except from {from_s:.1f} to {to_s:.1f} s on the stream's "
            "clock, so one of the two clocks jumps. Samples or frames may have been dropped, or files joined "
            "without their gap. Give the stream its true time stamps, or cut it at the jump."
        )


def _same(one: _Pairing, other: _Pairing, own_s: Floats, window_s: float) -> bool:
    middle_s = own_s[one.own[len(one.own) // 2]]
    return bool(abs(one.clock(middle_s) - other.clock(middle_s)) <= 2 * window_s)


def _beats_chance(pairing: _Pairing, own_s: Floats, reference_s: Floats, window_s: float) -> bool:
    """Whether unrelated trains would rarely pair so well anywhere. Offset and drift buy two pairs."""
    n_pairs = len(pairing.own)
    if n_pairs == len(own_s) == len(reference_s):
        return True
    if n_pairs < 3:
        return False
    density_hz = max((len(times) - 1) / np.ptp(times) for times in (own_s, reference_s))
    p_value = scipy.special.bdtrc(
        n_pairs - 3, max(pairing.n_possible, n_pairs) - 2, min(2 * window_s * density_hz, 1.0)
    )
    return bool(p_value * len(own_s) * len(reference_s) < 0.001)


def _short_interval(times_s: Floats) -> float:
    return float(np.quantile(np.diff(times_s), 0.25)) if len(times_s) > 1 else np.inf


def _no_match(own_s: Floats, reference_s: Floats) -> InputError:
    def describe(times_s: Floats) -> str:
        spacing = f", typically {np.median(np.diff(times_s)):.4g} s apart" if len(times_s) > 1 else ""
        return f"{len(times_s):,} from {times_s[0]:.1f} to {times_s[-1]:.1f} s{spacing}"

    return InputError(
        f"The stream's sync pulses ({describe(own_s)}) do not match the reference's "
        f"({describe(reference_s)}) at any offset with a drift under {MAX_DRIFT * 1e6:.0f} ppm. Check that "
        "both are the same line on the same day, and check the sampling rate and the edge. A handful of "
        "pulses needs a rough offset_s."
    )
