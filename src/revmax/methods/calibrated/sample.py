"""The sample that seeds are chosen on, kept as counts and overlaps.

Seeds S meet Σ_{u∈S} counts[u] − Σ_R (|R∩S| − 1)⁺ sets. So only sets with two candidates or more
need storing, cut down to the candidates. Where even those are too many to search, the remaining
work goes into more counts. In a viral setting, a few whole giant sets stand for all stopped ones.
"""

from dataclasses import dataclass

import numpy as np

from revmax.core.arrays import Floats, Users, Words
from revmax.diffusion.model import NOWHERE
from revmax.estimation.effort import for_many_mixes
from revmax.estimation.ledger import Ledger
from revmax.methods.calibrated import candidates as narrowing
from revmax.methods.calibrated.overlaps import Store, stored_per_set
from revmax.problem.instance import Instance
from revmax.sampling.engine import Engine
from revmax.sampling.giant import giant_chances, giant_sets, quickest_sampler
from revmax.sampling.luck import steadied
from revmax.sampling.memory import room_for_samples
from revmax.sampling.reverse import Counts, ReverseSampler
from revmax.sampling.sets import MOST_SETS, Sets, invert

_SURVEY_SHARE = 0.25  # of the sets: enough to rank users roughly
# More than this would take work from the budgets' margins, and add next to nothing to the choice.
_ENOUGH_ROUNDS, _ENOUGH_SETS = 1000, 3e6
_VIRAL_SHARE = 0.3  # of those, since the margins are wider and the giant sets matter more
_FAIR_ROUNDS, _MOST_TOP_UP = 80, 3.5  # with fewer sets a user, noise rules the bound
_STORED_MEMBERS_PER_WORK = 0.08  # lets the dual make a dozen passes
_HIRED_MEMBERS_PER_WORK = 0.03  # lets hiring read its sets a few times
_BYTES_PER_MEMBER, _BYTES_PER_SET, _BYTES_PER_PAIR = 9, 24, 32  # with index and search
_FEWEST_SETS = 64  # keeps estimates defined at the least effort
# The share of the work for giant sets. Far fewer tell a single giant's chance, as looks follow.
_GIANT_WORK, _MOST_GIANT_WORK, _GIANT_SETS = 0.2, 2.5e7, 1 << 15


@dataclass(frozen=True, eq=False)
class Group:
    """The sample of advertisers who spread alike. Arrays of floats go by candidate."""

    drawn: Words
    """The stored sets that hold each user. All other counts are steadied."""
    stored: Counts
    counted: Counts
    """Further sets, which were only counted."""
    overlaps: range
    """The stored sets' numbers. Any giant ones follow."""
    reach: Floats
    """The spread as the only seed, on the stored sets, giant ones included."""
    giant: float
    unseen: Floats | float
    """What `reach` lacks while the giant cascade has not been set off."""

    def reach_for(self, engagements: float) -> Floats:
        """The reach that counts for an advertiser who wants so many engagements."""
        return self.reach + self.unseen * max(1 - engagements / (self.giant or 1), 0)


@dataclass(frozen=True, eq=False)
class Sample:
    candidates: Users
    groups: list[Group]
    overlaps: Sets
    """Candidate k of group g is the member g × candidates + k."""
    repeats: Words
    index: Sets
    short_of_memory: bool
    crowded: bool


def draw_sample(
    instance: Instance, engine: Engine, ledger: Ledger, work: float, effort: float
) -> Sample:
    """Each part's size is fixed before it is drawn, as the bound on the optimum requires."""
    graph, h, members_of = instance.graph, len(instance.advertisers), instance.groups()
    samplers = [quickest_sampler(engine, graph, instance.models[ad]) for ad, *_ in members_of]
    set_work = sum(sampler.mean_work for sampler in samplers)
    sets = _sample_size(work / set_work, instance, samplers, effort)
    room = room_for_samples(engine.memory, instance) - 16 * len(samplers) * graph.n_users
    giant_work = min(_GIANT_WORK * work, effort * _MOST_GIANT_WORK, room / 32) / len(samplers)
    giants = {
        g: giant_sets(own, giant_work, _GIANT_SETS, f"giant {g}")
        for g, own in enumerate(samplers)
        if own.cap
    }
    chances = {g: giant_chances(samplers[g], own) for g, own in giants.items()}

    candidates = narrowing.for_hire(instance)
    most = max(room // (2 * _BYTES_PER_PAIR * h), 1000)
    nothing = np.broadcast_to(np.float32(0), graph.n_users)
    counted = [Counts(nothing, 0, 0, sampler.scale) for sampler in samplers]
    if len(candidates) > min(most, narrowing.FEWEST * len(samplers)):
        surveyed = max(int(_SURVEY_SHARE * sets), _FEWEST_SETS)
        counted = _count(instance, samplers, surveyed, ledger, "survey")
        candidates = narrowing.shortlist(instance, samplers, counted, chances, most)
        sets -= surveyed
    numbers = np.full(graph.n_users, NOWHERE)
    numbers[candidates] = np.arange(len(candidates))

    room = max(room - _BYTES_PER_PAIR * h * len(candidates), 1 << 22)
    members, overlaps = np.sum([stored_per_set(own, numbers) for own in samplers], axis=0)
    giant_members = sum(len(own.members) for own in giants.values())
    fitting = (room - 8 * giant_members) / (_BYTES_PER_MEMBER * members + _BYTES_PER_SET * overlaps)
    # Every pass of the dual reads all stored members, and hiring a user reads all of its own.
    wanted = np.maximum(instance.budgets / instance.cpes - max(own.giant for own in samplers), 0)
    demand = wanted.sum() / graph.n_users
    per_work = min(
        _STORED_MEMBERS_PER_WORK, _HIRED_MEMBERS_PER_WORK * len(samplers) / np.clip(demand, 1e-9, 1)
    )
    # Where ads want more engagements than there are users, overlaps decide and counts add little.
    crowded = bool(demand > 1)
    readable = (1 + crowded) * per_work * max(work, sets * set_work)
    searchable = min(sets, readable / members / for_many_mixes(instance) ** 0.75)
    stored = max(min(searchable, fitting), _FEWEST_SETS)
    if sets > 1.2 * stored and not (crowded and stored == searchable):
        more = _count(instance, samplers, sets - stored, ledger, "counted")
        counted = [*map(Counts.__add__, counted, more)]

    reserved = int(1.2 * stored * members) + giant_members
    store, groups = Store(reserved, int(1.2 * stored * overlaps), room), []
    for g, sampler in enumerate(samplers):
        first, shift = store.n_sets, g * len(candidates)
        purpose = ledger.stream(f"stored {g}")
        drawn = store.draw(sampler, sampler.whole_rounds(stored), numbers, shift, purpose, True)
        counts = steadied_for(instance, members_of[g], sampler, drawn)
        span, reach = range(first, store.n_sets), counts.reach[candidates]
        own = instance.own_engagement(members_of[g][0])[candidates]
        if g in giants and counts.stopped and len(giants[g]):
            whole, giant = giants.pop(g), counts.weight * counts.stopped
            repeats = max(round(counts.stopped / len(whole)), 1)
            store.add(whole, repeats, numbers, shift)
            alone = np.maximum(reach + giant * chances[g][candidates], own)
            reach += counts.weight * repeats * whole.counts(graph.n_users)[candidates]
            unseen: Floats | float = alone - reach
        else:
            reach, giant, unseen = np.maximum(reach, own), 0.0, 0.0
        groups.append(Group(drawn.hits, counts, counted[g], span, reach, giant, unseen))

    kept, repeats_each = store.finish()
    with engine.progress.stage("Indexing the sets"):
        index = invert(kept, len(samplers) * len(candidates), engine.threads)
    short = fitting < searchable or len(candidates) >= most
    return Sample(candidates, groups, kept, repeats_each, index, bool(short), crowded)


def _sample_size(
    affordable: float, instance: Instance, samplers: list[ReverseSampler], effort: float
) -> float:
    """The sets for each group. The bound's gap goes by the sets a user, so few are topped up."""
    n_users, top_up = instance.graph.n_users, _MOST_TOP_UP / for_many_mixes(instance)
    effort *= instance.n_mixes / len(samplers)
    fair = effort * _FAIR_ROUNDS * n_users
    # A steadied set is worth several. In a viral setting, few measure the giant cascade well.
    few_will_do = any(own.cap or own.can_steady(affordable) for own in samplers)
    if not few_will_do and affordable < fair < top_up**2 * affordable:
        affordable = min(fair, top_up * affordable)
    enough = effort * max(_ENOUGH_ROUNDS * n_users, _ENOUGH_SETS / len(samplers))
    if any(own.cap for own in samplers):
        enough *= _VIRAL_SHARE
    return min(affordable, enough, MOST_SETS // 4)


def steadied_for(
    instance: Instance, ads: list[int], sampler: ReverseSampler, counts: Counts
) -> Counts:
    """Counts for choosing these advertisers' seeds, and for bounding the best."""
    return steadied(sampler, counts, float((instance.budgets / instance.cpes)[ads].mean()))


def _count(
    instance: Instance, samplers: list[ReverseSampler], sets: float, ledger: Ledger, name: str
) -> list[Counts]:
    found = []
    for g, (ads, sampler) in enumerate(zip(instance.groups(), samplers, strict=True)):
        counts = sampler.counts(sampler.whole_rounds(sets), ledger.stream(f"{name} {g}"), True)
        found.append(steadied_for(instance, ads, sampler, counts))
    return found
