"""Verdicts over several maps, and the effects that they could show."""

import numpy as np
import pytest

from batjoint.analysis.place.tries import Tries, detectable_bits, moments


def test_nine_tries_pass_a_twentieth_of_null_units_and_need_no_more_shuffles_than_one():
    rng, tries = np.random.default_rng(0), Tries(1000, 39)
    values = rng.chisquare(np.arange(2, 11)[:, None, None], (9, 1000, 40))
    values[0, :100, 0] += 100
    values[..., 1:].sort()
    scores = [np.array([tries.add(unit, row) for unit, row in enumerate(one)]) for one in values]
    passes = np.min([tries.p_value(score) for score in scores], axis=0) <= 0.05
    assert passes[:100].all() and passes[100:].mean() == pytest.approx(0.05, abs=0.02)


def test_a_field_of_the_detectable_information_passes_four_times_in_five():
    rng, n_bins, n_spikes = np.random.default_rng(1), 10, 400

    def bits(shares):
        return (shares * np.log2(np.maximum(shares, 1e-12) * n_bins)).sum(axis=-1)

    null = bits(rng.multinomial(n_spikes, np.full(n_bins, 1 / n_bins), 4000) / n_spikes)
    fields = (1 + np.linspace(0, 1, 500)[:, None] * np.linspace(-1, 1, n_bins)) / n_bins
    field = fields[np.searchsorted(bits(fields), detectable_bits(np.array(moments(null)), 0, 0.05))]
    found = bits(rng.multinomial(n_spikes, field, 2000) / n_spikes) > np.quantile(null, 0.95)
    assert found.mean() == pytest.approx(0.8, abs=0.04)
