"""Revenue, CPU time and peak memory of whole `revmax plan` runs, by method.

    python -m benchmarks.methods FOLDER... [--methods rma,ti-carm,ti-csrm] [--keep OUT]

Each folder holds graph.csv.gz, advertisers.csv and costs.csv.gz. The judge.py beside it scores
the revenue, or CyNetDiff if there is none. Run it twice if the kernels are not yet compiled.
"""

import argparse
import subprocess
import tempfile
from pathlib import Path

from benchmarks.scoring import judged
from benchmarks.whole import files_of, print_head, print_row, run_plan

COLUMNS = "Revenue", "Scored by", "Budgets", "Budgets used", "Sets", "CPU seconds", "GB"


def measure(folder: Path, method: str, out: Path) -> list[str]:
    try:
        run = run_plan([*files_of(folder), "--method", method], out)
    except subprocess.CalledProcessError as error:
        return [f"none: exit code {error.returncode}", *[""] * (len(COLUMNS) - 1)]
    verdict = judged(folder, out / "allocation.csv")
    return [
        f"{verdict.revenue:,.1f}",
        verdict.scorer,
        "kept" if verdict.keeps_budgets else "BROKEN",
        f"{min(run.used):.1%} to {max(run.used):.1%}",
        f"{run.plan['details'].get('sets', 0):,}",
        f"{run.cpu_seconds:.1f}",
        f"{run.gigabytes:.2f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--methods", default="rma,ti-carm,ti-csrm")
    parser.add_argument("--keep", type=Path, help="a folder for the plans")
    options = parser.parse_args()
    print_head("Instance", "Method", *COLUMNS)
    with tempfile.TemporaryDirectory() as scratch:
        for folder in options.folders:
            for method in options.methods.split(","):
                out = (options.keep or Path(scratch)) / f"{folder.name}-{method}"
                print_row(folder.name, f"`{method}`", *measure(folder, method, out))


if __name__ == "__main__":
    main()
