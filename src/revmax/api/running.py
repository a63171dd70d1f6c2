"""From the options that every verb takes to the engine that does the work."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import TYPE_CHECKING, Any

from revmax.core.errors import ClusterError, InputError
from revmax.core.progress import Progress
from revmax.core.reading import Reading
from revmax.runtime.display import Display

if TYPE_CHECKING:
    from revmax.runtime.executors import Executor
    from revmax.sampling.engine import Engine

_MOST_THREADS = 1024
_SIZE = re.compile(r"(\d+\.?\d*|\.\d+)\s*([kmgt])(i?)b?", re.IGNORECASE)


def whole_number(value: Any, option: str, least: int, most: int = 2**63 - 1) -> int:
    """The option's value, which must be an integer within the limits."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{option} is {value!r}. Give a whole number of at least {least}.")
    if int(value) > most:
        raise InputError(f"{option} is {value}. Give at most {most:,}.")
    return int(value)


def bytes_of(memory: int | str | None) -> int | None:
    """The bytes in a size such as `4GB` (powers of 1000) or `512MiB` (powers of 1024)."""
    if memory is None:
        return None
    if not isinstance(memory, str):
        return whole_number(memory, "--memory", 1)
    if match := _SIZE.fullmatch(memory.strip()):
        number, prefix, binary = match.groups()
        unit = (1024 if binary else 1000) ** ("kmgt".index(prefix.lower()) + 1)
        if 1 <= float(number) * unit < 2**63:
            return int(float(number) * unit)
    raise InputError(f"--memory is {memory!r}. Give a size with its unit, such as 4GB or 500MB.")


def check_run(seed: int, threads: int | None, memory: int | str | None) -> None:
    whole_number(seed, "--seed", 0, 2**64 - 1)
    if threads is not None:
        whole_number(threads, "--threads", 1, _MOST_THREADS)
    bytes_of(memory)


@contextmanager
def engine_for(
    seed: int = 0,
    threads: int | None = None,
    memory: int | str | None = None,
    scheduler: Any = None,
    quiet: bool = False,
) -> Iterator["Engine"]:
    """An engine that shows its progress. `scheduler` is a Dask address or client."""
    from revmax.sampling.engine import Engine

    check_run(seed, threads, memory)
    with Display(quiet) as display, _announcing_compiles(display):
        executor = None if scheduler is None else _connect(scheduler, display)
        with Engine(int(seed), threads, bytes_of(memory), executor, display) as engine:
            yield engine


def tell_readings(engine: "Engine", *readings: Reading) -> None:
    for reading in readings:
        for note in reading.notes:
            engine.progress.note(f"{reading.name}: {note}" if reading.name else note)


def _connect(scheduler: Any, progress: Progress) -> "Executor":
    from importlib.util import find_spec

    if find_spec("distributed") is None:
        raise ClusterError("--scheduler needs Dask. Install it: pip install 'revmax[cluster]'")
    from revmax.runtime.cluster import connect

    return connect(scheduler, progress)


@contextmanager
def _announcing_compiles(progress: Progress) -> Iterator[None]:
    from numba.core import event

    class Announcer(event.Listener):
        def on_start(self, _: event.Event) -> None:
            progress.note("Compiling for this machine. That takes up to half a minute, once.")

        def on_end(self, _: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        yield
