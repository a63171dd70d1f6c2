"""Bounding the optimum among related ads, by that of ads which spread by themselves.

No ad earns more than it would alone at its boosted probabilities. Exclusive rivals who spread alike
also share each user, so that together they earn no more than one ad with all their seeds.
docs/proofs.md has the proof.
"""

from dataclasses import replace
from functools import reduce

import numpy as np

from revmax.core import limits
from revmax.core.advertiser import Advertiser
from revmax.core.arrays import Flags, Floats
from revmax.core.digest import digest
from revmax.estimation.ledger import Ledger
from revmax.methods.calibrated.bound import Bound
from revmax.methods.calibrated.dual import FEWEST_STEPS, Dual
from revmax.methods.calibrated.sample import Sample
from revmax.methods.calibrated.search import Search
from revmax.problem.instance import Instance
from revmax.sampling.engine import Engine

_DUAL_WORK = 1.0  # of the work allowed
_CROWDED = 0.8  # engagements wanted for each user: beyond that, budgets are unlikely to be filled


class RelaxedBound(Bound):
    """A bound on `instance`, whose `sample` is of its boosted models.

    Each of the `cliques` becomes one advertiser, in the place of its first. Only `solve` adds what
    that leaves out.
    """

    def __init__(
        self, instance: Instance, sample: Sample, ledger: Ledger, cliques: list[list[int]]
    ):
        clique_of = {ad: clique for clique in cliques for ad in clique}
        parts = [clique_of.get(ad, [ad]) for ad in range(len(instance.models))]
        parts = [part for ad, part in enumerate(parts) if part[0] == ad]
        unrelated = set(instance.unrelated())
        self._related = [part[0] not in unrelated for part in parts]
        ads = tuple(_united(instance, part) for part in parts)
        self._constant = max(float(instance.budgets.sum() - sum(ad.budget for ad in ads)), 0.0)
        costs, known = [], dict[str, Floats]()
        for part, is_related in zip(parts, self._related, strict=True):
            own = instance.costs[part[0]]
            if is_related:
                own = reduce(np.minimum, (_affordable(instance, ad) for ad in part))
                own = known.setdefault(digest(own), own)  # ads with one array are solved as one
            costs.append(own)
        relaxed = replace(
            instance.boosted().for_ads([part[0] for part in parts]),
            advertisers=ads,
            costs=tuple(costs),
            required=tuple(np.concatenate([instance.required[ad] for ad in own]) for own in parts),
        )
        super().__init__(relaxed, sample, ledger)
        self._parts, self._cpes = parts, instance.cpes

    def solve(self, sample: Sample, engine: Engine, work: float) -> tuple[float, dict[int, float]]:
        """The bound, and the β at which an engagement is worth the same to all of a clique."""
        with engine.progress.stage("Bounding the optimum"):
            greedy = Search(self.instance, sample, engine)
            greedy.hire(greedy.plain_prices())
            dual = Dual(self, greedy, _DUAL_WORK * work)
            dual.solve(engine, FEWEST_STEPS)
            dual.split_layers()
            worths = (1 - dual.solve(engine).betas) * self.instance.cpes
            least = dual.least(self, [own.counted for own in sample.groups], engine)
        cliques = [own for own in zip(self._parts, worths, strict=True) if len(own[0]) > 1]
        betas = {ad: max(1 - worth / self._cpes[ad], 0.0) for ads, worth in cliques for ad in ads}
        return self._constant + least, betas

    def might_afford(self, ad: int) -> Flags:
        """Rivals may keep a user's reach down, so that shows nothing about a related ad's spend."""
        return self.instance.costs[ad] < np.inf if self._related[ad] else super().might_afford(ad)


def _united(instance: Instance, ads: list[int]) -> Advertiser:
    """Its cpe is that of the ad at which users would run out, and dearer ads count only so much."""
    terms = sorted((instance.advertisers[ad] for ad in ads), key=lambda ad: -ad.cpe)
    wanted = np.cumsum([ad.budget / ad.cpe for ad in terms[:-1]])
    cpe = terms[int(np.searchsorted(wanted, _CROWDED * instance.graph.n_users))].cpe
    budget = sum(ad.budget * min(cpe / ad.cpe, 1) for ad in terms)
    caps = [ad.max_seeds for ad in terms if ad.max_seeds is not None]
    cap = min(sum(caps), instance.graph.n_users) if len(caps) == len(terms) else None
    return replace(terms[0], budget=budget, cpe=cpe, max_seeds=cap)


def _affordable(instance: Instance, ad: int) -> Floats:
    """The ad's costs; infinite for a user whose cost and own engagement break the budget."""
    terms, costs = instance.advertisers[ad], instance.costs[ad]
    fits = costs + terms.cpe * instance.own_engagement(ad) <= terms.budget * (1 + 1e-9)
    fits[instance.required[ad]] = True
    return np.where(fits, costs, np.inf)


def exclusive_cliques(instance: Instance) -> list[list[int]]:
    """Disjoint sets of ads that all exclude each other, and have one boosted model.

    Ads with and without max_seeds stay apart, since their union would have no cap.
    """
    models, cliques = instance.boosted().models, []
    for market in instance.markets or ():
        excludes = (market.effects == 0) & (market.effects.T == 0)
        alike: dict[tuple[str, bool], list[list[int]]] = {}
        for place, ad in enumerate(market.ads):
            key = models[ad].key, instance.advertisers[ad].max_seeds is None
            found = alike.setdefault(key, [])
            if joined := next((own for own in found if excludes[place, own].all()), None):
                joined.append(place)
            else:
                found.append([place])
        cliques += [[market.ads[k] for k in own] for found in alike.values() for own in found]
    return [own for own in cliques if len(own) > 1 and instance.budgets[own].sum() <= limits.AMOUNT]
