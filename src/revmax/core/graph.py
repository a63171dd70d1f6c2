"""The follower graph, with each edge's influence probability for each topic."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, TypedDict, Unpack

import numpy as np
import polars as pl
from numpy.typing import NDArray

from revmax.core.advertiser import Advertiser
from revmax.core.errors import InputError
from revmax.core.names import NameIndex
from revmax.core.reading import Reading
from revmax.core.wording import counted, hint, listed, shown
from revmax.io.options import Columns, GraphOptions
from revmax.io.tables.ids import find_users

Mix = tuple[float, ...]
"""An ad's weight for each of the network's topics; `(1.0,)` where it has none."""


class _Options(TypedDict, total=False):
    undirected: bool
    reverse: bool
    probabilities: str | float | None
    seed: int
    merge: str | None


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

    @staticmethod
    def from_edges(
        edges: Any,
        *,
        users: Iterable[Any] | None = None,
        undirected: bool = False,
        reverse: bool = False,
        probabilities: str | float | None = None,
        seed: int = 0,
        columns: Columns = None,
        merge: str | None = None,
    ) -> "Network":
        """A network from tuples, an array with a row an edge, or a pandas or Polars frame.

        `users` adds users without edges. The other options are those of `read_network`.
        """
        from revmax.io.graphs import building, libraries

        options = GraphOptions(undirected, reverse, probabilities, seed, columns, merge)
        return building.build_network(libraries.from_edges(edges, users, options), options)

    @staticmethod
    def from_networkx(graph: Any, **options: Unpack[_Options]) -> "Network":
        """A network from a NetworkX graph, whose edge attributes are read like columns."""
        from revmax.io.graphs import building, libraries

        return building.build_network(libraries.from_networkx(graph), GraphOptions(**options))

    @staticmethod
    def from_igraph(graph: Any, **options: Unpack[_Options]) -> "Network":
        """A network from an igraph graph. Users are the vertices' names, or else their numbers."""
        from revmax.io.graphs import building, libraries

        return building.build_network(libraries.from_igraph(graph), GraphOptions(**options))

    @staticmethod
    def from_scipy(
        matrix: Any, *, users: Iterable[Any] | None = None, **options: Unpack[_Options]
    ) -> "Network":
        """A network from a square matrix whose entry (u, v) is the weight of u's influence on v.

        `users` gives an id for each row, in place of 0, 1, 2, ...
        """
        from revmax.io.graphs import building, libraries

        return building.build_network(libraries.from_scipy(matrix, users), GraphOptions(**options))

    def __repr__(self) -> str:
        topics = f", {counted(len(self.topics), 'topic')}" if self.topics else ""
        return (
            f"<Network: {counted(self.n_users, 'user')}, {counted(self.n_edges, 'edge')}{topics}>"
        )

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

    def _find(self, ids: pl.Series) -> NDArray[np.int64]:
        """Each id's user by number, or -1."""
        return find_users(self.users, ids)

    def _mix(self, advertiser: Advertiser) -> Mix:
        """An ad's weights in the order of the network's topics, joined by name."""
        who, graph = f"Advertiser {shown(advertiser.name)}", self._reading.name or "the graph"
        if not advertiser.topics:
            if len(self.topics) > 1:
                raise InputError(
                    f"{who} has no topic mix, but {graph} has the topics {listed(self.topics)}. "
                    "Give the advertisers a weight for each, or choose one with --probabilities."
                )
            return (1.0,)
        if not self.topics:
            # Whoever asks for one probability an edge has set the topics aside on purpose.
            if self._reading.facts.get("topics_set_aside"):
                return (1.0,)
            raise InputError(
                f"{who} has the topics {listed(advertiser.topics)}, but {graph} has none. Give "
                "the graph a column of probabilities for each, or remove them from the "
                "advertisers, or let all ads spread alike with --probabilities."
            )
        index, mix = NameIndex(self.topics), [0.0] * len(self.topics)
        for topic, weight in advertiser.topics.items():
            place = index.find(topic)
            if place is None:
                raise InputError(
                    f"{who} has the topic {shown(topic)}, which {graph} lacks. Use the graph's "
                    f"topics, {listed(self.topics)}, and remove any other column of numbers from "
                    f"the advertisers.{hint(topic, self.topics)}"
                )
            mix[place] += weight
        return tuple(mix)
