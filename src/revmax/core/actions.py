"""An action log as arrays."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from revmax.core.arrays import Flags, Ints, Words

FOREVER = 2**62
"""The window that sets no limit. Times lie within half of it from zero, so sums never overflow."""


@dataclass(frozen=True, eq=False)
class Actions:
    """Each user's first action on each item, sorted by user and then by item.

    User u's actions are `starts[u]:starts[u + 1]`. Users are numbered as in the network.
    """

    starts: Ints
    items: Words
    times: Ints
    n_items: int

    @classmethod
    def first_of(
        cls,
        users: NDArray[np.integer],
        items: NDArray[np.integer],
        times: Ints,
        n_users: int,
        n_items: int,
    ) -> Self:
        """The earliest of each user's rows on each item."""
        keys = users.astype(np.int64) * n_items + items
        order = np.argsort(keys)
        keys = keys[order]
        firsts = np.flatnonzero(np.diff(keys, prepend=-1))
        keys = keys[firsts]
        return cls(
            np.searchsorted(keys, np.arange(n_users + 1) * n_items),
            (keys % n_items).astype(np.uint32),
            np.minimum.reduceat(times[order], firsts),
            n_items,
        )

    def __len__(self) -> int:
        return len(self.items)

    def per_item(self) -> Ints:
        return np.bincount(self.items, minlength=self.n_items)

    def where(self, keep: Flags) -> Self:
        """The actions marked in `keep`."""
        kept = np.flatnonzero(keep)
        starts = np.searchsorted(kept, self.starts)
        return replace(self, starts=starts, items=self.items[kept], times=self.times[kept])

    def on(self, chosen: Flags) -> Self:
        """The actions on the chosen items, which are numbered afresh in their order."""
        part = self.where(chosen[self.items])
        numbers = (np.cumsum(chosen) - 1).astype(np.uint32)
        return replace(part, items=numbers[part.items], n_items=int(chosen.sum()))
