"""The most sets of a sample that any k users can meet, by the dual of its linear relaxation.

For any t_R in [0, 1], seeds S meet at most Σ_R (1 − t_R) + Σ_{u∈S} Σ_{R∋u} t_R sets. Primal-dual
steps (Chambolle and Pock 2011) look for good t_R, and every step gives a valid bound.
"""

from functools import partial

import numpy as np

from revmax.core.arrays import Floats, Users
from revmax.methods.calibrated.set_prices import Overlaps, SetPrices
from revmax.methods.top.cover import Chosen
from revmax.methods.top.sample import Sample
from revmax.sampling.engine import Engine

_USER_STEP, _SET_STEP = 3.0, 1.5  # near the most that converges
_FIRST_SHARE, _FIRST_STEP = 1.15, 2.0  # t_R starts at 0 with two seeds in R, and 0.7 with one
_FEWEST_STEPS, _MOST_STEPS = 4, 400
_SETTLED = 0.3  # standard errors of the count: too little to gain, or to have gained of late
_CHUNKS = 4  # so that threads share the work
_WORK_PER_USER = 20  # in members read
_HALVINGS = 24  # of the range of prices, down to a small part of a set


def most_met(
    sample: Sample, chosen: Chosen, allowed: Users, required: Users, engine: Engine, work: float
) -> float:
    """Over lists of as many `allowed` users as `chosen`, with the `required` among them.

    Stopped sets are left out. Other sets that aren't stored have t_R = 1.
    """
    candidates, counts, seeds = sample.candidates, sample.counts, chosen.users
    n_free, least = len(seeds) - len(required), chosen.gains.sum() - counts.stopped
    free = ~np.isin(candidates, required, kind="table")
    others = allowed[~np.isin(allowed, candidates, kind="table")]
    best_others = _largest(counts.hits[others].astype(np.float64), n_free)

    def bound(loads: Floats, slack: float) -> float:
        best = _largest(np.r_[loads[free], best_others], n_free)
        return float(slack + loads[~free].sum() + best.sum())

    x = np.isin(candidates, seeds, kind="table").astype(np.float64)
    loads, slack = counts.hits[candidates].astype(np.float64), 0.0
    paces = _USER_STEP / (loads[free] + 1)
    overlaps = Overlaps(sample.sets, sample.repeats, sample.index)
    chunks = SetPrices.in_chunks(overlaps, range(sample.overlaps), 0, len(candidates), _CHUNKS)

    lowest, covers = [bound(loads, slack)], _FIRST_SHARE * x
    mean_loads, mean_slack = loads.copy(), slack
    for step in range(_MOST_STEPS):
        pace = _SET_STEP if step else _FIRST_STEP
        job = partial(SetPrices.step, covers=covers.astype(np.float32), step=pace)
        for changes, more, spent in engine.threads.each(job, chunks):
            loads += changes
            slack, work = slack + more, work - spent
        # The mean of the later steps is steadier than the last.
        weight = 4 / (step + 4)
        mean_loads += weight * (loads - mean_loads)
        mean_slack += weight * (slack - mean_slack)
        lowest.append(min(lowest[-1], bound(loads, slack), bound(mean_loads, mean_slack)))
        work -= _WORK_PER_USER * len(loads)
        little = _SETTLED * lowest[-1] ** 0.5
        is_over = step > _FEWEST_STEPS and (work < 0 or lowest[step // 2] - lowest[-1] < little)
        if is_over or lowest[-1] - least < little:
            break
        moved = _shares(x[free] + paces * loads[free], paces, n_free)
        covers[:] = x
        covers[free], x[free] = 2 * moved - x[free], moved
    return min(lowest[-1], counts.sets - counts.stopped)


def _largest(values: Floats, count: int) -> Floats:
    rest = len(values) - count
    # Sorted, since the order of a partition, and so the rounding of its sum, goes by the machine.
    return values if rest <= 0 else np.sort(np.partition(values, rest - 1)[rest:])


def _shares(aims: Floats, paces: Floats, total: int) -> Floats:
    """The aims less one price times the paces, kept in [0, 1], that add up to at most `total`."""
    low, high = 0.0, float(np.max(aims / paces, initial=0))
    rest, rates = aims, paces
    for _ in range(_HALVINGS):
        price = (low + high) / 2
        shares = np.clip(rest - price * rates, 0, 1)
        if shares.sum() > total:
            low, rest, rates = price, rest[shares > 0], rates[shares > 0]
        else:
            high = price
    return np.clip(aims - high * paces, 0, 1)
