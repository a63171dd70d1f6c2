"""Choosing k users in a viral setting, where a few whole giant sets stand for all stopped ones."""

from dataclasses import replace

import numpy as np

from revmax.core.arrays import Users
from revmax.methods.top.cover import Chosen, choose
from revmax.methods.top.sample import Sample
from revmax.problem.instance import Instance
from revmax.sampling.forward import ForwardSampler
from revmax.sampling.reverse import ReverseSampler
from revmax.sampling.sets import Sets

_KEPT = 2000  # of a giant set: one of them is as good a seed as any other member
_FEWEST_CASCADES = 64
_MARGIN = 3  # standard errors, about as many as a bound allows for


def surest_members(giants: Sets, instance: Instance) -> Sets:
    """The sets cut down to the members who are in most of them. Of equals, hubs are kept."""
    graph, sizes = instance.graph, np.diff(giants.offsets)
    if sizes.max(initial=0) <= _KEPT:
        return giants
    counts = np.where(np.isfinite(instance.costs[0]), giants.counts(graph.n_users), 0)
    counts[instance.required[0]] = len(giants) + 1
    keys = (
        np.minimum(counts, 0x7FFF) << 48
        | np.minimum(graph.out_degrees(), 0xFFFF) << 32
        | np.arange(len(counts))
    )
    kept = np.minimum(sizes, _KEPT)
    parts = [np.partition(keys[giants[r]], -own)[-own:] for r, own in enumerate(kept.tolist())]
    members = np.concatenate([np.sort(part & 0xFFFFFFFF) for part in parts])
    return Sets(np.r_[0, np.cumsum(kept)], members.astype(np.uint32))


def share_met(giants: Sets, users: Users, n_users: int) -> float:
    is_seed = np.zeros(n_users, bool)
    is_seed[users] = True
    return float(np.logical_or.reduceat(is_seed[giants.members], giants.offsets[:-1]).mean())


def is_worth_stopping(sampler: ReverseSampler, giants: Sets, users: Users, whole: float) -> bool:
    """Whether counting all stopped sets as met costs less than the noise of `whole` giant ones."""
    return 1 - share_met(giants, users, sampler.graph.n_users) < _MARGIN * whole**-0.5


def insured(
    sampler: ReverseSampler,
    sample: Sample,
    giants: Sets,
    chosen: Chosen,
    required: Users,
    work: float,
) -> Chosen:
    """The choice, or one with more of the users who most surely set the giant cascade off.

    Among many users, some meet all of a few giant sets by luck. Stopped cascades show that.
    """
    graph, counts, k = sampler.graph, sample.counts, len(chosen.users)
    model = replace(sampler.model, audience=None)

    def missed(users: Users) -> float:
        """The stopped sets that the sample takes as met, and that are not."""
        cascades = ForwardSampler(sampler.engine, graph, model, users, False, sampler.cap, True)
        found = cascades.run(int(work / cascades.mean_work) + _FEWEST_CASCADES, "top: insurance")
        chance = found.stopped[-1] / found.count
        return counts.stopped * max(share_met(giants, users, graph.n_users) - chance, 0)

    # Under a deadline, cascades can't be stopped.
    if model.steps is not None or (lost := missed(chosen.users)) <= chosen.gains[-1]:
        return chosen
    users = sample.candidates[~np.isin(sample.candidates, required, kind="table")]
    in_giants = (sample.hits - counts.hits)[users]
    surest, count = users[np.lexsort((-graph.out_degrees()[users], -in_giants))], 1
    while len(required) + count <= k and lost > chosen.gains[-1]:
        trial = choose(sample, k, np.r_[required, surest[:count]], work)
        if trial.gains.sum() - (less := missed(trial.users)) > chosen.gains.sum() - lost:
            chosen, lost = trial, less
        count *= 2
    return chosen
