"""How much memory a run may use."""

import psutil

from revmax.model.instance import Instance


def default_limit() -> int:
    """What the machine has free, in bytes."""
    return int(psutil.virtual_memory().available)


def room_for_samples(limit: int, instance: Instance) -> int:
    """The bytes left for a method's samples and search, beside the program, graph and tables.

    It follows from the problem's size, never from a measurement, so that it repeats exactly.
    """
    network = instance.network
    topics = 0 if network._probabilities is None else len(network._probabilities)
    taken = 350e6 + network.n_edges * (28 + 8 * topics) + network.n_users * 200
    return max(int(limit - taken), 1 << 24)
