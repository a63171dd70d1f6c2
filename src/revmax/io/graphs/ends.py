"""Which two columns of a table are the ends of its edges.

A reading is taken only where names and contents agree. Otherwise the refusal gives the --columns
that fits best.
"""

from dataclasses import dataclass
from itertools import combinations, product

from revmax.core.errors import InputError
from revmax.core.names import header_key, words_in
from revmax.core.wording import listed, shown
from revmax.io.tables.profiles import IDS, is_binary, is_epoch, numbers_in, overlap, sample
from revmax.io.tables.table import Table


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


_SIDES = {
    "source": _words("source from src sender send origin start"),
    "target": _words("target to dst dest destination receiver receive recipient tgt trg end"),
    "leader": _words(
        "followee followed following follows influencer leader trustee trusted retweeted reposted "
        "subscribed followees followings"
    ),
    "follower": _words(
        "follower influenced influencee fan subscriber truster trustor retweeter reposter "
        "followers fans subscribers"
    ),
}
"""The words for each end, the surest first."""
PEOPLE = _words("user account node vertex author member person actor friend friends ego alter")
PEOPLE += _words("contact partner neighbor neighbour peer parent referrer knows")
ID_WORDS = _words("id uid did key idx str pk handle screen name")
_COUNTABLE = _words("followers fans subscribers friends followees followings following follows")
_MEASURES = _words(
    "time timestamp ts date datetime year month day since until count counts num total cost budget "
    "price weight probability prob score rating amount duration"
)
_THINGS = _words("tweet post status message item movie product comment text type country city")
_NO_ENDS = _words("p w label value strength weights proba probabilities")
_NUMBERING = _words("column1 unnamed0 index idx id edgeid row rowid no nr")
END_WORDS = frozenset([*PEOPLE, *(word for words in _SIDES.values() for word in words)])
_VOCABULARY = END_WORDS.union(ID_WORDS, _MEASURES, _THINGS)
_MOST_TRIED = 8  # columns among which ends with no telling name are sought
_LIKE_ENDS = 0.5  # the part of their values that the two ends of most graphs share
_FEWEST_SHARED = 3  # numbers that two columns must share before that is more than chance


@dataclass(frozen=True)
class _Column:
    name: str
    place: int
    words: tuple[str, ...]
    side: str | None
    unknown: frozenset[str]
    """The words that say nothing of users."""
    is_person: bool

    @property
    def rank(self) -> tuple[int, int, bool, int]:
        """Lower for the likelier of two columns on one side."""
        known = _SIDES.get(self.side or "", PEOPLE)
        order = min((known.index(w) for w in self.words if w in known), default=len(known))
        return len(self.unknown), order, "name" in self.words, len(self.words)


Pair = tuple[_Column, _Column]


def find_ends(table: Table, reverse: bool) -> tuple[str, str]:
    """The source and the target."""
    columns = [_profiled(table, name, place) for place, name in enumerate(table.frame.columns)]
    if not table.height:
        return columns[0].name, columns[1].name
    if _numbers_rows(table, columns):
        columns = columns[1:]
    tried = [c for c in columns if c.place < _MOST_TRIED or c.is_person]
    users = [column for column in tried if _may_hold_users(table, column, tried)]
    pair = _named(table, users, "source", "target")
    if pair and _is_span(table, pair):
        users, pair = [column for column in users if column not in pair], None
    if pair is None and (pair := _social(table, users)):
        # The names settle the direction, so --reverse can only repeat or contradict them.
        if reverse and pair[0].place < pair[1].place:
            raise InputError(
                f"{table.name}: by their names, influence runs from {shown(pair[0].name)} to "
                f"{shown(pair[1].name)}, and --reverse says the opposite. Leave --reverse out, or "
                f"add {_option(table, pair)} to keep it."
            )
        return pair[0].name, pair[1].name
    source, target = pair or _numbered(table, users) or _leading(table, columns, users)
    return (target.name, source.name) if reverse else (source.name, target.name)


def has_named_ends(table: Table) -> bool:
    """Whether headers name a measure or some users. Those of a matrix may all be like user1."""
    names = table.frame.columns[:_MOST_TRIED]
    columns = [_profiled(table, name, 0) for name in names]
    has_measure = any(set(column.words).intersection(_MEASURES) for column in columns)
    return has_measure or 1 < sum(column.is_person for column in columns) < len(names)


def _profiled(table: Table, name: str, place: int) -> _Column:
    words = tuple(words_in(name, _VOCABULARY)) if table.has_header else ()
    sides = [side for side, known in _SIDES.items() if any(word in known for word in words)]
    side = sides[-1] if sides else None
    if "by" in words and side in ("leader", "follower"):  # followed by
        side = "follower" if side == "leader" else "leader"
    is_person = bool(END_WORDS.intersection(words)) or words in (
        ("u",),
        ("v",),
        ("u", "1"),
        ("u", "2"),
    )
    unknown = frozenset(words).difference(_VOCABULARY, ["by", "u", "v"])
    return _Column(name, place, words, side, unknown, is_person)


def _numbers_rows(table: Table, columns: list[_Column]) -> bool:
    """Whether the first column is an index, and the next two are a pair."""
    if not table.has_header or len(columns) < 3 or header_key(columns[0].name) not in _NUMBERING:
        return False
    first, one, other = columns[:3]
    if first.name == "column1" and one.name == "column2":
        return False
    numbers = numbers_in(table.frame[first.name])
    rises = bool(numbers) and numbers == sorted(set(numbers))
    is_pair = one.is_person == other.is_person and _may_hold_users(table, other, columns)
    return rises and (is_pair or header_key(first.name) != "id")


def _may_hold_users(table: Table, column: _Column, columns: list[_Column]) -> bool:
    words = set(column.words)
    if words.intersection(_MEASURES) or header_key(column.name) in _NO_ENDS:
        return False
    if words.intersection(_THINGS) and not words.intersection(PEOPLE):
        return False
    kind = table.kind(column.name)
    if len(words) == 1 and words <= set(_COUNTABLE) and kind == "whole":
        # Beside two other people, or in a table with a row a user, "followers" is a count.
        if sum(other.is_person for other in columns) > 2:
            return False
        is_plural = not words & {"following", "follows"}
        has_row_a_user = table.height > 1 and table.frame.to_series().is_unique().all()
        return not (is_plural and column.place and has_row_a_user)
    if kind == "empty":
        return len(columns) == 2
    # A wrong cell under these two names is refused on its own line, and ids may be like 1.10.
    return kind in IDS or (words in ({"source"}, {"target"}) and kind not in ("time", "flag"))


def _agree(table: Table, pair: Pair) -> bool:
    """Whether the two may hold the same users, as numbers and names do not."""
    return {table.kind(column.name) for column in pair} != {"whole", "text"}


def _shared(table: Table, pair: Pair) -> tuple[int, float]:
    return overlap(*(table.frame[column.name] for column in pair))


def _best(table: Table, ones: list[_Column], others: list[_Column]) -> Pair | None:
    pairs = product(ones[:_MOST_TRIED], others[:_MOST_TRIED])
    fitting = [
        (one, other)
        for one, other in pairs
        if _agree(table, (one, other)) or one.words + other.words == ("source", "target")
    ]
    return min(
        fitting, key=lambda p: (p[0].unknown != p[1].unknown, p[0].rank, p[1].rank), default=None
    )


def _named(table: Table, users: list[_Column], *sides: str) -> Pair | None:
    pair = _best(table, *([column for column in users if column.side == side] for side in sides))
    if pair is None or set(pair) == set(users[:2]):
        return pair
    return pair if pair[0].unknown == pair[1].unknown or _shared(table, pair)[0] else None


def _is_span(table: Table, pair: Pair) -> bool:
    """Whether later columns such as start and end say when a tie held."""
    words = {*pair[0].words, *pair[1].words} - pair[0].unknown
    if not words <= {"from", "to", "start", "end"} or min(pair[0].place, pair[1].place) < 2:
        return False
    starts, ends = (numbers_in(table.frame[column.name]) for column in pair)
    rises = bool(starts and ends) and all(a <= b for a, b in zip(starts, ends, strict=False))
    # Edges are often listed with the lower id first, but then the first columns are no pair.
    return rises and overlap(table.frame.to_series(0), table.frame.to_series(1))[0] > 0


def _first(columns: list[_Column]) -> Pair:
    return columns[0], columns[1]


def _social(table: Table, users: list[_Column]) -> Pair | None:
    """The one who is followed, then the follower. One's name is enough if the other is plain."""
    if pair := _named(table, users, "leader", "follower"):
        return pair
    sided = [column for column in users if column.side in ("leader", "follower")]
    for own in sorted(sided, key=lambda column: column.rank)[:1]:
        telling = set(own.words).intersection(_SIDES["leader"] + _SIDES["follower"])
        others = [column for column in users if telling.isdisjoint(column.words)]
        people = [column for column in others if column.is_person]
        pair = _best(table, [own], people or others[:1])
        if pair is None:
            return None
        if set(pair) != set(users[:2]) and (own.unknown or _rival(table, pair, users)):
            return None
        return pair if own.side == "leader" else (pair[1], pair[0])
    return None


def _numbered(table: Table, users: list[_Column]) -> Pair | None:
    """Two people as in node_1 and node_2, or u and v."""
    by_words = {column.words: column for column in users}
    for column in sorted(users, key=lambda column: column.rank):
        *stem, last = column.words or ("",)
        second = {"1": "2", "a": "b", "u": "v"}.get(last)
        other = by_words.get((*stem, second)) if second else None
        if (
            other
            and (column.is_person or stem in (["id"], ["name"]))
            and _agree(table, (column, other))
        ):
            return column, other
    return None


def _rival(table: Table, pair: Pair, users: list[_Column]) -> Pair | None:
    """Another pair whose cells are far more like two ends."""
    rivals = [
        other
        for other in combinations(users[:_MOST_TRIED], 2)
        if set(other) != set(pair) and _agree(table, other)
    ]
    if not rivals:
        return None
    count, part = _shared(table, pair)
    for rival in rivals:
        its_count, its_part = _shared(table, rival)
        if table.kind(rival[0].name) != "whole":  # or one word between two users, as in SIF
            is_link = _distinct(table, pair[1]) == 1 < min(_distinct(table, c) for c in rival)
            is_better = not count and (its_count > 0 or is_link)
        elif rival[1].place > pair[1].place + 2 or min(_distinct(table, c) for c in pair) == 1:
            is_better = False  # counts share small numbers by chance, and a star's ends share none
        elif not count:
            is_better = its_part > _LIKE_ENDS / 2 and its_count > (not table.has_header)
        else:
            is_better = its_count >= _FEWEST_SHARED and its_part > max(_LIKE_ENDS, 2 * part)
        if is_better:
            return rival
    return None


def _distinct(table: Table, column: _Column) -> int:
    return sample(table.frame[column.name]).n_unique()


def _is_profile(table: Table, pair: Pair) -> bool:
    """Whether the table has a row a user, and then something that nothing shows to be a user."""
    is_owner = pair[0].is_person or set(pair[0].words) & set(ID_WORDS)
    if not is_owner or pair[0].side or pair[1].is_person or table.height < 2:
        return False
    if table.find("weight", "probability", "p") or _distinct(table, pair[1]) == 1:
        return False
    may_count = table.kind(pair[1].name) == "whole" and table.frame.width > 2
    may_count &= set(pair[1].words).isdisjoint(ID_WORDS)
    count, part = _shared(table, pair)
    is_unlike = not count or (may_count and part < _LIKE_ENDS)
    return is_unlike and bool(table.frame[pair[0].name].is_unique().all())


def _leading(table: Table, columns: list[_Column], users: list[_Column]) -> Pair:
    """The first two columns, unless something speaks against them."""
    pair, better = _first(columns), None
    people = [column for column in users if column.is_person]
    cells = [table.frame[column.name] for column in pair]
    if odd := [column for column in pair if column not in users]:
        cause = f"{shown(odd[0].name)} holds {_contents(table, odd[0])}, not users"
    elif not _agree(table, pair):
        cause = f"of {shown(pair[0].name)} and {shown(pair[1].name)}, only one holds names"
    elif pair[0].side == "target" or pair[1].side == "source":
        cause = "the names of the first two say otherwise"
    elif all(column.is_person for column in pair) and all(c.place < 2 for c in pair):
        return pair
    elif len(people) > 1 and set(people[:2]) != set(pair):
        cause, better = "other columns are named for users", _first(people)
    elif pair[0].place and pair[0].side != pair[1].side:
        cause = "only one is named as an end"
    elif _has_spaced_names(table):
        cause = "the rows have more than two words, and if names hold spaces they need quotes"
        better = _rival(table, pair, users)
    elif len(users) > 2 and is_epoch(cells[0]) != is_epoch(cells[1]) and not people:
        cause = "one of the first two may hold times"
        timeless = [column for column in users if not is_epoch(table.frame[column.name])]
        better = _first(timeless) if len(timeless) > 1 else None
    elif better := _rival(table, pair, users):
        cause = f"{shown(better[0].name)} and {shown(better[1].name)} are more like two ends"
    elif _is_profile(table, pair):
        cause = f"each user has one row, and {shown(pair[1].name)} may describe them"
    elif len(columns) > 2 and table.height > 4 and all(map(is_binary, cells)):
        cause = "the first two hold only 0 and 1, as in a matrix that is not square"
    else:
        return pair
    agreeing = [p for p in combinations(users[:_MOST_TRIED], 2) if _agree(table, p)]
    better = better or max(
        agreeing, key=lambda p: (p[0].is_person + p[1].is_person, _shared(table, p)), default=None
    )
    is_wide = not table.has_header and len(users) == len(columns) > 2
    lead = f"the ends of the edges are not clear from {listed(table.frame.columns)}"
    raise InputError(
        f"{table.name}: {lead if better else 'this may be no graph, so ' + lead}: {cause}. "
        f"If each row is an edge, give {_option(table, better or pair)} or other columns, "
        "with --reverse if a row means 'follows'."
        + " If it is a user and a list of others, give --format adjacency-list."
        * is_wide
    )


def _has_spaced_names(table: Table) -> bool:
    if table.separator != " " or table.has_header or table.frame.width < 3:
        return False
    return all(table.kind(column) in ("text", "mixed") for column in table.frame.columns[1:3])


def _contents(table: Table, column: _Column) -> str:
    kinds = {"time": "times", "flag": "flags", "fraction": "fractions", "empty": "nothing"}
    kinds |= {"percent": "percentages", "amount": "amounts"}
    is_count = table.kind(column.name) == "whole" and set(column.words) & {*_COUNTABLE, "count"}
    return kinds.get(table.kind(column.name), "counts" if is_count else "something else")


def _option(table: Table, pair: Pair) -> str:
    return table.option({"source": pair[0].name, "target": pair[1].name})
