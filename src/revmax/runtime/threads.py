"""Parallel work while reading, on as many threads as Polars is allowed."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, islice
from typing import TypeVar

import polars as pl

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_THREADS = 4
_SLICE = 1 << 18


def in_threads(job: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Each item's result, in order. Few are worked ahead, so memory stays low and Ctrl-C quick."""
    items, threads = iter(items), min(_MOST_THREADS, pl.thread_pool_size())
    head = list(islice(items, 3))
    if len(head) < 3 or threads == 1:
        yield from map(job, chain(head, items))
        return
    with ThreadPoolExecutor(threads) as pool:
        pending: deque[Future[Result]] = deque()
        for item in chain(head, items):
            pending.append(pool.submit(job, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        for future in pending:
            yield future.result()


def over_slices(job: Callable[[slice], object], length: int) -> None:
    """Run a job on each slice of an array, in slices small enough for the cache."""
    deque(in_threads(job, (slice(i, i + _SLICE) for i in range(0, length, _SLICE))), maxlen=0)
