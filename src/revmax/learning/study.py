"""The default learner: the fit to all items, and beside it the fits that put it to the test."""

import threading
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from revmax.core.actions import Actions
from revmax.core.arrays import Floats, Ints
from revmax.core.errors import MemoryLimitError
from revmax.learning import shuffles
from revmax.learning.chain import Length, Posterior, sample
from revmax.learning.em import LEAST, Model
from revmax.learning.evidence import Evidence
from revmax.learning.forecast import Timing, forecast
from revmax.learning.holdout import Forecaster, Group
from revmax.learning.influence import Given, Influence, Shrunk
from revmax.learning.shuffles import Explained
from revmax.learning.timeline import Timeline, timeline_of
from revmax.learning.training import (
    TESTS,
    TRAINS,
    Strengths,
    Test,
    first_fit,
    gain_over,
    scored,
    weighted_cascade,
)
from revmax.runtime.threads import Pool
from revmax.sampling.engine import Engine

ONE_TOPIC, CLASSIC, NO_INFLUENCE = "one topic", "classic learner", "no influence"
DRAWS = 40  # stored for the ranges; they give a range's width to about a tenth
_FEWEST_SWEEPS, _MOST_SWEEPS = 40, 300  # a large log settles at once, and a small one is cheap
_WORK = 6.5e7  # sweeps times a sweep's cells, between those limits: a few seconds
_ITEM_CELLS = 30  # an item's segments and topics cost as much as so many actions
_SETTLING = 10, 40  # sweeps dropped; on real logs, the share of influence had settled by 30
_MOST_SHUFFLED = 1_000_000  # actions; they measure a share to well within a point
_SURE = 3  # standard errors of a held-out gain that show influence, however little
_FIRST_CONSTANT = 0.01  # a start for the fit of one constant probability


@dataclass(frozen=True, eq=False)
class Study:
    log: Timeline
    fit: Posterior
    strengths: Strengths
    explained: dict[str, Explained]
    """In the `log`, with `users_shuffled` and with `times_shuffled`."""
    verdict: str
    test: Test | None
    """Its last two rows are CLASSIC and NO_INFLUENCE. None if no items could be held out."""
    leads: list[tuple[float, float]]
    """The learned model's gain over each row, and its standard error."""
    calibration: list[Group]


@dataclass(frozen=True, eq=False)
class _Tested:
    likelihoods: Floats
    model: Model
    timing: Timing
    calibration: list[Group]


def study(
    evidence: Evidence,
    window: int,
    topics: int,
    restarts: int,
    shrinkage: float | None,
    engine: Engine,
) -> Study:
    graph, actions = evidence.graph, evidence.actions
    classic, first_topics, roles = first_fit(evidence, window, topics, restarts, engine)
    at_once = _chains_at_once(evidence, topics, engine)
    log = timeline_of(graph, actions, window)
    cells = len(actions) + (len(log.edges) + graph.n_edges * topics) / 2 + _ITEM_CELLS * log.n_items
    sweeps = int(np.clip(_WORK / cells, _FEWEST_SWEEPS, _MOST_SWEEPS))
    fitter = _Fitter(engine, first_topics, sweeps)
    shrunk = partial(Shrunk, graph, topics, shrinkage)

    jobs: dict[str, Callable[[], Any]] = {"log": partial(fitter.whole, log, shrunk)}
    for name, shuffle in (
        ("users_shuffled", shuffles.with_users_shuffled),
        ("times_shuffled", shuffles.with_times_shuffled),
    ):
        jobs[name] = partial(fitter.shuffled, name, shuffle, evidence, window, shrunk)
    rivals: dict[str, Callable[[], Influence]] = {}
    if roles is not None:
        rivals |= {f"{topics} topics": shrunk} if topics > 1 else {}
        rivals |= {
            ONE_TOPIC: partial(Shrunk, graph, 1, shrinkage),
            "weighted cascade": partial(Given, weighted_cascade(graph).probabilities),
            "constant": partial(Given, np.full((graph.n_edges, 1), _FIRST_CONSTANT), scaled=True),
            CLASSIC: partial(Given, classic.probabilities),
            NO_INFLUENCE: partial(Given, np.full((graph.n_edges, 1), LEAST)),
        }
        parts = log.on(roles == TRAINS), log.on(roles == TESTS), first_topics[roles == TRAINS]
        for name, influence in rivals.items():
            jobs[name] = partial(fitter.tested, name, influence, *parts)
    done = fitter.run(jobs, at_once)

    fit, strengths = done["log"]
    median = shuffles.median_delay(log, fit)
    explained = {"log": shuffles.explained(fit, log.bin_times, median)}
    for name in ("users_shuffled", "times_shuffled"):
        explained[name] = done[name](median)
    test, leads, calibration, is_better = None, [], [], False
    if roles is not None:
        tested: dict[str, _Tested] = {name: done[name] for name in rivals}
        test = _test(tested, evidence, actions.on(roles == TESTS), window, engine)
        gain, error = gain_over(tested[ONE_TOPIC].likelihoods, tested[NO_INFLUENCE].likelihoods)
        learned = next(iter(tested.values()))
        leads = [gain_over(learned.likelihoods, one.likelihoods) for one in tested.values()]
        calibration, is_better = tested[ONE_TOPIC].calibration, gain > _SURE * error
    verdict = shuffles.verdict(explained, is_better)
    return Study(log, fit, strengths, explained, verdict, test, leads, calibration)


class _Fitter:
    """Runs chains side by side. Each has its own random stream, so threads change nothing."""

    def __init__(self, engine: Engine, first_topics: Ints, sweeps: int) -> None:
        self._engine, self._topics, self._sweeps = engine, first_topics, sweeps
        self._dropped = int(np.clip(sweeps // 5, *_SETTLING))
        self._most_in_a_test = min(2 * self._dropped, _SETTLING[1])
        self._lock, self._is_over = threading.Lock(), False

    def run(self, jobs: dict[str, Callable[[], Any]], at_once: int) -> dict[str, Any]:
        stage = self._engine.progress.stage("Learning influence, and testing it")
        with stage as self._show, closing(Pool(at_once)) as pool:
            try:
                results = pool.each(lambda job: job(), jobs.values(), ahead=len(jobs))
                return dict(zip(jobs, results, strict=True))
            finally:
                self._is_over = True

    def whole(self, log: Timeline, shrunk: Callable[[], Shrunk]) -> tuple[Posterior, Strengths]:
        influence, averaged = shrunk(), self._sweeps - self._dropped
        length = Length(self._dropped, averaged, min(DRAWS, averaged), _SETTLING[1])
        fit = self._sample("all", log, influence, self._topics, length)
        return fit, Strengths(*influence.imagined_trials().tolist())

    def shuffled(
        self,
        name: str,
        shuffle: Callable[[Actions, np.random.Generator], Actions],
        evidence: Evidence,
        window: int,
        shrunk: Callable[[], Shrunk],
    ) -> Callable[[float], Explained]:
        """What influence explains, once the median delay is known."""
        rng, actions = self._engine.generator(f"learn deal {name}"), evidence.actions
        chosen = rng.permutation(actions.n_items) < _MOST_SHUFFLED / len(actions) * actions.n_items
        log = timeline_of(evidence.graph, shuffle(actions.on(chosen), rng), window)
        length = Length(self._dropped, self._dropped // 3 + 1, most_dropped=self._most_in_a_test)
        fit = self._sample(name, log, shrunk(), self._topics[chosen], length)
        return partial(shuffles.explained, fit, log.bin_times)

    def tested(
        self,
        name: str,
        make: Callable[[], Influence],
        train: Timeline,
        test: Timeline,
        topics: Ints,
    ) -> _Tested:
        """Every model gets a background and delays of its own, fitted to the training items."""
        influence = make()
        # With given probabilities, little is left to settle.
        is_given = isinstance(influence, Given)
        half = self._dropped * (1 if is_given else 2) // 3 + 1
        length = Length(half, half, most_dropped=0 if is_given else self._most_in_a_test)
        topics = topics * (influence.rates.shape[1] > 1)
        fit = self._sample(name, train, influence, topics, length)
        forecaster = Forecaster(test, fit)
        alone = (1 - fit.influenced.mean()) * len(train.users) / train.n_items
        return _Tested(
            forecaster.likelihoods(),
            Model(fit.probabilities, fit.shares),
            Timing(fit.activity * alone / 2, test.bin_times, fit.delays.mean(axis=0)),
            # A new item's topic is unknown, so only this model can forecast from its start.
            forecaster.calibration() if name == ONE_TOPIC else [],
        )

    def _sample(
        self, name: str, log: Timeline, influence: Influence, topics: Ints, length: Length
    ) -> Posterior:
        rng = self._engine.generator(f"learn chain {name}")
        return sample(log, influence, topics, length, rng, self._advance)

    def _advance(self, steps: int) -> None:
        if self._is_over:  # by Ctrl-C, or by an error in another chain
            raise KeyboardInterrupt
        with self._lock:
            self._show(steps)


def _test(
    tested: dict[str, _Tested], evidence: Evidence, actions: Actions, window: int, engine: Engine
) -> Test:
    models = [one.model for one in tested.values()]
    timings = [one.timing for one in tested.values()]
    with engine.progress.stage("Testing on held-out items"):
        forecasts = forecast(evidence.graph, actions, window, models, engine, timings)
    return scored({name: one.likelihoods for name, one in tested.items()}, *forecasts)


def _chains_at_once(evidence: Evidence, topics: int, engine: Engine) -> int:
    """As many as threads and memory allow. The bytes were measured on the benchmark's logs."""
    graph, actions, pairs = evidence.graph, len(evidence.actions), len(evidence.edges)
    cells = (graph.n_edges + graph.n_users + evidence.actions.n_items) * topics
    shared = 110 * actions + 40 * pairs + 48 * cells + 8 * DRAWS * graph.n_users * topics
    each = 100 * actions + 30 * pairs + 130 * cells + 1500 * evidence.actions.n_items
    if shared + each > engine.memory:
        raise MemoryLimitError(
            f"Learning from this log needs about {(shared + each) / 1e6:,.0f} MB, and "
            f"{engine.memory / 1e6:,.0f} MB are allowed. Raise --memory, lower --topics, give a "
            "shorter --window, or use --classic."
        )
    return min(engine.threads.count, (engine.memory - shared) // each)
