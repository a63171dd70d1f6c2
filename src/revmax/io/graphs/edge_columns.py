"""Which columns of an edge table are its ends, its direction and its probabilities."""

import re
from dataclasses import dataclass

import numpy as np

from revmax.core import limits
from revmax.core.errors import InputError
from revmax.core.names import NameIndex, header_key
from revmax.core.wording import hint, listed, shown
from revmax.io.options import EDGE_ROLES, GraphOptions, parse_columns
from revmax.io.tables.table import Table


def _with_ids(words: str) -> list[str]:
    suffixes = ("", "id", "user", "userid", "node", "nodeid", "name", "username")
    return [word + suffix for word in words.split() for suffix in suffixes]


_SOURCES = _with_ids("source from src sender origin start")
_TARGETS = _with_ids("target to dst dest destination receiver recipient tgt trg end")
_LEADERS = _with_ids("followee followed following follows influencer leader trustee trusted")
_FOLLOWERS = _with_ids("follower influenced influencee fan subscriber truster trustor")
_USERS = _with_ids("user account")
_PAIRS = [
    ([f"{word}1", f"{word}a"], [f"{word}2", f"{word}b"])
    for word in ("node", "vertex", "user", "id")
] + [(["u"], ["v"])]
_PROBABILITIES = (
    *("probability", "prob", "p", "probabilities", "proba", "influenceprobability"),
    *("activationprob", "activationprobability", "edgeprobability"),
)
_WEIGHTS = ("weight", "edgeweight", "weights", "w", "strength", "tiestrength", "value", "count")
_DIRECTIONS = ("type", "direction", "edgetype")
_NO_ENDS = ("cost", "budget", "time", "date", "label")
_NO_TOPICS = {"id", "key", "index", "label", "time", "timestamp", "date", "year", "networkxkey"}
_NO_TOPICS |= {"width", "opacity", "color", "size", "edgeid", "unnamed0", "column1", "timeset"}

_EDGE_WORDS = frozenset(
    [*_SOURCES, *_TARGETS, *_LEADERS, *_FOLLOWERS, *_USERS, *_PROBABILITIES, *_WEIGHTS]
    + [word for pair in _PAIRS for words in pair for word in words]
)


@dataclass(frozen=True)
class EdgeColumns:
    """`kind` tells what `values` hold: "probability", "weight", "topics" or nothing."""

    source: str
    target: str
    direction: str | None
    values: list[str]
    kind: str | None
    ignored: list[str]


def header_words(options: GraphOptions) -> frozenset[str]:
    """The words that mark a graph's header: the usual ones, and those that the user names."""
    named = parse_columns(options.columns, EDGE_ROLES).values()
    return _EDGE_WORDS | {header_key(name) for name in named if not name.isdecimal()}


def choose_columns(table: Table, options: GraphOptions, guess_topics: bool = True) -> EdgeColumns:
    if table.frame.width < 2:
        raise InputError(
            f"{table.name} has only one column. An edge needs a source and a target, with a "
            "comma, semicolon, tab or space between them."
        )
    wanted = parse_columns(options.columns, EDGE_ROLES)
    chosen = {role: table.column(name) for role, name in wanted.items()}
    if "source" not in chosen:
        _refuse_other_shapes(table)
    source, target = _ends(table, chosen, options.reverse)
    direction = _direction(table)
    others = [column for column in table.frame.columns if column not in (source, target, direction)]
    rest = [column for column in others if table.frame[column].null_count() < table.height]
    values, kind = _values(table, rest, chosen, options, guess_topics)
    if source == target or {source, target} & set(values):
        raise InputError(f"{table.name}: one column has two roles. Choose others with --columns.")
    if len(values) > limits.TOPICS:
        raise InputError(
            f"{table.name} has {len(values):,} topics, and the limit is {limits.TOPICS:,}. "
            "Give a row for each edge and a column for each topic."
        )
    ignored = [column for column in (others if guess_topics else rest) if column not in values]
    return EdgeColumns(source, target, direction, values, kind, ignored)


def _refuse_other_shapes(table: Table) -> None:
    """Refuse the tables whose first two columns would make a graph, but the wrong one."""
    frame, mend = table.frame, "If each row is an edge, give --columns source=1,target=2."
    if frame.width < 3 or not frame.height:
        return
    top, side = frame.columns[1:], frame.to_series()
    if not table.has_header:
        top, side = list(frame.row(0)[1:]), side.slice(1)
    labelled = len(top) == len(side) and list(map(str, side)) == list(map(str, top))
    labelled &= table.has_header or frame[0, 0] is None
    square = not table.has_header and frame.width == frame.height
    if labelled or (square and all((np.abs(table.glance(c)) <= 1).all() for c in frame.columns)):
        raise table.error(
            0, f"this looks like an adjacency matrix. Give a row for each edge instead. {mend}"
        )
    if table.separator == " " and not table.has_header:
        ends, third = (np.isnan(table.glance(frame.columns[place])).any() for place in (1, 2))
        if ends and third:
            raise table.error(
                0,
                "the rows have more than two words, as where names hold spaces. Put quotes around "
                f"such names, or a tab or comma between them. {mend}",
            )


def _ends(table: Table, chosen: dict[str, str], reverse: bool) -> tuple[str, str]:
    if "source" in chosen and "target" in chosen:
        source, target = chosen["source"], chosen["target"]
    elif "source" in chosen or "target" in chosen:
        raise InputError("--columns names only one end of the edges. Give source=A,target=B.")
    elif roles := _social_roles(table):
        # The names settle the direction, so --reverse can only repeat or contradict them.
        columns = table.frame.columns
        if reverse and columns.index(roles[0]) < columns.index(roles[1]):
            raise InputError(
                f"{table.name}: by their names, influence runs from {shown(roles[0])} to "
                f"{shown(roles[1])}, and --reverse says the opposite. Leave --reverse out, or "
                "name the ends with --columns source=A,target=B."
            )
        return roles
    else:
        source, target = _named_ends(table)
    return (target, source) if reverse else (source, target)


def _social_roles(table: Table) -> tuple[str, str] | None:
    if table.find(*_SOURCES) and table.find(*_TARGETS):
        return None
    leader, follower = table.find(*_LEADERS), table.find(*_FOLLOWERS)
    if not leader and not follower:
        return None
    others = [column for column in _candidates(table) if column not in (leader, follower)]
    other = table.find(*_USERS) or (others[0] if others else None)
    leader, follower = leader or other, follower or other
    return (leader, follower) if leader and follower else None


def _candidates(table: Table) -> list[str]:
    """The columns that may be ends: all but a leading one that numbers the rows."""
    columns = table.frame.columns
    numbering = header_key(columns[0]) in ("column1", "unnamed0", "index", "id", "edgeid")
    if table.has_header and numbering and len(columns) > 2:
        cells = table.glance(columns[0])
        two_more = header_key(columns[2]) not in (*_PROBABILITIES, *_WEIGHTS)
        if two_more and np.all(np.diff(cells) > 0) and columns[1] != "column2":
            return columns[1:]
    return columns


def _named_ends(table: Table) -> tuple[str, str]:
    for sources, targets in [(_SOURCES, _TARGETS), *_PAIRS]:
        if (source := table.find(*sources)) and (target := table.find(*targets)):
            return source, target
    source, target = _candidates(table)[:2]
    keys = header_key(source), header_key(target)
    misplaced = keys[0] in _TARGETS or keys[1] in _SOURCES
    if misplaced or set(keys) & {*_PROBABILITIES, *_WEIGHTS, *_NO_ENDS}:
        raise InputError(
            f"{table.name}: the ends of the edges are not clear from the columns "
            f"{listed(table.frame.columns)}. If this is the graph, name them with "
            "--columns source=A,target=B."
        )
    return source, target


def _direction(table: Table) -> str | None:
    """Gephi's column that says Directed or Undirected; one of that name may hold other things."""
    column = table.find(*_DIRECTIONS)
    if column is None:
        return None
    kinds = table.text(column).str.to_lowercase()
    return column if kinds.is_in(["directed", "undirected"]).any() else None


def _values(
    table: Table, rest: list[str], chosen: dict[str, str], options: GraphOptions, guess_topics: bool
) -> tuple[list[str], str | None]:
    for kind in ("probability", "weight"):
        if kind in chosen:
            return [chosen[kind]], kind
    if options.scheme:
        return [], None
    if options.probabilities is not None:
        return _asked_for(table, str(options.probabilities))
    if not table.has_header:
        return _unnamed_values(table, rest)
    for kind, words in (("probability", _PROBABILITIES), ("weight", _WEIGHTS)):
        column = table.find(*words)
        if column is not None and (column in rest or (kind == "probability" and table.height)):
            return [column], kind
    topics = _topics(table, rest) if guess_topics else []
    return topics, "topics" if topics else None


def _asked_for(table: Table, wanted: str) -> tuple[list[str], str]:
    columns = table.frame.columns
    if NameIndex(columns).find(wanted) is not None:
        column = table.column(wanted)
        return [column], "probability" if header_key(column) in _PROBABILITIES else "weight"
    if "," in wanted:
        return list(dict.fromkeys(map(table.column, wanted.split(",")))), "topics"
    raise InputError(
        f"--probabilities is {shown(wanted)}. Give weighted-cascade, trivalency, a number from "
        f"0 to 1, or a column of {table.name}: {listed(columns)}."
        + hint(wanted, ["weighted-cascade", "trivalency", *columns])
    )


def _unnamed_values(table: Table, rest: list[str]) -> tuple[list[str], str | None]:
    if any(str(table.frame[column].drop_nulls()[0]).startswith(("[", "(", "{")) for column in rest):
        raise table.error(0, "a cell holds several values. Give each a column of its own.")
    glances = {column: table.glance(column) for column in rest}
    # Numbers of a hundred million and more are times, as in SNAP's temporal networks.
    numeric = [c for c, cells in glances.items() if (cells < 1e8).any()]
    if len(numeric) < 2:
        return numeric, "weight" if numeric else None
    if all(np.mean((glances[c] >= 0) & (glances[c] <= 1)) >= 0.5 for c in numeric):
        return numeric, "topics"
    raise table.error(
        0,
        f"no header says what the columns {listed(numeric)} hold. Choose one with "
        f"--probabilities {numeric[0]}, or none with --probabilities weighted-cascade.",
    )


def _topics(table: Table, rest: list[str]) -> list[str]:
    """The columns that hold fractions, or only 0 and 1. All their cells must then be in [0, 1]."""
    sure, possible = set(), set()
    for column in rest:
        key, cells = header_key(column), table.glance(column)
        numbers = cells[np.isfinite(cells)]
        if re.fullmatch(r"topic\d+", key):
            sure.add(column)
        elif key not in _NO_TOPICS and 2 * len(numbers) >= len(cells):
            if (numbers % 1 != 0).any():
                sure.add(column)
            elif np.mean(np.abs(numbers) <= 1) >= 0.5:
                possible.add(column)
    if not sure and len(possible) < 2:
        return []
    return [column for column in rest if column in sure or column in possible]
