"""Single runs of a campaign, written out: who engaged, at which step, and through whom."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from revmax.core.arrays import Ints, Users
from revmax.core.errors import MemoryLimitError
from revmax.diffusion.joint import JointTask, JointWalk, Spreading
from revmax.diffusion.model import Block, CascadeTask, Walk
from revmax.problem.instance import Instance
from revmax.sampling.engine import Engine
from revmax.sampling.forward import ForwardSampler
from revmax.sampling.joint import JointSampler, joint_samplers

_ROWS_A_BLOCK = 1 << 17  # well within a walk's first room
_BYTES_A_ROW = 250  # as numbers, as a table of ids, and as text


def histories(instance: Instance, seeds: list[Users], runs: int, engine: Engine) -> Ints:
    """Rows of run, ad, user, step and source, which is -1 for a seed. More runs only add rows."""
    instance = replace(
        instance, models=tuple(replace(own, audience=None) for own in instance.models)
    )
    # For each ad by itself and each market: its first ad, a run's rows, its job and its sampler.
    sources: list[
        tuple[int, float, Callable[[Any, Block], Ints], ForwardSampler | JointSampler]
    ] = []
    for ad in instance.unrelated():
        alone = ForwardSampler(engine, instance.graph, instance.models[ad], seeds[ad])
        job = partial(_history_block, alone.task(), ad)
        sources.append((ad, alone.pilot.mean[-1], job, alone))
    for joint in joint_samplers(engine, instance):
        own, ads = joint.own(seeds), joint.market.ads
        size = joint.pilot(own).spreads.mean.sum()
        job = partial(_joint_block, joint.task(own), np.array(ads), size)
        sources.append((ads[0], size, job, joint))
    check_rows(runs * sum(source[1] for source in sources), engine)
    parts: list[Ints] = []
    with engine.progress.stage("Running the campaign", len(sources)) as advance:
        for ad, size, run, sampler in sources:
            step = 1 + int(_ROWS_A_BLOCK / (size + 1))
            blocks = [
                Block(first, min(step, runs - first), 1, engine.stream(f"history {ad}", first))
                for first in range(0, runs, step)
            ]
            parts += engine.executor.map(run, sampler.walk, blocks)
            advance(1)
    return np.concatenate(parts)


def check_rows(rows: float, engine: Engine) -> None:
    if _BYTES_A_ROW * rows > engine.memory:
        raise MemoryLimitError(
            f"These runs would have about {rows:,.0f} engagements, which need "
            f"{_BYTES_A_ROW * rows / 1e9:,.1f} GB, and the limit is {engine.memory / 1e9:.3g} GB. "
            "Give fewer --runs, or raise --memory. For averages, use evaluate."
        )


def _history_block(task: CascadeTask, ad: int, walk: Walk, block: Block) -> Ints:
    ends, rows = walk.run_histories(block, task)
    runs = block.first + np.repeat(np.arange(block.size), np.diff(ends, prepend=0))
    return np.c_[runs, np.full(len(rows), ad), rows]


def _joint_block(task: JointTask, ads: Ints, size: float, walk: JointWalk, block: Block) -> Ints:
    runs, own, users, steps, causes = walk.run(block, task, Spreading.TOGETHER, size + 1).rows.T
    sources = np.where(causes < 0, -1, users[causes])
    return np.c_[runs.astype(np.int64) + block.first, ads[own], users, steps, sources]
