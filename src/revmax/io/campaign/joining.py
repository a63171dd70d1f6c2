"""Joining a table's rows to the users of a network and to advertisers."""

import hashlib
import math
from collections.abc import Sequence

import numpy as np
import polars as pl

from revmax.core.advertiser import Advertiser
from revmax.core.arrays import Flags, Floats, Ints, Users
from revmax.core.errors import InputError
from revmax.core.graph import Graph
from revmax.core.names import NameIndex, header_key
from revmax.core.wording import counted, hint, listed, shown
from revmax.io.tables.ids import find_users
from revmax.io.tables.table import Table, first

USER = (
    *("user", "userid", "username", "influencer", "influencerid", "seed", "seeduser", "node"),
    *("nodeid", "account", "accountid", "handle", "creator", "vertex", "users", "id", "name"),
)
ADVERTISER = (
    *("advertiser", "advertisername", "advertiserid", "ad", "adname", "adid", "campaign"),
    *("campaignname", "campaignid", "brand", "company", "client", "advertisers"),
)


class Sharing:
    """Gives one object for all equal arrays, by which methods see what they can share."""

    def __init__(self) -> None:
        self._arrays: dict[bytes, Floats] = {}
        self._given: set[int] = set()

    def __call__(self, values: Floats) -> Floats:
        if id(values) not in self._given:
            values = self._arrays.setdefault(hashlib.sha256(values.data).digest(), values)
            self._given.add(id(values))
        return values


def note_unused(table: Table, used: Sequence[str | None]) -> None:
    taken = set(used)
    if unused := [column for column in table.frame.columns if column not in taken]:
        table.notes.append(f"Columns not used: {listed(unused)}.")


def known_users(table: Table, graph: Graph, needed: bool | Flags = True) -> Users:
    """Each row's user. One that the graph lacks is refused in `needed` rows, and else is -1."""
    column = table.need(*USER)
    ids = table.ids(column)
    users = find_users(graph.users, ids)
    if (users >= 0).all():
        return users
    if graph.users.dtype == pl.String:  # where 1.0 may be an id as it is written
        as_written = find_users(graph.users, table.text(column))
        users = np.where(as_written >= 0, as_written, users)
    refused = (users < 0) & needed
    absent = ids.filter(refused if refused.any() else users < 0).unique(maintain_order=True)
    if not len(absent):
        return users
    lacks = f"lacks {counted(len(absent), 'id')} of this table: {listed(absent[:5], len(absent))}"
    if refused.any() or ((users < 0).all() and needed is False):
        raise table.error(
            int(np.argmax(refused)),
            f"the graph {lacks}. Its own are like {listed(graph.users[:3])}. "
            "Mend the ids, or remove their rows.",
        )
    table.notes.append(f"The graph {lacks}. Their rows are skipped.")
    return users


def advertiser_numbers(
    table: Table,
    column: str,
    advertisers: Sequence[Advertiser],
    empty_is_all: bool,
    skip_unknown: bool = False,
) -> Ints:
    """Each row's advertiser by number; -1 for all of them, and -2 for one that is skipped."""
    names = [ad.name for ad in advertisers]
    index, cells = NameIndex(names), table.text(column)
    if cells.has_nulls() and not empty_is_all:
        raise table.error(first(cells.is_null()), "the advertiser is empty. Fill it in.")
    numbers = {}
    for cell in cells.drop_nulls().unique(maintain_order=True):
        number = index.find(cell)
        number = index.find(cell.removesuffix(".0")) if number is None else number
        if number is None and (not skip_unknown or header_key(cell) in map(header_key, names)):
            raise table.error(
                first(cells == cell),
                f"there is no advertiser {shown(cell)}. Use {listed(names)}.{hint(cell, names)}",
            )
        numbers[cell] = -2 if number is None else number
    if unknown := [cell for cell, number in numbers.items() if number == -2]:
        table.notes.append(f"Rows for other advertisers are skipped: {listed(unknown)}.")
    return cells.replace_strict(numbers, default=-1, return_dtype=pl.Int64).to_numpy(writable=True)


def per_user_values(
    table: Table,
    graph: Graph,
    advertisers: Sequence[Advertiser],
    words: Sequence[str],
    high: float,
    fill: float,
    required: bool,
) -> tuple[Floats, ...]:
    """A number from 0 to `high` for each advertiser and user, or `fill`. Equal arrays are one.

    The table has one column of values, named by one of `words`, or one for each advertiser, or
    one with a column that names the advertiser. If values are `required`, each must have some.
    """
    user = table.need(*USER)
    if not table.height:
        raise InputError(f"{table.name} has a header but no rows. Give a row for each user.")
    users = known_users(table, graph, needed=False)
    others = [column for column in table.frame.columns if column != user]
    index = NameIndex([ad.name for ad in advertisers])
    own: dict[int, str] = {}
    for column in others:
        if (ad := index.find(column)) is not None and own.setdefault(ad, column) != column:
            raise InputError(
                f"{table.name}: the columns {listed([own[ad], column])} clash. Keep one."
            )
    common, whose = table.find(*words), table.find(*ADVERTISER)
    common, whose = (None if name in list(own.values()) else name for name in (common, whose))
    if not own and not common:
        raise InputError(
            f"{table.name} has no column {shown(words[0])}, and none named after an advertiser "
            f"({listed(ad.name for ad in advertisers)}); its columns are "
            f"{listed(table.frame.columns)}. Rename the one that is meant."
        )

    def scattered(column: str, rows: Flags) -> Floats:
        if column not in cells:
            cells[column] = _amounts(table, column, high)
        return _scattered(table, graph, users, cells[column], rows & (users >= 0))

    cells: dict[str, Floats] = {}
    ads = np.full(table.height, -1)
    if whose:
        ads = advertiser_numbers(table, whose, advertisers, True, skip_unknown=required)
    shared = scattered(common, ads == -1) if common else np.full(graph.n_users, math.nan)
    share = Sharing()
    fallback = share(np.where(np.isnan(shared), fill, shared))
    results = []
    for ad, advertiser in enumerate(advertisers):
        if ad in own or (ads == ad).any():
            rows = (ads == ad) | ((ads == -1) & (ad in own))
            values = scattered(own.get(ad) or table.need(*words), rows)
            results.append(share(np.where(np.isnan(values), fallback, values)))
        elif required and np.isnan(shared).all():
            raise InputError(
                f"{table.name} gives no {words[0]} for the advertiser {shown(advertiser.name)}. "
                f"Add them, or a column {shown(words[0])} that serves every advertiser."
            )
        else:
            if not common:
                _refuse_misspelling(
                    table, advertiser.name, [c for c in others if index.find(c) is None]
                )
            results.append(fallback)
    note_unused(table, [user, whose, common, *own.values()])
    return tuple(results)


def _refuse_misspelling(table: Table, advertiser: str, spare_columns: list[str]) -> None:
    for column in spare_columns:
        if question := hint(column, [advertiser]):
            raise InputError(
                f"{table.name}: the column {shown(column)} names no advertiser. "
                f"Rename or remove it.{question}"
            )


def _amounts(table: Table, column: str, high: float) -> Floats:
    """A column's numbers, with NaN where a cell is empty or says that there is none."""
    cells = table.frame[column]
    if cells.dtype == pl.String and not _all_finite(cells):
        word = cells.str.to_lowercase()
        none = word.is_in(
            ["na", "n/a", "nan", "null", "none", "-", "–", "—", *["inf"] * (high > 1)]
        )
        cells = cells.set(none.fill_null(False), None)
        if high == 1:
            cells = cells.set(word.is_in(["true", "yes"]).fill_null(False), "1")
            cells = cells.set(word.is_in(["false", "no"]).fill_null(False), "0")
    elif cells.dtype.is_float() and high > 1:
        cells = cells.replace(math.inf, None)
    table.frame = table.frame.with_columns(cells)
    return table.numbers(column, 0, high, empty=math.nan)


def _all_finite(cells: pl.Series) -> bool:
    return bool(cells.cast(pl.Float64, strict=False).is_finite().all(ignore_nulls=False))


def _scattered(table: Table, graph: Graph, users: Users, cells: Floats, wanted: Flags) -> Floats:
    """The cells of the wanted rows by user. Rows for one user must agree."""
    rows = np.flatnonzero(wanted & ~np.isnan(cells))
    values = np.full(graph.n_users, math.nan)
    values[users[rows]] = cells[rows]
    clashes = rows[values[users[rows]] != cells[rows]]
    if len(clashes):
        user = users[clashes[0]]
        earlier, *later = rows[users[rows] == user].tolist()
        row = next(row for row in later if cells[row] != cells[earlier])
        raise table.error(
            row,
            f"user {shown(graph.users[int(user)])} has {cells[row]:g} here, but "
            f"{cells[earlier]:g} on {table.unit} {table.line(earlier)}. Keep one of the rows.",
        )
    return values
