"""Edge lists in text: plain, SNAP, KONECT, NetworkX, Matrix Market, and with a line of counts."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from revmax.core import limits
from revmax.core.errors import InputError
from revmax.core.wording import counted, shown
from revmax.io.graphs.building import EdgeTable, declared_users
from revmax.io.graphs.edge_columns import header_words
from revmax.io.options import GraphOptions
from revmax.io.sources import Source
from revmax.io.tables.delimited import read_delimited
from revmax.io.tables.ids import narrowed
from revmax.io.tables.layout import Layout, find_layout, preamble
from revmax.io.tables.table import Table, first
from revmax.io.tables.workbooks import Workbook

_WITH_DICT = r"^\s*(.*?[^\s,;])[\s,;]+(\{(?:['\"].*)?\})\s*$"


def read_edge_list(source: Source, options: GraphOptions) -> EdgeTable:
    comments, header, words = preamble(source), options.header, header_words(options)
    opening = source.data[: 1 << 16].decode(errors="ignore").split("\n", 500)[:500]
    row = next((line for line in opening if line.strip() and line.strip()[0] not in "#%"), "")
    if row.rstrip().endswith("}") and re.search(r"""[\s,;]\{['"}]""", row):
        return EdgeTable(_networkx_table(source), _stated_direction(comments))
    konect = re.fullmatch(r"%\s*(sym|asym|bip)(\s+\w+)*", comments[0]) if comments else None
    if konect:
        return _konect(source, konect[1], comments)

    layout = find_layout(source, words, None if header else header)
    table = read_delimited(source, layout)
    edges = EdgeTable(table, _stated_direction(comments))
    if not table.has_header and header is not False:
        edges.users = _take_counts(table, forced=bool(header))
        if edges.users is not None:
            table.format = "an edge list with a first line of counts"
        elif header:
            edges.table = read_delimited(source, find_layout(source, words, True))
        elif layout.header is None:
            settle_first_row(table)
    for comment in comments:
        if counts := re.search(r"Nodes:\s*(\d{1,18})\s+Edges:\s*(\d{1,18})", comment):
            table.format = "a SNAP edge list"
            _compare_rows(table, int(counts[2]))
    return edges


def read_sheet_graph(source: Source, options: GraphOptions) -> EdgeTable:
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


def settle_first_row(table: Table) -> None:
    """Keep a first row of names as an edge if that is plain, and else ask."""
    ends = [table.text(column) for column in table.frame.columns[:2]]
    names = [cells[0] for cells in ends]
    if len(ends) < 2 or any(cells.slice(1).is_in(names).any() for cells in ends):
        return
    if table.separator == " " or table.height == 1:
        table.notes.append(
            f"The first row, {shown(' '.join(map(str, names)))}, is read as an edge; "
            "--header makes it a header."
        )
        return
    raise table.error(
        0,
        f"{shown(names[0])} and {shown(names[1])} may be column names or users. "
        "Say which with --header or --no-header.",
    )


def _stated_direction(comments: list[str]) -> bool | None:
    for comment in comments:
        stated = re.match(r"(?i)[#%\s]*(un)?directed\b\s*(graph|network|edge|[,(.]|$)", comment)
        if stated:
            return bool(stated[1])
    return None


def _compare_rows(table: Table, declared: int) -> None:
    if declared not in (table.height, 2 * table.height, table.height / 2):
        table.notes.append(
            f"The file declares {counted(declared, 'edge')} but holds "
            f"{counted(table.height, 'row')}. Check that it is whole."
        )


def _id_range(table: Table, skip: int = 0) -> tuple[int, int] | None:
    """The lowest and highest id, if all are integers."""
    ends = [narrowed(cells) for cells in table.frame[skip:, :2]]
    if len(ends) < 2 or not all(cells.dtype.is_integer() for cells in ends):
        return None
    bounds = [bound for cells in ends for bound in (cells.min(), cells.max())]
    known = [bound for bound in bounds if isinstance(bound, int)]
    return (min(known), max(known)) if known else None


def _take_counts(table: Table, forced: bool) -> pl.Series | None:
    """Take off a first row "n m", which counts users and edges, and give the users it declares."""
    cells = [str(cell) for cell in table.frame.row(0) if cell is not None] if table.height else []
    if len(cells) != 2 or not all(re.fullmatch("[0-9]{1,18}", cell) for cell in cells):
        return None
    (n, m), rows = map(int, cells), table.height - 1
    if (ids := _id_range(table, skip=1)) is None:
        return None
    low, high = ids
    fits = low >= 0 and (high < n or (high == n and low > 0))
    shorter = table.frame.width > 2 and table.frame[1, 2] is not None
    line = shown(" ".join(cells))
    if not (forced or shorter):
        tally = m == rows or (m in (2 * rows, rows / 2) and m > n and rows > 20)
        if not fits or not (tally or (m > n + 1 and rows > 20 and table.separator in " \t")):
            return None
        if not tally:
            raise table.error(
                0,
                f"{line} looks like the counts of users and edges, but {rows:,} rows follow. If "
                "the file is whole, give --header to take the line as counts, or --no-header to "
                "take it as an edge.",
            )
        if (high == n and m <= n) or n > limits.ISOLATED_USERS + 2 * rows:
            raise table.error(
                0,
                f"{line} may be an edge, or the counts of users and edges. "
                "Give --no-header for an edge, or --header for counts.",
            )
    if not fits:
        if forced:
            return None
        raise table.error(
            0,
            f"{line} is shorter than the other rows, and no count of users, whose ids run from "
            f"{low} to {high}. Mend or remove the line.",
        )
    place = table.place(0)
    table.drop_first()
    table.notes.append(
        f"The first line, {line}, is read as the counts of users and edges; "
        "--no-header makes it an edge."
    )
    _compare_rows(table, m)
    return declared_users(n, int(high == n), table, place)


def _konect(source: Source, kind: str, comments: list[str]) -> EdgeTable:
    if kind == "bip":
        raise source.error(
            0,
            "this KONECT graph is bipartite: its two columns number different things, such as "
            "users and films. Give a graph of ties between users.",
        )
    layout = find_layout(source, (), False)
    layout.names = ["source", "target", "weight", "time", *[""] * layout.width][: layout.width]
    table = read_delimited(source, layout)
    table.format = "a KONECT edge list"
    edges = EdgeTable(table, kind == "sym", guess_topics=False, empty_weight=1)
    counts = re.fullmatch(r"%\s*(\d{1,18})\s+(\d{1,18})\s+\2", "".join(comments[1:2]))
    if counts:
        _compare_rows(table, int(counts[1]))
        ids = _id_range(table)
        if ids and ids[0] >= 1 and ids[1] <= int(counts[2]):
            edges.users = declared_users(int(counts[2]), 1, table, f"{source.name}, line 2")
    return edges


def _networkx_table(source: Source) -> Table:
    """Lines such as: 0 4 {'weight': 0.5}."""
    lines = pl.read_lines(bytes(source.data)).to_series()
    table = Table(source.name, lines.to_frame("line"), "a NetworkX edge list", unit="line")
    table.sha256, table.notes = source.sha256, source.notes
    table.keep(~lines.str.contains(r"^\s*([#%]+(\s.*)?|[#%][^{]*)?$"))
    lines = table.frame["line"]
    parts = lines.str.extract_groups(_WITH_DICT).struct.unnest()
    pairs, dicts = parts["1"].fill_null(lines.str.strip_chars()), parts["2"]
    mark = next((mark for mark in "\t;," if pairs.str.contains(mark).all()), r"\s")
    ends = pairs.str.extract_groups(rf"^([^{mark}]+?)\s*[{mark}]\s*([^{mark}]+)$").struct.unnest()
    if ends["1"].has_nulls():
        row = first(ends["1"].is_null())
        raise table.error(
            row,
            f"{shown(lines[row])} is not two ids and their attributes. "
            "If ids hold spaces, write the list with a tab as the delimiter.",
        )
    found = dicts.str.extract_all(r"""[{,]\s*['"][^'"]+['"]\s*:""").explode(empty_as_null=False)
    keys = found.drop_nulls().unique(maintain_order=True).str.extract(r"""['"](.*)['"]""")
    if len(keys) > limits.TOPICS:
        raise InputError(f"{source.name} has over {limits.TOPICS:,} attributes. Keep fewer.")
    columns = {"source": ends["1"], "target": ends["2"]}
    for key in keys:
        value = rf"""[{{,]\s*['"]{pl.escape_regex(key)}['"]\s*:\s*(?:np\.\w+\()?['"]?([^,'"}})]+)"""
        columns.setdefault(key, dicts.str.extract(value).str.strip_chars())
    return replace(table, frame=pl.DataFrame(columns))


def read_matrix_market(source: Source, _: GraphOptions) -> EdgeTable:
    """The entry in row u and column v is the edge from u to v."""
    head = re.match(
        rb"(?i)\s*%+MatrixMarket\s+matrix\s+(coordinate|array)\s+(pattern|real|double|integer)"
        rb"[ \t]+(general|symmetric)[ \t]*\n(?:[ \t]*+(?:%[^\n]*+)?\n)*+"
        rb"[ \t]*(\d{1,18})[ \t]+(\d{1,18})(?:[ \t]+(\d{1,18}))?[ \t]*(?:\n|\Z)",
        source.data,
    )
    if head is None:
        raise source.error(
            0,
            "this Matrix Market file is not of a kind that holds a graph. Give a general or "
            "symmetric matrix of real numbers or a pattern, with a line of sizes.",
        )
    dense, pattern, symmetric = (
        head[i].lower() == word for i, word in enumerate((b"array", b"pattern", b"symmetric"), 1)
    )
    n, sizes = int(head[4]), head.start(4)
    if n != int(head[5]):
        raise source.error(
            sizes, f"the matrix is {n} by {int(head[5])}. Give a square one, of users by users."
        )
    names = ["weight"] if dense else ["source", "target", "weight"][: 3 - pattern]
    table = read_delimited(source, Layout(" ", head.end(), len(names), True, names))
    table.format = "Matrix Market"
    entries = (n * (n + 1) // 2 if symmetric else n * n) if dense else int(head[6] or 0)
    if entries != table.height:
        raise source.error(
            sizes,
            f"{entries:,} entries are declared, but {table.height:,} follow. "
            "The file may be cut short; copy it again, or mend the count.",
        )
    if dense:  # column by column, and only the lower triangle if symmetric
        targets, sources = np.triu_indices(n) if symmetric else np.divmod(np.arange(entries), n)
        weights = table.numbers("weight")
        table.frame = pl.DataFrame(
            {"source": sources + 1, "target": targets + 1, "weight": weights}
        )
        table.keep(table.frame["weight"] != 0)
    place = f"{source.name}, line {source.data.count(10, 0, sizes) + 1}"
    users = declared_users(n, 1, table, place)
    check_numbered(table, ["source", "target"], 1, n)
    return EdgeTable(table, symmetric, users)


def check_numbered(table: Table, columns: list[str], low: int, high: int) -> None:
    """Make these columns integers, and refuse any that is not among the declared users."""
    for column in columns:
        cells = table.frame[column]
        numbers = cells if cells.dtype.is_integer() else cells.cast(pl.Int64, strict=False)
        if (wrong := ~numbers.cast(pl.Int64).is_between(low, high).fill_null(False)).any():
            row = first(wrong)
            raise table.error(
                row,
                f"the {column} is {'missing' if cells[row] is None else shown(cells[row])}, but "
                f"the users are numbered from {low} to {high}. Mend the row, or their count.",
            )
        table.frame = table.frame.with_columns(numbers)
