"""Choosing k users in a viral setting, where a few whole giant sets stand for all stopped ones."""

from dataclasses import dataclass, replace

import numpy as np

from revmax.core.arrays import Users
from revmax.methods.top.cover import Chosen, choose
from revmax.methods.top.sample import Sample
from revmax.problem.instance import Instance
from revmax.sampling.forward import ForwardSampler
from revmax.sampling.giant import giant_sets
from revmax.sampling.reverse import ReverseSampler
from revmax.sampling.sets import Sets

_MOST_SETS = 1 << 13  # tell a chance to about 1%
_KEPT = 2000  # of a giant set: one of them is as good a seed as any other member
_ANSWERS = 500  # tell a chance of accepting to about 2%
_FEWEST_CASCADES = 64
_MARGIN = 3  # standard errors, about as many as a bound allows for


@dataclass(frozen=True, eq=False)
class Giants:
    sets: Sets
    """Cut down to their surest members. Where seeds may decline, each has several copies."""
    drawn: int
    surest: Users
    """The allowed users who are likeliest to accept and set the giant cascade off, in order."""


def draw_giants(sampler: ReverseSampler, instance: Instance, work: float) -> Giants | None:
    engine, graph, acceptance = sampler.engine, sampler.graph, sampler.model.acceptance
    willing = ReverseSampler(engine, graph, sampler.model.willing, sampler.cap)
    if not (whole := giant_sets(willing, work, _MOST_SETS, "top: giants")):
        return None
    chances = np.where(np.isfinite(instance.costs[0]), whole.counts(graph.n_users) / len(whole), 0)
    chances *= 1 if acceptance is None else acceptance
    # Of equals, hubs come first. Keys that hold the user leave no ties for a machine to break.
    hubs = np.minimum(graph.out_degrees(), 0xFFFF)
    keys = (chances * 0x7FFE).astype(np.int64) << 48 | hubs << 32 | np.arange(len(hubs))
    surest = _highest(keys[chances > 0], _KEPT)
    keys[instance.required[0]] |= 0x7FFF << 48
    parts = [_highest(keys[whole[number]], _KEPT) for number in range(len(whole))]
    if acceptance is not None:
        # Asking a set's members again is far cheaper than drawing another.
        coins, copies = engine.generator("top: answers").random, -(-_ANSWERS // len(parts))
        parts = [part[coins(len(part)) < acceptance[part]] for part in parts * copies]
    offsets = np.cumsum([0, *map(len, parts)])
    return Giants(Sets(offsets, np.concatenate(parts).astype(np.uint32)), len(whole), surest)


def _highest(keys: np.ndarray, count: int) -> Users:
    """The users that the highest keys end in, in order."""
    highest = np.partition(keys, -count)[-count:] if len(keys) > count else keys
    return np.sort(highest)[::-1] & 0xFFFFFFFF


def is_worth_stopping(giants: Giants, users: Users, anyone: float, more: float) -> bool:
    """Whether stopping loosens the bound less than the noise of `more` times these giants would.

    The bound takes a stopped set as met with the chance that `anyone` accepts.
    """
    missed = anyone - giants.sets.met_by(users) / len(giants.sets)
    return bool(missed < _MARGIN * (more * giants.drawn) ** -0.5)


def insured(
    sampler: ReverseSampler,
    sample: Sample,
    giants: Giants,
    chosen: Chosen,
    required: Users,
    work: float,
) -> Chosen:
    """The choice, or one with more of the users who most surely set the giant cascade off.

    Among many users, some meet all of a few giant sets by luck. Stopped cascades show that.
    """
    engine, model, k = sampler.engine, replace(sampler.model, audience=None), len(chosen.users)

    def flattery(users: Users) -> float:
        """The stopped sets that the sample takes as met, beyond those that are."""
        cascades = ForwardSampler(engine, sampler.graph, model, users, False, sampler.cap, True)
        found = cascades.run(int(work / cascades.mean_work) + _FEWEST_CASCADES, "top: insurance")
        met = giants.sets.met_by(users) / len(giants.sets)
        return float(sample.counts.stopped * (met - found.stopped[-1] / found.count))

    if model.steps is not None:  # under a deadline, cascades can't be stopped
        return chosen
    is_free = np.isin(giants.surest, sample.candidates) & ~np.isin(giants.surest, required)
    surest, count, lost = giants.surest[is_free][: k - len(required)], 1, flattery(chosen.users)
    # Less than the last user adds, and than the sample's noise, is not worth a place.
    while count < 2 * len(surest) and lost > min(chosen.gains[-1], chosen.gains.sum() ** 0.5):
        trial = choose(sample, k, np.r_[required, surest[:count]], work)
        if trial.gains.sum() - (less := flattery(trial.users)) > chosen.gains.sum() - lost:
            chosen, lost = trial, less
        count *= 2
    return chosen
