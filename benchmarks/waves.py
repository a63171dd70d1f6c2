"""Campaigns in waves: what can be billed within the budgets, where CyNetDiff plays the world.

    python -m benchmarks.waves INSTANCE_FOLDER [--shares 0.6,1 0.5,0.6,1] [--truths 0.8 1 1.1]

A truth is a factor on the stated probabilities. ± is one standard error over the campaigns, whose
last wave is run many times.
"""

import argparse
from array import array
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import polars as pl
from cynetdiff.models import IndependentCascadeModel

import revmax
from benchmarks.judge import chances_of, followers_in, read
from benchmarks.whole import files_of, print_head, print_row

LAST_RUNS, FIRST_PLANS = 40, 4


class World:
    def __init__(self, folder: Path, effort: float) -> None:
        graph, advertisers, _, costs = files_of(folder)
        self.problem, self.effort = revmax.Problem(graph, advertisers, costs), effort
        self.users, edges, self.graph = followers_in(folder)
        self.targets = edges["target"].to_numpy()
        self.chances = [chances_of(edges, ad) for ad in read(advertisers).to_dicts()]
        self.first_plan = cache(self.plan)

    def plan(self, share: float, seed: int, **past: object) -> revmax.Plan:
        options = {"share": share, "seed": seed, "effort": self.effort, "quiet": True}
        return revmax.plan(self.problem, **options, **past)

    def campaign(self, shares: list[float], truth: float, rescale: bool, number: int) -> float:
        ads, plans, observed = self.problem.advertisers, [], []
        engaged = np.zeros((len(ads), len(self.users.categories)), bool)
        paid, sizes = np.zeros(len(ads)), np.zeros((LAST_RUNS, len(ads)))
        for wave, share in enumerate(shares):
            if wave:
                plan = self.plan(share, number, hired=plans, observed=observed, rescale=rescale)
            else:
                plan = self.first_plan(share, number % FIRST_PLANS)
            new = {}
            for ad, terms in enumerate(ads):
                seeds = plan.allocation.filter(advertiser=terms.name)
                paid[ad] += seeds["cost"].sum()
                chances = np.minimum(truth * self.chances[ad], 1) * ~engaged[ad, self.targets]
                model = IndependentCascadeModel(
                    *self.graph,
                    activation_probs=array("f", chances.astype(np.float32).tobytes()),
                    rng=np.random.default_rng([number, wave, ad]),
                )
                model.set_seeds(seeds["user"].cast(pl.String).cast(self.users).to_physical())
                for run in range(LAST_RUNS if wave == len(shares) - 1 else 1):
                    model.reset_model()
                    model.advance_until_completion()
                    sizes[run, ad] = engaged[ad].sum() + model.get_num_activated_nodes()
                engaged[ad, reached := list(model.get_activated_nodes())] = True
                new[terms.name] = self.users.categories.gather(reached).to_list()
            plans, observed = [*plans, plan], [*observed, new]
        room = [ad.budget for ad in ads] - paid
        return float(np.minimum(sizes * [ad.cpe for ad in ads], room).sum(axis=1).mean())


def main(words: list[str] | None = None) -> None:
    formatter = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=formatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--shares", nargs="+", default=["1", "0.6,1", "0.5,0.6,1", "0.4,0.5,0.6,1"])
    parser.add_argument("--truths", nargs="+", type=float, default=[0.8, 1, 1.1])
    parser.add_argument("--rescale", nargs="+", choices=["no", "yes"], default=["no", "yes"])
    parser.add_argument("--campaigns", type=int, default=40)
    parser.add_argument("--effort", type=float, default=1)
    options = parser.parse_args(words)
    world = World(options.folder, options.effort)
    print_head("Shares", "`--rescale`", *(f"Truth {truth:g}" for truth in options.truths))
    for spelled, rescale in product(options.shares, options.rescale):
        shares, cells = [*map(float, spelled.split(","))], []
        if len(shares) == 1 and rescale == "yes":
            continue
        for truth in options.truths:
            bills = [
                world.campaign(shares, truth, rescale == "yes", number)
                for number in range(options.campaigns)
            ]
            cells.append(f"{np.mean(bills):,.0f} ± {np.std(bills, ddof=1) / len(bills) ** 0.5:.0f}")
        print_row(spelled.replace(",", ", "), rescale, *cells)


if __name__ == "__main__":
    main()
