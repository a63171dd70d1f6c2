"""`--gap`: rounds of growing effort, each on streams of its own and with its own share of δ."""

import math
from dataclasses import replace

from revmax.estimation.ledger import Ledger
from revmax.methods.calibrated.rounds import DELTA_SHARES, MOST_EFFORT, effort_needed, next_effort
from revmax.methods.top.method import Best, best_users
from revmax.problem.instance import Instance
from revmax.sampling.engine import Engine

_USUAL_GAP = 0.025  # at an effort of 1; it falls with the effort's square root
_LEAST_EFFORT = 0.1  # below this, the start-up takes most of the time


def close_gap(instance: Instance, k: int, engine: Engine, gap: float, ledger: Ledger) -> Best:
    """The users with the highest proven spread, and the lowest bound that any round proved."""
    effort = min(max((_USUAL_GAP / gap) ** 2, _LEAST_EFFORT), 1)
    found: list[Best] = []
    rounds: list[tuple[float, float]] = []
    for number, share in enumerate(DELTA_SHARES, 1):
        own = ledger.part(f"round {number}", share)
        found.append(best_users(instance, k, engine.salted(own.name), effort, own))
        best = replace(
            found[-1],
            measured=max((one.measured for one in found), key=lambda one: one.at_least),
            optimum_at_most=min(one.optimum_at_most for one in found),
        )
        certified = f"{math.floor(1000 * best.certified_share) / 10:g}%"
        engine.progress.note(f"Round {number}: at least {certified} of the best is certified.")
        rounds.append((effort, 1 - best.certified_share))
        if rounds[-1][1] <= gap or effort >= MOST_EFFORT:
            break
        needed = effort_needed(rounds, gap)
        # A forecast from little work is too rough to give up on.
        if needed > MOST_EFFORT and effort > 1:
            break
        effort = next_effort(effort, needed)
    return best
