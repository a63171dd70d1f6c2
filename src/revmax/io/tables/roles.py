"""Which column of a table has which role: as the user says, or where name and contents agree."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from revmax.core.errors import InputError
from revmax.core.names import NameIndex, header_key, is_slip, words_in
from revmax.core.wording import listed, shown
from revmax.io.options import columns_of, parse_columns
from revmax.io.tables.ids import find_users, match_users, narrowed
from revmax.io.tables.profiles import IDS, Kind, sample
from revmax.io.tables.table import Table
from revmax.io.tables.units import unit_in

Score = Callable[[str], float]
"""How well a column's cells suit a role, from 0."""

_SHARED_ROLES = ("user", "advertiser", "weight")
_SHORTEST_MISSPELT = 6  # a shorter word with one letter changed is often another word
_MOST_TRIED = 20  # columns whose cells are looked at for one role
_EXACT, _BY_WORDS, _VAGUE = range(3)


@dataclass(frozen=True)
class Role:
    name: str
    keys: tuple[str, ...]
    """Whole headers that mean it, the surest first."""
    pattern: str = "^$"
    """Found in a header's words, with spaces between them, where the header means it."""
    vague: tuple[str, ...] = ()
    """Whole headers that mean it only if no other does."""
    kinds: Collection[Kind] = IDS

    def fits_words(self, column: str) -> bool:
        key, forms = header_key(column), {column, re.sub(r"[][()]", " ", column)}
        return any(re.search(self.pattern, " ".join(words_in(form))) for form in forms) or any(
            len(meant) >= _SHORTEST_MISSPELT and key[:1] == meant[0] and is_slip(key, meant)
            for meant in self.keys[:1]
        )


def keys_of(*roles: Role) -> set[str]:
    return {key for role in roles for key in (*role.keys, *role.vague)}


def user_score(table: Table, users: pl.Series) -> Score:
    """A column's share of users, in which a near match counts less than an exact one."""

    def score(column: str) -> float:
        ids = narrowed(sample(table.text(column)))
        exact = find_users(users, ids) >= 0
        near = exact if exact.all() else match_users(users, ids, []) >= 0
        return float(exact.sum() + 3 * near.sum()) / (4 * max(1, len(ids)))

    return score


def assign(
    table: Table,
    what: str,
    roles: Sequence[Role],
    optional: Collection[str] = (),
    *,
    scores: Mapping[str, Score] | None = None,
    taken: Iterable[str] = (),
) -> dict[str, str]:
    """Each role's column. A refusal gives the --columns that fits best."""
    scores, found = scores or {}, _named(table, what, roles)
    keys = {column: header_key(column) for column in table.frame.columns if table.has_header}
    for column in {*taken, *found.values()}:
        keys.pop(column, None)
    # A header that is one role's own is not free for another, as "campaign budget" would be.
    owned = {role.name: {key for key in keys.values() if key in role.keys} for role in roles}
    for role in (role for role in roles if role.name not in found):
        others = set().union(*owned.values()) - owned[role.name]
        free = {column: key for column, key in keys.items() if key not in others}
        fitting, rank = _fitting(table, role, free, scores.get(role.name))
        if len(fitting) > 1:
            raise InputError(
                f"In {table.name}, the {role.name} could be any of {listed(fitting)}. "
                f"Choose one, as {option(table, what, {role.name: fitting[0]})} does."
            )
        if fitting:
            found[role.name] = fitting[0]
            del keys[fitting[0]]
            if rank == _BY_WORDS:
                table.notes.append(f"The column {shown(fitting[0])} is read as the {role.name}.")
    lacking, used = [role for role in roles if role.name not in found], {*taken, *found.values()}
    # A column that holds the advertisers' names is not passed over for want of a header.
    plain = guess(table, [role for role in lacking if role.name in scores], scores, used)
    plain = {role: column for role, column in plain.items() if table.kind(column) != "whole"}
    plain = {role: column for role, column in plain.items() if scores[role](column) > 0.5}
    if lacking := [role for role in lacking if role.name not in optional or role.name in plain]:
        raise _refusal(table, what, lacking, scores, used)
    return found


def _named(table: Table, what: str, roles: Sequence[Role]) -> dict[str, str]:
    found, wanted = {}, columns_of(what, table.given)
    for role in (role.name for role in roles if role.name in wanted):
        # user=Handle may be meant for another table, if this one has a column "user" instead.
        for_all = role in _SHARED_ROLES and f"{what}.{role}" not in parse_columns(table.given)
        is_absent = NameIndex(table.frame.columns).find(wanted[role]) is None
        is_other = for_all and is_absent and not wanted[role].isdecimal() and what != "log"
        found[role] = (is_other and table.find(role)) or table.column(wanted[role])
    if len(set(found.values())) < len(found):
        raise InputError(f"--columns gives one column of {table.name} two roles. Name another.")
    return found


def _fitting(
    table: Table, role: Role, free: Mapping[str, str], score: Score | None
) -> tuple[list[str], int]:
    """The columns that fit the role best, and how their headers do."""
    ranks: dict[str, tuple[int, int]] = {}
    for column, key in free.items():
        if key in role.keys:
            ranks[column] = _EXACT, role.keys.index(key)
        elif key in role.vague:
            ranks[column] = _VAGUE, role.vague.index(key)
        elif len(ranks) < _MOST_TRIED and role.fits_words(column):
            ranks[column] = _BY_WORDS, 0
    whole = [column for column in ranks if ranks[column][0] != _BY_WORDS]
    fitting = list(ranks)
    if len(fitting) > 1 or not whole:
        own = header_key(role.name)
        fitting = [c for c in fitting if free[c] == own or table.kind(c) in (*role.kinds, "empty")]
        if score and table.height:
            merits = {column: score(column) for column in fitting}
            best = max(merits.values(), default=0)
            fitting = [c for c in fitting if merits[c] > best / 2]
            fitting = [c for c in fitting if c in whole or merits[c] == best]
    # If no cells agree, the likeliest header stands, and the error will name the cell at fault.
    marred = [column for column in ranks if role.kinds != IDS and table.kind(column) == "mixed"]
    fitting = sorted(fitting or whole or marred, key=ranks.__getitem__)
    if not fitting:
        return [], _EXACT
    top = ranks[fitting[0]]
    return [column for column in fitting if top[0] == _BY_WORDS or ranks[column] == top], top[0]


def _refusal(
    table: Table,
    what: str,
    lacking: Sequence[Role],
    scores: Mapping[str, Score],
    taken: Collection[str],
) -> InputError:
    guesses = guess(table, lacking, scores, taken)
    names = " or ".join(shown(role.name) for role in lacking)
    if not table.has_header and table.sha256 is None:
        return InputError(
            f"The columns of {table.name} have no names. Give a data frame or a dict of columns, "
            f"with one for the {names}."
        )
    cause = f"has no column {names}; its columns are {listed(table.frame.columns)}. Add"
    if not table.has_header:
        cause = f"has no header that names the {names}. Add"
    mend = f"{cause} what is missing"
    if len(guesses) == len(lacking):
        mend += f", or give {option(table, what, guesses)} if that is meant"
    if not taken and what != "seeds":
        mend += ". Or check the order of the files: the graph comes first, then the advertisers"
    return InputError(f"{table.name} {mend}.")


def guess(
    table: Table, roles: Sequence[Role], scores: Mapping[str, Score], taken: Collection[str]
) -> dict[str, str]:
    """A column for each role by contents alone, where one suits."""
    free = [column for column in table.frame.columns if column not in taken][:_MOST_TRIED]
    guesses = {}
    for role in sorted(roles, key=lambda role: role.name not in scores):
        score = scores.get(role.name, lambda _: 1)
        suited = [column for column in free if table.kind(column) in role.kinds]
        if "amount" in role.kinds:
            suited = [column for column in suited if unit_in(column, money=True).is_amount]
        merits = {column: score(column) for column in suited}
        if any(merits.values()):
            guesses[role.name] = max(merits, key=merits.__getitem__)
            free.remove(guesses[role.name])
    return {role.name: guesses[role.name] for role in roles if role.name in guesses}


def option(table: Table, what: str, roles: Mapping[str, str]) -> str:
    prefix = {role: f"{what}." * (role in _SHARED_ROLES and what != "log") for role in roles}
    return table.option({prefix[role] + role: column for role, column in roles.items()})
