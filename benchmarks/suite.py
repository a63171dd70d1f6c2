"""The default method on a suite: revenue, certified share, time and memory of the whole command.

    python -m benchmarks.suite SUITE [--only congress,dblp] [--seeds 3] [--effort 1]

SUITE holds a folder for each instance. If it also has a judge.py, that scores the revenue, and a
yardstick.py gives the unit of time. Figures are medians over the seeds, with their ranges.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

from benchmarks.whole import files_of, run_plan


def last_number(script: Path, *arguments: Path) -> float | None:
    if not script.exists():
        return None
    command = [sys.executable, "-B", script, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return float(done.stdout.split()[-1])


def spelled(values: list[float], form: str) -> str:
    spread = f" ({min(values):{form}} to {max(values):{form}})" if len(values) > 1 else ""
    return f"{median(values):{form}}{spread}"


def measure(folder: Path, seeds: int, effort: float, out: Path) -> list[str]:
    runs, revenues, units = [], [], []
    for seed in range(seeds):
        units.append(last_number(folder.parent / "yardstick.py") or 1.0)
        runs.append(run_plan([*files_of(folder), "--seed", seed, "--effort", effort], out))
        judged = last_number(folder.parent / "judge.py", folder, out / "allocation.csv")
        revenues.append(judged or runs[-1].plan["revenue"])
    seconds = median(run.seconds for run in runs)
    return [
        spelled(revenues, ",.1f" if revenues[0] < 1000 else ",.0f"),
        spelled([run.plan["certified_share"] for run in runs], ".1%"),
        f"{min(min(run.used) for run in runs):.1%}",
        f"{seconds:.1f}",
        f"{seconds / median(units):.1f}",
        f"{max(run.gigabytes for run in runs):.2f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", type=Path)
    parser.add_argument("--only")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--effort", type=float, default=1.0)
    options = parser.parse_args()
    folders = sorted(path.parent for path in options.suite.glob("*/advertisers.csv"))
    if options.only:
        folders = [options.suite / name for name in options.only.split(",")]
    print("| Instance | Revenue | Certified | Least budget used | Seconds | Yardsticks | GB |")
    print("| --- " * 7 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        run_plan([*files_of(folders[0]), "--effort", 0.1], Path(scratch))  # compiles the kernels
        for folder in folders:
            cells = measure(folder, options.seeds, options.effort, Path(scratch))
            print(f"| {folder.name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
