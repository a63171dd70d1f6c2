"""One round: survey, shortlist, sample, choose, bound, and score on a fresh sample."""

from dataclasses import dataclass

import numpy as np

from revmax.core.arrays import Users
from revmax.diffusion.model import SpreadModel
from revmax.estimation.ledger import Ledger
from revmax.methods.calibrated.overlaps import stored_per_set
from revmax.methods.top.bound import most_met
from revmax.methods.top.cover import Chosen, choose
from revmax.methods.top.giants import draw_giants, insured, is_worth_stopping
from revmax.methods.top.measure import Measured, by_cascades, by_sets, spread_bound, usual_work
from revmax.methods.top.sample import Sample, draw, in_turn, numbered
from revmax.problem.instance import Instance
from revmax.sampling.engine import Engine
from revmax.sampling.giant import quickest_sampler
from revmax.sampling.memory import room_for_samples
from revmax.sampling.reverse import ReverseSampler
from revmax.sampling.sets import MOST_SETS

# In units of the usual work. A member that is read costs about a third of one that is drawn.
_SURVEY, _GIANTS, _CHOICE, _SWAPS, _DUAL, _TEST = 0.04, 0.07, 0.5, 0.02, 0.5, 0.12
_VIRAL = 1.8  # times that: beside the giant cascade gains are small, and cascades are dear
_STORING = 3  # times the work of drawing a member, with its index
_SWAP_PASSES = 20  # over the stored members: later ones find nothing
_ENOUGH_ROUNDS, _ENOUGH_SETS, _FEWEST_SETS = 500, 1e6, 64  # more would add next to nothing
_FEWEST_CANDIDATES = 2000  # cost next to nothing
_DOUBT = 2.5  # standard errors by which a user may fall short in the survey, and stay a candidate
_BYTES_PER_MEMBER, _BYTES_PER_SET, _BYTES_PER_USER = 9, 24, 60
_ROUGH = 0.8  # of a spread: a usual sample loses a few points
_FAIR_HITS = 15_000  # give a margin of 3%; with fewer, cascades are worth building their tables


@dataclass(frozen=True, eq=False)
class Best:
    """The users, the required first and the rest in the order of their gains."""

    measured: Measured
    optimum_at_most: float
    short_of_memory: bool
    is_rough: bool
    """Whether the proven spread is far below what the users seemed to reach when chosen."""

    @property
    def certified_share(self) -> float:
        if self.optimum_at_most <= 0:
            return 1.0
        return min(self.measured.at_least / self.optimum_at_most, 1.0)


def best_users(instance: Instance, k: int, engine: Engine, effort: float, ledger: Ledger) -> Best:
    """For an instance of one advertiser, whose prices tell only who is allowed."""
    graph, model, required = instance.graph, instance.models[0], instance.required[0]
    if len(required):  # they may be an earlier list, which this seed's usual samples chose
        engine = engine.salted(np.sort(required).tolist())
    allowed, work = np.flatnonzero(np.isfinite(instance.costs[0])), effort * usual_work(graph)
    sampler = quickest = quickest_sampler(engine, graph, model)
    work *= _VIRAL if sampler.cap else 1
    room = max(room_for_samples(engine.memory, instance) - _BYTES_PER_USER * graph.n_users, 1 << 22)
    enough = min(effort * max(_ENOUGH_ROUNDS * sampler.round, _ENOUGH_SETS), MOST_SETS // 4)

    def affordable(share: float, each: float) -> float:
        return max(share * min(work / each, enough), _FEWEST_SETS)

    giants = draw_giants(sampler, instance, min(_GIANTS * work, room / 32)) if sampler.cap else None
    whole, anyone = giants.sets if giants else None, _anyone_accepts(model, allowed, k)
    sets = min(affordable(_SURVEY, sampler.mean_work), _fitting(room / 2, sampler.mean_size, 1))
    sample = draw(sampler, in_turn(sampler, sets), allowed, whole, room, "top: survey")
    chosen = choose(sample, k, required)
    candidates = _shortlist(sample, chosen, len(required), room // (4 * _BYTES_PER_USER))
    del sample
    more = _CHOICE / _GIANTS / _STORING
    if not (giants and is_worth_stopping(giants, chosen.users, anyone, more)):
        sampler, giants, whole = ReverseSampler(engine, graph, model), None, None

    members, overlaps = stored_per_set(sampler, numbered(candidates, graph.n_users))
    wanted = affordable(_CHOICE, sampler.mean_work + _STORING * members)
    fitting = _fitting(room - (8 * len(whole.members) if whole else 0), members, overlaps)
    sets = in_turn(sampler, min(wanted, fitting))
    sample = draw(sampler, sets, candidates, whole, room, ledger.stream("choice"))
    with engine.progress.stage("Choosing the users"):
        swaps = min(_SWAPS * work, _SWAP_PASSES * len(sample.sets.members))
        chosen = choose(sample, k, required, swaps)
        if giants:
            chosen = insured(sampler, sample, giants, chosen, required, _SWAPS * work)
    with engine.progress.stage("Bounding the optimum"):
        met = most_met(sample, chosen, allowed, required, engine, _DUAL * work)
    met += engine.generator(ledger.stream("answers")).binomial(sample.counts.stopped, anyone)
    delta = ledger.spend("optimum", ledger.delta / 2)
    optimum = spread_bound(sampler, met, sets, k, delta, above=True)
    optimum = min(optimum, anyone * float(model.willing.own_engagement(graph).sum()))
    rate, seeming = met / sets, chosen.gains.sum() * sample.counts.weight
    del sample

    test, sets = ledger.part("score", 1 / 2), affordable(_TEST, sampler.mean_work)
    if quickest.cap or rate * sets < _FAIR_HITS * min(effort, 1):
        measured = by_cascades(instance, chosen.users, engine, test, _TEST * work)
    else:
        measured = by_sets(sampler, chosen.users, in_turn(sampler, sets), test)
    return Best(measured, optimum, fitting < wanted, measured.at_least < _ROUGH * seeming)


def _anyone_accepts(model: SpreadModel, allowed: Users, k: int) -> float:
    """The highest chance, over lists of k users, that not all of them decline."""
    if model.acceptance is None:
        return 1.0
    return float(1 - np.prod(1 - np.sort(model.acceptance[allowed])[-k:]))


def _fitting(room: float, members: float, sets: float) -> float:
    """The sets that fit, if each stores so many members and sets."""
    return max(room / (_BYTES_PER_MEMBER * members + _BYTES_PER_SET * sets), _FEWEST_SETS)


def _shortlist(survey: Sample, first: Chosen, n_required: int, most: int) -> Users:
    """The users who may well reach, alone, what the weakest of a first choice adds."""
    hits = survey.hits[survey.candidates]
    weakest = first.gains[n_required:].min(initial=hits.max())
    wanted = int(np.count_nonzero(hits >= max(weakest - _DOUBT * weakest**0.5, 1)))
    rest = len(hits) - min(max(wanted, _FEWEST_CANDIDATES, 2 * len(first.users)), most, len(hits))
    # Keys that hold the place leave no ties, which machines would break in different ways.
    places = np.partition(hits << 32 | np.arange(len(hits)), rest)[rest:] & 0xFFFFFFFF
    kept = np.zeros(len(survey.hits), bool)
    kept[survey.candidates[places]] = kept[first.users] = True
    return np.flatnonzero(kept)
