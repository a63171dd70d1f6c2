"""The action log: who acted on which item, and when."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from revmax.core.actions import FOREVER, Actions
from revmax.core.errors import InputError
from revmax.core.graph import Graph
from revmax.core.names import header_key
from revmax.core.reading import Reading, TableLike
from revmax.core.wording import counted, listed, shown
from revmax.io.graphs.numbering import number_users
from revmax.io.options import AS_FOUND, Columns, Spelling, parse_columns
from revmax.io.tables import times
from revmax.io.tables.ids import find_users
from revmax.io.tables.read import read_table
from revmax.io.tables.table import Table


def _with_ids(words: str) -> tuple[str, ...]:
    return tuple(word + ending for word in words.split() for ending in ("", "id", "name"))


ROLES = ("user", "item", "time")
_SYNONYMS = {
    "user": (*_with_ids("user account member customer actor person node"), "uid", "screenname"),
    "item": (
        *_with_ids("item product content post movie artist song track video article story ad"),
        *("url", "hashtag", "sku", "cascade", "cascadeid"),
    ),
    "time": (
        *("time", "timestamp", "datetime", "date", "createdat", "eventtime", "eventtimestamp"),
        *("ts", "when", "timems", "timestampms", "unixtime", "epoch", "day", "step"),
    ),
}
_SMALLEST_LIKELY_TIME = 1e7
_MEND = "Name them, or give their positions, as in --columns user=1,item=2,time=4."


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
    chosen = parse_columns(columns, ROLES)
    words = {word for names in _SYNONYMS.values() for word in names}
    words |= {header_key(name) for name in chosen.values() if not name.isdigit()}
    table = read_table(source, words, spelling, what="log")
    if not table.height:
        raise InputError(f"{table.name} holds no actions. It needs rows of user, item, time.")
    user, item, time = _columns(table, chosen)
    _drop_unknown_header(table, time)
    user_ids, item_ids = table.ids(user), table.ids(item)
    moments = times.read_times(table, time, time_format)
    users = find_users(graph.users, user_ids)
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


def _columns(table: Table, chosen: Mapping[str, str]) -> list[str]:
    names = table.frame.columns
    found = {role: table.column(name) for role, name in chosen.items()}
    for role in (role for role in ROLES if role not in found):
        free = [name for name in names if name not in found.values()]
        fitting = [name for name in free if header_key(name) in _SYNONYMS[role]]
        exact = [
            name for name in fitting if header_key(name) in (role, role + "id", role + "stamp")
        ]
        if role == "time" and {"date", "time"} <= set(map(header_key, fitting)):
            found[role] = _joined_date_and_time(table)
        elif len(exact or fitting) == 1:
            found[role] = (exact or fitting)[0]
        elif fitting:
            raise InputError(
                f"In {table.name}, the {role} could be any of {listed(fitting)}. "
                f"Choose, as in --columns {role}={fitting[0]}."
            )
    lacking = [role for role in ROLES if role not in found]
    free = [name for name in names if name not in found.values()]
    # A named column of small numbers is more likely a rating than the time.
    doubtful = table.has_header and "time" in lacking and free and _is_small(table, free[-1])
    if lacking and (len(free) != len(lacking) or doubtful):
        present = listed(names) if table.has_header else f"{len(names)}, with no header"
        raise InputError(
            f"Can't tell which columns of {table.name} hold the {', '.join(lacking)} "
            f"(it has {present}). {_MEND}"
        )
    found.update(zip(lacking, free, strict=False))
    columns = [found[role] for role in ROLES]
    if len(set(columns)) < len(ROLES):
        raise InputError(f"--columns gives one column of {table.name} two roles. {_MEND}")
    if any(role not in chosen and header_key(found[role]) != role for role in ROLES):
        read = ", ".join(f"{role}={found[role]}" for role in ROLES)
        table.notes.append(f"The columns are read as {read}.")
    return columns


def _is_small(table: Table, column: str) -> bool:
    return bool((table.glance(column) < _SMALLEST_LIKELY_TIME).all())


def _drop_unknown_header(table: Table, time: str) -> None:
    """Every time has a digit, so a first row without one names the columns."""
    if not table.has_header and table.height > 1 and table.frame[time].dtype == pl.String:
        name = table.frame[time][0]
        if name and not any(map(str.isdigit, name)):
            table.notes.append(
                f"The first row, with {shown(name)} for a time, is read as a header."
            )
            table.drop_first()


def _joined_date_and_time(table: Table) -> str:
    """The column of times, with the date put before each where it holds only times of day."""
    date, time = (table.need(word, word) for word in ("date", "time"))
    clocks = table.text(time)
    if clocks.str.contains(r"^\d\d?:\d\d").all():
        dates = table.text(date).str.replace(r"[ T]00:00:00(\.0+)?$", "")
        table.frame = table.frame.with_columns((dates + " " + clocks).alias(time))
        table.notes.append(f"The columns {date} and {time} are read together.")
    return time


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
        mend = f"Its items are, so the two may be swapped: try --columns user={items.name}."
    return InputError(
        f"No user of {table.name} is in the graph. The log has ids such as "
        f"{_examples(users.unique(maintain_order=True))}, and the graph "
        f"{_examples(graph.users)}. {mend}"
    )


def _examples(ids: pl.Series) -> str:
    return listed(ids[:3], len(ids))
