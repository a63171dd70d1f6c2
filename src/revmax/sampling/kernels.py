"""The compiled walks, reverse and forward.

Up to 64 walks advance together, each in a lane: a bit of every user's `seen` word. The queue holds
`user << 6 | lane`. One step takes a stretch of the queue through three short loops (count the picks,
look up their neighbours, keep the unseen), none of which branches on a random outcome, and whose
loads don't wait for each other. Kernels leave `seen` all zero, and return -1 if the queue overflows.

Indices are unsigned throughout, which spares Numba's test for negative ones.
"""

import math
from typing import Any

import numpy as np
from numpy import uint64 as u64

from revmax.sampling import walk
from revmax.sampling.compiling import bare_kernel
from revmax.sampling.intrinsics import prefetch, wide_product

LANES = 64
STRETCH = 256
PICKS = (STRETCH + 1) * walk.TABLED_PICKS
"""The length of the `picks` scratch array."""
RANDOM, WORK = 0, 1
"""The places in `state`: the random stream, and the users visited plus the edges picked."""
NOWHERE = np.uint32(0xFFFFFFFF)

_0, _1, _2, _3, _6, _32 = (u64(k) for k in (0, 1, 2, 3, 6, 32))
_LANE, _LOW = u64(LANES - 1), u64(0xFFFFFFFF)
_ROW, _ENTRY = u64(walk.ROW), u64(walk.ENTRY)
_DEGREE, _CHANCES, _COINS = u64(walk.DEGREE), u64(walk.CHANCES), u64(walk.COINS)
_STEP, _MIX = u64(0x2D358DCCAA6C78A5), u64(0x8BB84B93962EACC9)
_RATE_AT_ONCE = 256.0  # keeps exp(-rate) far from underflow

Array = np.ndarray
Word = Any
Tables = tuple[Array, Array, Array, bool]
"""A walk's rows, rates, edges and `equal`."""
Scratch = tuple[Array, Array, Array, Array]
"""seen, queue, picks and state."""
Roots = tuple[Array, Array, int]
"""The users that may be roots (empty: all), their odds of counting, and the turn (-1: random)."""


@bare_kernel
def _random(stream: Word) -> tuple[Word, Word]:
    """The next state and 64 random bits, by Wang Yi's wyrand."""
    stream += _STEP
    high, low = wide_product(stream, stream ^ _MIX)
    return stream, high ^ low


@bare_kernel
def _pick(edges: Array, equal: bool, first: Word, degree: Word, bits: Word) -> Word:
    """One of a user's neighbours, in proportion to its edge's rate."""
    place, fraction = wide_product(bits, degree)
    if equal:
        return u64(edges[first + place])
    entry = (first + place) * _ENTRY
    return u64(edges[entry + _2 * u64(fraction >> _32 >= edges[entry + _1])])


@bare_kernel
def _enqueue(seen: Array, queue: Array, end: Word, user: Word, lane: Word) -> Word:
    """Append the user unless the lane has seen it. Writing first saves a branch."""
    marks = seen[user]
    seen[user] = marks | _1 << lane
    queue[end] = user << _6 | lane
    return end + (~marks >> lane & _1)


@bare_kernel
def _fire_rest(tables: Tables, scratch: Scratch, item: Word, bits: Word, end: Word) -> Word:
    """Fire the edges of a user who has coins, or more picks than its row tells."""
    rows, rates, edges, equal = tables
    seen, queue, _, state = scratch
    user, lane, stream = item >> _6, item & _LANE, state[RANDOM]
    first, coins = u64(rows[user * _ROW]), u64(rows[user * _ROW + _COINS])
    picked = rows[user * _ROW + _DEGREE] - coins
    rate, count = rates[user] if picked else 0.0, 0
    while rate > 0:
        # The draw that fell past the row goes on being inverted, so that no tail is cut off.
        part = min(rate, _RATE_AT_ONCE)
        term, rest, picks = math.exp(-part), (bits >> u64(11)) * 2.0**-53, 0
        while rest >= term > 0:
            rest -= term
            picks += 1
            term *= part / picks
        count += picks
        rate -= part
        stream, bits = _random(stream)
    for _pick_number in range(count):
        stream, bits = _random(stream)
        end = _enqueue(seen, queue, end, _pick(edges, equal, first, picked, bits), lane)
    for edge in range(first + picked, first + picked + coins):
        stream, bits = _random(stream)
        if equal:
            if (bits >> u64(11)) * 2.0**-53 < rates[user]:
                end = _enqueue(seen, queue, end, u64(edges[edge]), lane)
        elif bits >> _32 <= edges[edge * _ENTRY + _1]:
            end = _enqueue(seen, queue, end, u64(edges[edge * _ENTRY]), lane)
    state[RANDOM] = stream
    state[WORK] += u64(count) + coins
    return end


@bare_kernel
def _spread(tables: Tables, scratch: Scratch, at: Word, end: Word) -> int:
    """Walk on from `queue[at:end]` until every lane has died out. Returns the queue's new end."""
    rows, _, edges, equal = tables
    seen, queue, picks, state = scratch
    stream, work, room = state[RANDOM], _0, u64(len(queue) - PICKS - LANES)
    while at < end:
        stop, count = min(end, at + u64(STRETCH)), _0
        for place in range(at, stop):
            item = queue[place]
            row = (item >> _6) * _ROW
            stream, bits = _random(stream)
            draw, degree = bits >> _32, u64(rows[row + _DEGREE])
            chances = row + _CHANCES
            if draw >= rows[chances + u64(walk.TABLED_PICKS)]:
                if end + degree >= room:
                    return -1
                state[RANDOM] = stream
                end = _fire_rest(tables, scratch, item, bits, end)
                stream = state[RANDOM]
                continue
            pick = u64(rows[row]) << _32 | degree << _6 | item & _LANE
            picks[count] = picks[count + _1] = picks[count + _2] = picks[count + _3] = pick
            count += u64(draw >= rows[chances]) + u64(draw >= rows[chances + _1])
            count += u64(draw >= rows[chances + _2]) + u64(draw >= rows[chances + _3])
        for place in range(count):
            pick = picks[place]
            stream, bits = _random(stream)
            user = _pick(edges, equal, pick >> _32, (pick & _LOW) >> _6, bits)
            picks[place] = user << _6 | pick & _LANE
        for place in range(count):
            user = picks[place] >> _6
            prefetch(rows, user * _ROW)
            end = _enqueue(seen, queue, end, user, picks[place] & _LANE)
        if end >= room:
            return -1
        work += stop - at + count
        at = stop
    state[RANDOM] = stream
    state[WORK] += work
    return np.int64(end)  # type: ignore[return-value]


@bare_kernel
def _reverse_batch(tables: Tables, scratch: Scratch, roots: Roots, done: int, lanes: int) -> int:
    """Draw the block's sets `done` to `done + lanes` into the queue. The caller clears `seen`."""
    seen, queue, _, state = scratch
    users, odds, turn = roots
    choices = u64(len(users) if len(users) else len(seen))
    stream, place, end = state[RANDOM], u64(turn + done) % choices, _0
    for lane in range(u64(lanes)):
        if turn < 0:
            stream, bits = _random(stream)
            place = wide_product(bits, choices)[0]
        root, counts = place, True
        if len(users):
            stream, bits = _random(stream)
            root, counts = u64(users[place]), bits >> _32 <= odds[place]
        if counts:
            prefetch(tables[0], root * _ROW)
            end = _enqueue(seen, queue, end, root, lane)
        place = _0 if place + _1 == choices else place + _1
    state[RANDOM] = stream
    return _spread(tables, scratch, _0, end)


@bare_kernel
def count_members(
    tables: Tables, scratch: Scratch, roots: Roots, sets: int, lanes: int, counts: Array
) -> int:
    """Add to `counts` the number of reverse-reachable sets that hold each user."""
    seen, queue = scratch[:2]
    for done in range(0, sets, lanes):
        end = _reverse_batch(tables, scratch, roots, done, min(lanes, sets - done))
        if end < 0:
            return -1
        for place in range(u64(end)):
            user = queue[place] >> _6
            seen[user] = 0
            counts[user] += 1
    return 0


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
    """Write sets one after another, and return the number of members.

    Unless `numbers` is empty, each member is tallied in `counts` and then written as its number,
    or left out where that is NOWHERE.
    """
    seen, queue, cursors, _ = scratch
    written = _0
    for done in range(0, len(ends), lanes):
        width = min(lanes, len(ends) - done)
        end = _reverse_batch(tables, scratch, roots, done, width)
        if end < 0 or written + u64(end) > len(members):
            return -1
        kept = u64(end)
        if len(numbers):
            kept = _0
            for place in range(u64(end)):
                user = queue[place] >> _6
                seen[user] = 0
                counts[user] += 1
                queue[kept] = u64(numbers[user]) << _6 | queue[place] & _LANE
                kept += u64(numbers[user] != NOWHERE)
        else:
            for place in range(kept):
                seen[queue[place] >> _6] = 0
        for lane in range(u64(width)):
            cursors[lane] = 0
        for place in range(kept):
            cursors[queue[place] & _LANE] += _1
        for lane in range(u64(width)):
            cursors[lane], written = written, written + cursors[lane]
            ends[u64(done) + lane] = written
        for place in range(kept):
            lane = queue[place] & _LANE
            members[cursors[lane]] = queue[place] >> _6
            cursors[lane] += _1
    return np.int64(written)  # type: ignore[return-value]


@bare_kernel
def count_first_hits(
    tables: Tables,
    scratch: Scratch,
    roots: Roots,
    sets: int,
    lanes: int,
    rungs: Array,
    ladder_of: Array,
    lowest: Array,
    hits: Array,
) -> int:
    """For disjoint ladders of users, count the sets whose lowest rung of a ladder is each rung.

    `rungs` gives each user's rung, numbered through all ladders, or NOWHERE. `lowest` is scratch
    with a place for each ladder and lane, all NOWHERE.
    """
    seen, queue = scratch[:2]
    for done in range(0, sets, lanes):
        end = _reverse_batch(tables, scratch, roots, done, min(lanes, sets - done))
        if end < 0:
            return -1
        found = _0
        for place in range(u64(end)):
            user = queue[place] >> _6
            seen[user] = 0
            queue[found] = u64(rungs[user]) << _6 | queue[place] & _LANE
            found += u64(rungs[user] != NOWHERE)
        for place in range(found):
            rung = queue[place] >> _6
            slot = u64(ladder_of[rung]) << _6 | queue[place] & _LANE
            lowest[slot] = min(u64(lowest[slot]), rung)
        for place in range(found):
            rung = queue[place] >> _6
            slot = u64(ladder_of[rung]) << _6 | queue[place] & _LANE
            is_lowest = u64(lowest[slot] == rung)
            hits[rung] += is_lowest
            lowest[slot] |= _LOW * is_lowest
    return 0


@bare_kernel
def run_cascades(
    tables: Tables,
    scratch: Scratch,
    lanes: int,
    seeds: Array,
    weights: Array,
    alone: bool,
    allowances: Array,
    moments: Array,
    sizes: Array,
) -> int:
    """Run a cascade for each place of `sizes`, adding one seed at a time, or each seed `alone`.

    After each seed, `moments` gains the cascades' sizes, their squares, and how many pass the
    seed's allowance. Sizes count users, or sum their `weights` unless those are empty.
    """
    seen, queue, _, state = scratch
    for done in range(0, len(sizes), lanes):
        width, end, reached = u64(min(lanes, len(sizes) - done)), _0, sizes[done:]
        for step in range(len(seeds)):
            at = end
            for lane in range(width):
                end = _enqueue(seen, queue, end, u64(seeds[step]), lane)
            spread_to = _spread(tables, scratch, at, end)
            if spread_to < 0:
                return -1
            end = u64(spread_to)
            for place in range(at, end):
                item = queue[place]
                reached[item & _LANE] += weights[item >> _6] if len(weights) else 1.0
            total, squares, passed = 0.0, 0.0, 0
            for lane in range(width):
                total += reached[lane]
                squares += reached[lane] ** 2
                passed += reached[lane] > allowances[step]
                if alone:
                    reached[lane] = 0.0
            moments[0, step] += total
            moments[1, step] += squares
            moments[2, step] += passed
            state[WORK] += width
            if alone or step == len(seeds) - 1:
                for place in range(end):
                    seen[queue[place] >> _6] = 0
                end = _0
    return 0
