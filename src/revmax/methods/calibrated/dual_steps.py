"""The compiled step of the users' shares, in the search for multipliers."""

import numpy as np
from numpy.typing import NDArray

from revmax.core.arrays import Flags, Floats, Ints
from revmax.runtime.compiling import bare_kernel


@bare_kernel
def step_users(
    terms: tuple[Floats, Floats, Floats, Floats, Ints],
    tables: tuple[NDArray[np.float32], Floats, Floats, Flags],
    step: float,
    committing: bool,
    x: np.ndarray,
    covers: np.ndarray,
    users: tuple[int, int],
    sums: np.ndarray,
    moved: np.ndarray,
) -> None:
    """Move each user's shares along their worth, and project them back to a sum of at most 1.

    `sums` gains each kind's spend and its slope in β, its seeds and their slope in γ, and revenue.
    """
    values, betas, seats, shares, layers = terms
    costs, hits, loads, locked = tables
    for user in range(users[0], users[1]):
        scale = 1e-300
        for kind in range(len(moved)):
            scale = max(scale, (1 - betas[kind]) * values[kind] * (hits[layers[kind], user] + 1))
        pace, total, active = step / scale, 0.0, 0
        for kind in range(len(moved)):
            worth = (1 - betas[kind]) * values[kind] * loads[layers[kind], user] - seats[kind]
            share = x[kind, user] + pace * (worth - (betas[kind] + 1e-12) * costs[kind, user])
            moved[kind] = x[kind, user] if locked[user] else max(share, 0.0)
            total += moved[kind]
            active += moved[kind] > 0
        level = 0.0
        while total > 1 + active * level + 1e-9:  # Michelot's projection
            level, total, active = (total - 1) / active, 0.0, 0
            for kind in range(len(moved)):
                if moved[kind] > level:
                    total += moved[kind]
                    active += 1
        give = 0.0 if locked[user] else pace * (1 - 1 / max(active, 1) if level else 1)
        for kind in range(len(moved)):
            share = max(moved[kind] - level, 0.0)
            if share > 0:
                revenue = values[kind] * loads[layers[kind], user]
                spend = revenue + costs[kind, user]
                sums[0, kind] += share * spend
                sums[1, kind] += give * spend * spend
                sums[2, kind] += share
                sums[3, kind] += give
                sums[4, kind] += share * revenue
            if committing:
                covers[layers[kind], user] += shares[kind] * (2 * share - x[kind, user])
                x[kind, user] = share
