"""What either learner found, in the terms of learning.json."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from revmax.core.arrays import Floats
from revmax.learning.shuffles import RANGE
from revmax.learning.study import Study
from revmax.learning.training import MAX_ROUNDS, Strengths, Training

_INFLUENTIAL = 20
_SECOND = 1e6


@dataclass(frozen=True, eq=False)
class Account:
    probabilities: Floats
    """A row an edge and a column a topic."""
    mixes: Floats
    trials: Floats
    """Each edge's."""
    strengths: Strengths
    record: dict[str, Any]
    notes: list[str] = field(default_factory=list)
    totals: np.ndarray | None = None
    """Those of `Posterior`."""


def classic_account(training: Training) -> Account:
    fit = training.fit
    record = {"held_out": training.test and asdict(training.test), "objective": fit.objective}
    stopped = f"The fit was still improving when it stopped, after {MAX_ROUNDS} rounds."
    found = fit.model.probabilities, fit.mixes, fit.counts.trials.sum(axis=1)
    return Account(*found, training.strengths, record, [] if fit.settled else [stopped])


def account(study: Study) -> Account:
    fit, held_out = study.fit, None
    if study.test:
        held_out = asdict(study.test)
        figures = held_out["figures"]
        for row, (lead, error) in zip(figures, study.leads, strict=True):
            row |= {"behind": lead, "behind_error": error}
        held_out |= {"figures": figures[:-2], "rivals": figures[-2:]}
        held_out["calibration"] = list(map(asdict, study.calibration))
    explained = {name: asdict(shares) for name, shares in study.explained.items()}
    record = {
        "influence": {"verdict": study.verdict, **explained},
        "delays": _delays(study),
        "influential_users": _influential(study),
        "held_out": held_out,
        "objective": fit.objective,
    }
    return Account(
        fit.probabilities, fit.mixes, fit.trials, study.strengths, record, [], fit.totals
    )


def _delays(study: Study) -> dict[str, object]:
    log, running = study.log, np.cumsum(study.fit.delays, axis=1)
    # A difference of d ticks is a delay of about d, so each bin ends half a tick early.
    ends = np.maximum(log.bins - 0.5, 0) * log.tick / _SECOND
    median, ninth = np.interp((0.5, 0.9), np.r_[0, running.mean(axis=0)], ends).tolist()
    columns = ends[1:], running.mean(axis=0), *np.quantile(running, RANGE, axis=0)
    keys = "seconds", "share", "low", "high"
    return {
        "tick": log.tick / _SECOND,
        "median": median,
        "ninth_decile": ninth,
        "curve": [dict(zip(keys, row, strict=True)) for row in np.transpose(columns).tolist()],
    }


def _influential(study: Study) -> list[dict[str, object]]:
    """The users whose action moves the most followers directly, on an item of the usual mix."""
    fit, graph = study.fit, study.log.graph
    mixed = np.einsum("ez,z->e", fit.probabilities, fit.shares)
    moved = np.bincount(graph.sources, mixed, graph.n_users)
    top = np.argsort(-moved, kind="stable")[: min(_INFLUENTIAL, np.count_nonzero(moved))]
    low, high = np.quantile(np.einsum("kuz,z->ku", fit.totals[:, 0, top], fit.shares), RANGE, 0)
    columns = {
        "user": graph.users.gather(top).to_list(),
        "followers": graph.out_degrees()[top].tolist(),
        "actions": np.bincount(study.log.users, minlength=graph.n_users)[top].tolist(),
        "moves": moved[top].tolist(),
        "low": np.minimum(low, moved[top]).tolist(),
        "high": np.maximum(high, moved[top]).tolist(),
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
