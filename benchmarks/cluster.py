"""Two one-thread Dask workers against two local threads, on one machine.

    python -m benchmarks.cluster FOLDER [--repeats 3]

FOLDER holds graph.csv.gz, advertisers.csv and costs.csv.gz. Each command is timed whole, so the
cluster's side includes importing Dask, connecting, and sending the graph.
"""

import argparse
import tempfile
from functools import partial
from pathlib import Path

from distributed import Client

from benchmarks.loopback import LoopbackCluster
from benchmarks.timing import medians, run_revmax


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--commands", default="plan,price")
    parser.add_argument("--samples", type=int, default=100_000_000, help="the sets of `price`")
    options = parser.parse_args()
    files = options.folder / "graph.csv.gz", options.folder / "advertisers.csv"
    commands = {
        "plan": ("--costs", options.folder / "costs.csv.gz"),
        "price": ("--costs", "linear:0.2", "--samples", options.samples),
    }
    with LoopbackCluster() as cluster, tempfile.TemporaryDirectory() as scratch:
        cluster.add_worker()
        cluster.add_worker()
        with Client(cluster.address) as client:
            client.wait_for_workers(2)
        places = {"threads": (), "workers": ("--scheduler", cluster.address)}
        for name in options.commands.split(","):
            outs = {place: Path(scratch, f"{name}-{place}") for place in places}
            command = name, *files, *commands[name], "--threads", 2, "--memory", "4GB", "--quiet"
            jobs = {p: partial(run_revmax, *command, *places[p], "--out", outs[p]) for p in places}
            local, remote = medians(jobs, options.repeats).values()
            results = (out / "allocation.csv" if out.is_dir() else out for out in outs.values())
            same = len({result.read_bytes() for result in results}) == 1
            print(
                f"{name:6} threads {local:5.1f} s   workers {remote:5.1f} s   "
                f"{local / remote:.0%} of the speed   {'same' if same else 'DIFFERENT'} result",
                flush=True,
            )


if __name__ == "__main__":
    main()
