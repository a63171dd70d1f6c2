"""How a run's memory is shared out.

Shares follow from the problem's size, never from a measurement or the number of threads, so that
one seed and one limit give one plan. docs/scale.md has the measurements behind the figures.
"""

from revmax.core.errors import MemoryLimitError
from revmax.core.graph import Network
from revmax.diffusion.cascade_tables import table_bytes
from revmax.diffusion.instance import Instance

_PROGRAM = 300_000_000
"""Python, the libraries and the compiler."""
_WORKING_A_USER = 120
"""Prices, counts and orders that a method holds at once."""
_SMALLEST_SAMPLE = 1 << 24
_TABLES_SHARE, _THREADS_SHARE = 1 / 4, 1 / 8
"""Of what the limit leaves beyond the least that a graph needs."""
_FEWEST_THREADS = 2


def require_room(limit: int, network: Network) -> None:
    """Refuse a network that leaves no room for the smallest sample."""
    needed = _least(network) + _SMALLEST_SAMPLE
    if needed > limit:
        raise MemoryLimitError(
            f"A graph of {network.n_users:,} users and {network.n_edges:,} edges needs about "
            f"{-(-needed // 10**7) / 100:g} GB of memory, and the limit is {limit / 1e9:.3g} GB. "
            "Raise --memory, which by default is what the machine has free."
        )


def room_for_tables(limit: int, network: Network) -> int:
    """The bytes for walk tables that are kept between calls: at least one mix's, both ways."""
    return _table_pair(network) + int(_spare(limit, network) * _TABLES_SHARE)


def most_threads(limit: int, network: Network) -> int:
    """How many threads' scratch arrays and waiting results fit in their share."""
    return _FEWEST_THREADS + int(_spare(limit, network) * _THREADS_SHARE) // _thread(network)


def room_for_samples(limit: int, instance: Instance) -> int:
    """The bytes left for a method's samples and search, beside the program, graph and tables."""
    network = instance.network
    tables = min(len(set(instance.mixes)) * _table_pair(network), room_for_tables(limit, network))
    threads = most_threads(limit, network) * _thread(network)
    columns = {id(own) for own in (*instance.costs, *instance.audiences) if own is not None}
    taken = _fixed(network) + tables + threads + 8 * network.n_users * len(columns)
    return max(limit - taken, _SMALLEST_SAMPLE)


def _fixed(network: Network) -> int:
    """The program, the graph, and the arrays that building a table needs for a moment."""
    given = network._probabilities
    an_edge = 4 + (8 if given is None else 16 + 8 * len(given))
    a_user = 8 + _WORKING_A_USER + (8 if network.users.dtype.is_integer() else 48)
    return _PROGRAM + an_edge * network.n_edges + a_user * network.n_users


def _table_pair(network: Network) -> int:
    return table_bytes(network, forward=False) + table_bytes(network, forward=True)


def _thread(network: Network) -> int:
    """Queue, hash table and marks, and two blocks' results. Blocks grow with the users."""
    return 32_000_000 + min(80 * network.n_users, 150_000_000 + 24 * network.n_users)


def _least(network: Network) -> int:
    return _fixed(network) + _table_pair(network) + _FEWEST_THREADS * _thread(network)


def _spare(limit: int, network: Network) -> int:
    return max(limit - _least(network), 0)
