"""A max-heap in two arrays, for kernels: `heapq` can't run in one that allocates nothing."""

import numpy as np

from revmax.runtime.compiling import bare_kernel


@bare_kernel
def sift(keys: np.ndarray, tags: np.ndarray, size: int, place: int) -> None:
    """Let the entry at `place` sink to where it belongs. Of equal keys, the larger tag is first."""
    key, tag = keys[place], tags[place]
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size:
            left, right = keys[child], keys[child + 1]
            child += (right > left) | ((right == left) & (tags[child + 1] > tags[child]))
        if keys[child] < key or (keys[child] == key and tags[child] < tag):
            break
        keys[place], tags[place] = keys[child], tags[child]
        place = child
    keys[place], tags[place] = key, tag


@bare_kernel
def heapify(keys: np.ndarray, tags: np.ndarray, size: int) -> None:
    for place in range(size // 2 - 1, -1, -1):
        sift(keys, tags, size, place)
