"""Thresholds, deadlines and acceptance: cascades beside CyNetDiff's, and whole plans.

    python -m benchmarks.models GRAPH... [--suite SUITE] [--seeds 3]

The plans are of the suite's `facebook` and `dblp`, and its market.py scores them.
"""

import argparse
import tempfile
from array import array
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from cynetdiff.models import IndependentCascadeModel, LinearThresholdModel

from benchmarks.suite import COLUMNS, measure
from benchmarks.timing import medians, on_cores
from benchmarks.whole import files_of, print_head, print_row, run_plan
from revmax.api.network import graph_of
from revmax.core.graph import Graph
from revmax.diffusion.cascade import IndependentCascade
from revmax.diffusion.model import SpreadModel
from revmax.diffusion.threshold import LinearThreshold
from revmax.sampling.engine import Engine
from revmax.sampling.forward import ForwardSampler

SEEDS, WORK, PEERS_SHARE = 50, 2e7, 10


def cynetdiff(
    graph: Graph, model: SpreadModel, seeds: np.ndarray, count: int
) -> Callable[[], None]:
    order = np.argsort(graph.sources, kind="stable")
    starts = np.searchsorted(graph.sources[order], np.arange(graph.n_users))
    edges = [
        array("I", own.astype(np.uint32).tobytes()) for own in (starts, graph.targets()[order])
    ]
    chances = array("f", model.probabilities(graph)[order].astype(np.float32).tobytes())
    if model.name == "threshold":
        peer = LinearThresholdModel(*edges, influence=chances, rng=1)
    else:
        peer = IndependentCascadeModel(*edges, activation_probs=chances, rng=1)
    peer.set_seeds(seeds.tolist())
    random = np.random.default_rng(0)

    def run() -> None:
        for _ in range(count):
            if model.acceptance is None:
                peer.reset_model()
            else:
                peer.set_seeds(seeds[random.random(len(seeds)) < model.acceptance[seeds]].tolist())
            for _ in range(model.steps or 0):
                peer.advance_model()
            if model.steps is None:
                peer.advance_until_completion()

    return run


def time_cascades(path: Path) -> None:
    graph = graph_of(path)
    seeds, half = (
        np.argsort(-graph.out_degrees(), kind="stable")[:SEEDS],
        np.full(graph.n_users, 0.5),
    )
    models = {
        "cascade": IndependentCascade(),
        "cascade, 2 steps": IndependentCascade(steps=2),
        "cascade, acceptance 0.5": IndependentCascade(acceptance=half),
        "threshold": LinearThreshold(),
        "threshold, 2 steps": LinearThreshold(steps=2),
    }
    for name, model in models.items():
        with on_cores(1), Engine(threads=1) as engine:
            sampler = ForwardSampler(engine, graph, model, seeds)
            fewer = 1 + int(WORK / sampler.mean_work / PEERS_SHARE)
            ours = partial(sampler.run, PEERS_SHARE * fewer, "a")
            seconds = medians({"ours": ours, "peer": cynetdiff(graph, model, seeds, fewer)}, 3)
        rate, peers = PEERS_SHARE * fewer / seconds["ours"], fewer / seconds["peer"]
        print_row(path.parent.name, name, f"{rate:,.0f}", f"{rate / peers:.1f}")


def time_plans(suite: Path, seeds: int) -> None:
    cases = [
        ("facebook", "--model", "threshold"),
        ("dblp", "--model", "threshold"),
        ("facebook", "--steps", "2"),
        ("facebook", "--acceptance", str(suite / "facebook" / "acceptance.csv")),
    ]
    print_head(*COLUMNS)
    with tempfile.TemporaryDirectory() as scratch:
        for name, *flags in cases:
            run_plan([*files_of(suite / "facebook"), *flags, "--effort", 0.1], Path(scratch))
            cells = measure(suite / name, seeds, flags, Path(scratch), flags)
            print_row(f"{name}, `{flags[0]} {Path(flags[1]).name}`", *cells)


def main() -> None:
    formatter = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=formatter)
    parser.add_argument("graphs", nargs="*", type=Path)
    parser.add_argument("--suite", type=Path)
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    print_head("Graph", "Model", "Cascades a second", "Times CyNetDiff")
    for path in options.graphs:
        time_cascades(path)
    if options.suite:
        time_plans(options.suite, options.seeds)


if __name__ == "__main__":
    main()
