"""Accuracy of clock fits on simulated pulses: 100 ppm drift, 5% missing and 5% spurious on each device."""

import time

import numpy as np

from batjoint.analysis.signals.clocks import fit_clock
from batjoint.errors import InputError
from batjoint.simulate.signals.pulses import simulate_pulses

N_RUNS = 100


def main() -> None:
    print("pattern   length  rate Hz  rough offset  fitted  refused  worst error ms  CPU ms per fit")
    for pattern, hint in (
        ("random", False),
        ("regular", True),
        ("cyclic", True),
        ("regular", False),
        ("cyclic", False),
    ):
        for duration_s, rate_hz in ((3600, 30000), (3600, 120), (180, 30000)):
            errors_s, started = [], time.process_time()
            for seed in range(N_RUNS):
                rng = np.random.default_rng(seed)
                truth = simulate_pulses(rng, pattern, duration_s, rng.choice([-100, 100]), rate_hz=rate_hz)
                offset_s = truth.offset_s + rng.uniform(-0.8, 0.8) if hint else None
                try:
                    fit = fit_clock(
                        truth.own_s, truth.reference_s, precision_s=1 / rate_hz, offset_s=offset_s
                    )
                except InputError:
                    continue
                errors_s.append(
                    np.abs(fit.clock(truth.own_s) - truth.offset_s - truth.scale * truth.own_s).max()
                )
            cpu_ms = (time.process_time() - started) / N_RUNS * 1000
            print(
                f"{pattern:8} {duration_s:5} s {rate_hz:8} {'yes' if hint else 'no':>13} {len(errors_s):7} "
                f"{N_RUNS - len(errors_s):8} {max(errors_s, default=np.nan) * 1000:15.3f} {cpu_ms:15.0f}"
            )


if __name__ == "__main__":
    main()
