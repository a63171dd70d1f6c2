"""A second try for advertisers whose cut cost them a large seed."""

import numpy as np

from revmax.estimation.cutting import Cut, cut_orders
from revmax.estimation.ledger import Ledger
from revmax.methods.calibrated.fitting import corrected
from revmax.methods.calibrated.moves import DualPrices
from revmax.methods.calibrated.orders import ordered
from revmax.methods.calibrated.search import Search
from revmax.sampling.engine import Engine

_WORTH_A_TRY = 0.007  # of a budget: a smaller loss is within the second test's margin
_HEADROOM = 1.9
"""In margins: the test's smaller δ widens it, and both tests' estimates may be off."""


def retry(
    search: Search, duals: DualPrices, cuts: list[Cut], engine: Engine, ledger: Ledger, work: float
) -> list[Cut]:
    """Refit those advertisers by the first test's estimates, and test them on a fresh sample."""
    budgets, ads = search.instance.budgets, range(len(cuts))
    spends, margins = np.transpose([(cut.spend, cut.margin) for cut in cuts])
    goals = budgets - _HEADROOM * margins
    short = (spends + margins < (1 - _WORTH_A_TRY) * budgets) & (goals - spends > margins)
    short &= [not (cut.by_risk or cut.whole) for cut in cuts]
    if not short.any():
        return cuts

    search.adopt([cut.users for cut in cuts])
    before = search.revenues.copy()
    search.targets = np.where(short, corrected(search, spends, goals), 0)
    search.hire(duals)
    for ad in np.flatnonzero(short).tolist():
        search.close_gap(ad, close_enough=margins[ad] / 8)
    short &= search.revenues - before > margins / 2
    if not short.any():
        return cuts

    nobody = cuts[0].users[:0]
    lists = [ordered(search, duals, ad, margins[ad]) if short[ad] else nobody for ad in ads]
    again = cut_orders(search.instance, lists, engine, ledger, work).cuts
    cuts = list(cuts)
    for ad in np.flatnonzero(short).tolist():
        # A seed that another advertiser gave up is still its own unless its try succeeded.
        taken = np.concatenate([nobody, *(cuts[other].users for other in ads if other != ad)])
        fuller = again[ad].whole and again[ad].spend > cuts[ad].spend
        if fuller and not np.isin(again[ad].users, taken).any():
            cuts[ad] = again[ad]
    return cuts
