"""How well a model tells who acts next.

Each item is cut at the time of its middle action. A model sees the log up to the cut, infers the
item's mix from that alone, and gives each *exposed* user a chance of acting. Exposed are those who
have not acted yet, and who follow someone whose window is still open.
"""

from collections.abc import Sequence

import numpy as np

from revmax.core.actions import Actions
from revmax.core.arrays import Flags, Floats, Ints
from revmax.core.graph import Graph
from revmax.learning.em import Learner, Model, sum_rows
from revmax.learning.evidence import Span, even_spans, gather, running_total
from revmax.sampling.engine import Engine

_STEPS_A_PAIR = 100
"""Listing and sorting a pair of action and edge costs about as much as this many kernel steps."""


def forecast(
    graph: Graph, actions: Actions, window: int, models: Sequence[Model], engine: Engine
) -> tuple[Flags, Floats]:
    """Whether each exposed user then acted, and the chances given, with a row for each model."""
    cuts = _middle_times(actions)
    since = cuts[actions.items] - actions.times
    past = Learner(gather(graph, actions.where(since >= 0), window, engine), engine)
    mixes = [past.expect(model)[1] for model in models]
    log_misses = [np.log1p(-model.probabilities) for model in models]

    live = actions.where((since >= 0) & (since < window))
    pairs = running_total(np.diff(live.starts)[graph.sources])
    targets = graph.targets().astype(np.int64)
    actors = np.repeat(np.arange(graph.n_users), np.diff(actions.starts))
    own_keys = actors * actions.n_items + actions.items

    def cases(span: Span) -> tuple[Flags, Floats]:
        first, end = graph.starts[list(span)]
        edges = np.repeat(np.arange(first, end), np.diff(pairs[first : end + 1]))
        theirs = live.starts[graph.sources[edges]] - pairs[edges]
        theirs += np.arange(pairs[first], pairs[end])
        keys = targets[edges] * actions.n_items + live.items[theirs]
        own = np.minimum(np.searchsorted(own_keys, keys), len(own_keys) - 1)
        acts = own_keys[own] == keys
        follows = acts & (actions.times[own] - live.times[theirs] <= window)
        exposed = ~acts | (since[own] < 0)
        keys, case = np.unique(keys[exposed], return_inverse=True)
        edges, items, groups = edges[exposed], keys % actions.n_items, case.astype(np.uint32)
        chances = [
            -(np.expm1(sum_rows(misses[edges], groups, len(keys))) * mix[items]).sum(axis=1)
            for misses, mix in zip(log_misses, mixes, strict=True)
        ]
        return np.bincount(case, follows[exposed], len(keys)) > 0, np.array(chances)

    spans = even_spans(pairs[graph.starts], _STEPS_A_PAIR, engine)
    acted, chances = zip(*engine.threads.each(cases, spans), strict=True)
    return np.concatenate(acted), np.concatenate(chances, axis=1)


def area_under_curve(acted: Flags, chances: Floats) -> float | None:
    """The chance that one who acted ranks above one who didn't. A tie counts half."""
    yes, no = np.sort(chances[acted]), np.sort(chances[~acted])
    if not len(yes) or not len(no):
        return None
    below = np.searchsorted(no, yes, "left") + np.searchsorted(no, yes, "right")
    return int(below.sum()) / (2 * len(yes) * len(no))


def _middle_times(actions: Actions) -> Ints:
    sizes = actions.per_item()
    order = np.lexsort((actions.times, actions.items))
    return actions.times[order[running_total(sizes)[:-1] + (sizes - 1) // 2]]
