"""Where blocks of work run. A block's result depends on its arguments alone, never on the place."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from threading import Event
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_SUMMED = 8


class Executor(Protocol):
    """Runs `job(walk, block)` for each block.

    `walk` is the large argument, which stays the same over many calls. `job` is a module-level
    function, or a partial of one whose arguments are the same for all blocks.
    """

    def map(
        self, job: Callable[[Any, Item], Result], walk: Any, blocks: Sequence[Item]
    ) -> Iterator[Result]:
        """Each block's result, in the order of the blocks."""

    def sums(
        self, job: Callable[[Any, Item], NDArray[np.integer]], walk: Any, blocks: Sequence[Item]
    ) -> Iterator[tuple[int, NDArray[np.integer]]]:
        """(number of blocks, the sum of their counts), in any grouping and order.

        A block gives a new array, whose type can hold a thousand times its counts.
        """

    def runs(
        self, job: Callable[[Any, Item, int], Result], shared: Any, items: Sequence[Item]
    ) -> Iterator[Result]:
        """`job(shared, item, threads)` in order, for whole runs that each fill a machine."""

    def close(self) -> None: ...


def bundle_size(left: int, places: int, most: int) -> int:
    """Bundles of blocks shrink towards the end, so that all places finish together."""
    return min(most, -(-left // places))


def sum_of(
    job: Callable[[Any, Item], NDArray[np.integer]],
    walk: Any,
    blocks: Sequence[Item],
    unwanted: Callable[[], bool],
) -> NDArray[np.integer]:
    """The blocks' summed counts. It gives up once nobody waits for them."""
    total = job(walk, blocks[0])
    for block in blocks[1:]:
        if unwanted():
            raise CancelledError
        total += job(walk, block)
    return total


class Threads:
    """A pool of local threads, for kernels that release the GIL."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._pool = ThreadPoolExecutor(count, thread_name_prefix="revmax")

    def narrow(self, most: int) -> None:
        """Use at most so many threads from now on. The old pool ends when its work does."""
        if most < self.count:
            self.count, self._pool = most, ThreadPoolExecutor(most, thread_name_prefix="revmax")

    def each(self, job: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """`job(item)` for each item, in order. Few wait in line, so an interrupt ends it soon."""
        waiting: deque[Future[Result]] = deque()
        try:
            for item in items:
                waiting.append(self._pool.submit(job, item))
                if len(waiting) > 2 * self.count:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        finally:
            for future in waiting:
                future.cancel()

    def map(
        self, job: Callable[[Any, Item], Result], walk: Any, blocks: Sequence[Item]
    ) -> Iterator[Result]:
        return self.each(lambda block: job(walk, block), blocks)

    def sums(
        self, job: Callable[[Any, Item], NDArray[np.integer]], walk: Any, blocks: Sequence[Item]
    ) -> Iterator[tuple[int, NDArray[np.integer]]]:
        # Each result wakes the caller, which drives a thread off its core and out of its cache.
        bundles, first, ended = [], 0, Event()
        while first < len(blocks):
            size = bundle_size(len(blocks) - first, 2 * self.count, _MOST_SUMMED)
            bundles.append(blocks[first : first + size])
            first += size

        def add_up(bundle: Sequence[Item]) -> tuple[int, NDArray[np.integer]]:
            return len(bundle), sum_of(job, walk, bundle, ended.is_set)

        try:
            yield from self.each(add_up, bundles)
        finally:
            ended.set()

    def runs(
        self, job: Callable[[Any, Item, int], Result], shared: Any, items: Sequence[Item]
    ) -> Iterator[Result]:
        return (job(shared, item, self.count) for item in items)

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)
