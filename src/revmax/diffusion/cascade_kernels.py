"""The compiled walks, reverse and forward.

Hundreds of walks advance together, each in a lane, so that many loads from memory are under way at
once. The queue holds items, `user << LANE_BITS | lane`. A step takes a stretch of it through short
loops (count the picks, look up their neighbours, keep the unseen) that seldom branch on a random
outcome. A kernel returns -1 if the queue overflows.

`seen` has one of two forms. With `words` above 0 it has that many words a user, and a bit a lane.
With 0 it is a hash table of items, which stays in the cache however large the graph. Its keys start
with the batch's number, so that those of earlier batches count as free and it is seldom cleared.
A batch starts in the table's first slots, and moves to more of them as it grows.

Indices are unsigned throughout, which spares Numba's test for negative ones.
"""

import math
from typing import Any

import numpy as np
from numpy import uint64 as u64

from revmax.diffusion import cascade_tables as walk
from revmax.diffusion.model import MOST_LANES, NOWHERE
from revmax.runtime.compiling import bare_kernel
from revmax.runtime.intrinsics import count_reached, prefetch, store_four, wide_product

LANES = MOST_LANES
LANE_BITS = LANES.bit_length() - 1
STRETCH = 256  # items a step: their picks stay in the first cache
MOST_PICKS = 2 * STRETCH * walk.TABLED_PICKS
PICKS = 2 * MOST_PICKS + STRETCH + 8
"""The length of the `picks` scratch array: a step's picks, their fractions, its irregular users."""
SLACK = max(MOST_PICKS, LANES) + 1
"""The queue's room for what a step writes before it tests for overflow."""
RANDOM, WORK, BATCH, MASK, CAP, STOPPED, SIZES = 0, 1, 2, 3, 4, 5, 8
"""The places in `state`: the random stream, users visited plus edges picked, the batch's key, the
hash table's slots in use less one, the cap on a walk's users, the sets stopped, and under a cap
each lane's users."""
FIRST_BATCH, FIRST_SLOTS = 1 << 32 + LANE_BITS, 1 << 15  # the slots fit in the second cache

_0, _1, _2, _3, _6, _11, _32, _63 = (u64(k) for k in (0, 1, 2, 3, 6, 11, 32, 63))
_BITS, _LANE, _LOW = u64(LANE_BITS), u64(LANES - 1), u64(0xFFFFFFFF)
_ROW, _ENTRY = u64(walk.ROW), u64(walk.ENTRY)
_DEGREE, _CHANCES, _COINS = u64(walk.DEGREE), u64(walk.CHANCES), u64(walk.COINS)
_TABLED, _DRAW_SHIFT = u64(walk.TABLED_PICKS), u64(64 - walk.CHANCE_BITS)
_FRACTIONS, _IRREGULAR = u64(MOST_PICKS), u64(2 * MOST_PICKS)
_NEXT_BATCH, _SIZES = u64(FIRST_BATCH), u64(SIZES)
_STEP, _MIX, _GOLDEN = u64(0x2D358DCCAA6C78A5), u64(0x8BB84B93962EACC9), u64(0x9E3779B97F4A7C15)
_RATE_AT_ONCE = 256.0  # keeps exp(-rate) far from underflow

Array = np.ndarray
Word = Any
Tables = tuple[Array, Array, Array, Array]
"""A walk's rows, rates, edges and starts."""
Scratch = tuple[Array, Word, Array, Array, Array]
"""seen, words, queue, picks and state."""
Roots = tuple[Array, Array, int, int]
"""The users that may be roots (empty: all), their odds of counting, the block's first set, and the
sets that each root gets in a row (0: roots are random)."""


@bare_kernel
def _random(stream: Word) -> tuple[Word, Word]:
    """The next state and 64 random bits, by Wang Yi's wyrand."""
    stream += _STEP
    high, low = wide_product(stream, stream ^ _MIX)
    return stream, high ^ low


@bare_kernel
def row_number(starts: Array, user: Word) -> Word:
    return u64(starts[user + _1] - starts[user]) if len(starts) else user


@bare_kernel
def _word_of(item: Word, words: Word) -> Word:
    return (item >> _BITS) * words + ((item & _LANE) >> _6)


@bare_kernel
def _insert(seen: Array, batch: Word, mask: Word, item: Word) -> Word:
    """Put an item in the hash table. Returns 1 if it is new."""
    key, slot = batch | item, item * _GOLDEN >> _32 & mask
    while (seen[slot] ^ key) - _1 < _NEXT_BATCH - _1:  # another item of this batch
        slot = slot + _1 & mask
    is_new = u64(seen[slot] != key)
    seen[slot] = key
    return is_new


@bare_kernel
def _forget(scratch: Scratch, end: Word) -> None:
    """Make `seen` empty again. Its items are `queue[:end]`, or too many to list (NOWHERE)."""
    seen, words, queue, _, state = scratch
    state[MASK] = FIRST_SLOTS - 1
    state[BATCH] += _0 if words else _NEXT_BATCH
    if end == _LOW or state[BATCH] == 0:
        state[BATCH] = max(state[BATCH], _NEXT_BATCH)
        for slot in range(u64(len(seen))):
            seen[slot] = 0
    elif words:
        for place in range(end):
            seen[_word_of(queue[place], words)] = 0


@bare_kernel
def _enqueue(tables: Tables, scratch: Scratch, count: Word, end: Word) -> Word:
    """Append the unseen items of `picks[:count]`. Writing each, seen or not, saves a branch."""
    seen, words, queue, picks, state = scratch
    rows, stride = (tables[3], _1) if len(tables[3]) else (tables[0], _ROW)
    if words:
        for place in range(count):
            item = picks[place]
            prefetch(rows, (item >> _BITS) * stride)
            slot, bit = _word_of(item, words), item & _63
            marks = seen[slot]
            seen[slot], queue[end] = marks | _1 << bit, item
            end += ~marks >> bit & _1
        return end
    batch, mask = state[BATCH], state[MASK]
    if end > mask >> _1 and mask + _1 < u64(len(seen)):
        _forget(scratch, _0)
        batch, mask = state[BATCH], min(mask << _2 | _3, u64(len(seen) - 1))
        state[MASK] = mask
        for place in range(end):
            _insert(seen, batch, mask, queue[place])
    for place in range(count):
        item = queue[end] = picks[place]
        prefetch(rows, (item >> _BITS) * stride)
        end += _insert(seen, batch, mask, item)
    return end


@bare_kernel
def _follow(tables: Tables, scratch: Scratch, count: Word, end: Word) -> Word:
    """Enqueue those to whom the picked edges lead, by the alias table where rates differ."""
    edges, equal = tables[2], len(tables[3])
    seen, words, _, picks, _ = scratch
    if equal:
        for place in range(count):
            pick = picks[place]
            picks[place] = u64(edges[pick >> _BITS]) << _BITS | pick & _LANE
    else:
        for place in range(count):
            pick = picks[place]
            entry = (pick >> _BITS) * _ENTRY
            entry += _2 * u64(picks[place + _FRACTIONS] >= edges[entry + _1])
            item = picks[place] = u64(edges[entry]) << _BITS | pick & _LANE
            prefetch(seen, _word_of(item, words))
    return _enqueue(tables, scratch, count, end)


@bare_kernel
def _further_picks(rate: float, tabled: Word, stream: Word) -> tuple[Word, Word]:
    """By how much a Poisson count that passed the table does so, and the next state.

    `tabled` is the table's last chance. The count comes by inversion, with no tail cut off.
    """
    count, floor = 0, tabled * 2.0**-walk.CHANCE_BITS
    while rate > 0:
        stream, bits = _random(stream)
        part = min(rate, _RATE_AT_ONCE)
        term, rest, picks = math.exp(-part), floor + (1 - floor) * (bits >> _11) * 2.0**-53, 0
        while rest >= term > 0:
            rest -= term
            picks += 1
            term *= part / picks
        count, rate, floor = count + picks, rate - part, 0.0
    return u64(max(count - walk.TABLED_PICKS, 0)), stream


@bare_kernel
def _spread(tables: Tables, scratch: Scratch, at: Word, count: Word, by_levels: Word) -> int:
    """Walk from the items `picks[:count]` until all lanes die out, adding to the queue from `at`.

    Returns the queue's new end. With `by_levels`, lanes stop only between the search's levels, so
    that the users of a stopped lane don't depend on the other lanes.
    """
    rows, rates, edges, starts = tables
    equal = len(starts)
    _, _, queue, picks, state = scratch
    stream, work, room, cap = state[RANDOM], _0, u64(len(queue) - SLACK), state[CAP]
    end, tallied = _enqueue(tables, scratch, count, at), at
    while at < end < room:
        if at == tallied or not by_levels:
            for place in range(tallied, end if cap else tallied):
                state[_SIZES + (queue[place] & _LANE)] += _1
            tallied = end
        stop, count, irregular = min(tallied, at + u64(STRETCH)), _0, _IRREGULAR
        for place in range(at, stop):
            item = queue[place]
            if cap and state[_SIZES + (item & _LANE)] > cap:
                continue
            number = row_number(starts, item >> _BITS)
            row = number * _ROW
            stream, bits = _random(stream)
            draw, chances = bits >> _DRAW_SHIFT, row + _CHANCES
            store_four(picks, count, item)
            count += count_reached(rows, chances, draw)
            # The irregular users have coins, or more picks than their rows tell.
            has_more = u64(draw >= rows[chances + _TABLED])
            if has_more | rows[row + _COINS]:
                prefetch(rates, number)
                picks[irregular] = item << _1 | has_more
                irregular += _1
        for place in range(count):
            item = picks[place]
            user = item >> _BITS
            stream, bits = _random(stream)
            if equal:
                edge = u64(starts[user]) + wide_product(bits, row_number(starts, user))[0]
                prefetch(edges, edge)
            else:
                edge, fraction = wide_product(bits, u64(rows[user * _ROW + _DEGREE]))
                edge += u64(rows[user * _ROW])
                prefetch(edges, edge * _ENTRY + _1)
                picks[place + _FRACTIONS] = fraction >> _32
            picks[place] = edge << _BITS | item & _LANE
        work += stop - at + count
        at = stop

        for place in range(_IRREGULAR, irregular):
            item, drawn = picks[place] >> _1, _0
            number = row_number(starts, item >> _BITS)
            row = number * _ROW
            first = u64(starts[item >> _BITS] if equal else rows[row])
            degree, coins = u64(rows[row + _DEGREE]), u64(rows[row + _COINS])
            if picks[place] & _1:
                tabled = u64(rows[row + _CHANCES + _TABLED])
                drawn, stream = _further_picks(float(rates[number]), tabled, stream)
            for turn in range(drawn + coins):
                stream, bits = _random(stream)
                edge, fraction = wide_product(bits, degree if turn < drawn else _1)
                edge += first + (_0 if turn < drawn else degree + turn - drawn)
                prefetch(edges, edge if equal else edge * _ENTRY + _1)
                picks[count] = edge << _BITS | item & _LANE
                picks[count + _FRACTIONS] = fraction >> _32
                # Equal edges have no table to hold their coins.
                count += u64(not (equal and coins) or (bits >> _11) * 2.0**-53 < rates[number])
                if count == _FRACTIONS:
                    end, count = _follow(tables, scratch, count, end), _0
                    if end >= room:
                        return -1
            work += drawn + coins
        end = _follow(tables, scratch, count, end)
    state[RANDOM] = stream
    state[WORK] += work
    return np.int64(end) if end < room else -1  # type: ignore[return-value]


@bare_kernel
def _reverse_batch(tables: Tables, scratch: Scratch, roots: Roots, done: int, lanes: int) -> int:
    """Draw the block's sets `done` to `done + lanes` into the queue, but for those stopped."""
    queue, picks, state = scratch[2:]
    users, odds, first, rounds = roots
    choices = u64(
        len(users) if len(users) else len(tables[3]) - 1 if len(tables[3]) else len(tables[1])
    )
    stream, count = state[RANDOM], _0
    place, repeat = u64((first + done) // max(rounds, 1)), (first + done) % max(rounds, 1)
    for lane in range(u64(lanes)):
        if rounds == 0:
            stream, bits = _random(stream)
            place = wide_product(bits, choices)[0]
        root, counts = place, True
        if len(users):
            stream, bits = _random(stream)
            root, counts = u64(users[place]), bits >> _32 <= odds[place]
        picks[count] = root << _BITS | lane
        count += u64(counts)
        repeat = 0 if repeat + 1 == rounds else repeat + 1
        place += u64(repeat == 0)
    state[RANDOM] = stream
    end = _spread(tables, scratch, _0, count, _0)
    _forget(scratch, u64(max(end, 0)))
    if state[CAP] and end > 0:
        kept = _0
        for index in range(u64(end)):
            item = queue[kept] = queue[index]
            kept += u64(state[_SIZES + (item & _LANE)] <= state[CAP])
        for lane in range(u64(lanes)):
            state[STOPPED] += u64(state[_SIZES + lane] > state[CAP])
            state[_SIZES + lane] = 0
        return np.int64(kept)  # type: ignore[return-value]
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
        end = _reverse_batch(tables, scratch, roots, done, width)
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
    orders: tuple[Array, Array, Array],
    tallies: tuple[Array, Array, Array],
) -> int:
    """Add to the counts of members and first hits, and return the sum of the squared values.

    `lowest` is scratch with a place for each order and lane, all NOWHERE.
    """
    positions, order_of, worths = orders
    members, firsts, lowest = tallies
    queue, values = scratch[2:4]
    squares = _0
    for done in range(0, sets, lanes):
        end = _reverse_batch(tables, scratch, roots, done, min(lanes, sets - done))
        if end < 0:
            return -1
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
    return np.int64(squares)  # type: ignore[return-value]


@bare_kernel
def run_cascades(
    tables: Tables,
    scratch: Scratch,
    lanes: int,
    seeds: Array,
    weights: Array,
    alone: bool,
    cap_each_seed: bool,
    allowances: Array,
    moments: Array,
    sizes: Array,
) -> int:
    """Run a cascade for each place of `sizes`, adding one seed at a time, or each `alone`."""
    seen, _, queue, picks, state = scratch
    for done in range(0, len(sizes), lanes):
        width, end, reached = u64(min(lanes, len(sizes) - done)), _0, sizes[done:]
        listed = True
        for step in range(len(seeds)):
            for lane in range(width):
                picks[lane] = u64(seeds[step]) << _BITS | lane
            spread_to = _spread(tables, scratch, end, width, state[CAP])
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
                passed += reached[lane] > allowances[step]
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
                _forget(scratch, end if listed else _LOW)
                for lane in range(width):
                    state[_SIZES + lane] = 0
                end = _0
            elif not listed or end > u64(len(seen)) >> _3:  # wiping all of `seen` will be quicker
                end, listed = _0, False
    return 0
