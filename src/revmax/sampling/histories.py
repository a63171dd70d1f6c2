"""Single runs of a campaign, written out: who engaged, at which step, and through whom."""

from dataclasses import replace
from functools import partial

import numpy as np

from revmax.core.arrays import Ints, Users
from revmax.core.errors import MemoryLimitError
from revmax.diffusion.model import Block, CascadeTask, Walk
from revmax.problem.instance import Instance
from revmax.sampling.engine import Engine
from revmax.sampling.forward import ForwardSampler

_ROWS_A_BLOCK = 1 << 17  # well within a walk's first room
_BYTES_A_ROW = 250  # as numbers, as a table of ids, and as text


def histories(instance: Instance, seeds: list[Users], runs: int, engine: Engine) -> Ints:
    """Rows of run, ad, user, step and source, which is -1 for a seed. More runs only add rows."""
    samplers = [
        ForwardSampler(engine, instance.graph, replace(model, audience=None), users)
        for model, users in zip(instance.models, seeds, strict=True)
    ]
    sizes = [sampler.pilot.mean[-1] for sampler in samplers]
    check_rows(runs * sum(sizes), engine)
    parts: list[Ints] = []
    with engine.progress.stage("Running the campaign", len(seeds)) as advance:
        for ad, (sampler, size) in enumerate(zip(samplers, sizes, strict=True)):
            step = 1 + int(_ROWS_A_BLOCK / (size + 1))
            blocks = [
                Block(first, min(step, runs - first), 1, engine.stream(f"history {ad}", first))
                for first in range(0, runs, step)
            ]
            job = partial(_history_block, sampler.task(), ad)
            parts += engine.executor.map(job, sampler.walk, blocks)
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
