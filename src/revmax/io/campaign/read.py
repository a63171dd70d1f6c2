"""A campaign's tables: advertisers, costs, audiences, allocations and rules."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from revmax.core import limits
from revmax.core.advertiser import Advertiser
from revmax.core.arrays import Flags, Floats, Ints, Users
from revmax.core.errors import InputError
from revmax.core.graph import Graph
from revmax.core.names import header_key
from revmax.core.reading import Reading, TableLike
from revmax.core.wording import counted, listed, shown
from revmax.io.campaign.items import ItemSource, liked_topics
from revmax.io.campaign.joining import (
    ADVERTISER,
    USER,
    advertiser_numbers,
    known_users,
    note_unused,
    per_user_values,
)
from revmax.io.options import AS_FOUND, Spelling
from revmax.io.tables.read import read_table
from revmax.io.tables.table import Table, first

_NAME = (*ADVERTISER, "name", "id")
_BUDGET = (
    *("budget", "totalbudget", "campaignbudget", "maxspend", "spendlimit"),
    *("budgetusd", "budgeteur", "budgetgbp", "budgets"),
)
_CPE = (
    *("cpe", "cpc", "costperengagement", "priceperengagement", "costperclick", "priceperclick"),
    *("cpeusd", "cpeeur", "cpegbp", "bid", "price"),
)
_MAX_SEEDS = ("maxseeds", "maximumseeds", "seedcap", "seedlimit", "maxinfluencers", "maxusers")
_NO_TOPICS = {"id", "index", "column1", "unnamed0", "notes", "note", "comment", "year", "phone"}
_COST = ("cost", "price", "fee", "incentive", "costs", "seedcost", "rate", "amount", "costusd")
_WEIGHT = ("weight", "audience", "share", "value", "weights", "audienceweight", "intarget")
_RULE = ("rule", "action", "type", "constraint", "status", "rules")
_REQUIRE = ["require", "required", "include", "must"]
_FORBID = ["forbid", "forbidden", "exclude", "excluded", "ban", "banned", "block", "blocked"]


@dataclass(frozen=True, eq=False)
class Rules:
    """The users that each advertiser must hire, in the order of the rows, and must not."""

    required: tuple[Users, ...]
    forbidden: tuple[Users, ...]


def read_advertisers(
    src: TableLike, spelling: Spelling = AS_FOUND, items: ItemSource = None
) -> tuple[tuple[Advertiser, ...], Reading]:
    table = read_table(src, {*_NAME, *_BUDGET, *_CPE, *_MAX_SEEDS}, spelling, what="advertisers")
    if not (table.find(*_BUDGET) or table.find(*_CPE) or table.find(*ADVERTISER)):
        raise InputError(
            f"{table.name} has no header with the columns advertiser, budget and cpe. Add one, "
            "or check the order of the files: the graph comes first, then the advertisers."
        )
    name, budget, cpe = table.need(*_NAME), table.need(*_BUDGET), table.need(*_CPE)
    cap, like = table.find(*_MAX_SEEDS), table.find("like")
    _drop_total(table, name, budget)
    if not 0 < table.height <= limits.ADVERTISERS:
        raise InputError(
            f"{table.name} has {table.height:,} advertisers. Give 1 to {limits.ADVERTISERS:,}."
        )
    names = table.ids(name).cast(pl.String)
    if (again := ~names.is_first_distinct()).any():
        row = first(again)
        raise table.error(
            row, f"the advertiser {shown(names[row])} is listed again. Give each ad its own name."
        )
    budgets, cpes = table.numbers(budget, 0, limits.AMOUNT), table.numbers(cpe, 0, limits.AMOUNT)
    caps = table.numbers(cap, 0, empty=math.nan) if cap else np.full(table.height, math.nan)
    terms = [name, budget, cpe, cap, like]
    topics = _topic_columns(table, [c for c in table.frame.columns if c not in terms])
    note_unused(table, [*terms, *topics])
    liked = liked_topics(table, topics, items)
    weights = {topic: table.numbers(topic, 0, empty=0) for topic in topics}
    advertisers = []
    for row in range(table.height):
        mix = liked[row] or {topic: column[row] for topic, column in weights.items()}
        max_seeds = None if math.isnan(caps[row]) else caps[row]
        try:
            advertisers.append(Advertiser(names[row], budgets[row], cpes[row], mix, max_seeds))
        except InputError as error:
            raise table.error(row, "t" + str(error)[1:]) from None
    totals = sum(weights.values(), np.zeros(table.height))
    if (scaled := (totals > 0) & (np.abs(totals - 1) > 1e-3)).any():
        table.notes.append(
            f"Topic weights are scaled to add up to 1 for {listed(names.filter(scaled), most=3)}."
        )
    return tuple(advertisers), table.reading(rows=table.height)


def _drop_total(table: Table, name: str, budget: str) -> None:
    """Drop a last row that adds up the budgets, which would else become an advertiser."""
    if table.height < 2:
        return
    label = header_key(table.text(name)[-1] or "total")
    if label in ("total", "totals", "sum", "grandtotal", "subtotal"):
        budgets = table.numbers(budget, empty=0)
        if math.isclose(budgets[-1], budgets[:-1].sum()):
            table.notes.append("The last row, a total of the budgets, is skipped.")
            table.keep(pl.int_range(table.height, eager=True) < table.height - 1)


def _topic_columns(table: Table, others: list[str]) -> list[str]:
    topics = [
        column
        for column in others
        if header_key(column) not in _NO_TOPICS
        and len(cells := table.glance(column))
        and np.isfinite(cells).mean() >= 0.5
    ]
    if len(topics) > limits.TOPICS:
        raise InputError(
            f"{table.name} has {len(topics):,} topics. Keep {limits.TOPICS:,} at most."
        )
    return topics


def read_costs(
    src: TableLike, graph: Graph, advertisers: Sequence[Advertiser], spelling: Spelling = AS_FOUND
) -> tuple[tuple[Floats, ...], Reading]:
    """Each advertiser's price for each user, infinite where there is none."""
    table = _per_user_table(src, _COST, advertisers, spelling, "costs")
    costs = per_user_values(table, graph, advertisers, _COST, math.inf, math.inf, required=True)
    unpriced = [int(np.isinf(prices).sum()) for prices in {id(c): c for c in costs}.values()]
    if max(unpriced):
        varying = min(unpriced) < max(unpriced)
        table.notes.append(
            f"Users without a price, and so not for hire: {'up to ' * varying}{max(unpriced):,} "
            f"of {graph.n_users:,}{', depending on the advertiser' * varying}."
        )
    return costs, table.reading(rows=table.height)


def read_audience(
    src: TableLike, graph: Graph, advertisers: Sequence[Advertiser], spelling: Spelling = AS_FOUND
) -> tuple[tuple[Floats | None, ...], Reading]:
    """Each advertiser's weight for each user, or None if all its engagements are billed."""
    if isinstance(src, list | set | tuple) and all(map(np.isscalar, src)):
        src = {"user": sorted(src, key=str)}
    table = _per_user_table(src, _WEIGHT, advertisers, spelling, "audience")
    keys = {table.find(*USER), table.find(*ADVERTISER)}
    if table.has_header and keys.issuperset(table.frame.columns):  # a plain list of users
        table.frame = table.frame.with_columns(weight=1)
    weights = per_user_values(table, graph, advertisers, _WEIGHT, 1, math.nan, required=False)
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


def _per_user_table(
    src: TableLike,
    words: Sequence[str],
    advertisers: Sequence[Advertiser],
    spelling: Spelling,
    what: str,
) -> Table:
    if getattr(src, "ndim", None) == 1 and hasattr(src, "items"):  # a pandas Series
        src = dict(src.items())
    if isinstance(src, Mapping) and not any(hasattr(v, "__len__") for v in src.values()):
        src = {"user": list(src), words[0]: list(src.values())}
    elif isinstance(src, Mapping) and "user" not in src and _are_mappings(src.values()):
        src = {
            "advertiser": [name for name, own in src.items() for _ in own],
            "user": [user for own in src.values() for user in own],
            words[0]: [value for own in src.values() for value in own.values()],
        }
    names = (header_key(ad.name) for ad in advertisers if not ad.name.isdecimal())
    return read_table(src, {*USER, *ADVERTISER, *words, *names}, spelling, what=what)


def _are_mappings(values: Iterable[object]) -> bool:
    return all(isinstance(value, Mapping) for value in values)


def read_allocation(
    src: TableLike, graph: Graph, advertisers: Sequence[Advertiser], spelling: Spelling = AS_FOUND
) -> tuple[list[Users], Reading]:
    """Each advertiser's seeds, in the order of the rows."""
    if isinstance(src, Mapping) and not {"advertiser", "user"} <= src.keys():
        pairs = [(name, user) for name, users in src.items() for user in _seeds_of(name, users)]
        src = {"advertiser": [name for name, _ in pairs], "user": [user for _, user in pairs]}
    table = read_table(src, {*USER, *ADVERTISER}, spelling, what="allocation")
    users = known_users(table, graph)
    if len(advertisers) == 1 and not table.find(*ADVERTISER):
        ads = np.zeros(table.height, np.int64)
    else:
        ads = advertiser_numbers(table, table.need(*ADVERTISER), advertisers, empty_is_all=False)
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
    table = read_table(src, {*USER, *ADVERTISER, *_RULE}, spelling, what="rules")
    rule, advertiser = table.need(*_RULE), table.find(*ADVERTISER)
    words = table.text(rule).str.to_lowercase()
    if (unknown := ~words.is_in(_REQUIRE + _FORBID).fill_null(False)).any():
        row = first(unknown)
        raise table.error(row, f"the rule is {shown(words[row] or '')}. Write require or forbid.")
    requires = words.is_in(_REQUIRE).to_numpy()
    # A ban on someone who is not in the graph is kept anyway; a contract with them can't be.
    users = known_users(table, graph, needed=requires)
    ads = np.full(table.height, -1)
    if advertiser:
        ads = advertiser_numbers(table, advertiser, advertisers, empty_is_all=True)
    if len(advertisers) == 1:
        ads[:] = 0
    note_unused(table, [table.need(*USER), rule, advertiser])
    _check_rules(table, graph, advertisers, users, ads, requires)
    forbids = ~requires & (users >= 0)
    required, forbidden = (
        tuple(_by_advertiser(users[rows], ads[rows], len(advertisers)))
        for rows in (requires, forbids)
    )
    return Rules(required, forbidden), table.reading(rows=table.height)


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
