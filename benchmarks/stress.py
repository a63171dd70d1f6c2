"""The default method far from the suite's settings: nothing may run away in time or memory.

    python -m benchmarks.stress SUITE [--only WORD]

It uses the graphs of SUITE's facebook, flixster and dblp, with advertisers and costs of its own.
No judge knows those, so each revenue is the plan's own score.
"""

import argparse
import tempfile
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.whole import print_head, print_row, run_plan


@dataclass(frozen=True)
class Case:
    """Costs are a rule, or else the instance's table. `extra` is further options."""

    graph: str
    budgets: list[float]
    costs: str | None = None
    extra: str = ""
    max_seeds: int | None = None


def varied(count: int, low: float, high: float) -> list[float]:
    return np.geomspace(low, high, count).round().tolist()


CASES = {
    "one advertiser": Case("dblp", [10_000]),
    "twenty advertisers": Case("dblp", [10_000] * 20),
    "a hundred advertisers": Case("dblp", varied(100, 500, 5000)),
    "a hundred topic mixes": Case("flixster", varied(100, 200, 2000), "followers:0.2,0.05"),
    "more demand than users": Case("facebook", [20_000] * 5),
    "more demand than users, large": Case("dblp", [400_000] * 5),
    "flat costs": Case("dblp", [10_000] * 5, "flat:5"),
    "zero costs": Case("dblp", [10_000] * 5, "flat:0"),
    "follower-based costs": Case("dblp", [10_000] * 5, "followers:1,0.1"),
    "budgets 1,000 times apart": Case("dblp", varied(4, 50, 50_000)),
    "a budget of 500": Case("dblp", [500]),
    "p = 0.05": Case("facebook", [1000, 2500, 4000], "flat:20", "--probabilities 0.05"),
    "p = 0.2": Case("dblp", [5000, 100_000, 200_000], "followers:1,1", "--probabilities 0.2"),
    "p = 0.2, priced by reach": Case("dblp", [100_000] * 3, "linear:0.1", "--probabilities 0.2"),
    "50 seeds each": Case("dblp", [10_000] * 5, max_seeds=50),
    "overrun risk of 5%": Case("dblp", [10_000] * 5, extra="--overrun-risk 0.05"),
}
COLUMNS = "Graph", "Own score", "Certified", "Budgets used", "Limited by", "Seconds", "GB"


def write_advertisers(case: Case, graph: Path, path: Path) -> None:
    count = len(case.budgets)
    columns = {"advertiser": [f"ad{k}" for k in range(count)], "budget": case.budgets, "cpe": 1}
    if case.max_seeds:
        columns["max_seeds"] = case.max_seeds
    topics = pl.read_csv(graph, n_rows=1, infer_schema=False).columns[2:]
    if len(topics) > 1:
        mixes = np.random.default_rng(0).dirichlet(np.full(len(topics), 0.3), count)
        columns |= dict(zip(topics, mixes.T, strict=True))
    pl.DataFrame(columns).write_csv(path)


def measure(case: Case, suite: Path, scratch: Path) -> list[str]:
    graph, advertisers = suite / case.graph / "graph.csv.gz", scratch / "advertisers.csv"
    if not graph.exists():
        return [case.graph, "not run: the suite lacks this graph", *[""] * (len(COLUMNS) - 2)]
    write_advertisers(case, graph, advertisers)
    costs = case.costs or suite / case.graph / "costs.csv.gz"
    run = run_plan([graph, advertisers, "--costs", costs, *case.extra.split()], scratch / "plan")
    limits = Counter(ad["limited_by"] for ad in run.plan["advertisers"])
    return [
        case.graph,
        f"{run.plan['revenue']:,.0f}",
        f"{run.plan['certified_share']:.1%}",
        f"{min(run.used):.1%} to {max(run.used):.1%}",
        ", ".join(f"{limit} ({count})" for limit, count in limits.most_common()),
        f"{run.seconds:.1f}",
        f"{run.gigabytes:.2f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", type=Path)
    parser.add_argument("--only", action="append", help="the cases whose name holds this")
    options = parser.parse_args()
    print_head("Case", *COLUMNS)
    with tempfile.TemporaryDirectory() as scratch:
        for name, case in CASES.items():
            if any(word in name for word in options.only or [""]):
                print_row(name, *measure(case, options.suite, Path(scratch)))


if __name__ == "__main__":
    main()
