"""Revenue, CPU time and peak memory of whole `revmax plan` runs, by method.

    python -m benchmarks.methods FOLDER... [--methods rma,ti-carm,ti-csrm] [--keep OUT]

Each folder holds graph.csv.gz, advertisers.csv and costs.csv.gz. Revenue is the plan's own score,
from samples that had no part in choosing it. Run it twice if the kernels are not yet compiled.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path


def measure(folder: Path, method: str, out: Path) -> str:
    command = [sys.executable, "-m", "revmax", "plan", folder / "graph.csv.gz"]
    command += [folder / "advertisers.csv", "--costs", folder / "costs.csv.gz"]
    command += ["--method", method, "--out", out, "--quiet"]
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
    if status:
        return f"exit {os.waitstatus_to_exitcode(status)}"
    plan = json.loads((out / "plan.json").read_text(encoding="utf-8"))
    used = [ad["budget_used"] for ad in plan["advertisers"]]
    gigabytes = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    return (
        f"revenue {plan['revenue']:9,.1f}  budgets used {min(used):.1%} to {max(used):.1%}  "
        f"sets {plan['details']['sets']:11,}  CPU {usage.ru_utime + usage.ru_stime:5.1f} s  "
        f"peak {gigabytes:.2f} GB"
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
