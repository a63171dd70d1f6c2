"""The follower graph, with each edge's influence probability for each topic."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl
from numpy.typing import NDArray

Mix = tuple[float, ...]
"""An ad's weight for each of the network's topics; `(1.0,)` where it has none."""


@dataclass(frozen=True)
class Reading:
    """How an input was read. `notes` are whole sentences, shown in every run."""

    name: str = ""
    sha256: str | None = None
    notes: tuple[str, ...] = ()
    facts: dict[str, object] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """Users and the directed edges along which they influence each other.

    Users are numbered by their place in `users`. Edges are distinct, hold no self-loops, and are
    sorted by target and then source: those into user v are `_starts[v]:_starts[v + 1]`.
    """

    users: pl.Series
    """The ids, as Int64 where all are plain integers and as String otherwise."""
    _starts: NDArray[np.int64]
    _sources: NDArray[np.uint32]
    _probabilities: NDArray[np.float64] | None = None
    """A row a topic and a column an edge, or None for the weighted cascade."""
    topics: tuple[str, ...] = ()
    """The topics' names; empty where all ads spread alike."""
    _reading: Reading = field(default_factory=Reading)

    @property
    def n_users(self) -> int:
        return len(self.users)

    @property
    def n_edges(self) -> int:
        return len(self._sources)

    def _edge_probabilities(self, mix: Mix) -> NDArray[np.float64]:
        """Each edge's probability for an ad with this topic mix."""
        if self._probabilities is None:
            degrees = np.diff(self._starts)
            return np.repeat(1 / np.maximum(degrees, 1), degrees)
        # Not a matrix product, whose rounding can depend on the number of BLAS threads.
        mixed = np.zeros(self.n_edges)
        for weight, row in zip(mix, self._probabilities, strict=True):
            if weight:
                mixed += weight * row
        return np.minimum(mixed, 1, out=mixed)

    def _out_degrees(self) -> NDArray[np.int64]:
        return np.bincount(self._sources, minlength=self.n_users)
