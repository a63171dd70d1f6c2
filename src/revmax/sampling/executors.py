"""Where blocks of work run. A block's result depends on its arguments alone, never on the place."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

Item = TypeVar("Item")
Result = TypeVar("Result")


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
        """(number of blocks, the sum of their counts), in any grouping and order."""

    def runs(
        self, job: Callable[[Any, Item, int], Result], shared: Any, items: Sequence[Item]
    ) -> Iterator[Result]:
        """`job(shared, item, threads)` in order, for whole runs that each fill a machine."""

    def close(self) -> None: ...


class Threads:
    """A pool of local threads, for kernels that release the GIL."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._pool = ThreadPoolExecutor(count, thread_name_prefix="revmax")

    def narrow(self, most: int) -> None:
        """Use at most so many threads from now on."""
        if most < self.count:
            self._pool.shutdown(wait=False)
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
        return ((1, counts) for counts in self.map(job, walk, blocks))

    def runs(
        self, job: Callable[[Any, Item, int], Result], shared: Any, items: Sequence[Item]
    ) -> Iterator[Result]:
        return (job(shared, item, self.count) for item in items)

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)
