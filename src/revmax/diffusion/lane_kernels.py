"""Reverse sets, counted or collected, and plain cascades, in the lanes of `lane_search.py`."""

import numpy as np
from numpy import uint64 as u64

from revmax.diffusion.draws import Word, next_bits, uniform
from revmax.diffusion.lane_search import (
    CAP,
    LANE_BITS,
    LANES,
    RANDOM,
    SIZES,
    STEPS,
    STOPPED,
    WORK,
    Array,
    Scratch,
    Tables,
    forget,
    spread,
)
from revmax.diffusion.model import ALL_STEPS, NOWHERE
from revmax.diffusion.smoothing import Lists, Smoothed, smooth
from revmax.runtime.compiling import bare_kernel
from revmax.runtime.intrinsics import wide_product

_0, _1, _2, _3, _32 = (u64(k) for k in (0, 1, 2, 3, 32))
_BITS, _LANE, _LOW, _SIZES = u64(LANE_BITS), u64(LANES - 1), u64(0xFFFFFFFF), u64(SIZES)

Roots = tuple[int, Array, Array, Array, int, int]
"""The number of users that may be roots, who they are (empty: all), their odds of counting, each
user's acceptance (empty: sure), the block's first set, and the sets that each root gets in a row
(0: roots are random)."""
Offers = tuple[Array, Array, Array, Array]
"""The seeds, their acceptance and fees (empty: sure), and each prefix's allowance."""


@bare_kernel
def _reverse_batch(
    tables: Tables, scratch: Scratch, roots: Roots, done: int, lanes: int, by_levels: Word
) -> int:
    """Draw the block's sets `done` to `done + lanes` into the queue.

    Those that are stopped are left out, and so are the members who would decline.
    """
    queue, picks, state = scratch[2:5]
    choices, users, odds, acceptance, first, rounds = roots
    stream, count = state[RANDOM], _0
    place, repeat = u64((first + done) // max(rounds, 1)), (first + done) % max(rounds, 1)
    for lane in range(u64(lanes)):
        if rounds == 0:
            stream, bits = next_bits(stream)
            place = wide_product(bits, u64(choices))[0]
        root, counts = place, True
        if len(users):
            stream, bits = next_bits(stream)
            root, counts = u64(users[place]), bits >> _32 <= odds[place]
        picks[count] = root << _BITS | lane
        count += u64(counts)
        repeat = 0 if repeat + 1 == rounds else repeat + 1
        place += u64(repeat == 0)
    state[RANDOM] = stream
    end = spread(tables, scratch, _0, count, by_levels | u64(state[STEPS] < ALL_STEPS))
    forget(scratch, u64(max(end, 0)))
    if state[CAP] and end > 0:
        kept = _0
        for index in range(u64(end)):
            item = queue[kept] = queue[index]
            kept += u64(state[_SIZES + (item & _LANE)] <= state[CAP])
        for lane in range(u64(lanes)):
            state[STOPPED] += u64(state[_SIZES + lane] > state[CAP])
            state[_SIZES + lane] = 0
        end = np.int64(kept)  # type: ignore[assignment]
    if len(acceptance) and end > 0:
        stream, kept = state[RANDOM], _0
        for index in range(u64(end)):
            stream, bits = next_bits(stream)
            item = queue[kept] = queue[index]
            kept += u64(uniform(bits) < acceptance[item >> _BITS])
        state[RANDOM], end = stream, np.int64(kept)  # type: ignore[assignment]
    return end


@bare_kernel
def _renumber(queue: Array, end: int, numbers: Array) -> Word:
    """Put each user's number in its place, drop those that have none, and return the new end."""
    kept = _0
    for place in range(u64(end)):
        queue[place] = u64(numbers[queue[place] >> _BITS]) << _BITS | queue[place] & _LANE
    for place in range(u64(end)):
        item = queue[place]
        queue[kept] = item
        kept += u64(item >> _BITS != NOWHERE)
    return kept


@bare_kernel
def collect_sets(
    tables: Tables,
    scratch: Scratch,
    roots: Roots,
    lanes: int,
    numbers: Array,
    counts: Array,
    ends: Array,
    members: Array,
) -> int:
    """Write sets one after another, and return the number of members."""
    queue, cursors = scratch[2:4]
    written = _0
    for done in range(0, len(ends), lanes):
        width = min(lanes, len(ends) - done)
        end = _reverse_batch(tables, scratch, roots, done, width, _0)
        if end < 0 or written + u64(end) > len(members):
            return -1
        kept = u64(end)
        if len(numbers):
            for place in range(kept):
                counts[queue[place] >> _BITS] += 1
            kept = _renumber(queue, end, numbers)
        for lane in range(u64(width)):
            cursors[lane] = 0
        for place in range(kept):
            cursors[queue[place] & _LANE] += _1
        for lane in range(u64(width)):
            cursors[lane], written = written, written + cursors[lane]
            ends[u64(done) + lane] = written
        for place in range(kept):
            lane = queue[place] & _LANE
            members[cursors[lane]] = queue[place] >> _BITS
            cursors[lane] += _1
    return np.int64(written)  # type: ignore[return-value]


@bare_kernel
def tally_sets(
    tables: Tables,
    scratch: Scratch,
    roots: Roots,
    sets: int,
    lanes: int,
    orders: Lists,
    tallies: tuple[Array, Array, Array],
    smoothed: Smoothed,
) -> float:
    """Add to the counts of members and first hits, and return the sum of the squared values.

    `lowest` is scratch with a place for each order and lane, all NOWHERE.
    """
    positions, order_of, worths, exposures = orders
    members, firsts, lowest = tallies
    queue, values, state = scratch[2:5]
    squares, smoothed_squares = _0, 0.0
    for done in range(0, sets, lanes):
        end = _reverse_batch(
            tables, scratch, roots, done, min(lanes, sets - done), u64(len(exposures) > 0)
        )
        if end < 0:
            return -1
        if len(exposures):
            smoothed_squares += smooth(queue, u64(end), state[STEPS], orders, smoothed)
        for place in range(u64(end if len(members) else 0)):
            members[queue[place] >> _BITS] += 1
        if len(firsts) == 0:
            continue
        found = _renumber(queue, end, positions)
        for place in range(found):
            position = queue[place] >> _BITS
            slot = u64(order_of[position]) << _BITS | queue[place] & _LANE
            lowest[slot] = min(u64(lowest[slot]), position)
            values[queue[place] & _LANE] = 0
        for place in range(found):
            position, lane = queue[place] >> _BITS, queue[place] & _LANE
            slot = u64(order_of[position]) << _BITS | lane
            is_lowest = u64(lowest[slot] == position)
            firsts[position] += np.int64(is_lowest)
            lowest[slot] |= _LOW * is_lowest
            worth = is_lowest * worths[position]
            squares += worth * (_2 * values[lane] + worth)
            values[lane] += worth
    return smoothed_squares if len(exposures) else float(squares)


@bare_kernel
def run_cascades(
    tables: Tables,
    scratch: Scratch,
    lanes: int,
    offers: Offers,
    weights: Array,
    alone: bool,
    cap_each_seed: bool,
    found: tuple[Array, Array, Array],
) -> int:
    """Run a cascade for each place of the sizes, adding one seed at a time, or each `alone`."""
    seen, _, queue, picks, state = scratch[:5]
    seeds, chances, fees, allowances = offers
    moments, sizes, extras = found
    for done in range(0, len(sizes), lanes):
        width, end = u64(min(lanes, len(sizes) - done)), _0
        reached, extra, listed = sizes[done:], extras[done:], True
        for step in range(len(seeds)):
            count = _0
            for lane in range(width):
                picks[count], accepts = u64(seeds[step]) << _BITS | lane, True
                if len(chances):
                    state[RANDOM], bits = next_bits(state[RANDOM])
                    accepts = uniform(bits) < chances[step]
                    extra[lane] += (accepts - chances[step]) * fees[step]
                count += u64(accepts)
            spread_to = spread(tables, scratch, end, count, u64(state[CAP] > 0))
            if spread_to < 0:
                return -1
            for place in range(end, u64(spread_to)):
                item = queue[place]
                reached[item & _LANE] += weights[item >> _BITS] if len(weights) else 1.0
            end = u64(spread_to)
            total, squares, passed, stopped = 0.0, 0.0, 0, 0
            for lane in range(width):
                total += reached[lane]
                squares += reached[lane] ** 2
                passed += reached[lane] + extra[lane] > allowances[step]
                stopped += state[_SIZES + lane] > state[CAP]
                if cap_each_seed and state[_SIZES + lane] <= state[CAP]:
                    state[_SIZES + lane] = 0
                if alone:
                    reached[lane] = 0.0
            moments[0, step] += total
            moments[1, step] += squares
            moments[2, step] += passed
            moments[3, step] += stopped
            state[WORK] += width
            if alone or step == len(seeds) - 1:
                forget(scratch, end if listed else _LOW)
                for lane in range(width):
                    state[_SIZES + lane] = 0
                end = _0
            elif not listed or end > u64(len(seen)) >> _3:  # wiping all of `seen` will be quicker
                end, listed = _0, False
    return 0
