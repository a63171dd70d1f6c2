"""Fitting the choice to its joint spends, and proving that a market's whole allocation keeps them.

Taking a seed from one ad can raise a rival's spend, so no list is cut. A whole allocation is fixed
and tested; one that fails is refitted and tested again, on a fresh sample with its own share of δ.
"""

from dataclasses import dataclass

import numpy as np

from revmax.core.arrays import Flags, Floats, Users
from revmax.core.results import FULL
from revmax.estimation import cutting
from revmax.estimation.confidence import normal_score, rate_at_most
from revmax.estimation.effort import fine_enough
from revmax.estimation.joint import JointEstimator
from revmax.estimation.ledger import Ledger
from revmax.methods.calibrated.required import refusal
from revmax.methods.related.search import JointSearch
from revmax.methods.related.trials import best_by_trials
from revmax.sampling.joint import JointCascades, JointSampler

TRY_SHARES = (0.6, 0.2, 0.08, 0.04, 0.03, 0.02, 0.02, 0.01)
"""Of a market's δ. The last is for the required users alone."""
# Shares of the work allowed.
_ROUGH_LOOK, _SETTLING_LOOK, _CLOSE_LOOK = 0.012, 0.035, 0.15
_TEST, _SWEEPS, _TRIALS = 0.55, 2.0, 0.2  # a unit of a sweep's work is several times quicker
_LOOK_PRECISION = 5.5  # standard errors in a margin that is fine enough; easy looks end soon
_STIFFNESSES = ((2.0, 2.0, 2.0), (2.0, 2.0, 2.0), (2.0, 4.0, 8.0), (16.0,))  # between looks
_MOST_LOOKS = 6
_FAILING = 0.12  # the chance of a second try, which costs about what more headroom would
_MISJUDGED = 0.15  # of a change in spend: about the search's error in foreseeing it
_NOTHING, _OVERSHOT = 2e-4, 1.02  # of a target: a change that no figure shows, and one beyond noise
_GROWTH, _TRIES_WITH_HIRING = 4.0, 2  # after seven tries, an ad that fails has given up all
_ERRORS_OUT = 6  # a test's standard errors in its margin and the doubt, about
_FAIR_MARGIN = 0.006  # of a budget, at an effort of 1
_WORK_FACTORS = 0.7, 2.1  # the least and the most, for narrower and wider margins
_UNWELCOME = 3.0  # added to a price β, beyond which help counts against those who give it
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
        self.ads, self._instance, self._looks = sampler.market.ads, sampler.instance, 0
        self._margins = self._headroom = self._doubts = self._spends = np.zeros(len(self.ads))
        self._ceilings = self._instance.budgets
        """On the targets, for ads that were seen to overshoot, or to make another ad do so."""
        self._test_runs = 1
        self._level: float | None = None
        """Under an overrun risk, the quantile of a bill that has to fit."""

    def seeds(self, search: JointSearch) -> list[Users]:
        return [search.seeds(ad) for ad in self.ads]

    def look(self, search: JointSearch, share: float) -> JointCascades:
        """Tell the search the true spends."""
        seeds, self._looks = self.seeds(search), self._looks + 1
        error = fine_enough(self._work) / (_LOOK_PRECISION * share**0.5)
        purpose = f"look {self._looks} at {self.ads[0]}"
        found = self.sampler.estimate(seeds, error, share * self._work, purpose)
        self._tell(search, seeds, found)
        return found

    def scale_work(self, search: JointSearch, effort: float) -> None:
        """A market with a wide margin gets more work, since a margin is money left unspent."""
        instance, test = self._instance, self._test(self.seeds(search), TRY_SHARES[0])
        widest = (instance.cpes * test.margins / np.maximum(instance.budgets, 1e-300)).max()
        self._work *= float(np.clip(effort * (widest / _FAIR_MARGIN) ** 2, *_WORK_FACTORS))

    def aim(self, search: JointSearch, found: JointCascades, tries: int = 0) -> None:
        """Set the targets at which the next test should just pass."""
        instance, cpes = self._instance, self._instance.cpes
        test = self._test(self.seeds(search), TRY_SHARES[tries])
        self._test_runs, errors = test.count, np.sqrt(found.spreads.variance / found.count)
        self._doubts = cpes * np.hypot(errors, test.errors)
        # A close look will follow a rough one, so the latter's noise needs no headroom.
        errors *= min(found.count * _TEST / (_CLOSE_LOOK * test.count), 1) ** 0.5
        # The ads whose spends are most in doubt take most of the chance to fail.
        doubts = cpes * np.hypot(errors, test.errors)
        needs = (doubts / np.maximum(instance.budgets, 1e-300)) ** 2 + 1e-12
        scores = np.array([*map(normal_score, _FAILING * needs / needs.sum())]) * (1 + tries / 3)
        self._margins = cpes * test.margins + scores * doubts
        if (risk := instance.overrun_risk) is not None:
            provable = cutting.provable_risk(risk, test.count, self._each(TRY_SHARES[tries]))
            noise = np.sqrt(provable * (1 / test.count + 1 / len(found.bills)))
            score = normal_score(_FAILING / len(self.ads)) * (1 + tries / 2)
            self._level = 1 - max(provable - score * noise, 0)
        self._headroom = self._headroom_for(found)
        search.books.targets[self.ads] = (instance.budgets - self._headroom).clip(0, self._ceilings)

    def settle(self, search: JointSearch) -> None:
        """Look and refill until the last change is too small to need another look."""
        share, books = _SETTLING_LOOK, search.books
        for looks in range(_MOST_LOOKS):
            self.aim(search, self.look(search, share))
            ceilings = self._ceilings
            self._hold_back_complements(search)
            if looks < _MOST_LOOKS // 2:  # they may yet fill their budgets with other users
                self._ceilings = ceilings
            search.refill(self.ads)
            targets = books.targets[self.ads]
            unsure = _MISJUDGED * abs(books.spends[self.ads] - self._spends) - _NOTHING * targets
            if (unsure <= self._doubts).all() and share == _CLOSE_LOOK:
                break
            # Without this, an ad with large seeds could go back and forth between two choices.
            overshot = (unsure > self._doubts) & (self._spends > _OVERSHOT * targets)
            self._lower(search, np.where(overshot, self._spends * (1 - _NOTHING), np.inf))
            share = _CLOSE_LOOK if (unsure <= 2 * self._doubts).all() else share
        self._try_others(search, 0)

    def prove(self, search: JointSearch) -> Proven:
        """The first allocation that passes its test."""
        instance, budgets, effort = self._instance, self._instance.budgets, 1.0
        for tries, share in enumerate(TRY_SHARES, 1):
            is_last = tries == len(TRY_SHARES)
            seeds = [*instance.required] if is_last else self.seeds(search)
            ledger = self._ledger.part(f"try {tries}", share)
            within, safe, found = self._passes(self._test(seeds, share, effort), ledger)
            self._tell(search, seeds, found)
            if (passed := within & safe).all():
                by_risk = self._headroom > self._margins
                return Proven(seeds, self._spends, self._headroom, by_risk, tries)
            if is_last:
                break
            self.aim(search, found, tries)
            bare = self._bare(search)
            if (stuck := ~passed & bare & ~self._helped_by(~bare)).any():
                plainly = stuck & (self._spends - _ERRORS_OUT * self._doubts > budgets)
                if effort == _CLOSER_LOOK or plainly.any():
                    passed = ~stuck
                    break
                effort = _CLOSER_LOOK
            # Whoever failed must give something up, and ever more.
            less = self._spends - budgets * _GROWTH ** (tries + 1 - len(TRY_SHARES))
            self._lower(search, np.where(passed, np.inf, less))
            self._hold_back_complements(search, tries)
            search.refill(self.ads, hiring=tries <= _TRIES_WITH_HIRING)
            if tries <= _TRIES_WITH_HIRING:
                self._try_others(search, tries)
        ad, risk = int(np.argmin(passed)), instance.overrun_risk
        fault = f"keep the overrun risk of {risk} on" if within[ad] else "stay within"
        raise refusal(instance, ad, f"can't be shown to {fault}")

    def _passes(self, test: JointEstimator, ledger: Ledger) -> tuple[Flags, Flags, JointCascades]:
        """Which ads are proven to keep their budgets, and which the overrun risk."""
        at_most, found = test.at_most(ledger)
        within = at_most <= [pilot.allowances[-1] for pilot in test.pilots]
        if (risk := self._instance.overrun_risk) is None:
            return within, np.ones_like(within), found
        test.pay(ledger, "risk", test.delta)
        safe = rate_at_most(found.overruns, found.count, test.delta) <= risk
        return within, safe | [pilot.never_over[-1] for pilot in test.pilots], found

    def _test(self, seeds: list[Users], share: float, effort: float = 1.0) -> JointEstimator:
        work, each = effort * _TEST * self._work, self._each(share)
        test = JointEstimator(self.sampler, seeds, each, work)
        if self._instance.overrun_risk is not None:
            counts = (cutting.risk_cascades(self._instance, own, each, work) for own in test.pilots)
            test.count = max(test.count, min(counts))
        return test

    def _each(self, share: float) -> float:
        return cutting.delta_of_test(self._instance, share * self._ledger.delta)

    def _headroom_for(self, found: JointCascades) -> Floats:
        if self._level is None:
            return self._margins
        tails = np.quantile(found.bills, self._level, axis=0, method="higher") - found.spreads.mean
        return np.maximum(self._margins, self._instance.cpes * tails)

    def _try_others(self, search: JointSearch, tries: int) -> None:
        """Where the search leaves a gap in a budget, or can't get within it."""
        instance = self._instance
        gaps = abs(instance.budgets - self._headroom - search.books.spends[self.ads])
        if (gaps <= (1 - FULL) * instance.budgets).all():
            return

        def targets(found: JointCascades) -> Floats:
            # Other seeds may vary more than those that the margins were set for.
            margins = (
                _ERRORS_OUT * instance.cpes * np.sqrt(found.spreads.variance / self._test_runs)
            )
            return np.maximum(instance.budgets - np.maximum(self._headroom_for(found), margins), 0)

        seeds, offers = self.seeds(search), [search.worth_trying(ad) for ad in self.ads]
        purpose = f"trials {tries} at {self.ads[0]}"
        found = best_by_trials(self.sampler, seeds, offers, targets, _TRIALS * self._work, purpose)
        search.adopt(dict(zip(self.ads, found, strict=True)))

    def _hold_back_complements(self, search: JointSearch, tries: int = 0) -> None:
        """An ad that is over with its required users alone can only be relieved by those."""
        excess = self._spends - search.books.targets[self.ads]
        helped = np.maximum(self._spends - search.spends_alone[self.ads], 1e-300)
        shares = np.where(self._bare(search), np.clip(excess, 0, helped) / helped, 0)
        shares = np.where(shares > 0, np.maximum(shares, _GROWTH ** (tries - 4)), 0).clip(0, 1)
        search.books.betas[np.array(self.ads)[shares > 0]] += _UNWELCOME
        given_up = ((self.sampler.market.effects > 1) * shares[:, None]).max(axis=0)
        self._lower(search, np.where(given_up > 0, (1 - given_up) * self._spends, np.inf))

    def _bare(self, search: JointSearch) -> Flags:
        """The ads that have no seed to give up."""
        pairs = zip(self.seeds(search), self._instance.required, strict=True)
        return np.array([len(seeds) == len(required) for seeds, required in pairs])

    def _helped_by(self, others: Flags) -> Flags:
        return (self.sampler.market.effects[:, others] > 1).sum(axis=1) > 0

    def _lower(self, search: JointSearch, ceilings: Floats) -> None:
        self._ceilings = np.minimum(self._ceilings, np.maximum(ceilings, 0))
        search.books.targets[self.ads] = np.minimum(search.books.targets[self.ads], self._ceilings)

    def _tell(self, search: JointSearch, seeds: list[Users], found: JointCascades) -> None:
        self._spends = self._instance.cpes * found.spreads.mean + self.sampler.costs(seeds)
        search.books.spends[self.ads] = self._spends


def improved(search: JointSearch, fits: list[Fit], work: float) -> JointSearch:
    """The search with users moved to where they are worth most in their markets, if that pays."""
    ads = [*range(len(search.books.spends))]
    swept, end = search, search.work + _SWEEPS * work
    for turn, stiffnesses in enumerate(_STIFFNESSES):
        foreseen = swept.books.spends.copy()
        for fit in fits:
            found = fit.look(swept, _ROUGH_LOOK)
            if turn == 0 or swept.instance.overrun_risk is not None:
                fit.aim(swept, found)
        if turn == 0:
            search.scale_help(foreseen)
            swept = search.copy()
        for stiffness in stiffnesses:
            if swept.work < end:
                swept.sweep(stiffness)
    for own in (search, swept):
        own.refill(ads)
    return swept if swept.revenue >= search.revenue else search
