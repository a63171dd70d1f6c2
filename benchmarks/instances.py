"""Write a suite of generated instances: a weighted cascade, one with topics, and a viral one.

    python -m benchmarks.instances FOLDER [--scale 1]

Each gets a folder with graph.csv.gz, advertisers.csv and costs.csv.gz. Users and budgets grow with
the scale.
"""

import argparse
import gzip
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.generator import generate
from benchmarks.timing import run_revmax
from benchmarks.whole import files_of

EDGES_A_USER = 10
FEWEST_USERS = 500  # the generator needs room for that many edges


@dataclass(frozen=True)
class Recipe:
    """Without topics or a probability, the model is the weighted cascade."""

    users: int
    demands: tuple[float, ...]
    """Each advertiser's budget over its cpe, as a share of the users."""
    costs: str
    topics: int = 0
    probability: float | None = None


RECIPES = {
    "cascade": Recipe(20_000, (0.01, 0.02, 0.03, 0.04, 0.05), "linear:0.2"),
    "topics": Recipe(10_000, (0.02, 0.04, 0.06, 0.08, 0.1), "quasilinear:0.3", topics=5),
    # Here one seed can reach a good part of the graph, which only the larger budgets can pay for.
    "viral": Recipe(5_000, (0.03, 0.2, 0.4), "followers:1,0.1", probability=0.07),
}


def tables_of(recipe: Recipe, scale: float) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The graph and the advertisers."""
    users, count = max(round(scale * recipe.users), FEWEST_USERS), len(recipe.demands)
    random = np.random.default_rng(0)
    sources, targets = generate(users, EDGES_A_USER * users)
    graph = {"source": sources, "target": targets}
    cpes = np.resize([1.0, 1.5, 2.0], count)
    ads = {
        "advertiser": [f"ad{number + 1}" for number in range(count)],
        "budget": (users * cpes * recipe.demands).round(),
        "cpe": cpes,
    }
    if recipe.probability:
        graph["probability"] = np.full(len(sources), recipe.probability)
    if recipe.topics:
        names = [f"topic{number + 1}" for number in range(recipe.topics)]
        draws = random.exponential(size=(recipe.topics, len(sources)))
        chances = np.minimum(draws / np.bincount(targets)[targets], 1).round(5)
        mixes = random.dirichlet(np.full(recipe.topics, 0.3), count)
        graph |= dict(zip(names, chances, strict=True))
        ads |= dict(zip(names, mixes.T, strict=True))
    return pl.DataFrame(graph), pl.DataFrame(ads)


def write_instance(folder: Path, recipe: Recipe, scale: float) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    graph, ads = tables_of(recipe, scale)
    graph_file, ads_file, _, costs_file = files_of(folder)
    graph_file.write_bytes(gzip.compress(graph.write_csv().encode(), 1, mtime=0))
    ads.write_csv(ads_file)
    costs = "--costs", recipe.costs, "--out", costs_file
    run_revmax("price", graph_file, ads_file, *costs, "--quiet")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--scale", type=float, default=1.0)
    options = parser.parse_args()
    for name, recipe in RECIPES.items():
        write_instance(options.folder / name, recipe, options.scale)


if __name__ == "__main__":
    main()
