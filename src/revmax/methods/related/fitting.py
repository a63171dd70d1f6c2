"""Fitting the choice to its joint spends, and proving that a market's whole allocation keeps them.

Taking a seed from one ad can raise a rival's spend, so no list is cut. A whole allocation is fixed
and tested; one that fails is refitted and tested again, on a fresh sample with its own share of δ.
"""

from dataclasses import dataclass

import numpy as np

from revmax.core.arrays import Flags, Floats, Users
from revmax.core.errors import InputError
from revmax.estimation import cutting
from revmax.estimation.confidence import normal_score, rate_at_most
from revmax.estimation.effort import fine_enough
from revmax.estimation.joint import FEWEST_RUNS, JointEstimator
from revmax.estimation.ledger import Ledger
from revmax.methods.calibrated.required import refusal
from revmax.methods.related.search import JointSearch
from revmax.sampling.joint import JointCascades, JointSampler

TRY_SHARES = (0.6, 0.2, 0.08, 0.04, 0.03, 0.02, 0.02, 0.01)
"""Of a market's δ. The last is for the required users alone."""
# Shares of the work allowed.
_ROUGH_LOOK, _CLOSE_LOOK, _TEST, _SWEEPS = 0.02, 0.3, 1.0, 0.6
_STIFFNESSES = ((2.0, 2.0, 2.0), (2.0, 2.0, 2.0), (2.0, 4.0, 8.0), (16.0,))  # between looks
_MOST_LOOKS = 6
_FAILING = 0.15  # the chance of a second try, which costs about what more headroom would
_MISJUDGED = 0.15  # of a change in spend: about the search's error in foreseeing it
_CLOSER_LOOK = 4  # times the work, for required users alone: a refusal is worth the wait


@dataclass(frozen=True)
class Proven:
    """One market's seeds. Each ad has an estimated spend, and the headroom that it was given."""

    seeds: list[Users]
    spends: Floats
    headroom: Floats
    by_risk: Flags
    tries: int


class Fit:
    """One market's part in the search. Amounts are money, and go by the market's ads."""

    def __init__(self, sampler: JointSampler, ledger: Ledger, work: float) -> None:
        self.sampler, self._ledger, self._work = sampler, ledger, work
        self.ads, self._instance = sampler.market.ads, sampler.instance
        self._run_work, self._looks = 0.0, 0
        self._headroom = self._doubts = self._spends = np.zeros(len(self.ads))
        self._by_risk = np.zeros(len(self.ads), bool)

    def seeds(self, search: JointSearch) -> list[Users]:
        return [search.seeds(ad) for ad in self.ads]

    def look(self, search: JointSearch, share: float) -> JointCascades:
        """Tell the search the true spends."""
        seeds, sampler = self.seeds(search), self.sampler
        self._looks += 1
        pilot = sampler.pilot(seeds)
        reach = np.maximum(pilot.spreads.mean, 1)
        enough = (pilot.spreads.variance / reach**2).max() * share / fine_enough(self._work) ** 2
        count = int(max(min(share * self._work / pilot.work, 30 * enough), 0))
        purpose = f"look {self._looks} at {self.ads[0]}"
        found = sampler.run(seeds, count, purpose, pilot.work) if count > pilot.count else pilot
        self._tell(search, seeds, found)
        return found

    def aim(self, search: JointSearch, found: JointCascades, tries: int = 0) -> None:
        """Set the targets at which the next test should just pass."""
        instance, cpes = self._instance, self._instance.cpes
        test = self._test(self.seeds(search), TRY_SHARES[tries])
        errors = np.sqrt(found.spreads.variance / found.count)
        self._doubts = cpes * np.hypot(errors, test.errors)
        score = normal_score(_FAILING / len(self.ads)) * (1 + tries / 2)
        self._headroom = cpes * test.margins + score * self._doubts
        if (risk := instance.overrun_risk) is not None:
            provable = cutting.provable_risk(risk, test.count, self._each(TRY_SHARES[tries]))
            noise = np.sqrt(provable * (1 / test.count + 1 / len(found.bills)))
            level = 1 - max(provable - score * noise, 0)
            tails = np.quantile(found.bills, level, axis=0, method="higher") - found.spreads.mean
            self._by_risk = cpes * tails > self._headroom
            self._headroom = np.maximum(self._headroom, cpes * tails)
        search.books.targets[self.ads] = np.maximum(instance.budgets - self._headroom, 0)

    def settle(self, search: JointSearch) -> None:
        """Look and refill until the last change is too small to need another look."""
        share, highest = 3 * _ROUGH_LOOK, np.full(len(self.ads), np.inf)
        for _ in range(_MOST_LOOKS):
            self.aim(search, self.look(search, share))
            targets = search.books.targets[self.ads] = np.minimum(
                search.books.targets[self.ads], highest
            )
            search.refill(self.ads)
            moved = abs(search.books.spends[self.ads] - self._spends)
            small = _MISJUDGED * moved <= self._doubts + 2e-4 * targets
            if small.all() and share == _CLOSE_LOOK:
                return
            # Without this, an ad with large seeds could go back and forth between two choices.
            highest = np.where(
                ~small & (self._spends > 1.02 * targets), 0.999 * self._spends, highest
            )
            share = (
                _CLOSE_LOOK
                if (_MISJUDGED * moved <= 2 * self._doubts + 2e-4 * targets).all()
                else share
            )

    def prove(self, search: JointSearch) -> Proven:
        """The first allocation that passes its test."""
        instance, budgets = self._instance, self._instance.budgets
        for tries, share in enumerate(TRY_SHARES, 1):
            is_last = tries == len(TRY_SHARES)
            seeds = [*instance.required] if is_last else self.seeds(search)
            test = self._test(seeds, share, _CLOSER_LOOK if is_last else 1)
            ledger = self._ledger.part(f"try {tries}", share)
            at_most, found = test.at_most(ledger)
            within = at_most <= [pilot.allowances[-1] for pilot in test.pilots]
            safe = np.ones(len(seeds), bool)
            if instance.overrun_risk is not None:
                ledger.spend("risks", len(seeds) * self._each(share))
                safe = (
                    rate_at_most(found.overruns, found.count, self._each(share))
                    <= instance.overrun_risk
                )
                safe |= [pilot.never_over[-1] for pilot in test.pilots]
            self._tell(search, seeds, found)
            if (passed := within & safe).all():
                return Proven(seeds, self._spends, self._headroom, self._by_risk, tries)
            if not is_last:
                self.aim(search, found, tries)
                # Whoever failed must give something up, and ever more.
                less = np.where(passed, np.inf, self._spends - budgets * 4.0 ** (tries - 7))
                search.books.targets[self.ads] = np.minimum(search.books.targets[self.ads], less)
                search.refill(self.ads, hiring=tries < 3)
        raise self._refusal(within, safe)

    def _refusal(self, within: Flags, safe: Flags) -> InputError:
        ad, risk = int(np.argmin(within & safe)), self._instance.overrun_risk
        fault = f"keep the overrun risk of {risk} on" if within[ad] else "stay within"
        return refusal(self._instance, ad, f"can't be shown to {fault}")

    def _each(self, share: float) -> float:
        return cutting.delta_of_test(self._instance, share * self._ledger.delta)

    def _test(self, seeds: list[Users], share: float, effort: float = 1.0) -> JointEstimator:
        work, each = effort * _TEST * self._work, self._each(share)
        test = JointEstimator(self.sampler, seeds, each, work)
        if self._instance.overrun_risk is not None:
            counts = (cutting.risk_cascades(self._instance, own, each, work) for own in test.pilots)
            test.count = max(test.count, min(counts), FEWEST_RUNS)
        return test

    def _tell(self, search: JointSearch, seeds: list[Users], found: JointCascades) -> None:
        costs = [own[users].sum() for own, users in zip(self._instance.costs, seeds, strict=True)]
        self._spends = self._instance.cpes * found.spreads.mean + costs
        search.books.spends[self.ads] = self._spends


def improved(search: JointSearch, fits: list[Fit], work: float) -> JointSearch:
    """The search with users moved to where they are worth most in their markets, if that pays."""
    ads = [*range(len(search.books.spends))]
    swept, end = search, search.work + _SWEEPS * work
    for turn, stiffnesses in enumerate(_STIFFNESSES):
        for fit in fits:
            found = fit.look(swept, _ROUGH_LOOK)
            if turn == 0 or swept.instance.overrun_risk is not None:
                fit.aim(swept, found)
        swept = search.copy() if turn == 0 else swept
        for stiffness in stiffnesses:
            if swept.work < end:
                swept.sweep(stiffness)
    for own in (search, swept):
        own.refill(ads)
    return swept if swept.revenue >= search.revenue else search
