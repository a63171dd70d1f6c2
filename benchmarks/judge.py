"""Score an allocation with CyNetDiff's cascades. Neither the reading nor the cascades are revmax's.

    python -m benchmarks.judge INSTANCE_FOLDER ALLOCATION_CSV

The last word printed is the revenue. The exit code is 1 if an advertiser's spend is more than four
standard errors above its budget.
"""

import argparse
import math
import sys
from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from cynetdiff.models import IndependentCascadeModel

ERROR = 0.001
"""The standard error to reach, as a share of the budget."""
BATCH, MOST_ENGAGEMENTS = 1000, 1e7  # the latter ends the sampling of a viral ad in seconds


class Bill(NamedTuple):
    advertiser: str
    revenue: float
    error: float
    seed_cost: float
    budget: float

    @property
    def is_over(self) -> bool:
        return self.revenue - 4 * self.error + self.seed_cost > self.budget * (1 + 1e-9)


def read(path: Path) -> pl.DataFrame:
    return pl.read_csv(path, infer_schema=False)


def chances_of(edges: pl.DataFrame, ad: dict[str, str]) -> np.ndarray:
    topics = edges.drop("source", "target").cast(pl.Float64)
    if topics.width == 0:
        return edges.select(1 / pl.len().over("target")).to_series().to_numpy()
    weights = [float(ad[name] or 0) for name in topics.columns] if topics.width > 1 else [1.0]
    return topics.to_numpy() @ weights / sum(weights)


def spread_of(model: IndependentCascadeModel, error: float) -> tuple[float, float]:
    """The mean size of a cascade, and its standard error."""
    sizes: list[int] = []
    while True:
        for _ in range(max(BATCH, len(sizes) // 4)):
            model.reset_model()
            model.advance_until_completion()
            sizes.append(model.get_num_activated_nodes())
        reached = float(np.std(sizes)) / math.sqrt(len(sizes))
        if reached <= error or sum(sizes) > MOST_ENGAGEMENTS:
            return float(np.mean(sizes)), reached


def followers_in(folder: Path) -> tuple[pl.Enum, pl.DataFrame, tuple[array, array]]:
    """The users, the edges between their numbers, and those as CyNetDiff takes them."""
    edges = read(folder / "graph.csv.gz")
    users = pl.Enum(pl.concat([edges["source"], edges["target"]]).unique().sort())
    edges = edges.with_columns(pl.col("source", "target").cast(users).to_physical()).sort("source")
    starts = np.searchsorted(edges["source"].to_numpy(), np.arange(len(users.categories)))
    return users, edges, (array("I", starts.tolist()), array("I", edges["target"].to_list()))


def bills(folder: Path, allocation: Path) -> Iterator[Bill]:
    (users, edges, graph), costs = followers_in(folder), read(folder / "costs.csv.gz")
    hired = read(allocation).select("advertiser", "user")
    if hired["user"].is_duplicated().any():
        raise ValueError(f"{allocation} has a user twice")
    for number, ad in enumerate(read(folder / "advertisers.csv").to_dicts()):
        name, budget, cpe = ad["advertiser"], float(ad["budget"]), float(ad["cpe"])
        seeds = hired.filter(advertiser=name).join(costs, "user", how="left")
        prices = seeds[name if name in costs.columns else "cost"].cast(pl.Float64)
        chances = array("f", chances_of(edges, ad).tolist())
        model = IndependentCascadeModel(*graph, activation_probs=chances, rng=number)
        model.set_seeds(seeds["user"].cast(users).to_physical().to_list())
        mean, error = spread_of(model, ERROR * budget / cpe)
        yield Bill(name, cpe * mean, cpe * error, prices.fill_null(math.inf).sum(), budget)


def main(words: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("allocation", type=Path)
    options = parser.parse_args(words)
    found = list(bills(options.folder, options.allocation))
    for bill in found:
        spend = f"{bill.revenue + bill.seed_cost:,.1f} ± {bill.error:.2g} of {bill.budget:,g}"
        print(f"{bill.advertiser} spends {spend}{': too much' * bill.is_over}")
    print(f"in all, a revenue of {sum(bill.revenue for bill in found):.3f}")
    return int(any(bill.is_over for bill in found))


if __name__ == "__main__":
    sys.exit(main())
