"""One advertiser's list of users, with what a pilot tells of it, and bounds from its cascades."""

from dataclasses import dataclass

import numpy as np

from revmax.core.advertiser import BUDGET_SLACK
from revmax.diffusion.instance import Instance, Users
from revmax.estimation.confidence import Floats, deviation
from revmax.sampling.engine import Engine
from revmax.sampling.forward import Cascades, ForwardSampler


@dataclass(frozen=True, eq=False)
class Spreads:
    """Each prefix's expected engagements, the empty one first, with bounds that hold singly."""

    mean: Floats
    at_least: Floats
    at_most: Floats


class Probe:
    """Arrays have a place for each prefix, the empty one first."""

    def __init__(self, instance: Instance, ad: int, users: Users, engine: Engine) -> None:
        audience, self.advertiser = instance.audiences[ad], instance.advertisers[ad]
        self.users = users
        self.sampler = ForwardSampler(engine, instance.network, instance.mixes[ad], users, audience)
        self.least, self.most = self.sampler.extremes()
        self.costs = np.r_[0, np.cumsum(instance.costs[ad][users])]
        self.allowances = (BUDGET_SLACK * self.advertiser.budget - self.costs) / self.advertiser.cpe
        """The engagements that the rest of the budget pays for."""
        self.centre = self.sampler.pilot.mean
        # A pilot can miss rare cascades, so it is never taken to mean no variance at all.
        self.unit = 1.0 if audience is None else float(audience.max(initial=0)) or 1.0
        self.variance = np.maximum(self.sampler.pilot.variance, 0.1 * self.unit**2)

    def spreads(self, cascades: Cascades, delta: float) -> Spreads:
        sample = [cascades.count], self._squares(cascades)[None], self.variance[None]
        below = deviation(*sample, self._range_below()[None], delta)
        above = deviation(*sample, np.maximum(self.most - self.centre, self.unit)[None], delta)
        return self.within_extremes(cascades.mean, cascades.mean - below, cascades.mean + above)

    def within_extremes(self, *figures: Floats) -> Spreads:
        return Spreads(*(np.clip(figure, self.least, self.most) for figure in figures))

    def _squares(self, cascades: Cascades) -> Floats:
        return cascades.variance + (cascades.mean - self.centre) ** 2

    def _range_below(self) -> Floats:
        return np.maximum(self.centre - self.least, self.unit)


def probes_for(instance: Instance, lists: list[Users], engine: Engine) -> list[Probe]:
    probes: dict[int, Probe] = {}
    for group in instance.groups():
        # The tables are built here, once, and not by each thread.
        engine.walk(instance.network, instance.mixes[group[0]], forward=True)
        found = engine.threads.each(lambda ad: Probe(instance, ad, lists[ad], engine), group)
        probes |= zip(group, found, strict=True)
    return [probes[ad] for ad in range(len(lists))]


def revenue_at_least(probes: list[Probe], samples: list[Cascades], delta: float) -> float:
    """One bound on the whole lists' revenue, in which the advertisers' errors partly cancel."""
    cpes = np.array([probe.advertiser.cpe for probe in probes])
    means, squares, expected, ranges = np.transpose(
        [
            (own.mean[-1], probe._squares(own)[-1], probe.variance[-1], probe._range_below()[-1])
            for probe, own in zip(probes, samples, strict=True)
        ]
    )
    counts = [sample.count for sample in samples]
    error = deviation(counts, cpes**2 * squares, cpes**2 * expected, cpes * ranges, delta)
    return float((cpes * means).sum() - error)
