"""A campaign's tables of users: costs, audiences, acceptance, allocations and rules."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from revmax.core.advertiser import LONE_LIST, Advertiser
from revmax.core.arrays import Flags, Floats, Ints, Users
from revmax.core.errors import InputError
from revmax.core.graph import Graph
from revmax.core.names import header_key
from revmax.core.reading import Reading, TableLike
from revmax.core.wording import counted, listed, shown
from revmax.io.campaign.columns import (
    ACCEPTANCE,
    ADVERTISER,
    COST,
    FORBID,
    REQUIRE,
    RULE,
    USER,
    WEIGHT,
)
from revmax.io.campaign.joining import (
    advertiser_numbers,
    columns_by_role,
    known_users,
    note_unused,
    per_user_values,
)
from revmax.io.options import AS_FOUND, Spelling, columns_of
from revmax.io.sources import is_file
from revmax.io.tables.ids import match_users, narrowed
from revmax.io.tables.read import read_table
from revmax.io.tables.roles import Role, keys_of
from revmax.io.tables.table import Table, first
from revmax.io.tables.units import may_be_same

HIGHEST_PRICE = 1e100  # so that sums and squares stay finite; 1e99 may stand for "not for hire"
_MAY_BE_LISTS = "allocation", "audience", "seeds", "hired", "observed"


@dataclass(frozen=True, eq=False)
class Rules:
    """The users that each advertiser must hire, in the order of the rows, and must not."""

    required: tuple[Users, ...]
    forbidden: tuple[Users, ...]


def read_costs(
    src: TableLike, graph: Graph, advertisers: Sequence[Advertiser], spelling: Spelling = AS_FOUND
) -> tuple[tuple[Floats, ...], Reading]:
    """Each advertiser's price for each user, infinite where there is none."""
    table = _per_user_table(src, COST, graph, advertisers, spelling, "costs")
    costs = per_user_values(table, "costs", graph, advertisers, COST, HIGHEST_PRICE, math.inf)
    unpriced = [int(np.isinf(prices).sum()) for prices in {id(c): c for c in costs}.values()]
    if max(unpriced):
        varying = min(unpriced) < max(unpriced)
        table.notes.append(
            f"Users without a price, and so not for hire: {'up to ' * varying}{max(unpriced):,} "
            f"of {graph.n_users:,}{', depending on the advertiser' * varying}."
        )
    return costs, table.reading(rows=table.height)


def check_currencies(advertisers: Reading, costs: Reading) -> None:
    one, other = (str(reading.facts.get("currency", "")) for reading in (advertisers, costs))
    if one and other and not may_be_same(one, other):
        raise InputError(
            f"The amounts of {advertisers.name} are in {one}, and those of {costs.name} in "
            f"{other}. Use one currency."
        )


def read_audience(
    src: TableLike, graph: Graph, advertisers: Sequence[Advertiser], spelling: Spelling = AS_FOUND
) -> tuple[tuple[Floats | None, ...], Reading]:
    """Each advertiser's weight for each user, or None if all its engagements are billed."""
    table = _per_user_table(src, WEIGHT, graph, advertisers, spelling, "audience")
    weights = per_user_values(table, "audience", graph, advertisers, WEIGHT, 1, math.nan)
    audiences: dict[int, Floats | None] = {}
    unlisted = 0
    for column in {id(column): column for column in weights}.values():
        missing = np.isnan(column)
        filled = np.where(missing, float(missing.all()), column)
        audiences[id(column)] = None if (filled == 1).all() else filled
        unlisted = max(unlisted, 0 if missing.all() else int(missing.sum()))
    if unlisted:
        table.notes.append(f"Users that are not listed weigh 0: {unlisted:,} of {graph.n_users:,}.")
    absent = [ad.name for ad, w in zip(advertisers, weights, strict=True) if np.isnan(w).all()]
    if absent:
        table.notes.append(f"No audience is given for {listed(absent)}, so all users count there.")
    return tuple(audiences[id(column)] for column in weights), table.reading(rows=table.height)


def read_acceptance(
    src: TableLike, graph: Graph, advertisers: Sequence[Advertiser], spelling: Spelling = AS_FOUND
) -> tuple[tuple[Floats | None, ...], Reading]:
    """Each user's chance of accepting each advertiser's offer, or None where all accept."""
    table = _per_user_table(src, ACCEPTANCE, graph, advertisers, spelling, "acceptance")
    chances = per_user_values(table, "acceptance", graph, advertisers, ACCEPTANCE, 1, math.nan)
    columns, unlisted = dict[int, Floats | None](), 0
    for column in {id(column): column for column in chances}.values():
        filled = np.nan_to_num(column, nan=1)
        columns[id(column)] = None if (filled == 1).all() else filled
        unlisted = max(unlisted, int(np.isnan(column).sum()))
    if unlisted:
        table.notes.append(
            f"Users without a chance always accept: {unlisted:,} of {graph.n_users:,}."
        )
    return tuple(columns[id(column)] for column in chances), table.reading(rows=table.height)


def _per_user_table(
    src: TableLike,
    value: Role,
    graph: Graph,
    advertisers: Sequence[Advertiser],
    spelling: Spelling,
    what: str,
) -> Table:
    if getattr(src, "ndim", None) == 1 and hasattr(src, "items"):  # a pandas Series
        src = dict(src.items()) if src.index.nlevels == 1 else src.rename(value.name)
    if isinstance(src, Mapping) and all(
        isinstance(v, str) or not hasattr(v, "__len__") for v in src.values()
    ):
        src = {"user": list(src), value.name: list(src.values())}
    elif isinstance(src, Mapping) and "user" not in src and _are_mappings(src.values()):
        src = {
            "advertiser": [name for name, own in src.items() for _ in own],
            "user": [user for own in src.values() for user in own],
            value.name: [cell for own in src.values() for cell in own.values()],
        }
    names = {header_key(ad.name) for ad in advertisers if not ad.name.isdecimal()}
    return _users_table(src, keys_of(value) | names, graph, spelling, what)


def _users_table(
    src: TableLike, words: set[str], graph: Graph, spelling: Spelling, what: str
) -> Table:
    """A table with a column of users. Some may be a bare list of them."""
    may_be_list = what in _MAY_BE_LISTS and not columns_of(what, spelling.columns)
    if may_be_list and isinstance(src, list | set | tuple | np.ndarray | pl.Series):
        cells = sorted(src, key=str) if isinstance(src, set) else list(src)
        src = {"user": cells} if all(map(np.isscalar, cells)) else src
    words |= keys_of(USER, ADVERTISER)
    table = read_table(src, words, spelling, what=what, may_be_list=may_be_list)
    if may_be_list and table.has_header and table.sha256 and table.frame.width == 1:
        # A name above numbers looks like a header, unless it is a user's.
        top = pl.Series(table.frame.columns)
        if header_key(top[0]) not in words and match_users(graph.users, top, [])[0] >= 0:
            rest = np.array([table.line(row) for row in range(table.height)], np.int64)
            table.lines = np.r_[rest[:1] - 1 if table.height else 1, rest]
            return _as_list(table, top.append(table.text(top[0])))
    if table.has_header or not table.height:
        return table
    if may_be_list and table.frame.width == 1:
        ids = table.text(table.frame.columns[0])
        unknown = match_users(graph.users, narrowed(ids), []) < 0
        if not (unknown & ids.str.contains(r"\s").to_numpy()).all():
            return _as_list(table, ids)
        if table.height > 1:
            raise table.error(
                0,
                f"{shown(ids[0])} is no user. If the rows have several columns, name them as "
                f"--columns {what}.user=1 does.",
            )
        top = ids.str.extract_all(r"\S+")[0]
    else:
        top = pl.Series([str(cell) for cell in table.frame.row(0) if cell is not None])
    top = top.str.strip_chars("[]{}'\"")
    known = match_users(graph.users, top, []) >= 0
    if may_be_list and table.height == 1 and (table.frame.width == 1 or known.mean() > 0.5):
        table.lines = np.full(len(top), table.line(0))
        return _as_list(table, top)
    if table.may_have_header and table.height > 1 and not known.any():
        table.promote_first()
    return table


def _as_list(table: Table, users: pl.Series) -> Table:
    return replace(table, frame=users.to_frame("user"), has_header=True, may_have_header=False)


def _are_mappings(values: Iterable[object]) -> bool:
    return all(isinstance(value, Mapping) for value in values)


def read_pairs(
    src: TableLike, what: str, graph: Graph, advertisers: Sequence[Advertiser], spelling: Spelling
) -> tuple[Table, dict[str, str]]:
    """A table of users by advertiser, and its columns for those roles. One ad needs no naming."""
    if isinstance(src, Mapping) and not {"advertiser", "user"} <= src.keys():
        pairs = [(name, user) for name, users in src.items() for user in _seeds_of(name, users)]
        src = {"advertiser": [name for name, _ in pairs], "user": [user for _, user in pairs]}
    table = _users_table(src, set(), graph, spelling, what)
    optional = ["advertiser"] * (len(advertisers) == 1)
    return table, columns_by_role(table, what, graph, advertisers, [USER, ADVERTISER], optional)


def read_allocation(
    src: TableLike, graph: Graph, advertisers: Sequence[Advertiser], spelling: Spelling = AS_FOUND
) -> tuple[list[Users], Reading]:
    """Each advertiser's seeds, in the order of the rows."""
    table, found = read_pairs(src, "allocation", graph, advertisers, spelling)
    users, ads = known_users(table, found["user"], graph), np.zeros(table.height, np.int64)
    if "advertiser" in found:
        ads = advertiser_numbers(table, found["advertiser"], advertisers, empty_is_all=False)
    seeds = _by_advertiser(users, ads, len(advertisers))
    hired = np.concatenate(seeds)
    if repeats := table.height - len(hired):
        table.notes.append(f"{counted(repeats, 'repeated row')} merged.")
    shared = np.flatnonzero(np.bincount(hired) > 1)
    if len(shared):
        table.notes.append(
            "Some users are seeds of more than one ad, which no plan allows: "
            f"{listed(graph.users.gather(shared[:5]), len(shared))}."
        )
    return seeds, table.reading(rows=table.height)


def read_seeds(src: Any, graph: Graph, spelling: Spelling = AS_FOUND) -> tuple[Users, Reading]:
    """The distinct users of a bare list, or of a table's column, in their order."""
    if isinstance(src, Mapping) and "users" in src:  # what `top` printed as JSON
        src = src["users"]
    if not (is_file(src) or hasattr(src, "columns") or type(src) is dict):
        if not isinstance(src, Iterable):
            raise InputError(
                f"The seeds are {shown(src)}. Give a list of users, or a file of them."
            )
        # Any item is a user, also a tuple, which is how NetworkX names the nodes of a grid.
        cells = sorted(src, key=str) if isinstance(src, set | frozenset) else list(src)
        src = cells if cells and isinstance(cells[0], Mapping) else {"user": cells}
    table = _users_table(src, set(), graph, spelling, "seeds")
    if table.sha256 and not table.height:
        raise InputError(f"{table.name} lists no users. Give it a row for each seed.")
    found = columns_by_role(table, "seeds", graph, [LONE_LIST], [USER, ADVERTISER], ["advertiser"])
    if "advertiser" in found:
        advertiser_numbers(table, found["advertiser"], [LONE_LIST], empty_is_all=True)
    users = known_users(table, found["user"], graph)
    (seeds,) = _by_advertiser(users, np.zeros_like(users), 1)
    if repeats := len(users) - len(seeds):
        table.notes.append(f"{counted(repeats, 'repeated user')} merged.")
    return seeds, table.reading(rows=table.height)


def _seeds_of(name: object, users: Any) -> list[Any]:
    if isinstance(users, str) or not hasattr(users, "__iter__"):
        raise InputError(f"The seeds of {shown(name)} are {shown(users)}. Give a list of users.")
    return list(users)


def _by_advertiser(users: Users, ads: Ints, count: int) -> list[Users]:
    """Each advertiser's distinct users in order, with the rows for all (-1) among them."""
    return [
        pl.Series(users[(ads == ad) | (ads < 0)])
        .unique(maintain_order=True)
        .to_numpy(writable=True)
        for ad in range(count)
    ]


def read_rules(
    src: TableLike, graph: Graph, advertisers: Sequence[Advertiser], spelling: Spelling = AS_FOUND
) -> tuple[Rules, Reading]:
    table = _users_table(src, keys_of(RULE), graph, spelling, "rules")
    roles = [USER, RULE, ADVERTISER]
    found = columns_by_role(table, "rules", graph, advertisers, roles, ["advertiser"])
    rule, advertiser = found["rule"], found.get("advertiser")
    words = table.text(rule).str.to_lowercase()
    if (unknown := ~words.is_in(REQUIRE + FORBID).fill_null(False)).any():
        row = first(unknown)
        raise table.error(row, f"the rule is {shown(words[row] or '')}. Write require or forbid.")
    requires = words.is_in(REQUIRE).to_numpy()
    # A ban on someone who is not in the graph is kept anyway; a contract with them can't be.
    users = known_users(table, found["user"], graph, needed=requires, bans=~requires)
    ads = np.full(table.height, -1)
    if advertiser:
        ads = advertiser_numbers(table, advertiser, advertisers, empty_is_all=True)
    if len(advertisers) == 1:
        ads[:] = 0
    note_unused(table, found.values())
    _check_rules(table, graph, advertisers, users, ads, requires)
    forbids = ~requires & (users >= 0)
    required, forbidden = (
        tuple(_by_advertiser(users[rows], ads[rows], len(advertisers)))
        for rows in (requires, forbids)
    )
    reading = table.reading(rows=table.height, unknown_users=table.unknown_users)
    return Rules(required, forbidden), reading


def _check_rules(
    table: Table,
    graph: Graph,
    advertisers: Sequence[Advertiser],
    users: Users,
    ads: Ints,
    requires: Flags,
) -> None:
    contracts: dict[int, int] = {}
    for row in [*np.flatnonzero(requires).tolist(), *np.flatnonzero(~requires).tolist()]:
        user, ad = int(users[row]), ads[row]
        if requires[row] and ad < 0:
            raise table.error(
                row, f"user {shown(graph.users[user])} is required, but for no ad. Name one."
            )
        contract = contracts.setdefault(user, row) if requires[row] else contracts.get(user)
        if contract is None:
            continue
        if requires[row] and ads[contract] != ad:
            clash = f"is required twice: for {shown(advertisers[ad].name)} here, and"
        elif not requires[row] and ad in (-1, ads[contract]):
            clash = "is forbidden here, but required"
        else:
            continue
        raise table.error(
            row,
            f"user {shown(graph.users[user])} {clash} for "
            f"{shown(advertisers[ads[contract]].name)} on {table.unit} {table.line(contract)}. "
            "Remove one of the two rules.",
        )
