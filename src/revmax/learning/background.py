"""The rate at which users act by themselves: their own activity times the item's popularity.

Popularity is constant on *segments* of an item's time. It is the product of the item's appeal, of
a profile by age that all items share, and of a factor for each *run* of a few actions, which
follows bursts. The tick of an item's first action, its launch, has a level of its own.
"""

from dataclasses import dataclass

import numpy as np

from revmax.core.arrays import Floats, Ints
from revmax.learning.evidence import running_total
from revmax.learning.factors import TINY, GammaFactor, UserFactor, likeliest_shape, sums
from revmax.learning.timeline import Timeline
from revmax.runtime.compiling import kernel

_RUN = 8  # actions; shorter runs follow sharper bursts, and say less about their level
_AGE_SHARES = (0.02, 0.06, 0.15, 0.3, 0.5, 0.7, 0.85, 0.94, 0.98, 0.995)
"""The profile steps at these quantiles of the actions' ages, closest where it changes most."""
_STEADY_ROUNDS = 6  # they start from the plain rates by age, which are close
_PROFILE_PRIOR = 0.5  # imagined actions of each age, which keep an empty one finite


def age_steps(log: Timeline) -> Ints:
    """The first age of each step of the profile."""
    later = np.append(log.ages[log.ages > 0], 1)
    return np.unique(np.r_[0, 1, np.quantile(later, _AGE_SHARES).astype(np.int64) + 1])


@dataclass(frozen=True, eq=False)
class Segments:
    """In the order of items and time. An item's first segment is its launch."""

    starts: Ints
    """Each item's first segment."""
    items: Ints
    lengths: Floats
    steps: Ints
    runs: Ints
    of_action: Ints
    left: Floats
    """For each action, the ticks from the start of its own to the end of its segment."""

    def total(self, of_actions: Floats) -> Floats:
        return sums(self.of_action, of_actions, len(self.items))

    def earlier(self, values: Floats) -> Floats:
        """The sum over the same item's earlier segments."""
        running = np.cumsum(values) - values
        return np.maximum(running - running[self.starts[:-1]][self.items], 0)

    def at_risk(self, everyone: Floats, actors: Floats, waits: Floats) -> Floats:
        """Ticks times the activity of those who have not acted. `everyone` is each item's sum."""
        exposure = np.empty(len(self.items))
        _at_risk(*self._arrays(waits), everyone, actors, exposure)
        return exposure

    def integrals(self, popularity: Floats, waits: Floats) -> tuple[Floats, Floats]:
        """Popularity summed over each item's whole time, and over the time after each action."""
        whole, after = np.empty(len(self.starts) - 1), np.empty(len(waits))
        _integrate(*self._arrays(waits), popularity, whole, after)
        return whole, after

    def _arrays(self, waits: Floats) -> tuple[Ints, Floats, Ints, Floats, Floats]:
        return self.starts, self.lengths, self.of_action, self.left, waits


@kernel
def _at_risk(
    starts: Ints,
    lengths: Floats,
    of_action: Ints,
    left: Floats,
    waits: Floats,
    everyone: Floats,
    actors: Floats,
    exposure: Floats,
) -> None:
    action = 0
    for item in range(len(everyone)):
        waiting = everyone[item]
        for segment in range(starts[item], starts[item + 1]):
            total = waiting * lengths[segment]
            while action < len(actors) and of_action[action] == segment:
                total -= actors[action] * (left[action] - waits[action])
                waiting -= actors[action]
                action += 1
            exposure[segment] = max(total, 0.0)


@kernel
def _integrate(
    starts: Ints,
    lengths: Floats,
    of_action: Ints,
    left: Floats,
    waits: Floats,
    popularity: Floats,
    whole: Floats,
    after: Floats,
) -> None:
    action = len(after) - 1
    for item in range(len(whole) - 1, -1, -1):
        later = 0.0
        for segment in range(starts[item + 1] - 1, starts[item] - 1, -1):
            while action >= 0 and of_action[action] == segment:
                after[action] = later + popularity[segment] * (left[action] - waits[action])
                action -= 1
            later += popularity[segment] * lengths[segment]
        whole[item] = later


def segments_of(log: Timeline, steps: Ints, run: int = _RUN) -> Segments:
    """A run ends after every `run` actions and after the last. A crowded tick is a run alone."""
    every, count = np.arange(log.n_items), len(log.users)
    items = log.by_action(every)
    firsts = np.flatnonzero(np.diff(log.ages, prepend=-1) | np.diff(items, prepend=-1))
    crowds, owners, ages = np.diff(firsts, append=count), items[firsts], log.ages[firsts]
    done = firsts - log.item_starts[owners]
    closing = ((done + crowds) // run > done // run) | (np.diff(owners, append=-1) != 0)
    crowded = (crowds >= run) & (run > 1)
    # Each cut as an item, an age and whether a run starts there; then the ticks with actions.
    cuts = [
        (
            np.repeat(every, len(steps)),
            np.tile(steps, log.n_items),
            np.tile(steps < 2, log.n_items),
        ),
        (owners[closing], ages[closing] + 1, np.ones(closing.sum(), bool)),
        (owners[crowded], ages[crowded], np.ones(crowded.sum(), bool)),
        (owners, ages, np.zeros(len(ages), bool)),
    ]
    item, age, opens = (np.concatenate(column) for column in zip(*cuts, strict=True))
    order = np.lexsort((~opens, age, item))
    item, age, is_tick = item[order], age[order], order >= len(order) - len(ages)
    is_new = (np.diff(age, prepend=-1) | np.diff(item, prepend=-1)) != 0
    kept = is_new & ~is_tick & (age < log.ends[item])
    of_action = np.repeat((np.cumsum(kept) - 1)[is_tick], crowds)
    item, age = item[kept], age[kept]
    ends = np.where(np.diff(item, append=-1) == 0, np.roll(age, -1), log.ends[item])
    return Segments(
        running_total(np.bincount(item)),
        item,
        (ends - age).astype(float),
        np.searchsorted(steps, age, "right") - 1,
        np.cumsum(opens[order][kept]) - 1,
        of_action,
        (ends[of_action] - log.ages).astype(float),
    )


class Background:
    """The background's part of a Markov chain."""

    def __init__(self, log: Timeline, topics: int) -> None:
        self.steps = age_steps(log)
        self.segments = segments = segments_of(log, self.steps)
        users = log.graph.n_users
        self._users, self._taste = UserFactor(log.graph, 1 / users, 1), GammaFactor((users, topics))
        self.appeal, self._launch = GammaFactor(log.n_items), GammaFactor(log.n_items)
        firsts = np.flatnonzero(np.diff(segments.runs, prepend=-1))
        self._is_later = segments.steps[firsts] > 0
        """For each run, whether it comes after its item's launch."""
        self._run_items = segments.items[firsts][self._is_later]
        self._bursts = GammaFactor(len(self._run_items))
        size = len(self.steps)
        actions = np.bincount(segments.steps[segments.of_action], minlength=size)
        self._usual = (actions + 1) / (sums(segments.steps, segments.lengths, size) + 1)
        self.profile: Floats = self._usual / 2
        self.popularity = self.profile[segments.steps]
        """For each segment."""
        self.activity = self._users.values[:, None] * self._taste.values
        """A row a user and a column a topic."""

    def draw(
        self, cells: Ints, topics: Ints, is_own: Floats, waits: Floats, rng: np.random.Generator
    ) -> float:
        """`cells` is each action's place in `activity`, and `is_own` 1 if no lead caused it.

        Gives the number of actions that the rates before this draw expected.
        """
        segments, (users, count) = self.segments, self.activity.shape
        everyone = self.activity.sum(axis=0)[topics]
        exposure = segments.at_risk(everyone, self.activity.take(cells), waits)
        counts, expected = segments.total(is_own), float((exposure * self.popularity).sum())
        # An item is in the log because of its first action, so that one is no evidence of a rate.
        launches = segments.starts[:-1]
        extra = np.minimum(counts[launches], 1)
        counts[launches] -= extra
        self._draw_popularity(counts, exposure, rng)
        self._seen = counts, exposure / everyone[segments.items]

        whole, after = segments.integrals(self.popularity, waits)
        whole += extra / everyone  # who came first is a draw among all users
        spared = sums(cells, after, users * count).reshape(users, count)
        exposure = np.maximum(sums(topics, whole, count) - spared, 0)
        counts = sums(cells, is_own, users * count).reshape(users, count)
        own = self._users.draw(counts.sum(axis=1), (exposure * self._taste.values).sum(axis=1), rng)
        if count > 1:
            self._taste.draw(counts, exposure * own[:, None], rng)
        self.activity = own[:, None] * self._taste.values
        return expected

    def without_bursts(self) -> tuple[Floats, float]:
        """The likeliest profile, for activities that add up to 1, and shape of the items' appeal.

        Bursts are known only in hindsight, so these are what a forecast can use.
        """
        (counts, exposure), steps, items = self._seen, self.segments.steps, self.segments.items
        later, size = steps > 0, len(self.appeal.values)
        by_step = sums(steps, counts, len(self.steps)) + _PROFILE_PRIOR
        by_item, appeal = sums(items, counts * later, size), np.ones(size)
        for _ in range(_STEADY_ROUNDS):
            weighted = exposure * np.where(later, appeal[items], 1)
            profile = by_step / (sums(steps, weighted, len(by_step)) + _PROFILE_PRIOR / self._usual)
            expected = sums(items, exposure * later * profile[steps], size)
            shape = likeliest_shape(by_item, expected)
            appeal = (shape + by_item) / (shape + expected)
        return profile, shape

    def predictive(self) -> tuple[Floats, Floats]:
        """As for a `GammaFactor`, the activities by which an item's topic is judged."""
        tastes, discounts = self._taste.predictive()
        return self._users.values[:, None] * tastes, discounts

    def _draw_popularity(self, counts: Floats, exposure: Floats, rng: np.random.Generator) -> None:
        segments, later, items = self.segments, self._is_later, self._run_items
        seen = sums(segments.runs, counts, len(later))
        expected = sums(segments.runs, exposure * self.profile[segments.steps], len(later))
        levels, size = np.empty(len(later)), len(self.appeal.values)
        levels[~later] = self._launch.draw(seen[~later], expected[~later], rng)
        if len(items):
            seen, expected = seen[later], expected[later]
            bursts = self._bursts.draw(seen, expected * self.appeal.values[items], rng)
            self.appeal.draw(sums(items, seen, size), sums(items, expected * bursts, size), rng)
            levels[later] = self.appeal.values[items] * bursts
        levels = levels[segments.runs]
        size = len(self.steps)
        self.profile = rng.standard_gamma(sums(segments.steps, counts, size) + _PROFILE_PRIOR)
        self.profile /= sums(segments.steps, exposure * levels, size) + _PROFILE_PRIOR / self._usual
        self.popularity = np.maximum(levels * self.profile[segments.steps], TINY)
