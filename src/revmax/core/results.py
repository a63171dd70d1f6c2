"""An allocation's figures. The fields' names are the keys of plan.json."""

from dataclasses import dataclass, field, replace

from revmax.core.arrays import Floats, Users
from revmax.core.choice import Limit


@dataclass(frozen=True)
class AdvertiserResult:
    """One advertiser's expected figures, and the spread of its real bill."""

    name: str
    budget: float
    cpe: float
    seeds: int
    engagements: float
    revenue: float
    revenue_at_least: float
    revenue_at_most: float
    seed_cost: float
    spend: float
    spend_at_most: float
    budget_used: float
    """Spend over budget."""
    rate_of_return: float | None
    """Revenue over spend; None where nothing is spent."""
    bill_low: float
    """The 5th percentile of the real bill, incentives included, over forward cascades."""
    bill_high: float
    """The 95th percentile."""
    overrun_chance: float
    capped_revenue: float
    """Expected revenue if no bill may pass the budget."""
    curve: list[tuple[float, float]]
    """(spend, revenue) as seeds are added in order, and on past the budget where that is known."""
    limited_by: Limit | None = None


@dataclass(frozen=True, eq=False)
class SeedFigures:
    """One advertiser's seeds in the order of hiring, with a figure for each."""

    users: Users
    cost: Floats
    reach_alone: Floats
    reach_added: Floats
    """Expected engagements beyond those of the seeds before it."""


@dataclass(frozen=True, eq=False)
class Score:
    """An allocation as scored by samples that had no part in choosing it.

    The bounds on revenue in all, and every `spend_at_most`, hold together with `confidence`, as
    does `optimum_at_most` where a method proves one.
    """

    confidence: float
    revenue: float
    revenue_at_least: float
    revenue_at_most: float
    advertisers: list[AdvertiserResult]
    seeds: list[SeedFigures]
    optimum_at_most: float | None = None
    notes: list[str] = field(default_factory=list)

    def with_limits(self, limits: list[Limit | None]) -> "Score":
        pairs = zip(self.advertisers, limits, strict=True)
        return replace(self, advertisers=[replace(ad, limited_by=limit) for ad, limit in pairs])

    @property
    def certified_share(self) -> float | None:
        if self.optimum_at_most is None:
            return None
        if self.optimum_at_most <= 0:
            return 1.0
        return min(1.0, self.revenue_at_least / self.optimum_at_most)
