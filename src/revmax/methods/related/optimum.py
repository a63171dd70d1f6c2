"""Bounding the optimum among related ads, by that of ads which spread by themselves.

No ad earns more than it would alone at its boosted probabilities. Exclusive rivals who spread alike
also share each user, so that together they earn no more than one ad with all their seeds.
"""

from dataclasses import replace

import numpy as np

from revmax.core import limits
from revmax.core.arrays import Flags, Floats
from revmax.estimation.ledger import Ledger
from revmax.methods.calibrated.bound import Bound
from revmax.methods.calibrated.sample import Sample
from revmax.problem.instance import Instance

_CROWDED = 0.5  # engagements wanted for each user: beyond that, budgets are unlikely to be filled


class RelaxedBound(Bound):
    """A bound on `instance`, whose `sample` is of its boosted models. Add `constant` to it."""

    def __init__(
        self, instance: Instance, sample: Sample, ledger: Ledger, cliques: list[list[int]]
    ):
        boosted, related = instance.boosted(), set(range(len(instance.models)))
        related.difference_update(instance.unrelated())
        clique_of = {ad: clique for clique in cliques for ad in clique}
        parts = [clique_of.get(ad, [ad]) for ad in range(len(instance.models))]
        parts = [part for ad, part in enumerate(parts) if part[0] == ad]
        ads, costs, known, self.constant = [], [], dict[object, Floats](), 0.0
        for part in parts:
            terms = [instance.advertisers[ad] for ad in part]
            budgets, cpes = instance.budgets[part], instance.cpes[part]
            crowded = (budgets / cpes).sum() > _CROWDED * instance.graph.n_users
            cpe = cpes.max() if crowded else cpes.min()
            budget = float(budgets @ np.minimum(cpe / cpes, 1))
            self.constant += budgets.sum() - budget
            caps = [own.max_seeds for own in terms if own.max_seeds is not None]
            cap = sum(caps) if len(caps) == len(part) else None
            ads.append(replace(terms[0], budget=budget, cpe=cpe, max_seeds=cap))
            key = (
                *(
                    (id(instance.costs[ad]), ad_terms.budget, ad_terms.cpe)
                    for ad, ad_terms in zip(part, terms, strict=True)
                ),
                instance.models[part[0]].key,
                part[0] if len(instance.required[part[0]]) or len(part) > 1 else None,
            )
            if part[0] in related and key not in known:
                known[key] = np.min([_affordable(instance, ad) for ad in part], axis=0)
            costs.append(known[key] if part[0] in related else instance.costs[part[0]])
        self._related = [part[0] in related for part in parts]
        relaxed = replace(
            boosted.for_ads([part[0] for part in parts]),
            advertisers=tuple(ads),
            costs=tuple(costs),
            required=tuple(
                np.concatenate([instance.required[ad] for ad in part]) for part in parts
            ),
        )
        super().__init__(relaxed, sample, ledger)

    def might_afford(self, ad: int) -> Flags:
        """Rivals may keep a user's reach down, so that shows nothing about a related ad's spend."""
        return self.instance.costs[ad] < np.inf if self._related[ad] else super().might_afford(ad)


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
