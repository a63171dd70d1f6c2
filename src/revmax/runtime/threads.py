"""The one thread pool."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from itertools import chain, islice
from threading import Thread
from typing import TypeVar

import polars as pl

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_THREADS = 4  # each holds a block, and memory's bandwidth feeds no more
SLICE = 1 << 18  # entries that stay in the second cache


class Pool:
    """Local threads, for work that releases the GIL."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._pool = ThreadPoolExecutor(count, thread_name_prefix="revmax")

    def narrow(self, most: int) -> None:
        """Use at most so many threads from now on. The old pool ends when its work does."""
        if most < self.count:
            self.count, self._pool = most, ThreadPoolExecutor(most, thread_name_prefix="revmax")

    def each(
        self, job: Callable[[Item], Result], items: Iterable[Item], ahead: int = 2
    ) -> Iterator[Result]:
        """`job(item)` for each item, in order. Few wait in line, so an interrupt ends it soon."""
        waiting: deque[Future[Result]] = deque()
        try:
            for item in items:
                waiting.append(self._pool.submit(job, item))
                if len(waiting) > ahead * self.count:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        finally:
            for future in waiting:
                future.cancel()

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)


def in_threads(
    job: Callable[[Item], Result], items: Iterable[Item], fewest: int = 3
) -> Iterator[Result]:
    """`Pool.each` where no engine is at hand, on as many threads as Polars is allowed."""
    items, threads = iter(items), min(_MOST_THREADS, pl.thread_pool_size())
    head = list(islice(items, fewest))
    if len(head) < fewest or threads == 1:
        yield from map(job, chain(head, items))
        return
    with closing(Pool(threads)) as pool:
        yield from pool.each(job, chain(head, items), ahead=1)


def all_in_threads(job: Callable[[Item], object], items: Iterable[Item]) -> None:
    deque(in_threads(job, items, fewest=2), maxlen=0)


def aside(job: Callable[[], Result]) -> Future[Result]:
    """Start one long library call. Ctrl-C can't reach that, but it ends the wait for its result."""
    done: Future[Result] = Future()

    def work() -> None:
        try:
            done.set_result(job())
        except Exception as error:
            done.set_exception(error)

    Thread(target=work, daemon=True).start()
    return done


def over_slices(job: Callable[[slice], object], length: int) -> None:
    """Run a job on each slice of an array, in slices small enough for the cache."""
    all_in_threads(job, (slice(i, i + SLICE) for i in range(0, length, SLICE)))
