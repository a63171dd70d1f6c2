"""Bounds on revenue from the sample that tested the budgets. docs/proofs.md derives them.

That sample chose where each list ends. So it speaks for an anchor, a prefix that was fixed before
it was drawn, and every other prefix is paid for as well, the more the nearer it lies.
"""

import math

import numpy as np

from revmax.core.arrays import Users
from revmax.estimation.confidence import rate_at_least, rate_at_most
from revmax.estimation.cutting import Cutting
from revmax.estimation.estimator import WORTH_STEPS, from_hits
from revmax.estimation.ledger import Ledger

_JOINT_SHARE = 0.5  # of δ; the rest is for each list's two bounds and its step from the anchor
_OVERLAP = 1.3  # a guess at what sets that several advertisers meet add to the squares


class Reuse:
    """What the test tells of the final seeds of the advertisers whom reverse sets measured."""

    def __init__(self, test: Cutting, seeds: list[Users], ledger: Ledger) -> None:
        self._test = test
        self._shared = [own for own in test.shared if not own.sampler.cap]
        self.anchors: dict[int, tuple[int, float]] = {}
        """For an advertiser whose seeds start its list: the anchor, and its estimated spread."""
        self.bounds: dict[int, tuple[float, float]] = {}
        """For the same advertisers: the seeds' spread at least, and at most."""
        self._steps: dict[int, float] = {}
        self._joint = ledger.spend("revenue", _JOINT_SHARE * ledger.delta)
        each = (1 - _JOINT_SHARE) * ledger.delta / (3 * len(seeds))
        for sample in self._shared:
            sets, weight = sample.hits.counts.sets, sample.hits.counts.weight
            for ad, hits in zip(sample.ads, sample.hits.prefixes, strict=True):
                pilot, anchor, end = test.pilots[ad], test.anchors[ad], len(seeds[ad])
                if not np.array_equal(pilot.users[:end], seeds[ad]):
                    end = anchor
                # These sum to 1 over all lengths, so the bounds hold whichever the test chose.
                gap = abs(end - anchor)
                share = 1 / (4 * gap * (gap + 1)) if gap else 1 / 2
                low, high, step = (
                    share * ledger.spend(f"{bound} {ad}", each)
                    for bound in ("at least", "at most", "step")
                )
                spreads = from_hits(pilot, sample.sampler, sets, hits, low, high)
                if not np.array_equal(pilot.users[:end], seeds[ad]):
                    self._steps[ad] = -spreads.at_most[anchor]
                    continue
                self.anchors[ad] = anchor, weight * hits[anchor]
                self.bounds[ad] = spreads.at_least[end], spreads.at_most[end]
                rate = rate_at_least if end > anchor else rate_at_most
                between = weight * sets * rate(abs(hits[end] - hits[anchor]), sets, step)
                self._steps[ad] = np.sign(end - anchor) * float(between)

    def revenue_at_least(self, each_at_least: list[float]) -> float:
        """All advertisers' revenue, given a bound on each. The anchors' errors partly cancel."""
        total = squares = expected = 0.0
        for sample in self._shared:
            counts, pilots = sample.hits.counts, [self._test.pilots[ad] for ad in sample.ads]
            anchors = np.array([self._test.anchors[ad] for ad in sample.ads])
            cpes = np.array([pilot.advertiser.cpe for pilot in pilots])
            hits = [own[anchor] for own, anchor in zip(sample.hits.prefixes, anchors, strict=True)]
            total += counts.weight * float((cpes * hits).sum())
            # A set that is rooted at a seed surely meets it, and that much adds no doubt.
            rounds = sample.sampler.roots(counts.sets).rounds * sample.sampler.model.roots_are_sure
            unsure = sample.hits.squares - rounds * int((anchors * sample.worths**2).sum())
            squares += unsure * (counts.weight * cpes.max() / WORTH_STEPS) ** 2
            for pilot, anchor, cpe in zip(pilots, anchors, cpes, strict=True):
                doubtful = max(pilot.centre[anchor] - anchor * bool(rounds), 0.01 * pilot.unit)
                expected += _OVERLAP * counts.weight * cpe**2 * doubtful
        if not expected:
            return 0.0
        log = -math.log(self._joint)
        stake = math.sqrt(2 * log / expected)
        total -= log / stake + stake * squares / 2
        total += sum(
            self._test.pilots[ad].advertiser.cpe * step for ad, step in self._steps.items()
        )
        return total + sum(own for ad, own in enumerate(each_at_least) if ad not in self.bounds)
