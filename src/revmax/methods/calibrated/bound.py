"""An upper bound on the optimum by weak duality. docs/proofs.md has the proof.

For any β_i and t_R in [0, 1] and γ_i ≥ 0, except with probability δ,

    OPT ≤ Σ_i [β_i·B_i + γ_i·max_seeds_i + (1−β_i)·Σ_R w_R·(1−t_R)] + Σ_u ν(u) + Δ(β)
    ν(u) = max(0, max_i [(1−β_i)·Σ_{R∋u} w_R·t_R − β_i·c_i(u) − γ_i])

This file evaluates that as written. How good the multipliers are is up to `dual.py`.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from revmax.core.arrays import Flags, Floats, Words
from revmax.diffusion.model import NOWHERE
from revmax.estimation.confidence import gamma_quantile, mean_count_at_least
from revmax.estimation.ledger import Ledger
from revmax.methods.calibrated.sample import Sample
from revmax.problem.instance import Instance
from revmax.runtime.compiling import bare_kernel, read_only
from revmax.sampling.reverse import Counts

_STAGES = 4
"""The samples that may be mixed: the stored one, the survey, the further counts and the test."""
_FIRST_SHIFT, _SHIFTS = 0.02, 8  # of the odds of β: enough halvings to come within 0.01%


@dataclass(frozen=True, eq=False)
class Multipliers:
    """β and γ for each advertiser, and what its t_R sum to. Several may share a layer of t_R."""

    betas: Floats
    seats: Floats
    layers: list[int]
    loads: Floats
    """Σ_{R∋u} t_R for each layer and candidate. Another user's is at most its count."""
    slacks: Floats
    """Σ_R (1 − t_R) for each layer, without the stopped sets, whose t_R is 0."""


class Bound:
    """A quarter of δ each: leaving out users, steadying, Δ on the stored sets, and on a mixture.

    The budgets may have been picked among `choices` (a logarithm) after the samples were seen.
    """

    def __init__(
        self, instance: Instance, sample: Sample, ledger: Ledger, choices: float = 0.0
    ) -> None:
        self.instance, self.candidates, groups = instance, sample.candidates, instance.groups()
        h, n_users = len(instance.advertisers), instance.graph.n_users
        self._numbers = np.full(n_users, NOWHERE)
        self._numbers[self.candidates] = np.arange(len(self.candidates))
        self._group_of, self._ranks = np.zeros((2, h), np.int64)
        self._sure_reach = []
        for number, (group, own) in enumerate(zip(groups, sample.groups, strict=True)):
            self._group_of[group], self._ranks[group] = number, range(len(group))
            delta = ledger.spend(f"reaches {number}", ledger.delta / (4 * len(groups))) / n_users
            sure = own.stored.weight * mean_count_at_least(own.drawn, delta)
            self._sure_reach.append(np.maximum(sure, instance.own_engagement(group[0])))
        self.counts = [sample.groups[number].stored for number in self._group_of]
        self.values = instance.cpes * [own.weight for own in self.counts]
        """w_i: the revenue that one stored set stands for."""
        everyone = [
            n_users if own.audience is None else own.audience.sum() for own in instance.models
        ]
        self._ceilings = np.minimum(instance.budgets, instance.cpes * everyone)
        self.caps = np.array([ad.max_seeds or 0 for ad in instance.advertisers], float)
        self.kinds = _kinds(instance)
        self._free: Flags = np.ones(n_users, np.bool_)
        self._free[np.concatenate(instance.required)] = False

        self._luck = choices - math.log(ledger.spend("luck", ledger.delta / 4) / (_STAGES * h))

        # Advertisers of one rank are in different groups, so their samples are independent.
        sizes, self._quantiles = np.bincount(self._ranks).tolist(), {}
        for stages in 1, _STAGES:
            log = (
                math.log(ledger.spend(f"shortfall {stages}", ledger.delta / 4) / len(sizes))
                - choices
            )
            known = {size: gamma_quantile(stages * size, log) for size in set(sizes)}
            self._quantiles[stages] = np.array([known[size] for size in sizes])
        shares = (self._quantiles[1] / sizes)[self._ranks]
        self.unseen = np.sqrt(2 * shares * self.values * self._ceilings)
        """About each advertiser's part of Δ, and the revenue that no user's count shows."""
        self.unseen += self.values * [self._uncounted(own) for own in self.counts]

    def costs(self, ad: int) -> Floats:
        """Infinite for a user who can't be in the ad's part of any allocation within the rules."""
        terms, costs = self.instance.advertisers[ad], self.instance.costs[ad]
        fits = self.might_afford(ad) & self._free & (terms.max_seeds != 0)
        fits[self.instance.required[ad]] = True
        return np.where(fits, costs, np.inf)

    def might_afford(self, ad: int) -> Flags:
        """All but the users who are shown to break the budget alone."""
        terms, sure = self.instance.advertisers[ad], self._sure_reach[self._group_of[ad]]
        return self.instance.costs[ad] + terms.cpe * sure <= terms.budget * (1 + 1e-9)

    def weights(self, ad: int, counted: list[Counts], favour: float) -> tuple[float, float, Counts]:
        """w_R of a stored set and of a counted one, if the first is `favour` times the second."""
        stored, more = self.counts[ad], counted[self._group_of[ad]]
        light = self.instance.cpes[ad] * stored.scale / (favour * stored.sets + more.sets)
        return self.values[ad] - light * more.sets / stored.sets, light * bool(more.sets), more

    def least(self, multipliers: Multipliers, counted: list[Counts], favour: float) -> float:
        """The bound on a mixture with each group's `counted` sets, at the best shift of all β.

        The dual doesn't see the users off the shortlist, who may call for higher ones.
        """
        fitting = {
            ad: np.packbits(self.costs(ad) < np.inf, bitorder="little") for ad, *_ in self.kinds
        }
        odds = multipliers.betas / (1 - multipliers.betas)

        def value(shift: float) -> float:
            shifted = replace(multipliers, betas=1 - 1 / (1 + odds * math.exp(shift)))
            return self._value(shifted, counted, favour, fitting)

        lowest, centre, step = value(0), 0.0, _FIRST_SHIFT
        for _ in range(_SHIFTS):
            if (found := value(centre + step)) < lowest:
                lowest, centre, step = found, centre + step, 2 * step
            else:
                step /= -1.5
        return lowest

    def _uncounted(self, counts: Counts) -> float:
        """The sets that were stopped, and the most that steadying took from an advertiser."""
        return counts.stopped + self._luck * counts.leeway

    def _value(
        self,
        multipliers: Multipliers,
        counted: list[Counts],
        favour: float,
        fitting: dict[int, np.ndarray],
    ) -> float:
        instance, keep = self.instance, 1 - multipliers.betas
        user_prices, variances = np.zeros(instance.graph.n_users), np.zeros(len(keep))
        total = ceiling = 0.0
        for kind in self.kinds:
            ad, layer = kind[0], multipliers.layers[kind[0]]
            if not fitting[ad].any():
                continue
            terms, stored = instance.advertisers[ad], self.counts[ad]
            heavy, light, more = self.weights(ad, counted, favour)
            beta, seat = multipliers.betas[ad], multipliers.seats[ad]
            user_prices[instance.required[ad]] = -np.inf  # they are hired even at a loss
            counts = read_only(stored.hits), read_only(more.hits if more.sets else stored.hits)
            arrays = (
                fitting[ad],
                self._numbers,
                multipliers.loads[layer],
                read_only(instance.costs[ad]),
            )
            weights = keep[ad] * heavy, keep[ad] * light
            _raise_prices(*arrays, *counts, *weights, beta, seat, user_prices)
            slack = heavy * (multipliers.slacks[layer] + self._uncounted(stored))
            slack += light * self._uncounted(more)
            total += len(kind) * (beta * terms.budget + seat * self.caps[ad] + keep[ad] * slack)
            ceiling += len(kind) * self._ceilings[ad]
            squares = heavy**2 * stored.sets + light**2 * more.sets
            variances[kind] = (
                keep[ad] ** 2 * self._ceilings[ad] * squares / (terms.cpe * stored.scale or 1)
            )
        quantiles = self._quantiles[1 if favour == math.inf else _STAGES]
        shortfall = np.sqrt(2 * quantiles * np.bincount(self._ranks, variances)).sum()
        return float(min(total + user_prices.sum() + shortfall, ceiling))


@bare_kernel
def _raise_prices(
    fitting: np.ndarray,
    numbers: Words,
    loads: Floats,
    costs: Floats,
    stored: np.ndarray,
    counted: np.ndarray,
    heavy: float,
    light: float,
    beta: float,
    seat: float,
    prices: Floats,
) -> None:
    """Raise ν to one advertiser's term, for the users who have a bit in `fitting`."""
    for user in range(len(prices)):
        if fitting[user >> 3] >> (user & 7) & 1:
            load = stored[user] if numbers[user] == NOWHERE else loads[numbers[user]]
            worth = heavy * load + light * counted[user] - beta * costs[user] - seat
            prices[user] = max(prices[user], worth)


def _kinds(instance: Instance) -> list[list[int]]:
    """Advertisers with the same terms, who can have the same multipliers at no loss."""
    kinds: dict[object, list[int]] = {}
    for number, group in enumerate(instance.groups()):
        for ad in group:
            terms = instance.advertisers[ad]
            key = number, id(instance.costs[ad]), terms.budget, terms.cpe, terms.max_seeds
            kinds.setdefault(ad if len(instance.required[ad]) else key, []).append(ad)
    return list(kinds.values())
