"""The steps of the `calibrated` method, and where each part of δ goes."""

from dataclasses import replace
from functools import partial

import numpy as np

from revmax.core.arrays import Users
from revmax.core.results import Choice
from revmax.core.settings import Settings
from revmax.estimation.cutting import cut_orders
from revmax.estimation.effort import work_allowed
from revmax.estimation.ledger import Ledger
from revmax.estimation.scoring import score
from revmax.methods.calibrated.fallback import ANY_RATIO, keep_worst_case
from revmax.methods.calibrated.fitting import fit
from revmax.methods.calibrated.limits import limit_of, notes_on
from revmax.methods.calibrated.orders import lay_out
from revmax.methods.calibrated.required import keep_required, refuse_plain_excess
from revmax.methods.calibrated.retry import retry
from revmax.methods.calibrated.sample import draw_sample
from revmax.methods.calibrated.selection import select
from revmax.problem.instance import Instance
from revmax.sampling.engine import Engine

# The cut gets most, since its margin is money. The others' margins only loosen a statement.
DELTA_SHARES = {
    "budgets": 0.55,
    "retry": 0.1,
    "required": 0.05,
    "optimum": 0.05,
    "score": 0.2,
    "fallback": 0.05,
}
_SELECTION_WORK = 0.35  # of the work allowed; most of the rest narrows the budgets' margins


def calibrated(instance: Instance, engine: Engine, settings: Settings, ledger: Ledger) -> Choice:
    """The seeds and their score, whose promises hold together but for the ledger's δ."""
    if any(len(users) for users in instance.required):
        # They may be an earlier plan's seeds, which this seed's usual samples chose.
        engine = engine.salted([np.sort(users).tolist() for users in instance.required])
    parts = {name: ledger.part(name, share) for name, share in DELTA_SHARES.items()}
    choice, optimum, spare = _choose(instance, engine, settings.effort, parts)
    scoring = partial(score, instance, engine=engine, effort=settings.effort, within_budget=True)
    scored = scoring(choice.seeds, ledger=parts["score"], spare=spare)
    if scored.revenue_at_least < ANY_RATIO * optimum:
        share = scored.revenue_at_least / optimum
        kept = keep_worst_case(instance, engine, settings, parts["fallback"], choice, share)
        if "kept" in kept.details:  # the scores chose between two plans, so they can't be reported
            spare = spare if kept.seeds is choice.seeds else [users[:0] for users in spare]
            scored = scoring(kept.seeds, ledger=parts["fallback"].part("score", 1 / 4), spare=spare)
        choice = kept
    scored = replace(scored, optimum_at_most=max(optimum, scored.revenue_at_least))
    return replace(choice, details={"delta": ledger.delta, **choice.details}, score=scored)


def _choose(
    instance: Instance, engine: Engine, effort: float, parts: dict[str, Ledger]
) -> tuple[Choice, float, list[Users]]:
    """Seeds that keep their budgets, the bound on the optimum, and whom to hire next."""
    work = work_allowed(instance, effort)
    refuse_plain_excess(instance, engine)
    sample = draw_sample(instance, engine, parts["optimum"], _SELECTION_WORK * work, effort)
    details: dict[str, object] = {
        "candidates": len(sample.candidates),
        "sets": sum(own.sets for own in sample.pooled or sample.counts),
    }
    search, duals, optimum = select(instance, sample, engine, work, parts["optimum"])
    search, widths = fit(search, duals, engine, work, parts["budgets"].delta)
    orders = lay_out(search, duals, widths)

    cuts = cut_orders(instance, orders.users, engine, parts["budgets"], work)
    cuts = keep_required(instance, cuts, engine, parts["required"], work)
    cuts = retry(search, duals, cuts, engine, parts["retry"], work)
    seeds = [cut.users for cut in cuts]
    hired = np.zeros(instance.graph.n_users, bool)
    hired[np.concatenate(seeds)] = True
    beyond = map(np.concatenate, zip(orders.users, orders.spare, strict=True))
    spare = [users[~hired[users]] for users in beyond]
    limits = [limit_of(instance, ad, cut, orders) for ad, cut in enumerate(cuts)]
    details["margins"] = [cut.margin for cut in cuts]
    notes = notes_on(instance, limits, sample.short_of_memory)
    return Choice(seeds, [*limits], details, notes), optimum, spare
