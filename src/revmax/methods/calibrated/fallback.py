"""Keeping the paper's worst-case guarantee where the bound on the optimum proves less than it."""

from dataclasses import replace

from revmax.methods.oracle.bisection import approximation_ratio
from revmax.model.choice import Choice, Settings
from revmax.model.errors import MemoryLimitError
from revmax.model.instance import Instance
from revmax.model.results import Score
from revmax.sampling.engine import Engine
from revmax.sampling.scoring import score


def keep_worst_case(
    instance: Instance,
    engine: Engine,
    settings: Settings,
    choice: Choice,
    ours: Score,
    delta: float,
) -> tuple[Choice, Score]:
    """Below a certified share of λ − ε, run RMA too, and keep our plan only if it is no worse.

    Half of δ goes to RMA's guarantee, and half to its score.
    """
    share = ours.certified_share or 0.0
    if share >= approximation_ratio(1, settings.tau):  # the highest that λ can be
        return choice, ours

    from revmax.methods.rma import rma
    from revmax.methods.rma.terms import resolve

    settings = replace(settings, delta=delta / 2)
    terms = resolve(instance, settings)
    promised = terms.ratio - terms.epsilon
    if share >= promised:
        return choice, ours
    opening = f"The certified share was below the {promised:.1%} that the rma method guarantees"
    try:
        if controls := instance.controls():
            return _noted(choice, f"{opening}, but that can't keep {' or '.join(controls)}."), ours
        other = rma(instance, engine, settings)
    except MemoryLimitError:
        return _noted(choice, f"{opening}, but its sample doesn't fit in --memory."), ours

    theirs = score(
        instance, other.seeds, engine, delta / 2, effort=settings.effort, within_budget=True
    )
    details = choice.details | {"rma": other.details}
    if ours.revenue_at_least >= theirs.revenue_at_most:
        choice = replace(choice, details=details | {"kept": "calibrated"})
        return _noted(choice, f"{opening}, so that ran too. It earned no more."), ours
    other = replace(other, details=details | {"kept": "rma"})
    optimum = max(ours.optimum_at_most or 0.0, theirs.revenue_at_least)
    note = f"{opening}, so that ran too, and this is its plan."
    return _noted(other, note), replace(theirs, optimum_at_most=optimum)


def _noted(choice: Choice, note: str) -> Choice:
    return replace(choice, notes=[*choice.notes, note])
