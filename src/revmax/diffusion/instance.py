"""A revenue-maximization problem with all names, rules and prices resolved to arrays."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from revmax.core.advertiser import Advertiser
from revmax.core.graph import Mix, Network

Users = NDArray[np.int64]
"""Users by number."""


@dataclass(frozen=True, eq=False)
class Instance:
    """What every method takes. Each tuple has one entry an advertiser.

    Advertisers with equal costs, or equal audiences, share one array object, and those with one
    mix and one audience share their samples.
    """

    network: Network
    advertisers: tuple[Advertiser, ...]
    mixes: tuple[Mix, ...]
    costs: tuple[NDArray[np.float64], ...]
    """Each user's price; infinite for one who has none or is forbidden."""
    required: tuple[Users, ...]
    audiences: tuple[NDArray[np.float64] | None, ...]
    """The billed share of each user's engagement; None bills all in full."""
    overrun_risk: float | None = None

    @property
    def budgets(self) -> NDArray[np.float64]:
        return np.array([ad.budget for ad in self.advertisers], np.float64)

    @property
    def cpes(self) -> NDArray[np.float64]:
        return np.array([ad.cpe for ad in self.advertisers], np.float64)

    def controls(self) -> list[str]:
        """The controls in use that a method must know how to keep. Forbidding needs no knowing."""
        controls = {
            "required users": any(len(users) for users in self.required),
            "max_seeds": any(ad.max_seeds is not None for ad in self.advertisers),
            "--audience": any(audience is not None for audience in self.audiences),
            "--overrun-risk": self.overrun_risk is not None,
        }
        return [control for control, is_used in controls.items() if is_used]

    def groups(self) -> list[list[int]]:
        """The advertisers, by number, that can share a sample."""
        groups: dict[tuple[Mix, int], list[int]] = {}
        for ad, (mix, audience) in enumerate(zip(self.mixes, self.audiences, strict=True)):
            groups.setdefault((mix, id(audience)), []).append(ad)
        return list(groups.values())
