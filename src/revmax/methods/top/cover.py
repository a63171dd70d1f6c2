"""Choosing k candidates who meet the most sets: greedily, and then by swaps."""

from typing import NamedTuple

import numpy as np
from numpy import uint64 as u64

from revmax.core.arrays import Flags, Ints, Users, Words
from revmax.methods.top.sample import Sample
from revmax.runtime.compiling import bare_kernel
from revmax.runtime.heap import heapify, sift
from revmax.runtime.intrinsics import prefetch

_WORK_PER_CALL = 1 << 24  # short enough for Ctrl-C
_AHEAD = 8  # sets between a prefetch and its use
_SCAN = 8  # candidates that are compared in the time of one member's update

Cover = tuple[Ints, Words, Words, Ints, Words, Words, Ints]
"""The sets' offsets, members and repeats, the index's offsets and members, the seeds in each set,
and each candidate's gain: its sets that hold no seed."""


class Chosen(NamedTuple):
    users: Users
    gains: Ints
    """The sets that each meets, and none before it does."""


def choose(sample: Sample, k: int, first: Users, work: float = 0) -> Chosen:
    """The users `first`, and the rest in the order of their gains. Swaps may take `work`."""
    fixed = np.searchsorted(sample.candidates, first)
    free = np.ones(len(sample.candidates), bool)
    free[fixed] = False
    cover, seeds, gains = _greedy(sample, k, fixed, np.flatnonzero(free))
    free[seeds] = False
    own, swapped = seeds[len(fixed) :], False
    place = idle = 0
    while work > 0 and idle < len(own) and free.any():
        before = own.copy()
        tried, spent = _swap(cover, own, free, place, int(min(work, _WORK_PER_CALL)))
        idle = idle + tried if (own == before).all() else 0
        place, work, swapped = (place + tried) % len(own), work - spent, swapped or not idle
    if swapped:
        _, seeds, gains = _greedy(sample, k, fixed, own)
    return Chosen(sample.candidates[seeds], gains)


def _greedy(sample: Sample, k: int, fixed: Ints, among: Ints) -> tuple[Cover, Ints, Ints]:
    sets, index, hits = sample.sets, sample.index, sample.hits[sample.candidates]
    held = np.zeros(len(sets), np.uint32)
    cover = sets.offsets, sets.members, sample.repeats, index.offsets, index.members, held, hits
    seeds, gains = np.zeros((2, k), np.int64)
    seeds[: len(fixed)] = fixed
    # Of equal gains the heap takes the larger tag, which is to be the earlier user.
    keys, tags, done = hits[among], -among, 0
    heapify(keys, tags, len(keys))
    while done < k:
        done = _hire(cover, keys, tags, seeds, gains, len(fixed), done)
    return cover, seeds, gains


@bare_kernel
def _add(cover: Cover, user: int) -> int:
    """Make a candidate a seed. Returns the work."""
    offsets, members, repeats, starts, index, held, gains = cover
    work, last = 0, u64(starts[user + 1])
    for place in range(u64(starts[user]), last):
        prefetch(offsets, u64(index[min(place + u64(2 * _AHEAD), last - u64(1))]))
        prefetch(members, u64(offsets[index[min(place + u64(_AHEAD), last - u64(1))]]))
        number = u64(index[place])
        held[number] += 1
        if held[number] == 1:
            work += offsets[number + u64(1)] - offsets[number]
            for at in range(u64(offsets[number]), u64(offsets[number + u64(1)])):
                gains[members[at]] -= repeats[number]
    return work + starts[user + 1] - starts[user] + 1


@bare_kernel
def _drop(cover: Cover, user: int, free: Flags, best: int) -> int:
    """Take a seed out. Returns the free candidate of largest gain, who was `best` before."""
    offsets, members, repeats, starts, index, held, gains = cover
    last = u64(starts[user + 1])
    for place in range(u64(starts[user]), last):
        prefetch(offsets, u64(index[min(place + u64(2 * _AHEAD), last - u64(1))]))
        prefetch(members, u64(offsets[index[min(place + u64(_AHEAD), last - u64(1))]]))
        number = u64(index[place])
        held[number] -= 1
        if held[number] == 0:
            for at in range(u64(offsets[number]), u64(offsets[number + u64(1)])):
                other = members[at]
                gains[other] += repeats[number]
                if free[other] & (gains[other] > gains[best]):
                    best = other
    return best


@bare_kernel
def _hire(
    cover: Cover, keys: Ints, tags: Ints, seeds: Ints, added: Ints, fixed: int, done: int
) -> int:
    """Go on after `done` seeds, for a call's work. Keys in the heap may be stale, and too high."""
    gains, work = cover[-1], 0
    while done < len(seeds) and work < _WORK_PER_CALL:
        if done >= fixed:
            size = len(keys) - (done - fixed)
            while keys[0] != gains[-tags[0]]:
                keys[0] = gains[-tags[0]]
                sift(keys, tags, size, 0)
            seeds[done] = -tags[0]
            keys[0], tags[0] = keys[size - 1], tags[size - 1]
            sift(keys, tags, size - 1, 0)
        added[done] = gains[seeds[done]]
        work += _add(cover, seeds[done])
        done += 1
    return done


@bare_kernel
def _swap(cover: Cover, seeds: Ints, free: Flags, start: int, most: int) -> tuple[int, int]:
    """Replace each seed, from the last but `start`, by the best free candidate if that is better.

    Returns the seeds tried and the work.
    """
    gains, work, tried, leader = cover[-1], 0, 0, -1
    while tried < len(seeds) and work <= most:
        if leader < 0:
            highest = -1
            for user in range(len(free)):
                if free[user] & (gains[user] > highest):
                    leader, highest = user, gains[user]
            work += len(free) // _SCAN
        place = len(seeds) - 1 - (start + tried) % len(seeds)
        best = _drop(cover, seeds[place], free, leader)
        if gains[best] > gains[seeds[place]]:
            free[seeds[place]], free[best] = True, False
            seeds[place], leader = best, -1
        work += 2 * _add(cover, seeds[place])
        tried += 1
    return tried, work
