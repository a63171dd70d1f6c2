"""Timing a whole `revmax plan` command, as a user would run it."""

import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Run:
    plan: dict
    seconds: float
    cpu_seconds: float
    gigabytes: float

    @property
    def used(self) -> list[float]:
        return [ad["budget_used"] for ad in self.plan["advertisers"]]


def files_of(folder: Path) -> list:
    """The arguments for an instance: graph.csv.gz, advertisers.csv and costs.csv.gz."""
    return [folder / "graph.csv.gz", folder / "advertisers.csv", "--costs", folder / "costs.csv.gz"]


def run_plan(arguments: list, out: Path) -> Run:
    """Raises CalledProcessError if the command fails."""
    command = [sys.executable, "-m", "revmax", "plan", *map(str, arguments)]
    command += ["--out", str(out), "--quiet"]
    start = time.perf_counter()
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
    seconds = time.perf_counter() - start
    if status:
        raise subprocess.CalledProcessError(os.waitstatus_to_exitcode(status), command)
    plan = json.loads((out / "plan.json").read_text(encoding="utf-8"))
    gigabytes = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    return Run(plan, seconds, usage.ru_utime + usage.ru_stime, gigabytes)
