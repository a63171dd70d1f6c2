"""Shrinking each user's estimated reach towards that of users of like price (empirical Bayes).

Where prices follow reach closely, the users who seem the best buys are mostly those whom the sample
flattered. Where they don't, users of like price differ far more than the noise, and little changes.
"""

import numpy as np

from revmax.core.arrays import Floats, Users
from revmax.sampling.reverse import Counts

_BIN, _MOST_BINS = 100, 200  # users in a bin: enough to tell a variance to a seventh
_MOST_USERS = 100_000  # to fit the bins on
_LEAST_TRUST = 0.1  # the noise is known only roughly, so the sample always has some say


def shrunk_reach(counts: Counts, costs: Floats, own: Floats, users: Users) -> Floats:
    """The spread of `users`, each as the only seed. `own` is everyone's own engagement."""
    unit = counts.weight * (1 - counts.calmed / counts.sets)  # the variance of one engagement
    reach = counts.weight * counts.hits[users].astype(np.float64)
    fitted = np.arange(0, len(costs), 1 + len(costs) // _MOST_USERS)
    fitted = fitted[(costs[fitted] > 0) & (costs[fitted] < np.inf)]
    if not (bins := min(len(fitted) // _BIN, _MOST_BINS)):
        return reach
    fitted = fitted[np.argsort(costs[fitted], kind="stable")]
    binned = fitted[: len(fitted) // bins * bins].reshape(bins, -1)
    prices, seen = costs[binned], counts.weight * counts.hits[binned].astype(np.float64)
    centres, means = prices.mean(axis=1), seen.mean(axis=1)

    def usual(price: Floats) -> Floats:
        return np.exp(np.interp(np.log(price), np.log(centres), np.log(means + 1e-9)))

    spread = np.square(seen - usual(prices)).mean(axis=1)
    noise = unit * np.maximum(seen - own[binned], 0).mean(axis=1)
    trusts = np.clip(1 - noise / (spread + 1e-300), _LEAST_TRUST, 1)
    # Beyond the bins' centres there is nobody to compare with.
    price = np.clip(costs[users], centres[0], centres[-1])
    trust = np.where(price == costs[users], np.interp(price, centres, trusts), 1)
    # One user may be unlike its peers, so nobody moves further than its own noise explains.
    limit = 2 * np.sqrt(unit * np.maximum(reach - own[users], counts.weight))
    return reach + np.clip((1 - trust) * (usual(price) - reach), -limit, limit)
