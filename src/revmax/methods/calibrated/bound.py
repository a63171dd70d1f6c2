"""An upper bound on the optimum by weak duality. docs/proofs.md has the proof.

For any β_i and t_R in [0, 1] and γ_i ≥ 0, except with probability δ,

    OPT ≤ Σ_i [β_i·B_i + γ_i·max_seeds_i + (1−β_i)·(Δ_i + w_i·Σ_R (1−t_R))] + Σ_u ν(u)
    ν(u) = max(0, max_i [(1−β_i)·w_i·Σ_{R∋u} t_R − β_i·c_i(u) − γ_i])

This file evaluates that as written. How good the multipliers are is up to `dual.py`.
"""

from dataclasses import dataclass

import numpy as np

from revmax.core.arrays import Floats, Users
from revmax.estimation.confidence import mean_count_at_least, shortfall
from revmax.estimation.ledger import Ledger
from revmax.methods.calibrated.sample import Counts
from revmax.problem.instance import Instance


@dataclass(frozen=True, eq=False)
class Multipliers:
    """β and γ for each advertiser, and what its t_R sum to. Several may share a layer of t_R."""

    betas: Floats
    seats: Floats
    layers: list[int]
    loads: Floats
    """Σ_{R∋u} t_R for each layer and candidate. Another user's is at most its count."""
    slacks: Floats
    """Σ_R (1 − t_R) for each layer."""


class Bound:
    """The bound on one sample. Half of δ pays for the Δ_i, and half for leaving out users."""

    def __init__(
        self, instance: Instance, candidates: Users, counts: list[Counts], ledger: Ledger
    ) -> None:
        self.instance, self.candidates = instance, candidates
        h, n_users = len(instance.advertisers), instance.graph.n_users
        self.counts = [counts[0]] * h
        self._sure_reach: list[np.ndarray] = [np.zeros(0)] * h
        for group, own in zip(instance.groups(), counts, strict=True):
            delta = ledger.spend(f"reaches {group[0]}", ledger.delta / (2 * len(counts)))
            sure = own.weight * mean_count_at_least(own.hits, delta / n_users)
            sure = np.maximum(sure, instance.own_engagement(group[0]))
            for ad in group:
                self.counts[ad], self._sure_reach[ad] = own, sure
        self.values = instance.cpes * [own.weight for own in self.counts]
        """w_i: the revenue that one set stands for."""
        everyone = instance.cpes * [
            n_users if model.audience is None else model.audience.sum() for model in instance.models
        ]
        self.ceilings = np.minimum(instance.budgets, everyone)
        deltas = (ledger.spend(f"shortfall {ad}", ledger.delta / (2 * h)) for ad in range(h))
        self.errors = np.array([*map(shortfall, self.values * self.ceilings, deltas)])
        """Δ_i."""
        self.caps = np.array([ad.max_seeds or 0 for ad in instance.advertisers], float)
        self.kinds = _kinds(instance)

    def costs(self, ad: int) -> Floats:
        """Infinite for a user who can't be in the ad's part of any allocation within the rules."""
        terms, costs = self.instance.advertisers[ad], self.instance.costs[ad]
        fits = costs + terms.cpe * self._sure_reach[ad] <= terms.budget * (1 + 1e-9)
        costs = np.where(fits & (terms.max_seeds != 0), costs, np.inf)
        costs[np.concatenate(self.instance.required)] = np.inf
        own = self.instance.required[ad]
        costs[own] = self.instance.costs[ad][own]
        return costs

    def value(self, multipliers: Multipliers) -> float:
        instance = self.instance
        user_prices = np.zeros(instance.graph.n_users)
        total = ceiling = 0.0
        for kind in self.kinds:
            ad, layer = kind[0], multipliers.layers[kind[0]]
            costs, required = self.costs(ad), instance.required[ad]
            users = np.flatnonzero(costs < np.inf)
            if len(users) == 0:
                continue
            beta, seat = multipliers.betas[ad], multipliers.seats[ad]
            loads = self.counts[ad].hits.astype(float)
            loads[self.candidates] = multipliers.loads[layer]
            worth = (1 - beta) * self.values[ad] * loads[users] - beta * costs[users] - seat
            user_prices[users] = np.maximum(user_prices[users], worth)
            # A required user is hired even at a loss.
            user_prices[required] = worth[np.searchsorted(users, required)]
            unseen = self.errors[ad] + self.values[ad] * multipliers.slacks[layer]
            own = (
                beta * instance.advertisers[ad].budget + seat * self.caps[ad] + (1 - beta) * unseen
            )
            total += len(kind) * own
            ceiling += len(kind) * self.ceilings[ad]
        return float(min(total + user_prices.sum(), ceiling))


def _kinds(instance: Instance) -> list[list[int]]:
    """Advertisers with the same terms, who can have the same multipliers at no loss."""
    kinds: dict[object, list[int]] = {}
    for number, group in enumerate(instance.groups()):
        for ad in group:
            terms = instance.advertisers[ad]
            key = number, id(instance.costs[ad]), terms.budget, terms.cpe, terms.max_seeds
            kinds.setdefault(ad if len(instance.required[ad]) else key, []).append(ad)
    return list(kinds.values())
