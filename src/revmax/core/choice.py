"""What a method is told, and what it answers."""

from dataclasses import dataclass, field
from enum import StrEnum

from revmax.core.arrays import Users

DEFAULT_DELTA = 0.001
"""The chance that any of a plan's promises is wrong."""


@dataclass(frozen=True)
class Settings:
    """The options of all methods. None stands for the method's own default."""

    epsilon: float | None = None
    delta: float | None = None
    tau: float = 0.1
    rho: float = 0.1
    overshoot: bool = False
    enlarge: bool = True
    window: int | None = None
    effort: float = 1.0


class Limit(StrEnum):
    """What kept an advertiser from earning more."""

    BUDGET = "budget"
    MARGIN = "sampling margin"
    USERS = "no one left worth hiring"
    PRICES = "can afford no one"
    MAX_SEEDS = "max_seeds"
    RISK = "overrun risk"


@dataclass(frozen=True)
class Choice:
    """A method's seeds, in the order of hiring, before an independent sample scores them."""

    seeds: list[Users]
    limits: list[Limit | None]
    details: dict[str, object] = field(default_factory=dict)
    """The parameters used and the figures reached, as JSON values."""
    notes: list[str] = field(default_factory=list)
    """Sentences on anything that needs the user's attention."""
