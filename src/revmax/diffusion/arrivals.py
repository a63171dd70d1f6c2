"""How often the picks of reverse walks are expected to arrive at each user."""

from numpy import uint64 as u64

from revmax.diffusion import tables as walk
from revmax.diffusion.lane_search import Array, Tables, row_number
from revmax.runtime.compiling import bare_kernel
from revmax.runtime.intrinsics import prefetch

_ROW, _ENTRY, _1 = u64(walk.ROW), u64(walk.ENTRY), u64(1)
_AHEAD = u64(32)  # edges between a prefetch and its use
_ALWAYS = 2.0**walk.CHANCE_BITS


@bare_kernel
def add_arrivals(tables: Tables, visits: Array, begin: int, end: int, arrivals: Array) -> None:
    """Add the expected picks of so many `visits` to each user from `begin` to `end`."""
    rows, rates, edges, starts = tables
    last = u64(len(edges) - 1)
    for user in range(u64(begin), u64(end)):
        if not visits[user]:
            continue
        number = row_number(starts, user)
        row, rate = rows[number * _ROW :], rates[number]
        first, degree = u64(starts[user] if len(starts) else row[walk.FIRST]), u64(row[walk.DEGREE])
        is_lone = row[walk.CHANCES + 1] == _ALWAYS
        each = (1 - row[walk.CHANCES] / _ALWAYS if is_lone else rate) / max(degree, _1)
        for edge in range(first, first + degree + row[walk.COINS]):
            is_coin = edge >= first + degree
            if len(starts):
                prefetch(arrivals, u64(edges[min(edge + _AHEAD, last)]))
                arrivals[edges[edge]] += visits[user] * (rate if is_coin else each)
            else:
                entry, picks = edges[edge * _ENTRY :], visits[user] * (1.0 if is_coin else each)
                arrivals[entry[walk.NEIGHBOUR]] += picks * entry[walk.ODDS] / walk.WORD
                arrivals[entry[walk.ALIAS]] += picks * (1 - entry[walk.ODDS] / walk.WORD)
