"""Tables of edges from the graphs of other libraries, none of which is imported here."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import polars as pl

from revmax.core.errors import InputError
from revmax.core.names import header_key
from revmax.core.reading import TableLike
from revmax.core.wording import listed
from revmax.io.graphs.building import EdgeTable, declared_users
from revmax.io.graphs.edge_columns import header_words
from revmax.io.options import GraphOptions
from revmax.io.tables.frames import as_column, as_table, edge_columns, tidied
from revmax.io.tables.table import Table


def from_edges(edges: TableLike, users: Iterable[Any] | None, options: GraphOptions) -> EdgeTable:
    words = header_words(options)
    if hasattr(edges, "adjacency") or hasattr(edges, "get_edgelist") or hasattr(edges, "tocoo"):
        raise InputError(
            f"A {type(edges).__name__} is no table of edges. "
            "Use Network.from_networkx, from_igraph or from_scipy."
        )
    if isinstance(edges, Mapping) and all(isinstance(key, tuple) for key in edges):
        edges = [(*key[:2], value) for key, value in edges.items()]  # as NetworkX's graph.edges
    elif isinstance(edges, Mapping) and not any(header_key(str(key)) in words for key in edges):
        raise InputError(
            f"The keys {listed(edges)} name no columns of edges. Give (source, target) pairs, "
            "or the keys 'source' and 'target'."
        )
    table = as_table(edges, "the edges")
    table.format = "a table of edges"
    return EdgeTable(table, users=None if users is None else _labels(users))


def from_networkx(graph: Any) -> EdgeTable:
    _expect(graph, "adjacency", "from_networkx", "a NetworkX graph")
    places = {node: place for place, node in enumerate(graph.nodes)}
    edges = list(graph.edges(data=True))
    sources, targets = ([places[edge[end]] for edge in edges] for end in (0, 1))
    columns = edge_columns(sources, targets, [edge[2] for edge in edges])
    return _labelled(columns, graph.nodes, "a NetworkX graph", not graph.is_directed())


def from_igraph(graph: Any) -> EdgeTable:
    _expect(graph, "get_edgelist", "from_igraph", "an igraph graph")
    ends = np.array(graph.get_edgelist(), np.int64).reshape(-1, 2)
    columns = edge_columns(ends[:, 0], ends[:, 1], [edge.attributes() for edge in graph.es])
    names = graph.vs["name"] if "name" in graph.vs.attributes() else range(graph.vcount())
    return _labelled(columns, names, "an igraph graph", not graph.is_directed())


def from_scipy(matrix: Any, users: Iterable[Any] | None) -> EdgeTable:
    if not isinstance(matrix, np.ndarray):
        _expect(matrix, "tocoo", "from_scipy", "a SciPy sparse matrix or a NumPy array")
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind == "c":
        raise InputError(
            f"The matrix has shape {matrix.shape} and type {matrix.dtype}. "
            "Give a square one of real numbers, with a row and a column for each user."
        )
    if isinstance(matrix, np.ndarray):
        rows, cols = np.nonzero(matrix)
        weights = np.asarray(matrix)[rows, cols]
    else:
        entries = matrix.tocoo(copy=True)
        entries.sum_duplicates()  # which is what repeated entries mean in SciPy
        entries.eliminate_zeros()
        rows, cols, weights = entries.row, entries.col, entries.data
    columns = {"source": rows, "target": cols, "weight": weights.astype(np.float64)}
    table = Table("the matrix", pl.DataFrame(columns))
    labels = declared_users(matrix.shape[0], 0, table, table.name)
    if users is not None and len(labels := _labels(users)) != matrix.shape[0]:
        raise InputError(
            f"The matrix has {matrix.shape[0]:,} rows, but `users` has {len(labels):,} ids. "
            "Give one id for each row."
        )
    return _labelled(table.frame.to_dict(), labels, "a matrix", None)


def _expect(graph: Any, attribute: str, method: str, kind: str) -> None:
    if not hasattr(graph, attribute):
        raise InputError(f"{method} got a {type(graph).__name__}. Give {kind}.")


def _labels(users: Iterable[Any]) -> pl.Series:
    return tidied(as_column(users).to_frame("id")).to_series()


def _labelled(
    columns: dict[str, pl.Series], nodes: Iterable[Any], kind: str, undirected: bool | None
) -> EdgeTable:
    """Edges between places in `nodes`."""
    labels = _labels(nodes)
    if (twins := labels.is_duplicated()).any():
        raise InputError(
            f"Distinct users share the ids {listed(labels.filter(twins).unique().sort())}. "
            "Give each an id that differs from the others as text."
        )
    for end in ("source", "target"):
        columns[end] = labels.gather(columns[end].cast(pl.Int64))
    table = Table("the graph", tidied(pl.DataFrame(columns)), kind, unit="edge")
    return EdgeTable(table, undirected, labels)
