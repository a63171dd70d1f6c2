"""Rows of numbered users become distinct edges, sorted by target and then source."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from revmax.core.arrays import Flags, Floats, Ints, Words
from revmax.core.wording import counted, shown
from revmax.io.options import MERGES
from revmax.io.tables.table import Table
from revmax.runtime.threads import SLICE, aside, over_slices

_SHIFT = np.uint64(32)
_LAST = np.iinfo(np.uint64).max


@dataclass(frozen=True, eq=False)
class Edges:
    starts: Ints
    sources: Words
    values: Floats
    """A row for each column of values that came in, and a column an edge."""
    self_loops: int
    merged_rows: int


def distinct_edges(
    table: Table,
    users: pl.Series,
    ends: list[Words],
    both_ways: bool | Flags,
    values: list[Floats],
    strengths: bool,
    merge: str | None,
) -> Edges:
    """Drop self-loops, double undirected rows and merge repeats, whatever the order of rows.

    `ends` (sources and targets) and `values` are emptied as they are used, to free their memory.
    """
    sources, targets = ends
    n_rows, loops = len(sources), sources == targets
    self_loops = int(loops.sum())
    # An undirected row is put in one order, so that its repeats meet before it is doubled.
    if both_ways is True:
        sources, targets = np.minimum(sources, targets), np.maximum(sources, targets)
    keys = _keys(sources, targets)
    keys[loops] = _LAST
    mirrored = None
    if isinstance(both_ways, np.ndarray):
        mirrored = np.flatnonzero(both_ways & ~loops)
        keys = np.concatenate([keys, _swapped(keys[mirrored])])
    ends.clear()
    del sources, targets, loops

    rows = _sort(keys, keep_order=bool(values))[: len(keys) - self_loops]
    keys = keys[: len(keys) - self_loops]
    if mirrored is not None and values:
        rows = np.concatenate([np.arange(n_rows), mirrored])[rows]
    merged = np.empty((len(values), len(keys)))
    for out in merged:
        _gather(values.pop(0), rows, out)
    is_new = np.ones(len(keys), np.bool_)
    np.not_equal(keys[1:], keys[:-1], out=is_new[1:])
    repeats = len(keys) - int(is_new.sum())
    if repeats:
        if len(merged):
            _Repeats(table, users, keys, rows, is_new).merge(merged, strengths, merge)
        keys = _packed(keys, is_new)
        merged = _packed(merged.reshape(-1), np.tile(is_new, len(merged)))
        merged = merged.reshape(-1, len(keys))
    del rows, is_new

    if both_ways is True:
        keys = np.concatenate([keys, _swapped(keys)])
        order = _sort(keys, keep_order=len(merged) > 0)
        halves, merged = merged, np.empty((len(merged), len(keys)))
        for half, out in zip(halves, merged, strict=True):
            _gather(half, order, out)
    starts, sources = _split(keys, len(users))
    return Edges(starts, sources, merged, self_loops, repeats)


def _split(keys: NDArray[np.uint64], n_users: int) -> tuple[Ints, Words]:
    """Where each target's keys start, and the keys' sources."""
    starts, sources = np.full(n_users + 1, len(keys), np.int64), np.empty(len(keys), np.uint32)

    def fill(part: slice) -> None:
        piece = keys[part]
        sources[part] = piece
        low = int(keys[part.start - 1] >> _SHIFT) + 1 if part.start else 0
        targets = np.arange(low, int(piece[-1] >> _SHIFT) + 1, dtype=np.uint64)
        starts[low : low + len(targets)] = part.start + np.searchsorted(piece, targets << _SHIFT)

    over_slices(fill, len(keys))
    return starts, sources


def _keys(sources: Words, targets: Words) -> NDArray[np.uint64]:
    halves = np.empty((len(sources), 2), "<u4")

    def fill(part: slice) -> None:
        halves[part, 0], halves[part, 1] = sources[part], targets[part]

    over_slices(fill, len(sources))
    return halves.view("<u8").reshape(-1)


def _packed(values: NDArray[Any], kept: Flags) -> NDArray[Any]:
    """The kept values, moved to the front in place."""
    count = 0
    for start in range(0, len(values), SLICE):
        piece = values[start : start + SLICE][kept[start : start + SLICE]]
        values[count : count + len(piece)] = piece
        count += len(piece)
    return values[:count]


def _swapped(keys: NDArray[np.uint64]) -> NDArray[np.uint64]:
    swapped = keys << _SHIFT
    for start in range(0, len(keys), SLICE):
        swapped[start : start + SLICE] |= keys[start : start + SLICE] >> _SHIFT
    return swapped


def _sort(keys: NDArray[np.uint64], keep_order: bool) -> Ints:
    """Sort in place, and give the keys' earlier places if they are wanted."""

    def work() -> Ints:
        order = np.argsort(keys) if keep_order else np.empty(0, np.int64)
        keys.sort()
        return order

    return aside(work).result()  # it takes seconds on the largest graphs


def _gather(values: Floats, order: Ints, out: Floats) -> None:
    """Places past the end wrap around, as those of the mirrored half of undirected edges do."""
    over_slices(lambda part: values.take(order[part], out=out[part], mode="wrap"), len(order))


@dataclass(eq=False)
class _Repeats:
    """Sorted keys of which some are equal, with the table's row for each."""

    table: Table
    users: pl.Series
    keys: NDArray[np.uint64]
    rows: Ints
    is_new: Flags

    def merge(self, values: Floats, strengths: bool, merge: str | None) -> None:
        """Put each edge's merged values in the place of its first row."""
        later = np.flatnonzero(~self.is_new)
        clashes = later[(values[:, later] != values[:, later - 1]).any(axis=0)]
        if merge is None:
            if not len(clashes):
                return
            if not strengths:
                raise self._refusal(values, int(clashes[0]))
            merge = "max"
            self.table.notes.append(
                f"Repeated rows disagree on {counted(len(np.unique(self.keys[clashes])), 'tie')}; "
                "the largest strength is kept. --merge sum adds them up."
            )
        else:
            self.table.notes.append(f"Repeated rows are merged by the rule {merge} (see --merge).")
        if merge == "independent" and strengths:
            raise self.table.error(
                int(self.rows[later[0]]),
                "--merge independent is for probabilities, and these are tie strengths. "
                "Use --merge sum.",
            )
        places = np.union1d(later, later - 1)
        firsts = np.flatnonzero(self.is_new[places])
        for row in values:
            # In order of size, so that rounding doesn't depend on the order of the file's rows.
            ordered = row[places][np.lexsort((row[places], self.keys[places]))]
            combined = _combine(ordered, firsts, merge)
            row[places[firsts]] = combined if strengths else np.minimum(combined, 1)

    def _refusal(self, values: Floats, clash: int) -> Exception:
        earlier, later = sorted((clash - 1, clash), key=lambda place: self.rows[place])
        topic = np.flatnonzero(values[:, earlier] != values[:, later])[0]
        target, source = divmod(int(self.keys[clash]), 1 << 32)
        return self.table.error(
            int(self.rows[later]),
            f"the edge from {shown(self.users[source])} to {shown(self.users[target])} has the "
            f"probability {values[topic, later]}, but {values[topic, earlier]} on "
            f"{self.table.unit} {self.table.line(int(self.rows[earlier]))}. "
            f"Remove one, or choose a rule with --merge {'|'.join(MERGES)}.",
        )


def _combine(values: Floats, firsts: Ints, merge: str) -> Floats:
    if merge == "independent":
        return 1 - np.multiply.reduceat(1 - values, firsts)
    if merge == "mean":
        return np.add.reduceat(values, firsts) / np.diff(firsts, append=len(values))
    reductions: dict[str, np.ufunc] = {"max": np.maximum, "min": np.minimum, "sum": np.add}
    return reductions[merge].reduceat(values, firsts)
