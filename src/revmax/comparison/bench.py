"""Where the runs on one network are made, on this machine or on a cluster's workers."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from typing import Any, Self

import polars as pl

from revmax.api.problem import Problem
from revmax.comparison.figures import figures_of
from revmax.comparison.grid import Grid
from revmax.comparison.isolation import Sandbox
from revmax.comparison.journal import Journal, Row, campaign_digest, key_of, network_digest
from revmax.comparison.request import Point, Request
from revmax.comparison.runs import Status, Trial
from revmax.core.graph import Network
from revmax.core.wording import counted
from revmax.diffusion.instance import Instance
from revmax.sampling.engine import Engine

COLUMNS: dict[str, Any] = {
    "status": pl.String,
    "revenue": pl.Float64,
    "revenue_at_least": pl.Float64,
    "revenue_at_most": pl.Float64,
    "seed_cost": pl.Float64,
    "seeds": pl.Int64,
    "budget_used": pl.Float64,
    "rate_of_return": pl.Float64,
    "overspend": pl.Float64,
    "ads_over_budget": pl.Int64,
    "seconds": pl.Float64,
    "peak_memory_mb": pl.Float64,
    "threads": pl.Int64,
    "note": pl.String,
}
"""Those of results.csv, after the method and the varied parameters."""


class Bench:
    """Compares methods on problems that share a network. Use it as a context manager.

    `memory` is each run's limit, if the user gave one. The engine's serves pricing and scoring.
    """

    def __init__(
        self,
        network: Network,
        methods: Iterable[str],
        engine: Engine,
        journal: Journal,
        memory: int | None = None,
    ) -> None:
        self._engine, self._journal, self._grid = engine, journal, Grid(engine)
        local = engine.executor is engine.threads
        self._station = _Station(network, tuple(methods), engine if local else None)
        place = engine.threads.count if local else "cluster"
        self._memory = memory or engine.memory
        self._context = network_digest(network), place, memory

    def compare(
        self, problem: Problem, request: Request, coin_per_edge: bool = False
    ) -> pl.DataFrame:
        """A row for each point and method."""
        engine, cells = self._engine, []
        trials: dict[str, tuple[str, Trial]] = {}
        for point in request.points():
            campaign = vars(self._grid.instance_at(problem, point)).copy()
            del campaign["network"]
            digest = campaign_digest(campaign)
            limits = engine.seed, self._memory, request.time_limit, request.draws
            for method in request.methods:
                settings = request.settings(method, point)
                trial = Trial(method, campaign, settings, *limits, coin_per_edge)
                key = key_of(trial, digest, *self._context)
                trials.setdefault(key, (_title(method, point), trial))
                cells.append(({"method": method, **point}, key))
        rows = self._rows(trials)
        axes = {name: pl.Int64 if name == "advertisers" else pl.Float64 for name in request.axes}
        schema = {"method": pl.String} | axes | COLUMNS
        return pl.DataFrame([rows[key] | labels for labels, key in cells], schema=schema)

    def _rows(self, trials: dict[str, tuple[str, Trial]]) -> dict[str, Row]:
        journal, progress = self._journal, self._engine.progress
        found = {key: journal.find(key, trial) for key, (_, trial) in trials.items()}
        rows = {key: row for key, row in found.items() if row}
        if resumed := len(rows.keys() & journal.earlier.keys()):
            progress.note(f"Resuming: {journal.path} has {resumed:,} of {len(trials):,} runs.")
        elif journal.earlier and not trials.keys() & journal.earlier.keys():
            progress.note(f"{journal.path} has only runs with other inputs or options.")
        waiting = [key for key in trials if key not in rows]
        items = [trials[key][1] for key in waiting]
        finished = self._engine.executor.runs(_measure, self._station, items)
        with progress.stage(f"Making {counted(len(waiting), 'run')}", len(waiting)) as advance:
            for key in waiting:
                title, trial = trials[key]
                with progress.stage(title):
                    rows[key] = row = journal.keep(key, trial, next(finished))
                if row["status"] != Status.OK:
                    progress.note(f"{title}: {row['status']}. {row['note']}")
                advance(1)
        return rows

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for sandbox in self._station.idle:
            sandbox.close()


@dataclass(eq=False)
class _Station:
    """What the runs in one place share. On a cluster it has no engine, and each worker a copy."""

    network: Network
    methods: tuple[str, ...]
    engine: Engine | None
    idle: list[Sandbox] = field(default_factory=list)

    @contextmanager
    def sandbox(self) -> Iterator[Sandbox]:
        """One that no other run is using: workers that are threads share their station."""
        try:
            sandbox = self.idle.pop()
        except IndexError:
            sandbox = Sandbox(self.network, self.methods)
        try:
            yield sandbox
        finally:
            self.idle.append(sandbox)


def _measure(station: _Station, trial: Trial, threads: int) -> Row:
    """Choose the seeds in the sandbox, and score them outside it, and so outside the limits."""
    local = station.engine
    if not local:
        from revmax.runtime.cluster import abandoned
    with nullcontext(local) if local else Engine(trial.seed, threads, trial.memory) as engine:
        with station.sandbox() as sandbox:
            outcome = sandbox.run(trial, threads, engine.progress, None if local else abandoned)
        row: Row = {
            "status": str(outcome.status),
            "seconds": round(outcome.seconds, 4),
            "peak_memory_mb": round(outcome.peak_bytes / 1e6, 1),
            "threads": threads,
            "note": outcome.note or None,
        }
        if outcome.status is Status.OK:
            instance = Instance(station.network, **trial.campaign)
            row |= figures_of(instance, outcome.seeds, engine, trial.draws)
    return row


def _title(method: str, point: Point) -> str:
    return ", ".join([method, *(f"{name} {value:g}" for name, value in point.items())])
