"""The posterior of the whole model, by Gibbs sampling.

User v, who has not yet acted on item i of topic z, does so at the rate

    a_vz · b_i(t)  +  Σ_u λ_uvz · f(t − t_u)      over the users u whom v follows and who have acted

A sweep draws each action's cause, and then, given the causes, the delays f, the edges' rates λ,
the background a·b, and each item's topic.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from revmax.core.arrays import Floats, Ints
from revmax.learning.attribution import BACKGROUND, Attribution, attribute, tally
from revmax.learning.background import Background
from revmax.learning.em import LEAST, sum_rows
from revmax.learning.influence import Influence
from revmax.learning.timeline import Timeline

_DELAY_PRIOR = 0.2  # imagined actions in each bin; below 1, a bin without influence stays empty
_BARELY_SEEN = 0.02  # of the most exposure; a bin with less, as from a stray date, counts little
_WATCHED, _STEADY = 5, 0.002  # sweeps, and the move in the share of influence that chance can make
_TOPIC_PRIOR = 1.0  # imagined items of each topic
_TOPIC_EVERY = 3  # sweeps; topics cost most to draw, and change least
_SETTLED = 0.999  # an item's mean chance of its likeliest topic; above it they are drawn less often


class Length(NamedTuple):
    """The sweeps that are dropped, those that are averaged, and how many of those are stored.

    While the share of influence still moves, more are dropped, up to `most_dropped`.
    """

    dropped: int
    averaged: int
    stored: int = 0
    most_dropped: int = 0


@dataclass(frozen=True, eq=False)
class Posterior:
    """Means over the sweeps, unless said otherwise."""

    probabilities: Floats
    """A row an edge and a column a topic."""
    trials: Floats
    """Each edge's exposure."""
    activity: Floats
    """Each topic's adds up to 1."""
    shares: Floats
    mixes: Floats
    alone: Floats
    """The share of the actions that came after an item's launch, and that no lead caused."""
    caused: Floats
    """The share of the actions that a lead caused, for each bin of delays."""
    steps: Ints
    """The ages at which the profile steps."""
    profile: Floats
    appeal_shape: float
    """These two are for forecasts, from the last sweep."""
    delays: Floats
    """Each bin's share, with a row for each averaged sweep."""
    influenced: Floats
    """The share of the actions that a lead caused, in each averaged sweep."""
    totals: np.ndarray
    """For each stored sweep, the probabilities out of and into each user, for each topic."""
    objective: list[float]
    """The log-likelihood in every sweep."""


def sample(
    log: Timeline,
    influence: Influence,
    topics: Ints,
    length: Length,
    rng: np.random.Generator,
    advance: Callable[[int], None],
) -> Posterior:
    """`topics` holds each item's first topic."""
    chain, graph = _Chain(log, influence, topics, rng), log.graph
    sums: dict[str, Floats] = defaultdict(lambda: np.zeros(()))
    delays, influenced, objective = [], [], []
    totals = np.empty((length.stored, 2, *chain.background.activity.shape), np.float32)
    stored = np.linspace(length.averaged - 1, 0, length.stored).round().tolist()

    def take_sweep() -> float:
        chain.sweep()
        objective.append(chain.likelihood)
        advance(1)
        return 1 - chain.own_shares.mean()

    shares = [take_sweep() for _ in range(length.dropped)]
    while len(shares) < length.most_dropped and np.ptp(shares[-_WATCHED:]) > _STEADY:
        shares.append(take_sweep())
    for sweep in range(length.averaged):
        influenced.append(take_sweep())
        for name, value in chain.figures().items():
            sums[name] = sums[name] + value
        delays.append(chain.delays)
        if sweep in stored:
            drawn = -np.expm1(-influence.rates)
            for side, users in enumerate((graph.sources, graph.targets())):
                totals[stored.index(sweep), side] = sum_rows(drawn, users, graph.n_users)
    means = {name: total / length.averaged for name, total in sums.items()}
    means["probabilities"] = means["probabilities"].clip(LEAST, 1 - LEAST)
    profile, appeal_shape = chain.background.without_bursts()
    return Posterior(
        **means,
        profile=profile,
        appeal_shape=appeal_shape,
        steps=chain.background.steps,
        delays=np.array(delays),
        influenced=np.array(influenced),
        totals=totals,
        objective=objective,
    )


class _Chain:
    def __init__(
        self, log: Timeline, influence: Influence, topics: Ints, rng: np.random.Generator
    ) -> None:
        self.log, self.influence, self.rng = log, influence, rng
        self.count = count = influence.rates.shape[1]
        self.background = Background(log, count)
        self.delays = np.full(len(log.bins) - 1, 1 / (len(log.bins) - 1))
        self.mixes, self._until_topics = np.eye(count)[topics], _TOPIC_EVERY
        self._assign(topics)

    def _assign(self, topics: Ints) -> None:
        self.topics, self.cells = topics, self.log.users * self.count + self.log.by_action(topics)
        items = np.bincount(topics, minlength=self.count) + _TOPIC_PRIOR
        self.shares = items / items.sum()

    def sweep(self) -> None:
        log, rng, background, rates = self.log, self.rng, self.background, self.influence.rates
        own = background.activity.take(self.cells)
        own *= background.popularity[background.segments.of_action]
        found = attribute(log, self.topics, rates, self.delays, own, rng.random(len(own)))
        seen = tally(log, self.topics, rates, self.delays, found)
        self.own_shares, self.seen = found.own_shares, seen
        self.influence.draw(seen, rng)
        prior = _DELAY_PRIOR * len(self.delays) + _BARELY_SEEN * seen.bin_exposure.max()
        delays = rng.standard_gamma(seen.bin_counts + _DELAY_PRIOR) / (seen.bin_exposure + prior)
        exposed = (seen.bin_exposure * self.delays).sum()
        self.delays = delays / delays.sum()
        is_own = (found.causes == BACKGROUND).astype(float)
        exposed += background.draw(self.cells, self.topics, is_own, found.waits, rng)
        self.likelihood = float(found.log_rates.sum() - exposed)
        self._until_topics -= 1
        if not self._until_topics and self.count > 1:
            self._draw_topics(found)
            is_settled = self.mixes.max(axis=1).mean() > _SETTLED
            self._until_topics = _TOPIC_EVERY * (4 if is_settled else 1)

    def _draw_topics(self, found: Attribution) -> None:
        """An item's own actions are left out of its topic's rates, or they would hold it there."""
        log, background = self.log, self.background
        (rates, by_edge), (activity, by_user) = self.influence.predictive(), background.predictive()
        whole, after = background.segments.integrals(background.popularity, found.waits)
        fits = np.log(self.shares) - exposures(
            log, rates, self.delays, found, activity, whole, after
        )
        causes, led = log.users + len(rates), found.causes != BACKGROUND
        causes[led] = log.edges[found.causes[led]]
        logs = np.log(np.vstack([rates, activity]))
        fits += _by_item(np.ones(len(causes)), causes, log.item_starts, logs)
        own = np.log(np.vstack([by_edge, by_user])[causes, log.by_action(self.topics)])
        fits[np.arange(log.n_items), self.topics] += np.add.reduceat(own, log.item_starts[:-1])
        self.mixes = np.exp(np.maximum(fits - fits.max(axis=1, keepdims=True), -200))
        self.mixes /= self.mixes.sum(axis=1, keepdims=True)
        self._assign(np.argmax(fits + self.rng.gumbel(size=fits.shape), axis=1))

    def figures(self) -> dict[str, Floats]:
        activity = self.background.activity
        return {
            "probabilities": self.influence.probabilities(),
            "trials": np.einsum("ez->e", self.seen.edge_exposure),
            "alone": np.array(self.own_shares.sum(where=self.log.ages > 0) / len(self.cells)),
            "caused": self.seen.bin_counts / len(self.cells),
            "activity": activity / activity.sum(axis=0),
            "shares": self.shares,
            "mixes": self.mixes,
        }


def arrived(positions: Floats, delays: Floats) -> Floats:
    """The share of the delays that are over at each position."""
    return np.interp(positions, np.arange(len(delays) + 1), np.r_[0, np.cumsum(delays)])


def exposures(
    log: Timeline,
    rates: Floats,
    delays: Floats,
    found: Attribution,
    activity: Floats,
    whole: Floats,
    after: Floats,
) -> Floats:
    """All rates summed over all users' waiting, for each item and topic.

    `whole` and `after` are the popularity's integrals.
    """
    sent = arrived(log.horizons, delays)
    spared = sent[log.leads] - arrived(found.reached, delays)
    sender_rates = sum_rows(rates, log.graph.sources, log.graph.n_users)
    return (
        _by_item(sent, log.users, log.item_starts, sender_rates)
        - _by_item(spared, log.edges, log.pair_starts[log.item_starts], rates)
        + np.outer(whole, activity.sum(axis=0))
        - _by_item(after, log.users, log.item_starts, activity)
    )


def _by_item(weights: Floats, rows: np.ndarray, starts: Ints, table: Floats) -> Floats:
    return sparse.csr_array((weights, rows, starts), shape=(len(starts) - 1, len(table))) @ table
