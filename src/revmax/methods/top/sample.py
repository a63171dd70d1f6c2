"""The reverse sets that the k users are chosen on, as counts and overlaps among candidates."""

from dataclasses import dataclass

import numpy as np

from revmax.core.arrays import Ints, Users, Words
from revmax.diffusion.model import NOWHERE
from revmax.methods.calibrated.overlaps import Store
from revmax.sampling.reverse import Counts, ReverseSampler
from revmax.sampling.sets import Sets, invert


@dataclass(frozen=True, eq=False)
class Sample:
    counts: Counts
    hits: Ints
    """Each user's sets. A few whole giant sets stand for the stopped ones."""
    candidates: Users
    """In rising order. The sets' members are places in this array."""
    sets: Sets
    """Those with two candidates or more, and after these `overlaps` the giant ones."""
    overlaps: int
    repeats: Words
    index: Sets


def draw(
    sampler: ReverseSampler,
    sets: int,
    candidates: Users,
    giants: Sets | None,
    room: int,
    purpose: str,
) -> Sample:
    """`room` is the bytes that the stored sets may take."""
    n_users = sampler.graph.n_users
    numbers = numbered(candidates, n_users)
    # Pages that are never written take no memory, so the store starts with all that it may need.
    members = int(1.2 * sets * sampler.mean_size) + (len(giants.members) if giants else 0)
    store = Store(min(members, room // 8), min(sets, room // 16), room)
    counts = store.draw(sampler, sets, numbers, 0, purpose)
    hits, overlaps = counts.hits.astype(np.int64), store.n_sets
    if giants and counts.stopped:
        each = max(round(counts.stopped / len(giants)), 1)
        store.add(giants, each, numbers, 0)
        if store.n_sets > overlaps:
            hits += each * giants.counts(n_users)
    stored, repeats = store.finish()
    with sampler.engine.progress.stage("Indexing the sets"):
        index = invert(stored, len(candidates), sampler.engine.threads)
    return Sample(counts, hits, candidates, stored, overlaps, repeats, index)


def numbered(candidates: Users, n_users: int) -> Words:
    numbers = np.full(n_users, NOWHERE)
    numbers[candidates] = np.arange(len(candidates))
    return numbers


def in_turn(sampler: ReverseSampler, sets: float) -> int:
    """Whole rounds where there is one, since those are quicker and vary less."""
    return int(sets) if sets < sampler.round else round(sets / sampler.round) * sampler.round
