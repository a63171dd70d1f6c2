"""How kernels are compiled."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event

from revmax.core.progress import Progress
from revmax.runtime.cache_loading import load_lightly

Kernel = TypeVar("Kernel", bound=Callable[..., object])


def kernel(function: Kernel) -> Kernel:
    """Compile on first use, without the GIL, and cache the result where a folder allows it."""
    return _compile(function)


def bare_kernel(function: Kernel) -> Kernel:
    """A kernel that allocates nothing, and so needs no reference counts.

    Those are atomic, and threads that pass the same arrays between kernels would fight over them.
    """
    return _compile(function, _nrt=False)


def read_only(array: np.ndarray) -> np.ndarray:
    """A view for a kernel, which would compile once for writable arrays and once for others."""
    view = np.asarray(array).view()
    view.flags.writeable = False
    return view


def _compile(function: Kernel, **options: Any) -> Kernel:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return load_lightly(numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no cache folder can be written
        return numba.njit(**options)(function)


@contextmanager
def announcing_compiles(progress: Progress) -> Iterator[None]:
    class Announcer(event.Listener):
        def on_start(self, _: event.Event) -> None:
            progress.note("Compiling for this machine. That takes up to half a minute, once.")

        def on_end(self, _: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        yield
