"""One advertiser's list of users, with what a pilot tells of it, and bounds from its cascades."""

from dataclasses import dataclass

import numpy as np

from revmax.core.advertiser import BUDGET_SLACK
from revmax.core.arrays import Floats, Users
from revmax.estimation.confidence import deviation
from revmax.problem.instance import Instance
from revmax.sampling.engine import Engine
from revmax.sampling.forward import Cascades, ForwardSampler


@dataclass(frozen=True, eq=False)
class Spreads:
    """Each prefix's expected engagements, the empty one first, with bounds that hold singly."""

    mean: Floats
    at_least: Floats
    at_most: Floats


class SeedPilot:
    """Arrays have a place for each prefix, the empty one first."""

    def __init__(self, instance: Instance, ad: int, users: Users, engine: Engine) -> None:
        model, self.advertiser = instance.models[ad], instance.advertisers[ad]
        self.users = users
        self.sampler = ForwardSampler(engine, instance.graph, model, users)
        self.least, self.most = self.sampler.extremes()
        self.costs = np.r_[0, np.cumsum(instance.costs[ad][users])]
        self.allowances = (BUDGET_SLACK * self.advertiser.budget - self.costs) / self.advertiser.cpe
        """The engagements that the rest of the budget pays for."""
        self.centre = self.sampler.pilot.mean
        # A pilot can miss rare cascades, so it is never taken to mean no variance at all.
        self.unit = model.unit
        self.variance = np.maximum(self.sampler.pilot.variance, 0.1 * self.unit**2)

    def spreads(self, cascades: Cascades, low: float | None, high: float | None) -> Spreads:
        """`low` and `high` are the δ of each side. One that has none gets only its sure bound."""
        sample = [cascades.count], self._squares(cascades)[None], self.variance[None]
        room = np.maximum(self.most - self.centre, self.unit)
        below = deviation(*sample, self._range_below()[None], low) if low else np.inf
        above = deviation(*sample, room[None], high) if high else np.inf
        return self.within_extremes(cascades.mean, cascades.mean - below, cascades.mean + above)

    def within_extremes(self, *figures: Floats) -> Spreads:
        return Spreads(*(np.clip(figure, self.least, self.most) for figure in figures))

    def _squares(self, cascades: Cascades) -> Floats:
        return cascades.variance + (cascades.mean - self.centre) ** 2

    def _range_below(self) -> Floats:
        return np.maximum(self.centre - self.least, self.unit)


def pilots_for(instance: Instance, lists: list[Users], engine: Engine) -> list[SeedPilot]:
    pilots: dict[int, SeedPilot] = {}
    for group in instance.groups():
        # The tables are built here, once, and not by each thread.
        engine.walk(instance.graph, instance.models[group[0]], forward=True)
        found = engine.threads.each(lambda ad: SeedPilot(instance, ad, lists[ad], engine), group)
        pilots |= zip(group, found, strict=True)
    return [pilots[ad] for ad in range(len(lists))]


def revenue_at_least(pilots: list[SeedPilot], samples: list[Cascades], delta: float) -> float:
    """One bound on the whole lists' revenue, in which the advertisers' errors partly cancel."""
    cpes = np.array([pilot.advertiser.cpe for pilot in pilots])
    means, squares, expected, ranges = np.transpose(
        [
            (own.mean[-1], pilot._squares(own)[-1], pilot.variance[-1], pilot._range_below()[-1])
            for pilot, own in zip(pilots, samples, strict=True)
        ]
    )
    counts = [sample.count for sample in samples]
    error = deviation(counts, cpes**2 * squares, cpes**2 * expected, cpes * ranges, delta)
    return float((cpes * means).sum() - error)
