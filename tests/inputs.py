"""Small helpers for the tests of readers."""

import io

import numpy as np

from revmax.core.graph import Network
from revmax.io.graphs.read import read_network


def file_of(content: str | bytes, name: str = "input.csv") -> io.BytesIO:
    file = io.BytesIO(content.encode() if isinstance(content, str) else content)
    file.name = name
    return file


def read(content: str | bytes, **options) -> Network:
    return read_network(file_of(content), **options)


def edges_of(network: Network) -> dict[tuple[object, object], float]:
    """Each edge by its ids, with its probability for the first topic."""
    users = network.users.to_list()
    targets = np.repeat(np.arange(network.n_users), np.diff(network._starts))
    mix = (1.0, *[0.0] * (len(network.topics) - 1))
    rows = zip(network._sources, targets, network._edge_probabilities(mix), strict=True)
    return {(users[u], users[v]): float(p) for u, v, p in rows}


def told(network: Network) -> str:
    return " ".join(network._reading.notes)
