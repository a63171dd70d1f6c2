"""The topic-aware independent cascade: each edge of an engaged user fires once, by its chance."""

from dataclasses import dataclass

from revmax.core.graph import Graph
from revmax.diffusion.model import SpreadModel, Walk


@dataclass(frozen=True, eq=False)
class IndependentCascade(SpreadModel):
    """Numba is imported only when a walk is asked for, so that bad input is refused at once."""

    name = "cascade"
    coin_per_edge: bool = False
    """Toss a coin for every edge, which is slower and draws the same. The paper compares both."""
    scale: float = 1.0
    """A factor on every edge's probability, which stops at 1."""

    def walk(self, graph: Graph, forward: bool) -> Walk:
        from revmax.diffusion.cascade_tables import build_tables
        from revmax.diffusion.cascade_walk import CascadeWalk

        return CascadeWalk(build_tables(graph, self.mix, forward, self.coin_per_edge, self.scale))

    def walk_bytes(self, graph: Graph, forward: bool) -> int:
        from revmax.diffusion.cascade_tables import table_bytes

        return table_bytes(graph, forward)
