"""Joining a table's rows to the users of a network and to advertisers."""

import hashlib
import math
from collections.abc import Collection, Sequence

import numpy as np
import polars as pl

from revmax.core.advertiser import LONE_LIST, Advertiser
from revmax.core.arrays import Flags, Floats, Ints, Users
from revmax.core.errors import InputError
from revmax.core.graph import Graph
from revmax.core.names import NameIndex, header_key, is_slip, words_in
from revmax.core.wording import counted, hint, listed, shown
from revmax.io.campaign.columns import ADVERTISER, FORBID, REQUIRE, USER
from revmax.io.options import columns_of
from revmax.io.tables import quantities
from revmax.io.tables.ids import find_users, match_users, skeletons
from revmax.io.tables.profiles import NO, NUMBERS, YES, sample
from revmax.io.tables.roles import Role, assign, user_score
from revmax.io.tables.table import Table, first
from revmax.io.tables.units import Unit, is_unit

_MOST_SLIPS = 20  # more unknown bans are a list from elsewhere, not typing errors
_SHORTEST_SLIP = 4  # letters; any two shorter names are alike
_MOST_COMPARED = 50_000  # users among which the nearest to a wrong id is sought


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


def note_unused(table: Table, used: Collection[str | None]) -> None:
    taken = set(used)
    if unused := [column for column in table.frame.columns if column not in taken]:
        table.notes.append(f"Columns not used: {listed(unused)}.")


def columns_by_role(
    table: Table,
    what: str,
    graph: Graph,
    advertisers: Sequence[Advertiser],
    roles: Sequence[Role],
    optional: Collection[str],
    taken: Collection[str] = (),
) -> dict[str, str]:
    """Each role's column, in a table that names users and perhaps advertisers."""
    index = NameIndex([ad.name for ad in advertisers])

    def known_advertisers(column: str) -> float:
        cells = sample(table.text(column))
        return sum(index.find(cell) is not None for cell in cells) / max(1, len(cells))

    def known_rules(column: str) -> float:
        return float(table.text(column).str.to_lowercase().is_in(REQUIRE + FORBID).sum())

    scores = {"user": user_score(table, graph.users), "advertiser": known_advertisers}
    return assign(table, what, roles, optional, scores=scores | {"rule": known_rules}, taken=taken)


def matched_users(
    table: Table, column: str, ids: pl.Series, graph: Graph, share: bool | Flags
) -> Users:
    """The user of each of the column's `ids`, or -1."""
    users = match_users(graph.users, ids, table.notes, share)
    if graph.users.dtype == pl.String and (users < 0).any():  # 1.0 may be an id as it is written
        as_written = find_users(graph.users, table.text(column))
        users = np.where(as_written >= 0, as_written, users)
    return users


def known_users(
    table: Table, column: str, graph: Graph, needed: bool | Flags = True, bans: bool | Flags = False
) -> Users:
    """Each row's user. One that the graph lacks is refused in `needed` rows, and else is -1.

    In the rows that are `bans`, it is refused too if it is like a user, who would else be hired.
    """
    ids = table.ids(column)
    users = matched_users(table, column, ids, graph, share=needed | bans)
    if (users >= 0).all():
        return users
    _refuse_near_bans(table, graph, ids, np.flatnonzero((users < 0) & bans))
    refused = (users < 0) & needed
    absent = ids.filter(refused if refused.any() else users < 0).unique(maintain_order=True)
    if not len(absent):
        return users
    lacks = f"lacks {counted(len(absent), 'id')} of this table: {listed(absent[:5], len(absent))}"
    near = ""
    if graph.users.dtype == pl.String and graph.n_users <= _MOST_COMPARED:
        near = hint(str(absent[0]), graph.users.to_list())
    if refused.any() or ((users < 0).all() and needed is False):
        raise table.error(
            int(np.argmax(refused)),
            f"the graph {lacks}. Its own are like {listed(graph.users[:3])}. "
            f"Mend the ids, or remove their rows.{near}",
        )
    table.unknown_users = f"The graph {lacks}. Their rows are skipped.{near}"
    table.notes.append(table.unknown_users)
    return users


def _refuse_near_bans(table: Table, graph: Graph, ids: pl.Series, rows: Ints) -> None:
    if not len(rows) or (graph.users.dtype.is_integer() and ids.dtype.is_integer()):
        return
    own, banned = (skeletons(cells.cast(pl.String)) for cells in (graph.users, ids.gather(rows)))
    near = (banned.is_in(own.implode()) & (banned != "")).to_list()
    meant = [key if is_near else None for key, is_near in zip(banned, near, strict=True)]
    listings = ids.gather(rows).cast(pl.String).str.extract_all("[^,;|]+")
    for row, parts in zip(rows.tolist()[:_MOST_SLIPS], listings, strict=False):
        if len(parts) > 1 and skeletons(parts).is_in(own.implode()).any():
            raise table.error(row, f"{shown(ids[row])} lists several users. Give each a row.")
    if not any(meant) and len(rows) <= _MOST_SLIPS and graph.n_users <= _MOST_COMPARED:
        meant = [_sole_slip(key, own) for key in banned]
    for row, key in zip(rows.tolist(), meant, strict=True):
        if key:
            raise table.error(
                row,
                f"the graph has no user {shown(ids[row])} to forbid, but it has "
                f"{listed(graph.users.filter(own == key))}. Write the id as the graph does, or "
                "remove the row.",
            )


def _sole_slip(typed: str, keys: pl.Series) -> str | None:
    """The only key for which this may be a typing error, if it is long enough to tell."""
    if len(typed) < _SHORTEST_SLIP:
        return None
    alike = keys.filter(keys.str.starts_with(typed[:2]) | keys.str.ends_with(typed[-2:]))
    slips = [key for key in alike if abs(len(key) - len(typed)) < 2 and is_slip(typed, key)]
    return slips[0] if len(slips) == 1 else None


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
    numbers, distinct = {}, cells.drop_nulls().unique(maintain_order=True)
    if advertisers[0] is LONE_LIST:
        if len(distinct) > 1:
            raise table.error(
                first(cells == distinct[1]),
                f"the rows are for several advertisers, {listed(distinct)}, and this command has "
                "none. Keep the rows of one, or use plan or evaluate.",
            )
        index = NameIndex(distinct.to_list())
    keys = set(map(header_key, names))
    unlisted = keys.difference(map(header_key, distinct))
    for cell in distinct:
        number = index.find(cell)
        number = index.find(cell.removesuffix(".0")) if number is None else number
        is_near = number is None and any(is_slip(header_key(cell), key) for key in unlisted)
        if number is None and (not skip_unknown or is_near or header_key(cell) in keys):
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
    what: str,
    graph: Graph,
    advertisers: Sequence[Advertiser],
    value: Role,
    high: float,
    fill: float,
) -> tuple[Floats, ...]:
    """A number from 0 to `high` for each advertiser and user, or `fill`. Equal arrays are one.

    The table has one column of values, or one for each advertiser, or one with a column that
    names the advertiser. Costs are money, and each advertiser must have some. An audience may be
    a plain list of users.
    """
    is_cost = value.name == "cost"
    own = _own_columns(table, what, advertisers, value)
    optional = ["advertiser", *[value.name] * (bool(own) or value.name == "weight")]
    roles = [USER, value, ADVERTISER]
    found = columns_by_role(table, what, graph, advertisers, roles, optional, own.values())
    if not (own or value.name in found):
        if len(found) < table.frame.width:
            found = columns_by_role(table, what, graph, advertisers, roles, ["advertiser"])
        else:
            table.frame, found["weight"] = table.frame.with_columns(weight=1), "weight"
    common, whose = found.get(value.name), found.get("advertiser")
    if not table.height:
        raise InputError(f"{table.name} has a header but no rows. Give a row for each user.")
    users = known_users(table, found["user"], graph, needed=False)
    currencies = quantities.check_currency_columns(table) if is_cost else []
    used = {*found.values(), *own.values(), *currencies}
    spare = [column for column in table.frame.columns if column not in used]
    names = NameIndex([ad.name for ad in advertisers])

    def scattered(column: str, rows: Flags) -> Floats:
        if column not in cells:
            unit = None if names.find(column) is None else Unit()  # "Shoes (M)" is only a name
            cells[column] = _amounts(table, column, high, unit)
        return _scattered(table, graph, users, cells[column], rows & (users >= 0))

    cells: dict[str, Floats] = {}
    ads = np.full(table.height, -1)
    if whose:
        ads = advertiser_numbers(table, whose, advertisers, True, skip_unknown=is_cost)
    shared = scattered(common, ads == -1) if common else np.full(graph.n_users, math.nan)
    share = Sharing()
    fallback = share(np.where(np.isnan(shared), fill, shared))
    results = []
    for ad, advertiser in enumerate(advertisers):
        if ad in own or (ads == ad).any():
            rows = (ads == ad) | ((ads == -1) & (ad in own))
            if not (column := own.get(ad, common)):
                raise InputError(f"{table.name} has no column {shown(value.name)}. Add it.")
            values = scattered(column, rows)
            results.append(share(np.where(np.isnan(values), fallback, values)))
        elif is_cost and np.isnan(shared).all():
            raise InputError(
                f"{table.name} gives no {value.name} for the advertiser {shown(advertiser.name)}. "
                f"Add them, or a column {shown(value.name)} that serves every advertiser."
            )
        else:
            _refuse_misspelling(table, advertiser.name, spare, strictly=not common)
            results.append(fallback)
    note_unused(table, used)
    return tuple(results)


def _own_columns(
    table: Table, what: str, advertisers: Sequence[Advertiser], value: Role
) -> dict[int, str]:
    """Each advertiser's column, named as "shoes" is, or else "Shoes price (EUR)"."""
    index, own = NameIndex([ad.name for ad in advertisers]), dict[int, str]()
    named = {*columns_of(what, table.given).values(), table.find(*USER.keys)}
    if whose := table.find("advertiser"):  # then an ad may even be called "cost"
        named |= {whose, table.find(value.name)}
    columns = [column for column in table.frame.columns if table.has_header and column not in named]
    for column in columns:
        if (ad := index.find(column)) is not None and own.setdefault(ad, column) != column:
            raise InputError(
                f"{table.name}: the columns {listed([own[ad], column])} clash. Keep one."
            )
    for column in columns if len(own) < len(advertisers) else ():
        words = [w for w in words_in(column) if w not in (*value.keys, "for") and not is_unit(w)]
        ad = index.find("".join(words))
        if ad is not None and ad not in own and table.kind(column) in value.kinds:
            own[ad] = column
            table.notes.append(f"The column {shown(column)} is for {shown(advertisers[ad].name)}.")
    return own


def _refuse_misspelling(table: Table, advertiser: str, spare: list[str], strictly: bool) -> None:
    for column in spare:
        is_near = is_slip(header_key(column), header_key(advertiser))
        if (is_near and table.kind(column) in NUMBERS) or (strictly and hint(column, [advertiser])):
            raise InputError(
                f"{table.name}: the column {shown(column)} names no advertiser. "
                f"Rename or remove it. Did you mean {shown(advertiser)}?"
            )


def _amounts(table: Table, column: str, high: float, unit: Unit | None) -> Floats:
    """A column's numbers, with NaN where a cell is empty or says that there is none."""
    is_money = high > 1
    quantities.blank_out(table, column, *["inf"] * is_money)
    cells = table.frame[column]
    if cells.dtype == pl.String and not is_money:
        word = cells.str.to_lowercase()
        cells = cells.set(word.is_in(YES).fill_null(False), "1")
        cells = cells.set(word.is_in(NO).fill_null(False), "0")
    elif cells.dtype.is_float() and is_money:
        cells = cells.replace(math.inf, None)
    table.frame = table.frame.with_columns(cells)
    return quantities.numbers(table, column, 0, high, empty=math.nan, money=is_money, unit=unit)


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
