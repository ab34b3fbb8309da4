"""1,000 shuffles of smoothed rate maps, for 100 units and 40 minutes, beside pynapple. Simulated data."""

import time

import numpy as np
import pynapple as nap
from scipy.ndimage import gaussian_filter

from batjoint.analysis.behaviour.flight_samples import sample_flights
from batjoint.analysis.behaviour.flights import FlightParams, flight_track, segment_track, spans
from batjoint.analysis.place.rate_maps import RateMapParams, map_cells
from batjoint.simulate.place import flyway as sim
from batjoint.timeseries import Track

N_TIMED = 20  # of pynapple's shuffles; each costs the same, so the rest are scaled up
PARAMS = RateMapParams()


def with_batjoint(track, flights, trains):
    samples = sample_flights(track, flights, PARAMS.bin_m)
    rngs = [np.random.default_rng(unit) for unit in range(len(trains))]
    cells = map_cells(samples, [samples.locate(train) for train in trains], "xy", 0, rngs, PARAMS)[1]
    assert cells.p_value.notna().all()
    return cells.information_bits.to_numpy()


def with_pynapple(track: Track, flights, trains, n_shuffles):
    """The same test: flights laid end to end, rigid shifts round that ring, counts and time smoothed apart."""
    flown = spans(flights)
    ring, inside = nap.IntervalSet(0, flown.total_s), flown.contains(track.time_s)
    position = nap.TsdFrame(
        flown.elapsed(track.time_s[inside]), track.position_m[inside, :2], time_support=ring
    )
    spikes = {unit: nap.Ts(flown.elapsed(t[flown.contains(t)])) for unit, t in enumerate(trains)}
    units = nap.TsGroup(spikes, time_support=ring)
    edges = [np.arange(np.floor(np.nanmin(v) * 10), np.nanmax(v) * 10 + 1) / 10 for v in position.values.T]

    def information(group):
        curves = nap.compute_tuning_curves(group, position, edges, fs=1 / track.step_s, return_counts=True)
        time_s = curves.attrs["occupancy"] * track.step_s
        kept_s = np.where(time_s >= PARAMS.min_occupancy_s, time_s, 0)
        counts, smooth_s = (
            gaussian_filter(v, 1.5, mode="constant", axes=(-2, -1)) for v in (curves.values, time_s)
        )
        curves.values = np.where(kept_s > 0, counts / smooth_s, np.nan)
        curves.attrs["occupancy"] = kept_s
        rates = np.nansum(curves.values * kept_s, axis=(1, 2)) / kept_s.sum()
        return nap.compute_mutual_information(curves, rates)["bits/spike"].to_numpy()

    observed, started = information(units), time.process_time()
    for _ in range(n_shuffles):
        information(nap.shift_timestamps(units, min_shift=5, max_shift=flown.total_s - 5, mode="wrap"))
    return observed, time.process_time() - started


def main():
    rng = np.random.default_rng(0)
    flyway = sim.simulate_flyway(rng, 2400, sim.EPOCHS[:1], rest_s=(6, 14))
    trains = [sim.fire(rng, flyway, cell) for cell in sim.draw_cells(rng, {"stable": 70, "untuned": 30})]
    params = FlightParams(min_speed_mps=0.2)
    track = flight_track(flyway.markers(rng), params)
    flights = segment_track(track, params)[0]
    n_spikes = sum(spans(flights).contains(train).sum() for train in trains)
    print(f"{len(flights)} flights, {n_spikes} spikes in flight")

    with_batjoint(track, flights, trains[:1])
    started = time.process_time()
    ours = with_batjoint(track, flights, trains)
    ours_s = time.process_time() - started
    with_pynapple(track, flights, trains[:2], 1)
    theirs, theirs_s = with_pynapple(track, flights, trains, N_TIMED)
    theirs_s *= PARAMS.n_shuffles / N_TIMED
    print(f"information, smoothed: largest difference {np.abs(ours - theirs).max():.3f} bits")
    print(
        f"batjoint {ours_s:.2f} s; pynapple {nap.__version__} {theirs_s:.0f} s (scaled from {N_TIMED} shuffles)"
    )
    print(f"ratio {theirs_s / ours_s:.0f}")


if __name__ == "__main__":
    main()
