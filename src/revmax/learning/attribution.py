"""What caused each action: the background, or one of its leads.

In the tick of an action, its user was under the rate H: the background's, plus λ·f(delay) for each
lead. The chance of acting in that tick was 1 − e^(−H), and each cause's share is its part of H.

Within a knot, causes must not go round in a circle. The weight of all ways in which they don't is
the determinant of the knot's Laplacian (the matrix-tree theorem). A tied lead's rate counts only as
far as that lead traces back to a cause outside the knot without passing the action itself, which
the Laplacian's inverse gives. An edge was tried unless its lead stems from the action; the chance
of that is exact for a knot of two, and close for more.
"""

import math
from dataclasses import dataclass

import numpy as np

from revmax.core.arrays import Flags, Floats, Ints, Words
from revmax.learning.em import sum_rows
from revmax.learning.timeline import LARGEST_KNOT, Timeline
from revmax.runtime.compiling import kernel

BACKGROUND = -1
"""In place of a pair, as the cause of an action."""
_LEAST_OUTSIDE = 1e-9  # of a knotted action's rate; keeps the Laplacian invertible in floats


@dataclass(frozen=True, eq=False)
class Attribution:
    """All but `reached` have an entry an action."""

    causes: Ints
    """A pair, or BACKGROUND, drawn by its share."""
    own_shares: Floats
    """The background's share."""
    waits: Floats
    """The expected part of its tick that had passed when the action came."""
    log_rates: Floats
    """With all exposure up to the waits taken off, their sum is the log-likelihood."""
    reached: Floats
    """For each pair, the position at which the follower's exposure ended."""


@dataclass(frozen=True, eq=False)
class Tally:
    """Actions caused, and the exposure in which they were. Exposure times rate is their mean."""

    edge_counts: Floats
    edge_exposure: Floats
    """Both have a row an edge and a column a topic."""
    sent: Floats
    """Each user's actions on each topic, as far as their delays have run."""
    bin_counts: Floats
    bin_exposure: Floats


def attribute(
    log: Timeline, topics: Ints, rates: Floats, delays: Floats, own: Floats, chances: Floats
) -> Attribution:
    """`own` is each action's background rate, and `chances` a uniform draw for each."""
    count = len(log.users)
    floats = map(np.empty, (count, count, count, len(log.edges)))
    found = Attribution(np.empty(count, np.int64), *floats)
    pairs = log.knotted, log.pair_starts, log.edges, log.leads, log.positions
    model = _transposed(rates), delays, 1 / np.diff(log.bins), own
    results = found.causes, found.own_shares, found.waits, found.log_rates, found.reached
    arrays = *_by_topic(log, topics), *pairs, *model, chances, *results
    _attribute(*arrays)
    if not math.isfinite(found.reached.sum()):  # these become indices
        raise FloatingPointError("a rate is not finite")
    return found


def tally(log: Timeline, topics: Ints, rates: Floats, delays: Floats, found: Attribution) -> Tally:
    graph, bins = log.graph, len(delays)
    counts, spared = np.zeros(rates.T.shape), np.zeros(rates.T.shape)
    sent, by_bin = np.zeros((rates.shape[1], graph.n_users)), np.zeros((3, bins + 1))
    actions = *_by_topic(log, topics), log.users, log.horizons, found.causes
    pairs = log.pair_starts, log.edges, log.leads, log.positions, found.reached
    sender_rates = sum_rows(rates, graph.sources, graph.n_users)
    model = (
        _transposed(rates),
        _transposed(sender_rates),
        np.r_[0, np.cumsum(delays)],
        np.r_[delays, 0],
    )
    _tally(*actions, *pairs, *model, counts, spared, sent, by_bin)
    counts, spared, sent = map(_transposed, (counts, spared, sent))
    exposure = np.subtract(sent.take(graph.sources, axis=0), spared, out=spared)
    passed = np.cumsum(by_bin[1, ::-1])[::-1][1:] + by_bin[2, :-1]
    # Only rounding can put an exposure below 0.
    np.maximum(exposure, 0, out=exposure)
    return Tally(counts, exposure, sent, by_bin[0, :-1], passed.clip(0))


def _by_topic(log: Timeline, topics: Ints) -> tuple[Ints, Ints, Ints]:
    """The kernels take a topic at a time, in tables with a row a topic, which stay in the cache."""
    return np.argsort(topics, kind="stable"), log.item_starts, topics


def _transposed(table: Floats) -> Floats:
    return np.ascontiguousarray(table.T)


@kernel
def _attribute(
    order: Ints,
    item_starts: Ints,
    topics: Ints,
    knotted: Flags,
    pair_starts: Ints,
    edges: Words,
    leads: Words,
    positions: Floats,
    rates: Floats,
    delays: Floats,
    steps: Floats,
    own: Floats,
    chances: Floats,
    causes: Ints,
    own_shares: Floats,
    waits: Floats,
    log_rates: Floats,
    reached: Floats,
) -> None:
    """`steps` is the share of each bin that one tick is. `reached` first holds the pairs' rates."""
    matrix, pivots = np.empty((LARGEST_KNOT, LARGEST_KNOT)), np.empty(LARGEST_KNOT)
    outside = np.empty(LARGEST_KNOT)
    for item in order:
        topic, first = topics[item], item_starts[item]
        for pair in range(pair_starts[first], pair_starts[item_starts[item + 1]]):
            at = int(positions[pair])
            reached[pair] = 0 if at < 0 else rates[topic, edges[pair]] * delays[at] * steps[at]
        while first < item_starts[item + 1]:
            size = 1
            while first + size < len(knotted) and knotted[first + size]:
                size += 1
            outside[0] = own[first]
            if size > 1:
                for row in range(size):
                    for column in range(size):
                        matrix[row, column] = 0
                    total = 0.0
                    for pair in range(pair_starts[first + row], pair_starts[first + row + 1]):
                        total += reached[pair]
                        if first <= leads[pair] < first + size:
                            matrix[row, leads[pair] - first] = -reached[pair]
                    outside[row] = max(own[first + row], _LEAST_OUTSIDE * total)
                    matrix[row, row] = total + outside[row]
                _invert(matrix, size, pivots)
            for row in range(size):
                action, total, cause = first + row, outside[row], BACKGROUND
                for pair in range(pair_starts[action], pair_starts[action + 1]):
                    lead = leads[pair] - first
                    is_tied = size > 1 and 0 <= lead < size
                    total += reached[pair] * (_free(matrix, lead, row) if is_tied else 1.0)
                acts = -math.expm1(-total)
                wait = 0.5 - total / 12 if total < 1e-3 else 1 / total + 1 - 1 / acts
                left, waited = chances[action] * total, outside[row]
                for pair in range(pair_starts[action], pair_starts[action + 1]):
                    lead, rate, position, open_ = (
                        leads[pair] - first,
                        reached[pair],
                        positions[pair],
                        1.0,
                    )
                    weight = rate
                    if size > 1 and 0 <= lead < size:
                        free, back = _free(matrix, lead, row), _free(matrix, row, lead)
                        weight, open_ = rate * free, free / (free + back - free * back)
                    if 0 <= left < weight:
                        cause = pair
                    left -= weight
                    waited += rate * open_
                    reached[pair] = (
                        0 if position < 0 else position + wait * open_ * steps[int(position)]
                    )
                if size > 1:
                    acts = -math.expm1(-pivots[row])
                causes[action], own_shares[action] = cause, outside[row] / total
                waits[action], log_rates[action] = wait, math.log(acts) + waited * wait
            first += size


@kernel
def _free(inverse: Floats, lead: int, action: int) -> float:
    """The chance that a lead traces back to a cause outside the knot without passing the action."""
    return max(1e-15, 1 - inverse[lead, action] / inverse[action, action])


@kernel
def _invert(matrix: Floats, size: int, pivots: Floats) -> None:
    """Gauss-Jordan in place. The diagonal dominates, so no rows need swapping."""
    for step in range(size):
        pivots[step] = matrix[step, step]
        matrix[step, step] = 1
        for column in range(size):
            matrix[step, column] /= pivots[step]
        for row in range(size):
            factor = matrix[row, step]
            if row != step and factor != 0:
                matrix[row, step] = 0
                for column in range(size):
                    matrix[row, column] -= factor * matrix[step, column]


@kernel
def _tally(
    order: Ints,
    item_starts: Ints,
    topics: Ints,
    users: Ints,
    horizons: Floats,
    causes: Ints,
    pair_starts: Ints,
    edges: Words,
    leads: Words,
    positions: Floats,
    reached: Floats,
    rates: Floats,
    sender_rates: Floats,
    before: Floats,
    delays: Floats,
    counts: Floats,
    spared: Floats,
    sent: Floats,
    by_bin: Floats,
) -> None:
    """Every action exposes all its followers up to its horizon, less what the pairs were spared.

    The rows of `by_bin` are the actions caused, the rates whose exposure ended in each bin, and
    those rates times the part of the bin that they saw.
    """
    for item in order:
        topic = topics[item]
        for action in range(item_starts[item], item_starts[item + 1]):
            last, part = int(horizons[action]), horizons[action] - int(horizons[action])
            sent[topic, users[action]] += before[last] + part * delays[last]
            by_bin[1, last] += sender_rates[topic, users[action]]
            by_bin[2, last] += sender_rates[topic, users[action]] * part
            if causes[action] != BACKGROUND:
                counts[topic, edges[causes[action]]] += 1
                by_bin[0, int(positions[causes[action]])] += 1
            for pair in range(pair_starts[action], pair_starts[action + 1]):
                for position, sign in ((horizons[leads[pair]], -1.0), (reached[pair], 1.0)):
                    last, part = int(position), position - int(position)
                    spared[topic, edges[pair]] -= sign * (before[last] + part * delays[last])
                    by_bin[1, last] += sign * rates[topic, edges[pair]]
                    by_bin[2, last] += sign * rates[topic, edges[pair]] * part
