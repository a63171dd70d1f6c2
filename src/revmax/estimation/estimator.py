"""Measuring lists of users, each by whichever of reverse sets and cascades is tighter for the work.

Reverse sets serve all advertisers of a mix at once, but few of them meet a small campaign.
Cascades waste nothing, but their upper bound must allow for a rare one that reaches everybody.
"""

from collections.abc import Callable, Iterator

import numpy as np

from revmax.core.arrays import Floats, Ints, Users
from revmax.estimation.confidence import (
    expected_deviation,
    normal_score,
    rate_at_least,
    rate_at_most,
)
from revmax.estimation.effort import fine_enough
from revmax.estimation.ledger import Ledger
from revmax.estimation.pilot import SeedPilot, Spreads
from revmax.estimation.sizing import SIZES, Options, choose_sizes
from revmax.problem.instance import Instance
from revmax.sampling.engine import Engine
from revmax.sampling.forward import CascadeJob, run_together
from revmax.sampling.reverse import ReverseSampler

_FORWARD_SLOWDOWN = 1.2  # a unit of a cascade's work over one of a set's, in time

Sides = tuple[float | None, float | None]


class Estimator:
    """Samples sized beforehand, from pilots, to bound each list's spread with error chance δ.

    Without `proving`, they are sized for the best estimates instead.
    """

    def __init__(
        self,
        instance: Instance,
        pilots: list[SeedPilot],
        engine: Engine,
        delta: float,
        work: float,
        proving: bool = True,
        reverse_only: bool = False,
        draws: int | None = None,
    ) -> None:
        self._pilots, self._delta, self._proving = pilots, delta, proving
        self._groups = _sharing_groups(instance, [pilot.users for pilot in pilots])
        self._samplers = [
            ReverseSampler(engine, instance.graph, instance.models[ad]) for ad, *_ in self._groups
        ]
        reach = np.array([max(pilot.centre[-1], pilot.unit) for pilot in pilots])
        # Half of the care goes by revenue, and half to each advertiser alike.
        worth = instance.cpes / (instance.cpes * reach).sum() + 1 / (len(pilots) * reach)
        finest = fine_enough(work) * reach
        options = []
        for group, sampler in zip(self._groups, self._samplers, strict=True):
            reverse, forward = (
                worth[group, None] * np.maximum(margins, finest[group, None])
                for margins in np.stack([self._outlook(ad, sampler)[:2] for ad in group], axis=1)
            )
            forward += 1e30 * reverse_only
            cascade_work = np.array([pilots[ad].sampler.mean_work for ad in group])
            options.append(
                Options(reverse, forward, sampler.mean_work, _FORWARD_SLOWDOWN * cascade_work)
            )
        self._sizes = choose_sizes(options, work)
        if draws:
            self._sizes = [(draws, [c and draws for c in counts]) for _, counts in self._sizes]

        self.margins, self.errors = np.zeros((2, len(pilots)))
        """The upper bound's expected distance from the estimate, and the standard error."""
        for group, sampler, (own, cascades) in self._plans():
            for ad, count in zip(group, cascades, strict=True):
                outlook = self._outlook(ad, sampler, np.array([count or own]), capped=True)
                self.margins[ad], self.errors[ad] = outlook[1::2, 0] if count else outlook[::2, 0]

    def estimates(self, purpose: str) -> list[Spreads]:
        """For steering: no bound but the sure ones."""
        return self._measure(lambda sample: f"{purpose}: {sample}", lambda _: (None, None))

    def bounds(self, ledger: Ledger, both_sides: bool) -> list[Spreads]:
        """Each list's upper bound, and its lower one with `both_sides`, each paid for with δ."""

        def pay(ad: int) -> Sides:
            low = ledger.spend(f"at least {ad}", self._delta) if both_sides else None
            return low, ledger.spend(f"at most {ad}", self._delta)

        return self._measure(ledger.stream, pay)

    def _measure(self, stream: Callable[[str], str], pay: Callable[[int], Sides]) -> list[Spreads]:
        found: dict[int, Spreads] = {}
        for group, sampler, (sets, cascades) in self._plans():
            sharing = [ad for ad, count in zip(group, cascades, strict=True) if not count]
            if sharing:
                sets = sampler.whole_rounds(sets)
                orders = [self._pilots[ad].users for ad in sharing]
                hits = sampler.prefix_hits(orders, sets, stream(f"sets {group[0]}"))
                for ad, own in zip(sharing, hits, strict=True):
                    found[ad] = _from_hits(self._pilots[ad], sampler, sets, own, *pay(ad))
            jobs = {
                ad: CascadeJob(self._pilots[ad].sampler, count, stream(f"cascades {ad}"))
                for ad, count in zip(group, cascades, strict=True)
                if count
            }
            for ad, sample in zip(jobs, run_together([*jobs.values()]), strict=True):
                found[ad] = self._pilots[ad].spreads(sample, *pay(ad))
        return [found[ad] for ad in range(len(self._pilots))]

    def _plans(self) -> Iterator[tuple[list[int], ReverseSampler, tuple[int, list[int]]]]:
        return zip(self._groups, self._samplers, self._sizes, strict=True)

    def _outlook(
        self, ad: int, sampler: ReverseSampler, sizes: Floats = SIZES, capped: bool = False
    ) -> Floats:
        """Rows: the margins by sets and by cascades, then their standard errors, for each size."""
        pilot = self._pilots[ad]
        mean, variance = pilot.centre[-1], pilot.variance[-1]
        in_turn = sampler.model.roots_are_sure * (sizes >= 4 * sampler.round)
        # The pilot's mean may have missed rare events on either side.
        least = 0.01 * pilot.unit
        sure = len(pilot.users) * in_turn
        doubt = np.maximum(mean - sure, least) * max(sampler.scale - mean, least)
        errors = np.sqrt(doubt / sizes), np.sqrt(variance / sizes)
        score, spare = normal_score(self._delta), max(pilot.most[-1] - mean, 0)
        by_sets = score * errors[0] + (1 + score**2 / 3) * sampler.scale / sizes
        by_cascades = score * errors[1]
        if self._proving:
            by_cascades = expected_deviation(sizes, variance, spare, self._delta)
        # A list that surely reaches all that it can leaves no margin to allow for.
        return np.minimum([by_sets, by_cascades, *errors], spare if capped else np.inf)


def _from_hits(
    pilot: SeedPilot,
    sampler: ReverseSampler,
    sets: int,
    hits: Ints,
    low: float | None,
    high: float | None,
) -> Spreads:
    # With roots in turn, the sets rooted at the seeds are sure hits, and add no uncertainty.
    sure = sampler.roots(sets).rounds * sampler.model.roots_are_sure * np.arange(len(hits))
    least = rate_at_least(hits - sure, sets - sure, low) if low else 0
    most = rate_at_most(hits - sure, sets - sure, high) if high else 1
    counts = np.array([hits, sure + (sets - sure) * least, sure + (sets - sure) * most])
    return pilot.within_extremes(*counts * (sampler.scale / sets))


def _sharing_groups(instance: Instance, orders: list[Users]) -> list[list[int]]:
    """Lists share a sample only if they share no user, which a hand-made allocation may."""
    groups = []
    for group in instance.groups():
        users = np.sort(np.concatenate([orders[ad] for ad in group]))
        groups += [[ad] for ad in group] if (users[1:] == users[:-1]).any() else [group]
    return groups
