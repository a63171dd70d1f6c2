"""Reading a network: the format is told from a file's content, never from its name."""

import os
import re
from dataclasses import replace
from functools import partial

from revmax.core.errors import InputError, MemoryLimitError
from revmax.core.graph import Graph
from revmax.core.names import NameIndex
from revmax.core.progress import Progress
from revmax.core.reading import TableLike
from revmax.core.wording import shown
from revmax.io.decoding import check_line_lengths, decode
from revmax.io.graphs import binary
from revmax.io.graphs.building import EdgeTable, build_graph, scheme_probabilities
from revmax.io.graphs.edge_columns import header_words
from revmax.io.graphs.edge_lists import (
    Advance,
    read_edge_list,
    read_matrix_market,
    settle_first_row,
)
from revmax.io.graphs.libraries import from_edges
from revmax.io.options import AS_FOUND, GraphOptions, Spelling
from revmax.io.sources import Source, is_file, open_source
from revmax.io.tables.read import JSON_OPENING
from revmax.io.tables.workbooks import Workbook, read_parquet

_BASE_BYTES = 100_000_000
"""What Python, NumPy and Polars take before any row."""
_COMMENTS = rb"(?:\s++|[#%][^\n]*+)*+"
_GML = _COMMENTS + rb'(?i:(?:\w++\s++(?:"[^"]*+"|[\d.]++)' + _COMMENTS + rb"){0,5}graph\s*\[)"


def read_graph(
    source: TableLike,
    options: GraphOptions,
    spelling: Spelling = AS_FOUND,
    progress: Progress | None = None,
    memory: int | None = None,
) -> Graph:
    """The graph in a file or a table of edges. `memory` limits the whole process's bytes."""
    if not is_file(source):
        return build_graph(from_edges(source, None, options), options)
    if isinstance(source, str | os.PathLike) and (graph := binary.open_binary(source)):
        return _with_options(graph, options)
    with (progress or Progress()).stage("Reading the graph") as advance:
        opened = open_source(source, partial(_check_memory, memory, options.undirected))
        if opened.data.startswith(binary.MAGIC):
            return _with_options(binary.parse_binary(opened.name, bytearray(opened.data)), options)
        edges = _edge_table(opened, options, spelling.encoding, advance)
        opened.data = b""
        edges.table.decimal = edges.table.decimal or spelling.decimal
        return build_graph(edges, options)


def _edge_table(
    source: Source, options: GraphOptions, encoding: str | None, advance: Advance
) -> EdgeTable:
    if source.is_parquet:
        return EdgeTable(read_parquet(source))
    if source.is_workbook:
        return _from_workbook(source, options)
    decode(source, encoding)
    opening = bytes(source.data[: 1 << 16]).lstrip()
    if re.match(rb"<(\?xml|!|(\w+:)?(graphml|gexf|html)\b)", opening):
        from revmax.io.graphs.xml_graphs import read_xml_graph

        return read_xml_graph(source)
    if re.match(_GML, opening):
        from revmax.io.graphs.gml import read_gml

        return read_gml(source)
    if re.match(JSON_OPENING + rb"|(strict\s+)?(di)?graph\b[^\n,;]*\{", opening):
        raise source.error(0, "this is JSON or DOT. Give the graph as CSV, GraphML, GML or GEXF.")
    check_line_lengths(source)
    if re.match(_COMMENTS + rb"(?i:\*(vertices|network)\b)", opening):
        from revmax.io.graphs.pajek import read_pajek

        return read_pajek(source)
    if re.match(rb"(?i)%+MatrixMarket", opening):
        return read_matrix_market(source, advance)
    return read_edge_list(source, options, advance)


def _check_memory(memory: int | None, undirected: bool, name: str, size: int, head: bytes) -> None:
    """Refuse a file whose reading would pass the limit, judged by its size and first lines."""
    if memory is None:
        return
    needed, lines = _BASE_BYTES + size, head.split(b"\n")[:-1]
    if lines and b"\0" not in head and (cells := re.split(rb"[ \t,;]+", lines[-1].strip()))[1:]:
        a_row = (16 if undirected else 8) + 20 * (len(cells) > 2) + 20 * (not cells[0].isdigit())
        needed += a_row * size * len(lines) // len(head)
    if needed > memory:
        raise MemoryLimitError(
            f"Reading {name} needs at least {needed / 1e9:.2g} GB, and {memory / 1e9:.2g} GB are "
            "allowed. Raise --memory, or convert the graph on a larger machine."
        )


def _from_workbook(source: Source, options: GraphOptions) -> EdgeTable:
    book, words = Workbook(source), header_words(options)
    table, unclear = book.table(book.choose(words, "graph"), words, options.header)
    if unclear:
        settle_first_row(table)
    edges = EdgeTable(table)
    if table.find("vertex1") and "Vertices" in book:
        table.format, edges.guess_topics, edges.empty_weight = "a NodeXL workbook", False, 1
        vertices, _ = book.table("Vertices", {"vertex", "color", "shape", "label"}, None)
        edges.users = vertices.frame[vertices.need("vertex")].drop_nulls()
        for _, row in book.rows("Misc") if "Misc" in book else []:
            if "Graph Directedness" in row[:-1]:
                edges.undirected = row[row.index("Graph Directedness") + 1] == "Undirected"
        if visibility := table.find("visibility"):
            skipped = table.text(visibility).str.to_lowercase().eq_missing("skip")
            if skipped.any():
                table.notes.append(f"Rows marked Skip are left out: {skipped.sum():,}.")
                table.keep(~skipped)
    return edges


def _with_options(graph: Graph, options: GraphOptions) -> Graph:
    """A converted network keeps its edges, and can be given other probabilities."""
    reading = graph.reading
    doubling = options.undirected and reading.facts.get("direction") != "undirected"
    if doubling or options.reverse or options.columns or options.merge:
        raise InputError(
            f"{reading.name} is a binary graph, whose edges were settled when it was converted. "
            "Leave out --undirected, --reverse, --columns and --merge, or give them to convert."
        )
    if options.probabilities is None:
        return graph
    if options.scheme:
        probabilities, origin, sentence = scheme_probabilities(options, graph.n_edges)
    else:
        topic = NameIndex(graph.topics).find(str(options.probabilities))
        if topic is None or graph.probabilities is None:
            raise InputError(
                f"{reading.name} has no topic {shown(options.probabilities)}. Give --probabilities "
                "weighted-cascade, trivalency, a number, or one of its topics."
            )
        probabilities, origin = graph.probabilities[topic : topic + 1], "column"
        sentence = f"Probabilities come from {shown(graph.topics[topic])}."
    reading = replace(
        reading,
        notes=(*reading.notes, f"--probabilities replaces those of the file. {sentence}"),
        facts={**reading.facts, "probabilities": origin, "topics_set_aside": True},
    )
    return replace(graph, probabilities=probabilities, topics=(), reading=reading)
