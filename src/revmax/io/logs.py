"""The action log: who acted on which item, and when."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from revmax.core.actions import FOREVER, Actions
from revmax.core.errors import InputError
from revmax.core.graph import Graph
from revmax.core.names import header_key
from revmax.core.reading import Reading, TableLike
from revmax.core.wording import counted, listed, shown
from revmax.io.graphs.numbering import number_users
from revmax.io.options import AS_FOUND, TABLE_ROLES, Columns, Spelling, columns_of, parse_columns
from revmax.io.tables import times
from revmax.io.tables.ids import find_users, match_users
from revmax.io.tables.profiles import is_epoch, numbers_in
from revmax.io.tables.read import read_table
from revmax.io.tables.roles import Role, assign, keys_of, user_score
from revmax.io.tables.table import Table


def _with_ids(words: str) -> tuple[str, ...]:
    return tuple(word + ending for word in words.split() for ending in ("", "id", "name"))


ROLES = TABLE_ROLES["log"]
_USERS = "user account member customer actor person node"
_ITEMS = "item product content post movie artist song track video article story ad cascade"
_ROLES = (
    Role(
        "user",
        ("user", "userid"),
        rf"\b({_USERS.replace(' ', '|')}|author)( (id|name|handle|did|key))*$",
        (*_with_ids(_USERS), "uid", "screenname"),
    ),
    Role(
        "item",
        ("item", "itemid"),
        rf"\b({_ITEMS.replace(' ', '|')}|tweet)( (id|name|title|url|key))*$",
        (*_with_ids(_ITEMS), "url", "hashtag", "sku"),
    ),
    Role(
        "time",
        ("time", "timestamp"),
        r"\b(time|timestamp|date|datetime)( (utc|ms|s|local))?$|ed (at|on|utc)$",
        (
            *("datetime", "date", "createdat", "eventtime", "eventtimestamp", "ts", "when"),
            *("timems", "timestampms", "unixtime", "epoch", "day", "step"),
        ),
        ("time", "whole", "fraction"),
    ),
)
_SMALLEST_LIKELY_TIME = 1e7
_MOST_TRIED = 20  # columns whose cells are looked at


@dataclass(frozen=True, eq=False)
class Log:
    actions: Actions
    items: pl.Series
    """The items' ids, sorted."""
    window: int
    """In the unit of the actions' times."""
    reading: Reading


def read_log(
    source: TableLike,
    graph: Graph,
    window: times.Window | None = None,
    columns: Columns = None,
    time_format: str | None = None,
    spelling: Spelling = AS_FOUND,
) -> Log:
    """Each of the network's users' first action on each item."""
    parse_columns(columns, ROLES)
    spelling = replace(spelling, columns=columns or spelling.columns)
    table = read_table(source, keys_of(*_ROLES), spelling, what="log")
    if not table.height:
        raise InputError(f"{table.name} holds no actions. It needs rows of user, item, time.")
    user, item, time = _columns(table, graph)
    _drop_unknown_header(table, time)
    user_ids, item_ids = table.ids(user), table.ids(item)
    moments = times.read_times(table, time, time_format)
    users = match_users(graph.users, user_ids, table.notes)
    known = users >= 0
    if not known.any():
        raise _no_known_user(table, graph, user_ids, item_ids)

    kept = item_ids.filter(known)
    items, (numbers,) = number_users([kept])
    actions = Actions.first_of(
        users[known], numbers, moments.microseconds[known], graph.n_users, len(items)
    )
    _note_look_alikes(table, items)
    missing = user_ids.filter(~known).unique(maintain_order=True)
    left_out, repeats = table.height - len(kept), len(kept) - len(actions)
    if left_out:
        table.notes.append(
            f"{len(missing):,} of the log's {user_ids.n_unique():,} users are missing from the "
            f"graph ({_examples(missing)}), so {left_out:,} of its {table.height:,} rows were "
            "left out."
        )
    if repeats:
        table.notes.append(
            f"Left out {counted(repeats, 'repeated action')}: a user's first on an item is kept."
        )
    length = FOREVER if window is None else _length(window, moments, time_format, table)
    reading = table.reading(
        columns=dict(zip(ROLES, (user, item, time), strict=True)),
        rows=table.height,
        repeated_rows=repeats,
        missing_users=len(missing),
        rows_of_missing_users=left_out,
    )
    return Log(actions, items, length, reading)


def _columns(table: Table, graph: Graph) -> list[str]:
    """The user, item and time: by name, and else by position unless their cells disagree."""
    chosen, names = columns_of("log", table.given), table.frame.columns
    if "time" not in chosen:
        _join_date_and_time(table)
    for role in _ROLES:  # two headers that are only near are equally likely
        fitting = [name for name in names if header_key(name) in role.vague]
        if len(fitting) > 1 and role.name not in chosen and not table.find(*role.keys):
            raise InputError(
                f"In {table.name}, the {role.name} could be any of {listed(fitting)}. "
                f"Choose one, as {table.option({role.name: fitting[0]})} does."
            )
    found = assign(table, "log", [_by_keys(role, table) for role in _ROLES], ROLES)
    lacking = [role for role in ROLES if role not in found]
    free = [name for name in names if name not in found.values()]
    placed = dict(zip(lacking, free, strict=False))
    dated = [name for name in free[:_MOST_TRIED] if _holds_times(table, name)]
    is_doubtful = "time" in placed and placed["time"] not in dated
    # A named column of small numbers is more likely a rating than the time.
    is_doubtful = is_doubtful and bool(dated or (table.has_header and _is_small(table, free[-1])))
    if lacking and (len(free) != len(lacking) or is_doubtful):
        raise _unclear(table, graph, lacking, free, dated)
    found |= placed
    if any(role not in chosen and header_key(found[role]) != role for role in ROLES):
        read = ", ".join(f"{role}={found[role]}" for role in ROLES)
        table.notes.append(f"The columns are read as {read}.")
    return [found[role] for role in ROLES]


def _by_keys(role: Role, table: Table) -> Role:
    """The role with no pattern, if a whole header names it: "post_id" comes before "ad title"."""
    is_named = any(header_key(name) in role.vague for name in table.frame.columns)
    return replace(role, pattern="^$") if is_named else role


def _holds_times(table: Table, column: str) -> bool:
    return table.kind(column) == "time" or is_epoch(table.frame[column])


def _unclear(
    table: Table, graph: Graph, lacking: list[str], free: list[str], dated: list[str]
) -> InputError:
    present = listed(table.frame.columns) if table.has_header else f"{len(free)}, with no header"
    cause = f"Can't tell which columns of {table.name} hold the {', '.join(lacking)}"
    if len(free) < len(lacking):
        return InputError(f"{cause} (it has {present}). Give a column each for user, item, time.")
    guesses = {"time": (dated or free)[-1]} if "time" in lacking else {}
    rest = [name for name in free[:_MOST_TRIED] if name not in guesses.values()]
    if "user" in lacking:
        guesses["user"] = max(rest, key=user_score(table, graph.users))
        rest.remove(guesses["user"])
    guesses |= {"item": rest[0]} if "item" in lacking else {}
    option = table.option({role: guesses[role] for role in lacking})
    return InputError(f"{cause} (it has {present}). Give {option} or other columns.")


def _is_small(table: Table, column: str) -> bool:
    return (
        max(numbers_in(table.frame[column]), default=_SMALLEST_LIKELY_TIME) < _SMALLEST_LIKELY_TIME
    )


def _drop_unknown_header(table: Table, time: str) -> None:
    """Every time has a digit, so a first row without one names the columns."""
    if not table.has_header and table.height > 1 and table.frame[time].dtype == pl.String:
        name = table.frame[time][0]
        if name and not any(map(str.isdigit, name)):
            table.notes.append(
                f"The first row, with {shown(name)} for a time, is read as a header."
            )
            table.drop_first()


def _join_date_and_time(table: Table) -> None:
    """Put the date before each time, where the column of times holds only times of day."""
    date, time = table.find("date"), table.find("time")
    if date and time and (clocks := table.text(time)).str.contains(r"^\d\d?:\d\d").all():
        dates = table.text(date).str.replace(r"[ T]00:00:00(\.0+)?$", "")
        table.frame = table.frame.with_columns((dates + " " + clocks).alias(time))
        table.notes.append(f"The columns {date} and {time} are read together.")


def _note_look_alikes(table: Table, items: pl.Series) -> None:
    if items.dtype == pl.String:
        plain = items.str.normalize("NFKC").str.to_lowercase().str.replace_all(r"\s+", " ")
        if extra := len(items) - plain.n_unique():
            alike = items.filter(plain == plain.filter(plain.is_duplicated())[0])
            table.notes.append(
                f"{counted(extra, 'item')} can be told from another only by letter case, blanks or "
                f"the form of an accent, as with {listed(alike[:2])}. Each counts as its own item."
            )


def _length(window: times.Window, moments: times.Times, how: str | None, table: Table) -> int:
    if window.unit and how is None and times.could_be_excel_days(moments):
        raise InputError(
            f"The times in {table.name} could be seconds or a spreadsheet's day numbers, and "
            "--window depends on which. Give --time-format seconds or --time-format excel."
        )
    length = window.microseconds(moments)
    if length > int(np.ptp(moments.microseconds)):
        table.notes.append(f"--window {window.text} is longer than the log, so it limits nothing.")
    return length


def _no_known_user(table: Table, graph: Graph, users: pl.Series, items: pl.Series) -> InputError:
    mend = "Spell the ids alike in both, or choose another column with --columns user=NAME."
    if (find_users(graph.users, items) >= 0).mean() > 0.5:
        option = table.option({"user": items.name, "item": users.name})
        mend = f"Its items are, so the two may be swapped: try {option} instead."
    return InputError(
        f"No user of {table.name} is in the graph. The log has ids such as "
        f"{_examples(users.unique(maintain_order=True))}, and the graph "
        f"{_examples(graph.users)}. {mend}"
    )


def _examples(ids: pl.Series) -> str:
    return listed(ids[:3], len(ids))
