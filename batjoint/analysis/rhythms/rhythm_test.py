"""The calibrated test for a rhythm in a spike train.

A cell that follows irregular cycles also has a dip and a side peak in its autocorrelogram, which a spectral test
will detect, given enough spikes. So two explanations of the autocorrelogram compete: steady cycles, and anything
else. The evidence is how much better the best steady shape fits than the best other one, in units of the noise.
"""

from typing import Any

import numpy as np
import scipy

from batjoint.analysis.rhythms.oscillation_parameters import OscillationParams
from batjoint.analysis.rhythms.rhythm_shapes import MAX_DEPTH, Cycling, Shapes
from batjoint.analysis.stats.inference import permutation_p
from batjoint.analysis.stats.shuffles import POWER_Z, weighted_lag_counts
from batjoint.timeseries import Array, Floats

_BURST_S = 0.0125  # spikes this close share one spike's weight
_NARROWEST_ENVELOPE_S, _NOISE_FLOOR = 0.2, 0.05
_LATE_HANDICAP = 7.0  # in squared z, so that the search among late cycles takes little of alpha
_BATCH, _ENOUGH_REACHED = 250, 50
_PROBE, _STEP_HZ = Cycling(0.9, 1.0, 0.3), 0.1


class RhythmTest:
    """Tests spike trains with these parameters."""

    def __init__(self, params: OscillationParams) -> None:
        self.params, self.burst_s = params, min(_BURST_S, 0.25 / params.band_hz[1])
        self.n_lags = round(params.max_lag_s / params.bin_s) + 1
        self.first = int(
            np.ceil(2 * self.burst_s / params.bin_s + 0.5 - 1e-9)
        )  # the first lag beyond a burst
        self.lag_s = np.arange(self.first, self.n_lags) * params.bin_s
        self.shapes = Shapes(self.lag_s, params.band_hz, params.min_persistence)
        probe_hz = np.clip(params.detectable_at_hz, *params.band_hz)
        self._probe = _PROBE.shapes(self.lag_s, [probe_hz])[:, 0]

    def __call__(self, spikes_s: Floats, expected: Floats, rng: np.random.Generator) -> dict[str, Any]:
        """The columns of a cell's test. `expected`, as lags x shapes, is what its rate map could explain."""
        n_near = np.searchsorted(spikes_s, spikes_s + self.burst_s, "right")
        weights = 1 / (n_near - np.searchsorted(spikes_s, spikes_s - self.burst_s))
        pairs, variance = (
            weighted_lag_counts(spikes_s, each, self.params.bin_s, self.n_lags)
            for each in (weights, weights**2)
        )
        if not pairs[self.first :].any():
            return {"reason": f"no two bursts lie within {self.params.max_lag_s:g} s"}
        pair_weight = variance[self.first :].sum() / pairs[self.first :].sum()
        model = _Model(self, pairs, expected[self.first :], pair_weight, float(weights @ weights))
        z, inflation, kind, other = model.evidence(pairs[self.first :])

        null = np.empty(0)
        while len(null) < self.params.n_shuffles and (null >= z).sum() < _ENOUGH_REACHED:
            null = np.r_[null, model.draw(min(_BATCH, self.params.n_shuffles - len(null)), inflation, rng)]
        p = float(permutation_p(z, null))

        # The higher the rate, the more spikes share their weight, which flattens a rhythm.
        crowding = min(2 * self.burst_s / self.params.bin_s * model.envelope[0] / weights.sum(), 0.9)
        flattening = -np.log1p(-crowding) * (1 - crowding) / crowding
        frequency_hz, size = self._refined(model, pairs[self.first :], *kind)
        needed_z = np.quantile(null, 1 - self.params.alpha) + POWER_Z
        smallest = self._smallest(model, other * (z < 0), needed_z)
        depth, detectable = MAX_DEPTH * np.minimum(np.sqrt([size, smallest]) / flattening, 1)
        return {
            "frequency_hz": frequency_hz,
            "rhythm_z": z,
            "modulation_depth": depth,
            "detectable_depth": detectable,
            "p_value": p,
            "is_significant": p < self.params.alpha,
        }

    def _refined(
        self, model: "_Model", pairs: Floats, frequency_hz: float, kind: Cycling
    ) -> tuple[float, float]:
        """The best frequency near this one, to a tenth of a hertz, and the size of its shape."""
        near_hz = np.round(frequency_hz * np.linspace(0.95, 1.05, 21) / _STEP_HZ) * _STEP_HZ
        near_hz = np.unique(near_hz.round(6).clip(*self.params.band_hz))
        shapes = kind.shapes(self.lag_s, near_hz)
        gain, size = _fits(model.residual(pairs), model.scaled(shapes))
        return float(near_hz[gain.argmax()]), float(size[gain.argmax()])

    def _smallest(self, model: "_Model", other: Floats, needed_z: float) -> float:
        """The size of a rhythm that would be expected to give this evidence, on top of the `other` shape."""

        def surplus(size: float) -> float:
            return model.evidence(model.envelope * (1 + other) * (1 + size * self._probe))[0] - needed_z

        if surplus(1) <= 0 or surplus(0) >= 0:
            return float(surplus(1) <= 0)
        return float(scipy.optimize.brentq(surplus, 0, 1, xtol=1e-5, rtol=0.01))


class _Model:
    """One cell's slow envelope and noise. Fits are made to pairs over their noise, with the envelope taken out."""

    def __init__(
        self, test: RhythmTest, pairs: Floats, expected: Floats, pair_weight: float, own_power: float
    ) -> None:
        self._shapes, self._pair_weight, self._own_power = test.shapes, pair_weight, own_power
        self._near, lag_s = pairs[: test.first], test.lag_s
        expected = expected / np.maximum(expected.max(axis=0), 1e-300)
        self.envelope = _envelope(lag_s, pairs[test.first :], expected)
        self._noise = np.sqrt(pair_weight * (self.envelope + _NOISE_FLOOR * self.envelope.max()))
        widths_s = _NARROWEST_ENVELOPE_S * 2 ** np.arange(np.log2(lag_s[-1] / _NARROWEST_ENVELOPE_S))
        slow = np.c_[_bells(lag_s, widths_s), expected]
        self._slow = scipy.linalg.orth(slow / self._noise[:, None]).astype(np.float32)
        self._steady, self._late, self._other = map(
            self.scaled, (test.shapes.steady, test.shapes.late, test.shapes.other)
        )

    def residual(self, pairs: Floats) -> Array:
        """What the envelope cannot explain, for pairs with the lags on the last axis."""
        values = ((pairs - self.envelope) / self._noise).astype(np.float32)
        return values - values @ self._slow @ self._slow.T

    def scaled(self, shapes: Array) -> Array:
        """What each shape would add to the residual."""
        values = (shapes * (self.envelope / self._noise).astype(np.float32)[:, None]).astype(np.float32)
        return values - self._slow @ (self._slow.T @ values)

    def evidence(self, pairs: Floats) -> tuple[float, float, tuple[float, Cycling], Floats]:
        """The z, the factor by which its noise exceeds Poisson's, the best steady kind, and the other shape."""
        residual = self.residual(pairs)
        other_gain, other, other_size = _best(residual, self._other)
        other_fit = other_size * self._other[:, other]
        without_rhythm = pairs - (residual - other_fit) * self._noise

        gain, steady, size = _best(residual, self._steady)
        inflation = self._inflation(without_rhythm, size * self._steady[:, steady] - other_fit)
        squared, kind = (gain - other_gain) / inflation, self._shapes.steady_kinds[steady]
        # Irregular cycles can outweigh a rhythm that rides on them, but they do not reach its late cycles.
        late_gain, late, _ = _best(residual - other_fit, self._late)
        late_inflation = self._inflation(without_rhythm, self._late[:, late])
        if (late_squared := late_gain / late_inflation - _LATE_HANDICAP) > max(squared, 0):
            kind = kind if squared > 0 else self._shapes.late_kinds[late]
            squared, inflation = late_squared, late_inflation
        return float(_signed_root(squared)), inflation, kind, other_size * self._shapes.other[:, other]

    def draw(self, n_draws: int, inflation: float, rng: np.random.Generator) -> Floats:
        """The z of autocorrelograms that hold the envelope and noise alone."""
        unit = self._pair_weight * inflation
        residual = self.residual(unit * rng.poisson(self.envelope / unit, (n_draws, len(self.envelope))))
        steady, late, other = (
            _fits(residual, shapes)[0].max(axis=1) / inflation
            for shapes in (self._steady, self._late, self._other)
        )
        late -= _LATE_HANDICAP
        return _signed_root(np.maximum(steady - other, np.where(late > 0, late, -np.inf)))

    def _inflation(self, pairs: Floats, contrast: Array) -> float:
        """The variance of an autocorrelogram at each frequency goes with the square of the train's spectrum there."""
        excess = np.r_[self._near, pairs] - self.envelope[-1]
        excess[0] += self.envelope[-1] / 2  # the first bin is half as wide
        excess *= np.cos(np.linspace(0, np.pi / 2, len(excess))) ** 2
        spectrum = np.maximum(1 + 2 * np.fft.rfft(excess, 2 * len(excess)).real / self._own_power, 1)
        return float(
            np.average(spectrum**2, weights=np.abs(np.fft.rfft(contrast, 2 * len(excess))) ** 2 + 1e-20)
        )


def _fits(residual: Array, shapes: Array) -> tuple[Array, Array]:
    """For each shape, the squared error that it removes, and its best size between 0 and 1."""
    power, match = np.einsum("ij,ij->j", shapes, shapes), residual @ shapes
    size = np.clip(match / np.maximum(power, 1e-12), 0, 1)
    return size * (2 * match - size * power), size


def _best(residual: Array, shapes: Array) -> tuple[float, int, float]:
    gain, size = _fits(residual, shapes)
    index = int(gain.argmax())
    return float(gain[index]), index, float(size[index])


def _envelope(lag_s: Floats, pairs: Floats, expected: Floats) -> Floats:
    """The smooth level of the pairs: what the rate map gives, and whatever else falls slowly with the lag."""
    design = np.c_[_bells(lag_s, np.geomspace(0.75 * _NARROWEST_ENVELOPE_S, 1.5 * lag_s[-1], 9)), expected]
    level = np.ones(len(pairs))
    for _ in range(3):
        noise = np.sqrt(level + 0.02 * level.max())
        level = design @ scipy.optimize.nnls(design / noise[:, None], pairs / noise, maxiter=1000)[0]
    return np.maximum(level, 1e-9 * level.max())


def _bells(lag_s: Floats, widths_s: Floats) -> Floats:
    """Lags x Gaussians around zero, the last of them flat."""
    return np.exp(-0.5 * (lag_s[:, None] / np.r_[widths_s, np.inf]) ** 2)


def _signed_root(squared: Any) -> Floats:
    return np.sign(squared) * np.sqrt(np.abs(squared))
