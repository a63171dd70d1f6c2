"""Narrowing a large network to the users worth a close look, so that far more sets can be kept."""

import numpy as np

from revmax.core.arrays import Floats, Users
from revmax.problem.instance import Instance
from revmax.sampling.reverse import Counts, ReverseSampler

FEWEST = 20_000
"""For each topic mix. A network with no more users than this is not narrowed."""
_DEMAND_COVERED = 3  # times the budgets, since overlaps and rival ads use buys up
_EVERY_NTH = 64  # of the rest, as small change to fill budgets with
_CHECK_SETS, _CHECK_SHARE = 200_000, 0.1  # a rough depth will do


def for_hire(instance: Instance) -> Users:
    """The users whose price alone fits some advertiser's budget."""
    richest: dict[int, int] = {}
    for ad in np.argsort(instance.budgets, kind="stable").tolist():
        richest[id(instance.costs[ad])] = ad
    wanted = np.zeros(instance.graph.n_users, bool)
    for ad in richest.values():
        wanted |= instance.costs[ad] <= instance.advertisers[ad].budget
    return np.flatnonzero(wanted)


def shortlist(
    instance: Instance,
    samplers: list[ReverseSampler],
    surveys: list[Counts],
    chances: dict[int, Floats],
    most: int,
) -> Users:
    """The best buys, down to where together they could take all the budgets several times over.

    A thin slice of the rest is kept too, for its small seeds, and so are those with the best
    `chances` to set off a giant cascade. There are at most `most`, beside the required.
    """
    n_users, budgets = instance.graph.n_users, instance.budgets
    # A user's best place in any order, as a share of the places wanted there.
    standing = np.where(np.arange(n_users) % _EVERY_NTH == 0, 1.0, np.inf)
    for g, (group, sampler) in enumerate(zip(instance.groups(), samplers, strict=True)):
        reach, sets = surveys[g].reach, surveys[g].sets
        kinds: dict[tuple[int, bool], list[int]] = {}
        for ad in group:
            capped = instance.advertisers[ad].max_seeds is not None
            kinds.setdefault((id(instance.costs[ad]), capped), []).append(ad)
        for (_, capped), ads in kinds.items():
            costs, cpe = instance.costs[ads[0]], instance.cpes[ads].min()
            spends = cpe * reach + costs
            rates = reach / (costs + 1e-9 * cpe)
            richest, poorest = budgets[ads].max(), budgets[ads].min()
            order = _ranked(rates, spends <= 1.5 * richest)
            count = min(int(_CHECK_SHARE * sets) + 1, _CHECK_SETS)
            hits = sampler.prefix_hits([order], count, f"shortlist {ads[0]}").prefixes[0]
            hits = hits[1:] - hits[0]
            revenues = cpe * hits * (sampler.scale / count)
            # Costs count only so far, since users who overlap would never all be paid.
            together = revenues + np.minimum(np.cumsum(costs[order]), 2 * revenues)
            demand = np.maximum(budgets - instance.cpes * sampler.giant, 0).sum()
            wanted = int(np.searchsorted(together, _DEMAND_COVERED * demand))
            _note(standing, order, max(wanted, FEWEST))
            # Small budgets need users whom they can afford, who may rank far down.
            for tier in sorted({*np.floor(np.log2(budgets[ads] + 1e-300) / 2).tolist()}):
                _note(standing, order[spends[order] <= 4**tier], FEWEST // 2)
            _note(standing, order[spends[order] <= poorest], FEWEST // 2)
            if g in chances:
                giant = sampler.giant * chances[g]
                fits = spends + cpe * giant <= 1.5 * richest
                for scores in giant, giant / (costs + 1e-9 * cpe):
                    _note(standing, _ranked(scores, fits), FEWEST // 10)
            if capped:
                _note(standing, _ranked(reach, spends <= 1.5 * richest), FEWEST)
    hireable = for_hire(instance)
    chosen = hireable[standing[hireable] <= 1]
    if len(chosen) > most:
        chosen = chosen[np.argsort(standing[chosen], kind="stable")[:most]]
    kept = np.zeros(n_users, bool)
    kept[chosen] = kept[np.concatenate(instance.required)] = True
    return np.flatnonzero(kept)


def _ranked(scores: Floats, eligible: np.ndarray) -> Users:
    """The eligible users, best first. Keys that hold the user sort fast, and leave no ties."""
    users = np.flatnonzero(eligible)
    keys = ~scores[users].astype(np.float32).view(np.int32)
    return np.sort(keys.astype(np.int64) << 32 | users) & 0xFFFFFFFF


def _note(standing: Floats, order: Users, wanted: int) -> None:
    users = order[:wanted]
    standing[users] = np.minimum(standing[users], np.arange(len(users)) / wanted)
