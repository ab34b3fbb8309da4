"""The decaying-sine fit to an autocorrelogram (Eliav et al. 2018, Equation 1).

    a exp(-t / tau1) (cos(2 pi f t) + 1) + b exp(-t / tau2) + c exp(-(t / tau3)^2) + d

The four amplitudes are linear, so each start needs only a frequency and three time constants: its best
amplitudes follow exactly. The best starts of distinct frequencies are then refined together.
"""

from dataclasses import dataclass
from math import tau

import numpy as np
import scipy
from numba import njit

from batjoint.timeseries import Floats

DECAY_RANGE_S, BURST_RANGE_S = (0.1, 100.0), (1e-3, 0.05)  # a burst of 1 ms touches lag zero only
_START_DECAYS_S, _START_BURSTS_S = (0.1, 0.25, 0.8, 10.0), (0.004, 0.007, 0.011, 0.018, 0.03, 0.05)
_SLOW_STARTS_HZ = (2.2, 3.4, 4.8)
_N_REFINED, _MAX_STEPS, _TOLERANCE = 6, 60, 1e-6


@dataclass(frozen=True, eq=False)
class SineFit:
    """The best fit. Amplitudes are in counts."""

    amplitudes: Floats  # a, b, c, d
    frequency_hz: float
    decays_s: Floats  # tau1, tau2, tau3
    curve: Floats  # at the lags from zero up
    r2: float
    amplitude_low: float  # the lower end of the 95% confidence interval of a

    @property
    def index(self) -> float:
        return float(self.amplitudes[0] / self.curve.max())


class SineFitter:
    """Fits autocorrelograms that share their lags, given from zero up. Each nonzero lag counts twice."""

    def __init__(
        self, lag_s: Floats, band_hz: tuple[float, float], n_starts: int, pedestal: float = 1.0
    ) -> None:
        self.lag_s, self.pedestal = lag_s, pedestal
        self._weight = np.r_[1.0, np.full(len(lag_s) - 1, 2.0)]
        decay, burst = np.log(DECAY_RANGE_S), np.log(BURST_RANGE_S)
        # The order is a, b, c, d, f and the logs of the time constants, with counts scaled to a maximum of 1.
        self._low = np.array([0, 0, -1, 0, band_hz[0], decay[0], decay[0], burst[0]])
        self._high = np.array([1, 1, 1, 1, band_hz[1], decay[1], decay[1], burst[1]])

        self._sine_starts = np.c_[
            np.linspace(*band_hz, n_starts), np.resize(np.log(_START_DECAYS_S), n_starts)
        ]
        slow, fast = np.meshgrid(np.linspace(decay[0], decay[1], 12), np.log(_START_BURSTS_S))
        self._base_starts = np.c_[slow.ravel(), fast.ravel()]
        sines = self._terms(np.c_[self._sine_starts, np.zeros((n_starts, 2))])[:, 0]
        bases = self._terms(np.c_[np.zeros((slow.size, 2)), self._base_starts])[:, 1:]
        self._sines, self._bases = sines * self._weight, bases * self._weight
        self._sine_sizes = (self._sines * sines).sum(axis=1)
        self._overlaps = np.einsum("sl,bkl->sbk", self._sines, bases, optimize=True)
        self._base_grams = self._bases @ bases.transpose(0, 2, 1)

    def fit(self, counts: Floats) -> SineFit:
        scale = float(counts.max())
        y = counts / scale
        best, error = self._refine(self._best_starts(y), y)
        curve, jacobian = (part[0] for part in self._model(best[None]))
        n_points = self._weight.sum()
        total = self._weight @ (y - self._weight @ y / n_points) ** 2

        # As in MATLAB's confint, parameters that ended on a bound are held fixed.
        free = (best > self._low + 1e-9) & (best < self._high - 1e-9)
        free[0] = True
        information = (jacobian[free] * self._weight) @ jacobian[free].T
        variance = (
            np.linalg.pinv(information, rcond=1e-12, hermitian=True)[0, 0] * error / (n_points - free.sum())
        )
        low = best[0] - scipy.stats.t.ppf(0.975, n_points - free.sum()) * np.sqrt(max(variance, 0))
        r2 = 1 - error / total if total > 0 else np.nan
        return SineFit(
            best[:4] * scale, float(best[4]), np.exp(best[5:]), curve * scale, float(r2), float(low * scale)
        )

    def _best_starts(self, y: Floats) -> Floats:
        """Scores every sine with the baseline that suits the data alone, then the best with every baseline."""
        n_sines, n_bases = self._overlaps.shape[:2]
        on_sines, on_bases = self._sines @ y, self._bases @ y

        def solve(sine: Floats, base: Floats) -> tuple[Floats, Floats]:
            gram = np.empty((len(sine), 4, 4))
            gram[:, 0, 0], gram[:, 1:, 1:] = self._sine_sizes[sine], self._base_grams[base]
            gram[:, 0, 1:] = gram[:, 1:, 0] = self._overlaps[sine, base]
            return _solved(gram, np.c_[on_sines[sine], on_bases[base]], self._low[:4], self._high[:4])

        alone = np.argmin(_solved(self._base_grams, on_bases, self._low[1:4], self._high[1:4])[1])
        score = solve(np.arange(n_sines), np.full(n_sines, alone))[1]
        # A slow, brief sine can stand in for part of the baseline, and then scores poorly beside it.
        brief = np.flatnonzero(self._sine_starts[:, 1] == self._sine_starts[0, 1])
        chosen = [brief[np.abs(self._sine_starts[brief, 0] - hz).argmin()] for hz in _SLOW_STARTS_HZ]
        for _ in range(_N_REFINED):
            chosen.append(int(np.argmin(score)))
            frequency_hz, log_decay = self._sine_starts.T
            reach_hz = 0.15 + 0.15 / np.exp(log_decay[chosen[-1]])
            score[
                (np.abs(frequency_hz - frequency_hz[chosen[-1]]) < reach_hz)
                & (log_decay == log_decay[chosen[-1]])
            ] = np.inf
        sine, base = np.repeat(chosen, n_bases), np.tile(np.arange(n_bases), len(chosen))
        amplitudes, score = solve(sine, base)
        # Two baselines for each sine, one with a brief burst and one with a long one.
        halves = score.reshape(2 * len(chosen), -1)
        best = halves.argmin(axis=1) + halves.shape[1] * np.arange(len(halves))
        return np.c_[amplitudes[best], self._sine_starts[sine[best]], self._base_starts[base[best]]]

    def _refine(self, starts: Floats, y: Floats) -> tuple[Floats, float]:
        """Levenberg-Marquardt steps within the bounds, for all starts at once. The hopeless ones drop out."""
        current, damping = starts, np.full(len(starts), 1e-3)
        curve, jacobian = self._model(current)
        error = (y - curve) ** 2 @ self._weight
        best, best_error = current[error.argmin()], error.min()
        for _ in range(_MAX_STEPS):
            weighted = jacobian * self._weight
            gram, slope = weighted @ jacobian.transpose(0, 2, 1), (weighted @ (y - curve)[..., None])[..., 0]
            diagonal = np.einsum("skk->sk", gram)
            diagonal += damping[:, None] * (diagonal + 1e-4)
            step, promise = _solved(gram, slope, self._low - current, self._high - current)
            trial = np.clip(current + step, self._low, self._high)
            trial_curve, trial_jacobian = self._model(trial)
            trial_error = (y - trial_curve) ** 2 @ self._weight
            better = trial_error < error
            current = np.where(better[:, None], trial, current)
            curve[better], jacobian[better], error[better] = (
                trial_curve[better],
                trial_jacobian[better],
                trial_error[better],
            )
            damping = np.where(better, damping / 8, damping * 6 + 1e-6)
            if error.min() < best_error:
                best, best_error = current[error.argmin()], error.min()
            alive = (-promise > _TOLERANCE * error) & (error + 300 * promise < best_error)
            if not alive.any():
                break
            current, curve, jacobian, error, damping = (
                part[alive] for part in (current, curve, jacobian, error, damping)
            )
        return best, float(best_error)

    def _terms(self, shapes: Floats) -> Floats:
        """Starts x the four terms x lags, from each start's frequency and log time constants."""
        t, rates = self.lag_s, np.exp(-shapes[:, 1:, None])
        terms = np.ones((len(shapes), 4, len(t)))
        terms[:, 0] = np.exp(-t * rates[:, 0]) * (np.cos(tau * shapes[:, :1] * t) + self.pedestal)
        terms[:, 1] = np.exp(-t * rates[:, 1])
        terms[:, 2] = np.exp(-np.minimum((t * rates[:, 2]) ** 2, 80))
        return terms

    def _model(self, values: Floats) -> tuple[Floats, Floats]:
        """The curves, and their derivatives as starts x parameters x lags."""
        t, terms, rates = self.lag_s, self._terms(values[:, 4:]), np.exp(-values[:, 5:, None])
        parts = values[:, :4, None] * terms
        jacobian = np.empty((len(values), 8, len(t)))
        jacobian[:, :4] = terms
        jacobian[:, 4] = (
            -tau * t * values[:, :1] * np.exp(-t * rates[:, 0]) * np.sin(tau * values[:, 4:5] * t)
        )
        jacobian[:, 5:7] = parts[:, :2] * t * rates[:, :2]
        jacobian[:, 7] = 2 * parts[:, 2] * (t * rates[:, 2]) ** 2
        return parts.sum(axis=1), jacobian


def _solved(gram: Floats, slope: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """For each problem, the x within the bounds that minimises x'Gx - 2 slope'x, and that minimum."""
    low, high = (
        np.array(np.broadcast_to(bound, slope.shape), dtype=float, order="C") for bound in (low, high)
    )
    x = np.zeros(slope.shape)
    bounded_least_squares(np.ascontiguousarray(gram), np.ascontiguousarray(slope), low, high, x)
    return x, (x * ((gram @ x[..., None])[..., 0] - 2 * slope)).sum(axis=1)


@njit(cache=True, error_model="numpy")
def bounded_least_squares(gram: Floats, slope: Floats, low: Floats, high: Floats, x: Floats) -> None:
    """An active-set solver for many small problems. It starts from `x`, which must lie within the bounds."""
    n = slope.shape[1]
    held, system = np.empty(n), np.empty((n, n + 1))
    for p in range(len(slope)):
        for i in range(n):
            held[i] = 0
        for _ in range(5 * n):
            # The Newton step of the variables that are not held, by Gauss-Jordan elimination.
            for i in range(n):
                system[i, n] = slope[p, i]
                for j in range(n):
                    system[i, n] -= gram[p, i, j] * x[p, j]
                    system[i, j] = gram[p, i, j] if held[j] == 0 else 0.0
                system[i, i] = gram[p, i, i] * (1 + 1e-12) + 1e-14
            for i in range(n):
                if held[i] == 0:
                    for row in range(n):
                        factor = system[row, i] / system[i, i] if row != i else 0.0
                        for j in range(n + 1):
                            system[row, j] -= factor * system[i, j]
            reach, blocker, side = 1.0, -1, 0.0
            for i in range(n):
                if held[i] == 0 and system[i, n] != 0:
                    step = system[i, n] / system[i, i]
                    room = ((high[p, i] if step > 0 else low[p, i]) - x[p, i]) / step
                    if room < reach:
                        reach, blocker, side = room, i, 1.0 if step > 0 else -1.0
            for i in range(n):
                if held[i] == 0:
                    x[p, i] += reach * system[i, n] / system[i, i]
            if blocker >= 0:
                held[blocker] = side
                continue
            # The rows of held variables now hold their pull at the new point. Free the one pulled most inward.
            pull = 1e-12
            for i in range(n):
                if -held[i] * system[i, n] > pull:
                    pull, blocker = -held[i] * system[i, n], i
            if blocker < 0:
                break
            held[blocker] = 0
