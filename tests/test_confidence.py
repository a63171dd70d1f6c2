"""The confidence bounds against exact tails."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from revmax.estimation.confidence import (
    deviation,
    gamma_quantile,
    mean_count_at_least,
    rate_at_least,
    rate_at_most,
)

DELTAS = st.sampled_from([0.4, 0.05, 1e-3, 1e-9])


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.integers(1, 10**9), st.floats(0, 1), DELTAS)
def test_rate_bounds_are_never_inside_the_exact_binomial_ones(trials, share, delta):
    hits = int(share * trials)
    high, low = rate_at_most(hits, trials, delta), rate_at_least(hits, trials, delta)
    assert high == 1 or stats.binom.cdf(hits, trials, high) <= delta * (1 + 1e-6)
    assert low == 0 or stats.binom.sf(hits - 1, trials, low) <= delta * (1 + 1e-6)


def test_rate_bounds_waste_almost_nothing():
    exact = stats.beta.isf(1e-4, 10_001, 990_000)
    assert rate_at_most(10_000, 1_000_000, 1e-4) - 0.01 == pytest.approx(exact - 0.01, rel=0.01)


@settings(derandomize=True, deadline=None)
@given(st.lists(st.floats(0, 1), min_size=1, max_size=40), DELTAS)
def test_rate_bounds_hold_for_unequal_chances(chances, delta):
    law = np.ones(1)
    for chance in chances:
        law = np.convolve(law, [1 - chance, chance])
    hits, mean = np.arange(len(law)), np.mean(chances)
    assert law[rate_at_most(hits, len(chances), delta) < mean].sum() <= delta
    assert law[rate_at_least(hits, len(chances), delta) > mean + 1e-12].sum() <= delta
    assert law[mean_count_at_least(hits, delta) > sum(chances) + 1e-12].sum() <= delta


@pytest.mark.parametrize("chance", [0.0005, 0.003, 0.02, 0.3])
@pytest.mark.parametrize("guess", [0.1, 100, 1e5])
def test_deviation_allows_for_a_rare_huge_cascade_whatever_the_pilot_said(chance, guess):
    count, centre, huge, delta = 500, 2.0, 1000.0, 0.1
    shares = np.arange(count + 1) / count
    means = 1 + shares * (huge - 1)
    squares = shares * (huge - centre) ** 2 + (1 - shares) * (1 - centre) ** 2
    law, truth = stats.binom.pmf(np.arange(count + 1), count, chance), 1 + chance * (huge - 1)
    sample = [count], squares[None], np.full((1, 1), guess)
    above = deviation(*sample, np.full((1, 1), huge - centre), delta)
    below = deviation(*sample, np.full((1, 1), centre - 1), delta)
    assert law[means + above < truth].sum() <= delta
    assert law[means - below > truth].sum() <= delta


@pytest.mark.parametrize("shape", [1, 5, 400])
@pytest.mark.parametrize("delta", [0.3, 1e-12])
def test_the_gamma_quantile_is_scipys(shape, delta):
    exact = stats.gamma.isf(delta, shape)
    assert exact <= gamma_quantile(shape, np.log(delta)) <= exact * (1 + 1e-6)
