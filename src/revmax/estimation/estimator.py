"""Measuring lists of users, each by whichever of reverse sets and cascades is tighter for the work.

Reverse sets serve all advertisers of a mix at once, but few of them meet a small campaign.
Cascades waste nothing, but their upper bound must allow for a rare one that reaches everybody.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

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
from revmax.estimation.lottery import Lottery
from revmax.estimation.pilot import SeedPilot, Spreads
from revmax.estimation.sizing import SIZES, Options, choose_sizes
from revmax.problem.instance import Instance
from revmax.sampling.engine import Engine
from revmax.sampling.forward import CascadeJob, run_together
from revmax.sampling.giant import quickest_sampler
from revmax.sampling.reverse import Hits, ReverseSampler

_FORWARD_SLOWDOWN = 1.2  # a unit of a cascade's work over one of a set's, in time

_LOTTERY_WORK = 0.6  # of an advertiser's share, since the chance is most of its margin
_WIDE, _MOST_PAIN = 0.015, 2  # of a spread; where all are far wider, none is favoured
WORTH_STEPS = 16  # prices go to the kernel as whole numbers, rounded up to sixteenths

Sides = tuple[float | None, float | None]


@dataclass(frozen=True, eq=False)
class SharedSets:
    """One sample of reverse sets, and the advertisers whose lists it measured."""

    ads: list[int]
    sampler: ReverseSampler
    hits: Hits
    worths: Ints
    """Each advertiser's, for the seeds up to its anchor."""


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
        sampler_of = ReverseSampler if reverse_only or draws else quickest_sampler
        self._samplers: list[ReverseSampler] = [
            sampler_of(engine, instance.graph, instance.models[ad]) for ad, *_ in self._groups
        ]
        self._lotteries: dict[int, Lottery] = {}
        self._excess = np.zeros(len(pilots))
        """What counting the stopped sets adds to each list's spread."""
        for group, sampler in zip(self._groups, self._samplers, strict=True):
            for ad in group if sampler.cap else ():
                lottery = Lottery(pilots[ad], sampler, _LOTTERY_WORK * work / len(pilots))
                # Below the giant cascade, the stopped sets alone would break the budget.
                usable = sampler.giant <= pilots[ad].allowances[0]
                self._excess[ad] = min(lottery.excess, lottery.missed if usable else np.inf)
                if self._excess[ad] == lottery.excess:
                    self._lotteries[ad] = lottery
        self.shared: list[SharedSets] = []
        """The samples of reverse sets that were drawn."""
        reach = np.array([max(pilot.centre[-1], pilot.unit) for pilot in pilots])
        # Half of the care goes by revenue, and half to each advertiser alike.
        worth = instance.cpes / (instance.cpes * reach).sum() + 1 / (len(pilots) * reach)
        finest = fine_enough(work) * reach
        options = []
        for group, sampler in zip(self._groups, self._samplers, strict=True):
            margins = np.stack([self._outlook(ad, sampler)[:2] for ad in group], axis=1)
            margins = np.maximum(margins, finest[group, None])
            reverse, forward = worth[group, None] * margins * _pain(margins / reach[group, None])
            reverse += (worth * self._excess)[group, None]
            forward += 1e30 * reverse_only
            cascade_work = np.array([pilots[ad].sampler.mean_work for ad in group])
            options.append(
                Options(reverse, forward, sampler.mean_work, _FORWARD_SLOWDOWN * cascade_work)
            )
        self._sizes = choose_sizes(options, work)
        if draws:
            self._sizes = [(draws, [c and draws for c in counts]) for _, counts in self._sizes]

        self.margins, self.errors, self.biases = np.zeros((3, len(pilots)))
        """The upper bound's distance from the estimate, and the estimate's error and bias."""
        for group, sampler, (own, cascades) in self._plans():
            for ad, count in zip(group, cascades, strict=True):
                outlook = self._outlook(ad, sampler, np.array([count or own]), exact=True)
                self.margins[ad], self.errors[ad] = outlook[1::2, 0] if count else outlook[::2, 0]
                self.biases[ad] = 0 if count else self._excess[ad]

    def estimates(self, purpose: str) -> list[Spreads]:
        """For steering: no bound but the sure ones."""
        return self._measure(lambda sample: f"{purpose}: {sample}", lambda _: (None, None))

    def bounds(
        self,
        ledger: Ledger,
        both_sides: bool,
        anchors: list[int] | None = None,
        members: bool = False,
    ) -> list[Spreads]:
        """Each list's upper bound, and its lower one with `both_sides`, each paid for with δ.

        `anchors` and `members` ask for what lets the reverse sets serve again; see `reuse.py`.
        """

        def pay(ad: int) -> Sides:
            low = ledger.spend(f"at least {ad}", self._delta) if both_sides else None
            return low, ledger.spend(f"at most {ad}", self._delta)

        return self._measure(ledger.stream, pay, anchors, members)

    def _measure(
        self,
        stream: Callable[[str], str],
        pay: Callable[[int], Sides],
        anchors: list[int] | None = None,
        members: bool = False,
    ) -> list[Spreads]:
        found: dict[int, Spreads] = {}
        for group, sampler, (sets, cascades) in self._plans():
            if sharing := [ad for ad, count in zip(group, cascades, strict=True) if not count]:
                sets, pilots = sampler.whole_rounds(sets), [self._pilots[ad] for ad in sharing]
                cpes = np.array([pilot.advertiser.cpe for pilot in pilots])
                worths = np.ceil(WORTH_STEPS * cpes / cpes.max()).astype(np.int64)
                steps = [
                    worth * (np.arange(len(pilot.users)) < (anchors[ad] if anchors else 0))
                    for ad, pilot, worth in zip(sharing, pilots, worths, strict=True)
                ]
                hits = sampler.prefix_hits(
                    [pilot.users for pilot in pilots],
                    sets,
                    stream(f"sets {group[0]}"),
                    np.concatenate(steps).astype(np.uint32),
                    members or not self._lotteries.keys().isdisjoint(sharing),
                )
                self.shared.append(SharedSets(sharing, sampler, hits, worths))
                for ad, own in zip(sharing, hits.prefixes, strict=True):
                    if lottery := self._lotteries.get(ad):
                        found[ad] = lottery.at_most(
                            hits.counts, stream(f"lottery {ad}"), pay(ad)[1]
                        )
                    else:
                        found[ad] = from_hits(self._pilots[ad], sampler, sets, own, *pay(ad))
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
        self, ad: int, sampler: ReverseSampler, sizes: Floats = SIZES, exact: bool = False
    ) -> Floats:
        """Rows: the margins by sets and by cascades, then their standard errors, for each size."""
        pilot = self._pilots[ad]
        mean, variance = pilot.centre[-1], pilot.variance[-1]
        in_turn = sampler.model.roots_are_sure * (sizes >= 4 * sampler.round)
        # The pilot's mean may have missed rare events on either side.
        least = 0.01 * pilot.unit
        sure = len(pilot.users) * in_turn
        doubt = np.maximum(mean - sure, least) * max(sampler.scale - mean, least)
        by_roots = doubt / sizes
        if lottery := self._lotteries.get(ad):
            doubt = (
                lottery.chance * sampler.giant**0.5 + lottery.explored**0.5
            ) ** 2 * sampler.scale
            by_roots = (np.sqrt(doubt / sizes) + lottery.error) ** 2
        errors = np.sqrt(by_roots), np.sqrt(variance / sizes)
        score, spare = normal_score(self._delta), max(pilot.most[-1] - mean, 0)
        by_sets = score * errors[0] + (1 + score**2 / 3) * sampler.scale / sizes
        by_cascades = score * errors[1]
        if self._proving:
            by_cascades = expected_deviation(sizes, variance, spare, self._delta)
        # A list that surely reaches all that it can leaves no margin to allow for.
        return np.minimum([by_sets, by_cascades, *errors], spare if exact else np.inf)


def _pain(margins: Floats) -> Floats:
    """A factor on relative margins: one advertiser's wide one is worse than several narrow ones."""
    return 1 + np.minimum(margins / _WIDE, _MOST_PAIN) ** 2


def from_hits(
    pilot: SeedPilot,
    sampler: ReverseSampler,
    sets: int,
    hits: Ints,
    low: float | None,
    high: float | None,
) -> Spreads:
    # With roots in turn, the sets rooted at the seeds are sure hits, and add no uncertainty.
    sure = sampler.roots(sets).rounds * sampler.model.roots_are_sure * np.arange(len(hits))
    least = rate_at_least(hits - sure, sets - sure, low) if low and not sampler.cap else 0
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
