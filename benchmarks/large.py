"""Plan a generated graph of LiveJournal's size, from the text file to the report.

    python -m benchmarks.large FOLDER [--scales 0.1 1] [--advertisers 5 20] [FLAGS OF plan]

At scale 1 there are 4.8 million users, 69 million edges and budgets of 100,000. The graphs stay in
FOLDER, which needs 1.5 GB. The model is the weighted cascade with the costs `linear:0.2`.
Revenue is the plan's own score.
"""

import argparse
import subprocess
import sys
from pathlib import Path

from benchmarks.timing import run_revmax
from benchmarks.whole import run_plan

USERS, EDGES, BUDGET = 4_800_000, 69_000_000, 100_000


def graph_of(folder: Path, scale: float) -> Path:
    users, edges = round(scale * USERS), round(scale * EDGES)
    path = folder / f"graph-{users}.txt"
    if not path.exists():
        # In a process of its own, since a child's peak memory starts at its parent's.
        command = [sys.executable, "-m", "benchmarks.generator", str(path)]
        subprocess.run([*command, f"--users={users}", f"--edges={edges}"], check=True)
    return path


def measure(graph: Path, scale: float, advertisers: int, flags: list[str]) -> str:
    out = graph.with_name(f"plan-{scale:g}-{advertisers}")
    campaign = out.with_name(f"{out.name}.csv")
    rows = (f"ad{number + 1},{scale * BUDGET:.0f},1\n" for number in range(advertisers))
    campaign.write_text("advertiser,budget,cpe\n" + "".join(rows))
    run = run_plan([graph, campaign, "--costs", "linear:0.2", *flags], out)
    return (
        f"{run.seconds:6.1f} s {run.gigabytes:5.2f} GB   own score {run.plan['revenue']:11,.0f}   "
        f"least budget used {min(run.used):.1%}   certified {run.plan['certified_share']:.1%}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--scales", type=float, nargs="+", default=[0.1, 1])
    parser.add_argument("--advertisers", type=int, nargs="*", default=[5, 20])
    options, flags = parser.parse_known_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    for scale in options.scales:
        graph = graph_of(options.folder, scale)
        for count in options.advertisers:
            figures = measure(graph, scale, count, flags)
            print(f"scale {scale:<5g}{count:3} ads {figures}", flush=True)
        binary = graph.with_suffix(".rvx")
        converting, _, peak = run_revmax("convert", graph, "--out", binary, "--quiet")
        inspecting = run_revmax("inspect", binary, "--quiet").seconds
        print(
            f"scale {scale:<5g} convert {converting:.1f} s {peak:.2f} GB, "
            f"inspect of the binary file {inspecting:.1f} s",
            flush=True,
        )


if __name__ == "__main__":
    main()
