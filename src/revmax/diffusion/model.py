"""The interface of a spread model. Nothing above this layer knows how an edge fires."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Protocol, Self

import numpy as np

from revmax.core.arrays import Floats, Ints, Users, Words
from revmax.core.digest import digest
from revmax.core.graph import Graph, Mix

MOST_LANES = 1024  # walks at once; more would leave the cache
NOWHERE = np.uint32(0xFFFFFFFF)


@dataclass(frozen=True, eq=False)
class SpreadModel(ABC):
    """How one ad spreads, and whose engagements are billed. A subclass may add fields."""

    name: ClassVar[str]
    mix: Mix = (1.0,)
    audience: Floats | None = None
    """The billed share of each user's engagement; None bills all in full."""

    @abstractmethod
    def walk(self, graph: Graph, forward: bool) -> "Walk":
        """The tables for cascades (`forward`) or for reverse sets."""

    @abstractmethod
    def walk_bytes(self, graph: Graph, forward: bool) -> int:
        """The `nbytes` of a walk yet to be built."""

    def own_engagement(self, graph: Graph) -> Floats:
        """What each user, as a seed, is sure to be billed for."""
        return np.broadcast_to(1.0, graph.n_users) if self.audience is None else self.audience

    @property
    def roots_are_sure(self) -> bool:
        """Whether every reverse set holds its root."""
        return self.audience is None

    @cached_property
    def unit(self) -> float:
        """The most that one engagement counts; 1 if none does."""
        return 1.0 if self.audience is None else float(self.audience.max(initial=0)) or 1.0

    @cached_property
    def key(self) -> str:
        """On one graph, models with one key share their samples. Runs are filed by it too."""
        return digest(self)

    @cached_property
    def unweighted(self) -> Self:
        """The same spread with everyone billed in full. It has the same walks."""
        return replace(self, audience=None)


class Block(NamedTuple):
    """Walks `first` to `first + size` of a sample, `lanes` at a time, on one random stream."""

    first: int
    size: int
    lanes: int
    stream: int


class Roots(NamedTuple):
    """The users that may be roots (empty: all), each with its odds of counting, in 32 bits."""

    users: Words
    odds: Words
    rounds: int = 0
    """The sets that each root gets, all in a row since they touch the same memory; 0 for random."""


class Walk(Protocol):
    """A model's tables for one direction. It can be pickled, and a block alone decides a draw.

    Work is the users visited plus the edges picked.
    """

    @property
    def nbytes(self) -> int: ...

    def count_members(self, block: Block, roots: Roots) -> tuple[Words, int]:
        """The number of reverse sets that hold each user, and the work."""

    def collect_sets(
        self, block: Block, roots: Roots, numbers: Words, mean_size: float
    ) -> tuple[Ints, Words, Words]:
        """Reverse sets as offsets and members, each root first, and a count for each of `numbers`.

        Unless `numbers` is empty, a member is counted and then written as its number, or left out
        where that is NOWHERE.
        """

    def count_first_hits(
        self, block: Block, roots: Roots, positions: Words, order_of: Words
    ) -> Words:
        """For disjoint seed orders, the reverse sets that each seed is its order's first to meet.

        `positions` numbers the seeds through all orders, and is NOWHERE for other users.
        """

    def run_cascades(
        self, block: Block, seeds: Users, weights: Floats, alone: bool, allowances: Floats
    ) -> tuple[Floats, Floats, int]:
        """Moments for each prefix (or each seed `alone`), each cascade's last size, and the work.

        The moments are the sums of sizes, of squares, and of sizes above the allowance. A size
        counts users, or sums their `weights` unless those are empty.
        """

    def reachable(self, seeds: Users) -> tuple[Users, Ints]:
        """The users whom a cascade can reach at all: prefix k reaches `users[:ends[k]]`."""
