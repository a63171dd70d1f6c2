"""One method on one instance: what it is given, and what comes of it."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from revmax.core.choice import Settings
from revmax.diffusion.instance import Users


class Status(StrEnum):
    OK = "ok"
    TIME = "time limit"
    MEMORY = "memory limit"
    REFUSED = "refused"
    FAILED = "failed"


@dataclass(frozen=True, eq=False)
class Trial:
    """All of a run but the network, which travels once for all of them."""

    method: str
    campaign: dict[str, Any]
    """The other fields of the `Instance`."""
    settings: Settings
    seed: int
    memory: int
    time_limit: float | None
    draws: int
    coin_per_edge: bool = False


@dataclass(frozen=True, eq=False)
class Outcome:
    """How a run ended. One that was stopped has the time and memory that it had reached."""

    status: Status
    seconds: float
    peak_bytes: int
    note: str = ""
    seeds: list[Users] = field(default_factory=list)


def past_limit(trial: Trial, seconds: float, peak_bytes: int) -> Outcome | None:
    """The outcome of a run that has come this far, if that is too far."""
    if peak_bytes > trial.memory:
        note = f"Passed the limit of {trial.memory / 1e6:,.0f} MB. Raise --memory."
        return Outcome(Status.MEMORY, seconds, peak_bytes, note)
    if trial.time_limit is not None and seconds > trial.time_limit:
        note = f"Not done within {trial.time_limit:g} s. Raise --time-limit."
        return Outcome(Status.TIME, seconds, peak_bytes, note)
    return None
