"""The factors of which rates are products, each with a prior that is itself learned.

A factor's cell is seen through a count, which is Poisson with the mean `expected` times the cell's
value. `draw` takes one step of a Markov chain on the values and on their prior.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import gammainc, gammaincinv, gammaln

from revmax.core.arrays import Floats, Ints
from revmax.core.graph import Graph
from revmax.runtime.compiling import kernel

TINY = 1e-30
"""No factor is smaller, so that products of several stay above 0."""
_SHAPES = np.exp(np.linspace(-4, 8, 151))  # from nearly all cells at 0 to all cells alike
_SHAPE_PRIOR = -0.5 * ((np.log(_SHAPES) - 1) / 2) ** 2  # it matters only in a tiny log
_QUANTILES = 2048  # they hold over 99% of the variance for shapes from 0.1
_SMALL = 16  # counts up to this are drawn as sums
_MULTIPLIER, _INCREMENT = np.uint64(6364136223846793005), np.uint64(1442695040888963407)
"""Knuth's congruential generator, of which only the upper half is used."""
_SHAPE_EVERY = 3  # draws; a shape costs as much to draw as all its values
_CLASS_BITS = 49  # a float's bits above these tell it to an eighth of a doubling
_FREEDOM = 6  # of the t distribution that proposes weights; its tails must be the heavier
_NEWTON_STEPS = 30  # three are usual


def sums(cells: np.ndarray, values: Floats, size: int) -> Floats:
    return np.asarray(np.bincount(cells, values, size), float)


class GammaFactor:
    """Cells that are gamma distributed with mean 1. The larger the shape, the more alike."""

    def __init__(self, size: int | tuple[int, int]) -> None:
        self.values: Floats = np.ones(size)
        self.shape, self._draws = 1.0, 0

    def draw(
        self, counts: Floats, expected: Floats, rng: np.random.Generator, shape: float | None = None
    ) -> Floats:
        """The shape is drawn too, unless it is given."""
        self._draws, self._seen = self._draws + 1, (counts, expected)
        if shape is None and self._draws % _SHAPE_EVERY == 1:
            fits = shape_likelihoods(counts.ravel(), expected.ravel()) + _SHAPE_PRIOR
            shape = float(_SHAPES[np.argmax(fits + rng.gumbel(size=len(fits)))])
        self.shape = shape = shape or self.shape
        if counts.size > 2 * _QUANTILES:
            values, table = np.empty(counts.shape), _quantiles(shape)
            stream = np.uint64(rng.integers(2**63))
            _draw_small(counts.ravel(), expected.ravel(), shape, table, stream, values.ravel())
            large = np.flatnonzero(counts > _SMALL)
            drawn = rng.standard_gamma(counts.take(large) + shape)
            values.put(large, drawn / (expected.take(large) + shape))
        else:
            values = rng.standard_gamma(counts + shape) / (expected + shape)
        self.values = np.maximum(values, TINY, out=values)
        return self.values

    def predictive(self) -> tuple[Floats, Floats]:
        """Each cell's mean given the last counts, and the factor on it without one of them."""
        counts, expected = self._seen
        return (counts + self.shape) / (expected + self.shape), 1 - (counts > 0) / (
            counts + self.shape
        )


@lru_cache(len(_SHAPES))
def _quantiles(shape: float) -> Floats:
    """Equally likely values of a gamma variable: its mean between each two quantiles."""
    cuts = gammaincinv(shape, np.linspace(0, 1, _QUANTILES + 1))
    return np.diff(gammainc(shape + 1, cuts)) * shape * _QUANTILES


@kernel
def _draw_small(
    counts: Floats, expected: Floats, shape: float, table: Floats, state: np.uint64, values: Floats
) -> None:
    """A value from the table, plus an exponential one for each count: several times as fast."""
    for cell in range(len(counts)):
        state = state * _MULTIPLIER + _INCREMENT
        value = table[((state >> np.uint64(32)) * np.uint64(len(table))) >> np.uint64(32)]
        if 0 < counts[cell] <= _SMALL:
            product = 1.0
            for _ in range(int(counts[cell])):
                state = state * _MULTIPLIER + _INCREMENT
                product *= ((state >> np.uint64(32)) + 0.5) / 2.0**32
            value -= math.log(product)
        values[cell] = value / (expected[cell] + shape)


def likeliest_shape(counts: Floats, expected: Floats) -> float:
    return float(_SHAPES[np.argmax(shape_likelihoods(counts, expected) + _SHAPE_PRIOR)])


def shape_likelihoods(counts: Floats, expected: Floats) -> Floats:
    """The negative binomial's for each shape, but for a constant. Like cells are taken together."""
    classes, by_count = np.zeros((1 << (63 - _CLASS_BITS), 3)), np.zeros(int(counts.max()) + 1)
    _classify(counts, expected, np.abs(expected).view(np.int64), classes, by_count)
    cells, total, means = classes[classes[:, 2] > 1e-3].T
    seen, shapes = np.flatnonzero(by_count), _SHAPES[:, None]
    rising = gammaln(shapes + seen) - gammaln(shapes) - seen * np.log(shapes)
    falling = (shapes * cells + total) * np.log1p(means / cells / shapes)
    return (rising * by_count[seen]).sum(axis=1) - falling.sum(axis=1)


@kernel
def _classify(
    counts: Floats, expected: Floats, bits: Ints, classes: Floats, by_count: Floats
) -> None:
    for cell in range(len(counts)):
        own = bits[cell] >> _CLASS_BITS
        classes[own, 0] += 1
        classes[own, 1] += counts[cell]
        classes[own, 2] += expected[cell]
        by_count[int(counts[cell])] += 1


class Power:
    """A learned power of a known quantity, given by its logarithm."""

    def __init__(self) -> None:
        self.power = 0.0

    def draw(
        self, logs: Floats, counts: Floats, expected: Floats, rng: np.random.Generator
    ) -> Floats:
        """One Newton step and its noise, with a standard normal prior. The total is left free."""
        means = expected * np.exp(self.power * logs)
        means *= counts.sum() / (means.sum() + TINY)
        centred = logs - (means * logs).sum() / (means.sum() + TINY)
        precision = (means * centred**2).sum() + 1
        step = ((counts * centred).sum() - self.power) / precision
        self.power += float(np.clip(step, -0.5, 0.5) + rng.standard_normal() / np.sqrt(precision))
        return np.exp(self.power * logs)


class UserFactor:
    """A log-normal value for each user, about a power of its numbers of followers and followed.

    The weights and the deviation are drawn twice: given the values, which mixes well where counts
    are large, and given the standardized residuals, which does where they are small (Yu and Meng).
    """

    def __init__(self, graph: Graph, usual: float, doubt: float) -> None:
        """Beforehand, the typical value is `usual`, give or take `doubt` in its logarithm."""
        degrees = np.log(np.maximum([np.diff(graph.starts), graph.out_degrees()], 1))
        degrees -= degrees.mean(axis=1, keepdims=True)
        self._features = np.vstack([np.ones(graph.n_users), degrees])
        # The last weight is the deviation. It and the powers are of the order of 1.
        self._prior_mean = np.array([np.log(usual), 0, 0, 0])
        self._prior_precision = np.array([doubt**-2, 1, 1, 1])
        self._weights = self._prior_mean + np.array([0, 0, 0, 0.7])
        self._logs = np.full(graph.n_users, np.log(usual))
        self.values: Floats = np.exp(self._logs)
        self._is_new = True

    def draw(self, counts: Floats, expected: Floats, rng: np.random.Generator) -> Floats:
        self._draw_values(counts, expected, rng)
        self._draw_given_values(rng)
        self._draw_given_residuals(counts, expected, rng)
        self.values = np.maximum(_exp(self._logs), TINY)
        return self.values

    def _centres(self) -> Floats:
        return np.einsum("j,ji->i", self._weights[:-1], self._features)

    def _draw_values(self, counts: Floats, expected: Floats, rng: np.random.Generator) -> None:
        """Metropolis-Hastings, with a logistic proposal about each value's mode."""
        centres, precision = self._centres(), self._weights[-1] ** -2
        # From above the mode, Newton's steps can't overshoot.
        likeliest = np.log((counts + TINY) / (expected + TINY))
        modes = np.maximum(np.minimum(centres + counts / precision, likeliest), centres)
        for _ in range(4):
            means = expected * _exp(modes)
            modes += (counts - means - precision * (modes - centres)) / (means + precision)
        scales = 0.6 / np.sqrt(means + precision)

        def merit(logs: Floats) -> Floats:
            away = np.abs(logs - modes) / scales
            fit = counts * logs - expected * _exp(logs) - precision / 2 * (logs - centres) ** 2
            return fit + away + 2 * np.log1p(np.exp(-away))

        offers = modes + scales * rng.logistic(size=len(modes))
        taken = merit(offers) - merit(self._logs) > -rng.standard_exponential(len(modes))
        self._logs = np.where(taken | self._is_new, offers, self._logs)
        self._is_new = False

    def _draw_given_values(self, rng: np.random.Generator) -> None:
        features, deviation = self._features, self._weights[-1]
        prior = self._prior_precision[:-1]
        precision = np.einsum("ji,ki->jk", features, features) / deviation**2 + np.diag(prior)
        pull = np.einsum("ji,i->j", features, self._logs) / deviation**2
        mean = np.linalg.solve(precision, pull + prior * self._prior_mean[:-1])
        self._weights[:-1] = mean + _noise(precision, rng)
        squares = np.square(self._logs - self._centres()).sum()
        offer = np.sqrt(squares / rng.chisquare(len(self._logs) - 1))
        if (deviation**2 - offer**2) / 2 > -rng.standard_exponential():
            self._weights[-1] = offer

    def _draw_given_residuals(
        self, counts: Floats, expected: Floats, rng: np.random.Generator
    ) -> None:
        """A Poisson regression, by Metropolis-Hastings with a proposal about its mode."""
        design = np.vstack([self._features, (self._logs - self._centres()) / self._weights[-1]])
        totals, prior = np.einsum("ji,i->j", design, counts), self._prior_precision

        def fit(weights: Floats) -> tuple[float, Floats]:
            means = expected * _exp(np.einsum("j,ji->i", weights, design))
            penalty = (prior * (weights - self._prior_mean) ** 2).sum() / 2
            return (totals * weights).sum() - means.sum() - penalty, means

        mode = self._weights
        current, means = fit(mode)
        for _ in range(_NEWTON_STEPS):
            weighted = design * means
            precision = np.einsum("ji,ki->jk", weighted, design) + np.diag(prior)
            slope = totals - weighted.sum(axis=1) - prior * (mode - self._prior_mean)
            step = np.linalg.solve(precision, slope)
            mode = mode + step / max(1, 2 * np.abs(step).max())
            if (step * slope).sum() < 0.1:
                break
            means = fit(mode)[1]

        def rarity(weights: Floats) -> float:
            distance = np.einsum("j,jk,k", weights - mode, precision, weights - mode)
            return (_FREEDOM + len(mode)) / 2 * np.log1p(distance / _FREEDOM)

        offer = mode + _noise(precision, rng) / np.sqrt(rng.chisquare(_FREEDOM) / _FREEDOM)
        gain = fit(offer)[0] + rarity(offer) - current - rarity(self._weights)
        if offer[-1] > 1e-3 and gain > -rng.standard_exponential():
            self._weights, self._logs = offer, np.einsum("j,ji->i", offer, design)


def _exp(logs: Floats) -> Floats:
    """Held where products of several stay finite."""
    return np.exp(np.minimum(logs, -math.log(TINY)))


def _noise(precision: Floats, rng: np.random.Generator) -> Floats:
    return np.linalg.solve(np.linalg.cholesky(precision).T, rng.standard_normal(len(precision)))
