"""Past items' topic mixes, and the advertisers' column `like`, which names some of them."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from revmax.core.arrays import Floats
from revmax.core.errors import InputError
from revmax.core.reading import Reading, TableLike
from revmax.core.wording import hint, listed, shown
from revmax.io.campaign.columns import ITEM
from revmax.io.campaign.joining import note_unused
from revmax.io.options import AS_FOUND, Spelling
from revmax.io.tables import quantities
from revmax.io.tables.read import read_table
from revmax.io.tables.roles import assign, keys_of
from revmax.io.tables.table import Table, first

_SEPARATORS = (r"[;|\n]", r"[;|\n,]", r"[;|,\s]")
"""Tried in turn, so that an item's own name may hold commas and blanks."""
_MOST_COMPARED = 50_000


@dataclass(frozen=True, eq=False)
class Items:
    name: str
    ids: pl.Series
    topics: tuple[str, ...]
    mixes: Floats
    """A row an item, which adds up to 1."""

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {item: row for row, item in enumerate(self.ids.cast(pl.String))}

    def frame(self) -> pl.DataFrame:
        return pl.DataFrame({"item": self.ids, **dict(zip(self.topics, self.mixes.T, strict=True))})

    def _find(self, name: str) -> int | None:
        """As it is spelled, or else with its accents in another form, or 12.0 as 12."""
        forms = (unicodedata.normalize(form, name) for form in ("NFC", "NFD"))
        spellings = (name, *forms, re.sub(r"^(-?\d+)\.0+$", r"\1", name))
        return next((self._rows[one] for one in spellings if one in self._rows), None)

    def mix_of(self, items: Sequence[object]) -> dict[str, float]:
        """The mean of these items' mixes."""
        if not items:
            raise InputError("like names no item. Give at least one.")
        rows = set()
        for name in map(str, items):
            if (row := self._find(name)) is None:
                near = "" if name.isdecimal() else hint(name, list(self._rows)[:_MOST_COMPARED])
                raise InputError(
                    f"like names {shown(name)}, which is not in {self.name}. Name items that are, "
                    f"with ; or | between them.{near}"
                )
            rows.add(row)
        mean = self.mixes[sorted(rows)].mean(axis=0)
        return dict(zip(self.topics, mean.tolist(), strict=True))

    def named_in(self, cell: str) -> list[str]:
        """The cell as one item, or else split at the fewest kinds of separator that give items."""
        splits = [[cell]] + [
            [part.strip() for part in re.split(marks, cell) if part.strip()]
            for marks in _SEPARATORS
        ]
        # Where none works, the one with the most known items shows best which is unknown.
        known = [sum(self._find(name) is not None for name in names) for names in splits]
        whole = (names for names, count in zip(splits, known, strict=True) if count == len(names))
        return next(whole, splits[1 + int(np.argmax(known[1:]))])


ItemSource = Items | Callable[[], Items | None] | None
"""A function is called only if an advertiser has a like."""


def read_items(source: TableLike, spelling: Spelling = AS_FOUND) -> tuple[Items, Reading]:
    """A table of `item` and then one column a topic, as `learn` writes it."""
    table = read_table(source, keys_of(ITEM), spelling, what="items", header=True)
    column = assign(table, "items", [ITEM])["item"]
    others = [name for name in table.frame.columns if name != column]
    topics = tuple(name for name, own in quantities.glances(table, others).items() if own.numbers)
    note_unused(table, [column, *topics])
    if not topics or not table.height:
        raise InputError(
            f"{table.name} holds no topic mixes. It needs a row for each item, with a column for "
            "each topic, as in the items.csv that learn writes."
        )
    ids = table.ids(column)
    if (again := ~ids.is_first_distinct()).any():
        row = first(again)
        raise table.error(row, f"item {shown(ids[row])} is listed twice. Keep one of its rows.")
    for topic in topics:
        quantities.blank_out(table, topic)
    weights = np.column_stack(
        [quantities.numbers(table, topic, low=0, empty=0.0) for topic in topics]
    )
    totals = weights.sum(axis=1, keepdims=True)
    if len(unusable := np.flatnonzero(~(np.isfinite(totals) & (totals > 0)))):
        row = int(unusable[0])
        raise table.error(
            row, f"item {shown(ids[row])} has no mix. Give it weights that add up to 1."
        )
    if (scaled := np.abs(totals.ravel() - 1) > 1e-3).any():
        names = listed(ids.filter(scaled)[:3], int(scaled.sum()))
        table.notes.append(f"The topic weights of {names} are scaled to add up to 1.")
    return Items(table.name, ids, topics, weights / totals), table.reading(rows=table.height)


def liked_topics(
    table: Table, column: str | None, topic_columns: Sequence[str], items: ItemSource
) -> list[dict[str, float] | None]:
    """For each row of an advertisers' table, the mix of the items in its `like`, if it has any."""
    cells = [None] * table.height if column is None else table.text(column).to_list()
    if callable(items):
        items = items() if any(cells) else None
    elif items is not None and not any(cells):
        table.notes.append("--items has no effect: no advertiser has a like.")
    mixes: list[dict[str, float] | None] = [None] * table.height
    for row, cell in enumerate(cells):
        if not cell:
            continue
        if items is None:
            raise table.error(
                row, f"like is {shown(cell)}. Give --items the items.csv that learn wrote."
            )
        if weighted := [name for name in topic_columns if table.frame[name][row] is not None]:
            raise table.error(
                row, f"both like and {weighted[0]} are filled in. Give items or topic weights."
            )
        try:
            mixes[row] = items.mix_of(items.named_in(cell))
        except InputError as error:
            raise table.error(row, str(error)) from None
    return mixes
