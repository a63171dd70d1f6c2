"""Revenue, CPU time and peak memory of whole `revmax plan` runs, by method.

    python -m benchmarks.methods FOLDER... [--methods rma,ti-carm,ti-csrm] [--keep OUT]

Each folder holds graph.csv.gz, advertisers.csv and costs.csv.gz. Revenue is the plan's own score,
from samples that had no part in choosing it. Run it twice if the kernels are not yet compiled.
"""

import argparse
import subprocess
import tempfile
from pathlib import Path

from benchmarks.whole import files_of, run_plan


def measure(folder: Path, method: str, out: Path) -> str:
    try:
        run = run_plan([*files_of(folder), "--method", method], out)
    except subprocess.CalledProcessError as error:
        return f"exit {error.returncode}"
    return (
        f"revenue {run.plan['revenue']:9,.1f}  "
        f"budgets used {min(run.used):.1%} to {max(run.used):.1%}  "
        f"sets {run.plan['details'].get('sets', 0):11,}  CPU {run.cpu_seconds:5.1f} s  "
        f"peak {run.gigabytes:.2f} GB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--methods", default="rma,ti-carm,ti-csrm")
    parser.add_argument("--keep", type=Path, help="a folder for the plans")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for folder in options.folders:
            for method in options.methods.split(","):
                out = (options.keep or Path(scratch)) / f"{folder.name}-{method}"
                print(f"{folder.name:21}{method:14}{measure(folder, method, out)}", flush=True)


if __name__ == "__main__":
    main()
