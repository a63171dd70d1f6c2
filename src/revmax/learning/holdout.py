"""A fitted model on items that it has not seen.

Nothing here looks ahead: at each moment an item's popularity is estimated from its past alone. So
the likelihood is that of a true forecast, and models with and without influence compare fairly.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from revmax.core.arrays import Floats, Ints
from revmax.learning.attribution import Attribution, attribute
from revmax.learning.background import segments_of
from revmax.learning.chain import Posterior, arrived, exposures
from revmax.learning.evidence import running_total
from revmax.learning.timeline import Timeline, position_of

_PASSES = 3  # between popularity and the background's shares; a fourth changes nothing visible
_MOST_TRIALS = 2_000_000  # in the calibration, for which they are listed one by one
_GROUPS = 8  # of exposed users, each with about as many actions to expect


@dataclass(frozen=True)
class Group:
    """Exposed users whose prospects looked alike when their first lead acted."""

    exposed: int
    forecast: float
    acted: int


class Forecaster:
    def __init__(self, log: Timeline, fit: Posterior) -> None:
        self._log, self._fit, self._delays = log, fit, fit.delays.mean(axis=0)
        self._segments = segments = segments_of(log, fit.steps, run=1)
        self._rates = -np.log1p(-fit.probabilities)
        # For an item whose topic is not known.
        self._rate, self._activity = (
            np.einsum("ij,j->i", table, fit.shares) for table in (self._rates, fit.activity)
        )
        everyone, later = np.full(log.n_items, self._activity.sum()), segments.steps > 0
        usual = fit.profile[segments.steps] + ~later / everyone[0]
        self._popularity = usual
        for _ in range(_PASSES):
            found = self._attribute(self._rate, self._activity)
            expected = usual * segments.at_risk(everyone, self._activity[log.users], found.waits)
            counts, expected = (
                segments.earlier(later * of) + fit.appeal_shape
                for of in (segments.total(found.own_shares), expected)
            )
            self._popularity = usual * counts / expected

    def likelihoods(self) -> Floats:
        """Each item's log-likelihood."""
        log, by_topic = self._log, []
        for rate, activity in zip(self._rates.T, self._fit.activity.T, strict=True):
            found = self._attribute(rate, activity)
            integrals = self._segments.integrals(self._popularity, found.waits)
            rates = np.ascontiguousarray(rate[:, None])
            exposed = exposures(log, rates, self._delays, found, activity[:, None], *integrals)
            by_topic.append(np.add.reduceat(found.log_rates, log.item_starts[:-1]) - exposed[:, 0])
        return logsumexp(by_topic, axis=0, b=self._fit.shares[:, None])

    def calibration(self) -> list[Group]:
        """From the tick after a user's first lead, its rates are summed until it acts."""
        log, segments, users = self._log, self._segments, self._log.graph.n_users
        leads, edges = self._trials()
        items = log.by_action(np.arange(log.n_items))
        keys = items[leads] * users + log.graph.targets()[edges]
        keys, firsts, cases = np.unique(keys, return_index=True, return_inverse=True)
        own_keys = items * users + log.users
        order = np.argsort(own_keys)
        own = order[np.searchsorted(own_keys, keys, sorter=order).clip(max=len(order) - 1)]
        acts, first = own_keys[own] == keys, leads[firsts]
        exposed = ~acts | (log.ages[own] > log.ages[first])

        waits = self._attribute(self._rate, self._activity).waits
        stops = np.where(acts, log.ages[own] + waits[own], log.ends[keys // users])
        reached = arrived(position_of(stops[cases] - log.ages[leads], log.bins), self._delays)
        reached -= self._delays[0] * (log.ages[leads] == log.ages[first][cases])
        activity = self._activity[keys % users]
        ahead = segments.integrals(self._popularity, np.ones_like(waits))[1]
        spared = segments.integrals(self._popularity, waits)[1]
        forecast = np.bincount(cases, self._rate[edges] * reached)
        forecast += activity * (ahead[first] - acts * spared[own])

        typical = np.median(ahead[first]) if len(first) else 0
        prospects = (self._rate[edges[firsts]] + activity * typical)[exposed]
        order = np.argsort(prospects, kind="stable")
        running = np.cumsum(prospects[order])
        groups = np.empty(len(order), np.int64)
        groups[order] = (running - prospects[order]) * _GROUPS / running[-1:]
        sums = (np.bincount(groups, of) for of in (None, forecast[exposed], acts[exposed]))
        return [Group(int(n), float(f), int(a)) for n, f, a in zip(*sums, strict=True) if n]

    def _attribute(self, rate: Floats, activity: Floats) -> Attribution:
        log, rates = self._log, np.ascontiguousarray(rate[:, None])
        own = activity[log.users] * self._popularity[self._segments.of_action]
        topics = np.zeros(log.n_items, np.int64)
        return attribute(log, topics, rates, self._delays, own, np.zeros(len(own)))

    def _trials(self) -> tuple[Ints, Ints]:
        """Each action with each edge out of its user, on evenly spaced items."""
        log, degrees = self._log, self._log.graph.out_degrees()
        counts = degrees[log.users]
        counts *= log.by_action(np.arange(log.n_items) % (1 + counts.sum() // _MOST_TRIALS) == 0)
        leads = np.repeat(np.arange(len(counts)), counts)
        places = (running_total(degrees)[log.users] - running_total(counts)[:-1])[leads]
        return leads, np.argsort(log.graph.sources, kind="stable")[places + np.arange(len(leads))]
