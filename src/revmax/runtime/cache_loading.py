"""Loading a cached kernel without loading the compiler.

Before it reads its cache, Numba imports and registers all that it could compile, SciPy's BLAS
included. That takes a third of a second, and machine code on arrays needs only the runtime. Where
the cache has no entry, the compiler makes the same preparations itself.
"""

from typing import Any

from numba.core.runtime import rtsys


def load_lightly(dispatcher: Any) -> Any:
    """Make the dispatcher skip those imports. With a Numba whose cache differs, do nothing."""
    cache: Any = getattr(dispatcher, "_cache", None)
    if hasattr(cache, "_load_overload") and hasattr(cache, "_guard_against_spurious_io_errors"):

        def load_overload(signature: Any, context: Any) -> Any:
            rtsys.initialize(context)
            with cache._guard_against_spurious_io_errors():
                return cache._load_overload(signature, context)

        cache.load_overload = load_overload
    return dispatcher
