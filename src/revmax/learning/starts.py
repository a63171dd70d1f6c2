"""First guesses at the items' topics.

From random topics, EM tends to stay put: an item's own cascade raises the probabilities of the
topic that it starts in, which then explains it best. So items are first grouped by what they share
with *other* items, through the leading eigenvectors of X·Xᵀ without its diagonal. X has a row an
item, and a column for each edge (did it do better than expected?) or for each user (who acted?).

Nothing large goes through BLAS, whose rounding can depend on the number of cores.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy import sparse

from revmax.core.actions import Actions
from revmax.core.arrays import Floats
from revmax.learning.em import sum_rows
from revmax.learning.evidence import Evidence
from revmax.sampling.engine import Engine

_POWER_ROUNDS = 16  # a first guess needs only rough eigenvectors
_SPARE_VECTORS = 2  # they speed the last wanted one
_CLUSTERINGS = 8  # k-means often merges two topics
_CLUSTERING_ROUNDS = 20  # EM refines the rest
_ITEMS_CLUSTERED = 4000  # enough to place the centres


@dataclass(frozen=True)
class _Features:
    """A matrix X, known by what X·Xᵀ does to vectors and by its diagonal."""

    gram_times: Callable[[Floats], Floats]
    diagonal: Floats


def first_mixes(
    evidence: Evidence,
    probabilities: Floats,
    topics: int,
    engine: Engine,
    advance: Callable[[int], None],
) -> Iterator[Floats]:
    """Endless starts, in turn by the edges that carried an item, by its audience and at random.

    `probabilities` are those of the model with one topic.
    """
    acted = attendance(evidence.actions)
    embeddings: list[Floats] = []
    for start in count():
        rng = engine.generator(f"learn start {start}")
        if start == 0:
            embeddings.append(
                _embed(_surprises(evidence, probabilities, acted), topics, rng, advance)
            )
        elif start == 1:
            audiences = _Features(lambda rows: acted @ (acted.T @ rows), acted.sum(axis=1))
            embeddings.append(_embed(audiences, topics, rng, advance))
        if start % 3 == 2:
            yield rng.dirichlet(np.ones(topics), evidence.actions.n_items)
        else:
            yield _cluster(embeddings[start % 3], topics, rng)


def attendance(actions: Actions) -> sparse.csc_array:
    """Items by users, with 1 where the user acted."""
    shape = (actions.n_items, len(actions.starts) - 1)
    return sparse.csc_array((np.ones(len(actions)), actions.items, actions.starts), shape=shape)


def _surprises(evidence: Evidence, probabilities: Floats, acted: sparse.csc_array) -> _Features:
    """X[i, e] is edge e's share of the credit on item i less its probability, or 0 with no trial.

    That is `listed` less the probabilities of all of the actors' edges, which is never stored.
    """
    graph, column = evidence.graph, probabilities[:, None]
    sources, n_users = graph.sources, graph.n_users
    listed = _listed_trials(evidence, probabilities)

    def gram_times(rows: Floats) -> Floats:
        by_edge = listed.T @ rows - column * (acted.T @ rows)[sources]
        return listed @ by_edge - acted @ sum_rows(column * by_edge, sources, n_users)

    squares = acted @ np.bincount(sources, probabilities**2, n_users)
    squares += listed.power(2).sum(axis=1) - 2 * (listed @ probabilities)
    return _Features(gram_times, np.maximum(squares, 0))


def _listed_trials(evidence: Evidence, probabilities: Floats) -> sparse.csc_array:
    """Items by edges: p/A for a cause, and p for a moot trial."""
    lengths = np.diff(evidence.bounds)
    values = probabilities[evidence.edges]
    filled = np.flatnonzero(lengths)
    chances = -np.expm1(np.add.reduceat(np.log1p(-values), evidence.bounds[filled]))
    chances[filled % 2 == 1] = 1
    values /= np.repeat(chances, lengths[filled])
    items = np.repeat(evidence.actions.items, np.diff(evidence.bounds[::2]))
    shape = (evidence.actions.n_items, evidence.graph.n_edges)
    return sparse.csc_array((values, (items, evidence.edges)), shape=shape)


def _embed(
    features: _Features, topics: int, rng: np.random.Generator, advance: Callable[[int], None]
) -> Floats:
    """A point for each item, by subspace iteration."""
    diagonal = features.diagonal[:, None]
    # Without the mean, a few huge or a few tiny items would each take an eigenvector.
    scale = 1 / np.sqrt(diagonal + diagonal.mean() + 1e-12)
    images = rng.standard_normal((len(diagonal), topics + _SPARE_VECTORS))
    for _ in range(_POWER_ROUNDS):
        basis = _orthonormal(images)
        images = scale * (features.gram_times(scale * basis) - diagonal * scale * basis)
        advance(1)
    _, axes = np.linalg.eigh(np.einsum("ij,ik->jk", basis, images))
    return np.einsum("ij,jk->ik", images, axes[:, -topics:])


def _orthonormal(columns: Floats) -> Floats:
    vectors = columns.T.copy()
    for done, vector in enumerate(vectors):
        earlier = vectors[:done]
        vector -= np.einsum("j,ji->i", np.einsum("ji,i->j", earlier, vector), earlier)
        vector /= max(np.sqrt(np.square(vector).sum()), 1e-100)
    return vectors.T.copy()


def _cluster(points: Floats, topics: int, rng: np.random.Generator) -> Floats:
    """Mixes from the best of several k-means by angle. An item with no direction gets even ones."""
    placed = np.flatnonzero(np.square(points).sum(axis=1) > 1e-18)
    mixes = np.ones((len(points), topics))
    if len(placed):
        sample = points[rng.permutation(placed)[:_ITEMS_CLUSTERED]]
        tries = (_k_means(sample, topics, rng) for _ in range(_CLUSTERINGS))
        centres = max(tries, key=lambda centres: _closeness(sample, centres).max(axis=1).sum())
        mixes[placed, _closeness(points[placed], centres).argmax(axis=1)] = 10 * topics
    return mixes / mixes.sum(axis=1, keepdims=True)


def _k_means(points: Floats, topics: int, rng: np.random.Generator) -> Floats:
    """Unit centres, seeded as in greedy k-means++. Longer points count for more."""
    lengths = np.sqrt(np.square(points).sum(axis=1))
    directions = points / lengths[:, None]
    centres, gaps = np.empty((topics, points.shape[1])), 2 * lengths
    for topic in range(topics):
        odds = np.maximum(gaps, 1e-100)
        candidates = directions[rng.choice(len(points), 4, p=odds / odds.sum())]
        left = np.minimum(gaps[:, None], lengths[:, None] - _closeness(points, candidates))
        best = left.sum(axis=0).argmin()
        centres[topic], gaps = candidates[best], left[:, best]
    for _ in range(_CLUSTERING_ROUNDS):
        nearest = _closeness(points, centres).argmax(axis=1).astype(np.uint32)
        sums = sum_rows(points, nearest, topics)
        norms = np.sqrt(np.square(sums).sum(axis=1, keepdims=True))
        np.divide(sums, norms, out=centres, where=norms > 0)
    return centres


def _closeness(points: Floats, centres: Floats) -> Floats:
    return np.einsum("ij,kj->ik", points, centres)
