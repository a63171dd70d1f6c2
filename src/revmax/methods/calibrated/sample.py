"""The sample that seeds are chosen on, kept as counts and overlaps.

Seeds S meet Σ_{u∈S} counts[u] − Σ_R (|R∩S| − 1)⁺ sets. So only sets with two candidates or more
need storing, cut down to the candidates, with equal ones merged. Where even those are too many to
search, the remaining work goes into more counts.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy import uint64 as u64

from revmax.core.arrays import Floats, Users, Words
from revmax.diffusion.model import NOWHERE, Block, Roots, Walk
from revmax.estimation.ledger import Ledger
from revmax.methods.calibrated import candidates as narrowing
from revmax.problem.instance import Instance
from revmax.runtime.compiling import bare_kernel
from revmax.sampling.engine import Engine
from revmax.sampling.memory import room_for_samples
from revmax.sampling.reverse import ReverseSampler, collect_block
from revmax.sampling.sets import MOST_SETS, Sets, invert

_SURVEY_SHARE = 0.2  # of the sets: enough to rank users roughly
# More than this would take work from the budgets' margins, and add next to nothing to the choice.
_ENOUGH_ROUNDS, _ENOUGH_SETS = 1000, 3e6
_FAIR_ROUNDS, _MOST_TOP_UP = 80, 3.5  # with fewer sets a user, noise rules the bound
_STORED_MEMBERS_PER_WORK = 0.08  # lets the dual make a dozen passes
_HIRED_MEMBERS_PER_WORK = 0.03  # lets hiring read its sets a few times
_BYTES_PER_MEMBER, _BYTES_PER_SET, _BYTES_PER_PAIR = 9, 24, 32  # with index and search
_PILOT_WORK = 1 << 18  # a few milliseconds
_FEWEST_SETS = 64  # keeps estimates defined at the least effort
THIN_ABOVE = 4
"""A sample is thin where a set stands for more engagements than this."""


@dataclass(frozen=True, eq=False)
class Counts:
    """How many of one group's sets hold each user, and the engagements that a set stands for."""

    hits: Words
    weight: float
    sets: int

    @property
    def reach(self) -> Floats:
        """Each user's spread as the only seed."""
        return self.hits.astype(np.float64) * self.weight


@dataclass(frozen=True, eq=False)
class Sample:
    """Lists have an entry for each of the instance's groups."""

    candidates: Users
    counts: list[Counts]
    pooled: list[Counts] | None
    """These and further sets, which were only counted."""
    overlaps: Sets
    """Candidate k of group g is the member g × candidates + k."""
    repeats: Words
    first_overlap: list[int]
    index: Sets
    short_of_memory: bool

    def reach(self, group: int, own: Floats) -> Floats:
        """Each candidate's spread, as a search should take it. `own` is its own engagement."""
        counts = self.counts[group]
        hits = counts.hits[self.candidates].astype(np.float64)
        if (self.pooled or self.counts)[group].weight <= THIN_ABOVE:
            return np.maximum(counts.weight * hits, own)
        # So few sets tell only of the huge cascades. Being in some small ones is mostly luck, and
        # a user whose sets are all covered is still often not reached itself.
        first, last = self.first_overlap[group : group + 2]
        huge, sizes = np.zeros(len(hits)), np.diff(self.overlaps.offsets[first : last + 1])
        for number in (first + np.flatnonzero(sizes > len(hits) / 100)).tolist():
            huge[self.overlaps[number] - group * len(hits)] += self.repeats[number]
        luck = np.minimum(hits - huge, 2 * np.sqrt(hits - huge))
        return np.maximum(counts.weight * (hits - luck) + own / 2, own)


def draw_sample(
    instance: Instance, engine: Engine, ledger: Ledger, work: float, effort: float
) -> Sample:
    """Its size is fixed by pilots before it is drawn, as the bound on the optimum requires."""
    graph, h = instance.graph, len(instance.advertisers)
    samplers = [ReverseSampler(engine, graph, instance.models[ad]) for ad, *_ in instance.groups()]
    set_work = sum(sampler.mean_work for sampler in samplers)
    sets = _sample_size(work / set_work, graph.n_users, len(samplers), effort)
    room = room_for_samples(engine.memory, instance) - 12 * len(samplers) * graph.n_users

    candidates = narrowing.for_hire(instance)
    most = max(room // (2 * _BYTES_PER_PAIR * h), 1000)
    if len(candidates) > min(most, narrowing.FEWEST * len(samplers)):
        surveyed = max(int(_SURVEY_SHARE * sets), _FEWEST_SETS)
        surveys = (_count(own, surveyed, f"survey {g}") for g, own in enumerate(samplers))
        reaches = (survey.reach for survey in surveys)
        candidates = narrowing.shortlist(instance, samplers, reaches, surveyed, most)
        sets -= surveyed
    numbers = np.full(graph.n_users, NOWHERE)
    numbers[candidates] = np.arange(len(candidates))

    room = max(room - _BYTES_PER_PAIR * h * len(candidates), 1 << 22)
    members, overlaps = np.sum([_stored_per_set(own, numbers) for own in samplers], axis=0)
    fitting = room / (_BYTES_PER_MEMBER * members + _BYTES_PER_SET * overlaps)
    # Every pass of the dual reads all stored members, and hiring a user reads all of its own.
    hired = min(1.0, (instance.budgets / instance.cpes).sum() / graph.n_users) / len(samplers)
    per_work = min(_STORED_MEMBERS_PER_WORK, _HIRED_MEMBERS_PER_WORK / (hired + 1e-9))
    searchable = min(sets, per_work * max(work, sets * set_work) / members)
    stored = max(min(searchable, fitting), _FEWEST_SETS)
    store = _Store(int(1.2 * stored * members), int(1.2 * stored * overlaps), room)
    counts, first_overlap = [], [0]
    for g, sampler in enumerate(samplers):
        size, hits = sampler.whole_rounds(stored), np.zeros(graph.n_users, np.uint32)
        job = partial(_overlap_block, sampler.roots(size), numbers, sampler.mean_size)
        for more, part, repeats in sampler.stream(
            job, size, ledger.stream(f"stored {g}"), "Drawing reverse sets"
        ):
            hits += more
            store.append(part, repeats, shift=g * len(candidates))
        counts.append(Counts(hits, sampler.scale / size, size))
        first_overlap.append(store.n_sets)

    pooled = None
    if sets > 2 * stored:
        pooled = [
            _pool(own, _count(sampler, sets - stored, ledger.stream(f"counted {g}")))
            for g, (sampler, own) in enumerate(zip(samplers, counts, strict=True))
        ]
    kept, repeats = store.finish()
    with engine.progress.stage("Indexing the sets"):
        index = invert(kept, len(samplers) * len(candidates), engine.threads)
    short = fitting < searchable or len(candidates) >= most
    return Sample(candidates, counts, pooled, kept, repeats, first_overlap, index, bool(short))


def _sample_size(affordable: float, n_users: int, n_groups: int, effort: float) -> float:
    """The sets for each group. The bound's gap goes by the sets a user, so few are topped up."""
    fair = effort * _FAIR_ROUNDS * n_users
    if affordable < fair < _MOST_TOP_UP**2 * affordable:
        affordable = min(fair, _MOST_TOP_UP * affordable)
    enough = effort * max(_ENOUGH_ROUNDS * n_users, _ENOUGH_SETS / n_groups)
    return min(affordable, enough, MOST_SETS)


def _count(sampler: ReverseSampler, sets: float, purpose: str) -> Counts:
    size = sampler.whole_rounds(sets)
    return Counts(sampler.counts(size, purpose).astype(np.uint32), sampler.scale / size, size)


def _pool(first: Counts, second: Counts) -> Counts:
    sets = first.sets + second.sets
    return Counts(first.hits + second.hits, first.weight * first.sets / sets, sets)


def _stored_per_set(sampler: ReverseSampler, numbers: np.ndarray) -> tuple[float, float]:
    """The members and overlaps that a set adds, before any merging, by a pilot."""
    count = int(np.clip((_PILOT_WORK + len(numbers)) / sampler.mean_work, 16, 1 << 17))
    # One more than whole rounds makes the roots random.
    count += count % sampler.round == 0
    job = partial(collect_block, sampler.roots(count), numbers, sampler.mean_size)
    parts = sampler.stream(job, count, "overlap pilot", "Drawing reverse sets")
    sizes = np.concatenate([np.diff(part.offsets) for part, _ in parts])
    return (sizes[sizes > 1].sum() + 2) / count, ((sizes > 1).sum() + 1) / count


class _Store:
    """Overlaps in growing arrays. Any past the room are dropped, which only loosens the bound."""

    def __init__(self, members: int, sets: int, room: int) -> None:
        self.n_sets, self._room = 0, room
        self._offsets, self._repeats = np.zeros(sets + 1, np.int64), np.empty(sets, np.uint32)
        self._members = np.empty(members, np.uint32)

    def append(self, part: Sets, repeats: np.ndarray, shift: int) -> None:
        first, size = self.n_sets, int(self._offsets[self.n_sets])
        last, end = first + len(part), size + len(part.members)
        if 8 * end + 16 * last > self._room:
            return
        for array, needed in (self._offsets, last + 1), (self._repeats, last), (self._members, end):
            if len(array) < needed:
                array.resize(needed + needed // 8, refcheck=False)
        np.add(part.offsets[1:], size, out=self._offsets[first + 1 : last + 1])
        np.add(part.members, shift, out=self._members[size:end])
        self._repeats[first:last], self.n_sets = repeats, last

    def finish(self) -> tuple[Sets, Words]:
        offsets = self._offsets[: self.n_sets + 1]
        return Sets(offsets, self._members[: offsets[-1]]), self._repeats[: self.n_sets]


def _overlap_block(
    roots: Roots, numbers: np.ndarray, mean_size: float, walk: Walk, block: Block
) -> tuple[np.ndarray, Sets, np.ndarray]:
    sets, hits = collect_block(roots, numbers, mean_size, walk, block)
    repeats = np.empty(len(sets), np.uint32)
    count = _merge(sets.offsets, sets.members, repeats, np.zeros(1 << 12, np.uint32))
    offsets = sets.offsets[: count + 1]
    return hits, Sets(offsets, sets.members[: offsets[-1]]), repeats[:count]


@bare_kernel
def _merge(
    offsets: np.ndarray, members: np.ndarray, repeats: np.ndarray, recent: np.ndarray
) -> int:
    """In place, drop sets of under two members and merge equal ones. Returns how many are left.

    Equal sets mostly share a root and so lie close together: a small table of recent ones will do.
    """
    one = u64(1)
    kept = written = begin = u64(0)
    for number in range(u64(len(repeats))):
        end = u64(offsets[number + one])
        size = end - begin
        if size > one:
            digest = size
            for place in range(size):
                member = members[written + place] = members[begin + place]
                digest = (digest + member) * u64(0x9E3779B97F4A7C15)
            slot = digest >> u64(40) & u64(len(recent) - 1)
            twin = u64(recent[slot]) - one
            differs = u64(twin >= kept or u64(offsets[twin + one] - offsets[twin]) != size)
            for place in range(u64(0) if differs else size):
                differs |= u64(members[u64(offsets[twin]) + place] != members[written + place])
            if differs:
                written += size
                repeats[kept] = 1
                kept += one
                offsets[kept], recent[slot] = written, kept
            else:
                repeats[twin] += 1
        begin = end
    return np.int64(kept)  # type: ignore[return-value]
