"""The steps of the `calibrated` method, and where each part of δ goes."""

from dataclasses import replace

import numpy as np

from revmax.methods.calibrated.fallback import keep_worst_case
from revmax.methods.calibrated.fitting import fit
from revmax.methods.calibrated.limits import limit_of, notes_on
from revmax.methods.calibrated.required import keep_required, refuse_plain_excess
from revmax.methods.calibrated.sample import draw_sample
from revmax.methods.calibrated.selection import select
from revmax.methods.calibration import cut_ladders
from revmax.model.choice import DEFAULT_DELTA, Choice, Settings
from revmax.model.instance import Instance, Users
from revmax.model.results import Score
from revmax.sampling.effort import work_allowed
from revmax.sampling.engine import Engine
from revmax.sampling.scoring import score

DELTA_SHARES = {"budgets": 0.55, "required": 0.05, "optimum": 0.1, "score": 0.2, "fallback": 0.1}
_SELECTION_WORK = 0.4


def calibrated(instance: Instance, engine: Engine, settings: Settings) -> Choice:
    """The seeds alone."""
    return solve(instance, engine, settings)[0]


def solve(instance: Instance, engine: Engine, settings: Settings) -> tuple[Choice, Score]:
    """The seeds and their score, whose promises hold together with probability 1 − δ."""
    delta = settings.delta or DEFAULT_DELTA
    parts = {name: share * delta for name, share in DELTA_SHARES.items()}
    choice, optimum, spare = _choose(
        instance, engine, work_allowed(instance, settings.effort), parts
    )
    scored = score(
        instance,
        choice.seeds,
        engine,
        parts["score"],
        effort=settings.effort,
        within_budget=True,
        spare=spare,
    )
    scored = replace(scored, optimum_at_most=max(optimum, scored.revenue_at_least))
    choice, scored = keep_worst_case(instance, engine, settings, choice, scored, parts["fallback"])
    choice = replace(choice, details={"delta": delta, **choice.details})
    return choice, replace(scored, confidence=1 - delta).with_limits(choice.limits)


def _choose(
    instance: Instance, engine: Engine, work: float, parts: dict[str, float]
) -> tuple[Choice, float, list[Users]]:
    """Seeds that keep their budgets, the bound on the optimum, and whom to hire next."""
    refuse_plain_excess(instance, engine)
    sample = draw_sample(instance, engine, _SELECTION_WORK * work)
    details: dict[str, object] = {
        "candidates": len(sample.candidates),
        "selection_sets": sum(own.sets for own in sample.pooled or sample.counts),
    }
    short_of_memory = sample.short_of_memory
    search, tariff, optimum = select(instance, sample, engine, work, parts["optimum"])
    ladders = fit(search, tariff, engine, work, parts["budgets"])
    del sample, search

    cuts = cut_ladders(instance, ladders.users, engine, parts["budgets"], work)
    cuts = keep_required(instance, cuts, engine, parts["required"], work)
    seeds, limits, spare = [], [], []
    for ad, (users, cut) in enumerate(zip(ladders.users, cuts, strict=True)):
        seeds.append(users[: cut.length])
        spare.append(np.r_[users[cut.length :], ladders.spare[ad]])
        limits.append(limit_of(instance, ad, users, cut, ladders.exhausted[ad]))
    details["margins"] = [cut.margin for cut in cuts]
    notes = notes_on(instance, limits, short_of_memory)
    return Choice(seeds, [*limits], details, notes), optimum, spare
