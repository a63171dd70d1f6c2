"""What a log's evidence, or the lack of it, suggests about the inputs."""

import numpy as np

from revmax.core.actions import FOREVER
from revmax.core.errors import InputError
from revmax.core.wording import counted
from revmax.learning.evidence import Evidence, gather
from revmax.sampling.engine import Engine

_SUSPECT_RATIO = 1.5
"""Backward pairs for each forward one, above which the graph's direction is in doubt."""
_FEW_TIES = 0.01  # for each pair in order; so few change nothing


def require_spreading(evidence: Evidence, window: int, engine: Engine) -> None:
    if not evidence.causes:
        cause = _likely_cause(evidence, window, engine)
        raise InputError(f"The log shows no spreading along any edge. {cause}")


def _likely_cause(evidence: Evidence, window: int, engine: Engine) -> str:
    unlimited = evidence
    if window < FOREVER:
        unlimited = gather(evidence.graph, evidence.actions, FOREVER, engine)
    if unlimited.causes and unlimited.causes >= evidence.backward:
        return (
            f"Users act after someone they follow ({counted(unlimited.followers, 'time')}), but "
            "never within the window. Give a longer --window, or none."
        )
    if unlimited.backward:
        return (
            "It only spreads against the edges' direction "
            f"({counted(unlimited.backward, 'time')}). "
            "If a row of the graph means 'follows' or 'trusts', add --reverse; if you gave "
            "--reverse, drop it; if links are mutual, give --undirected."
        )
    if evidence.ties:
        return (
            "Linked users only ever act at the same time, so nobody came first. Give finer "
            "times, or choose another column with --columns time=NAME."
        )
    if evidence.actions.per_item().max() == 1:
        return (
            "No item has more than one user. Choose the column that names what was acted on with "
            "--columns item=NAME, and check that the log's user ids are the graph's."
        )
    return (
        "No two linked users act on the same item. Check that the log's user ids mean the same "
        "people as the graph's, and that --columns picks the right user and item."
    )


def warnings(evidence: Evidence, classic: bool) -> list[str]:
    forward, backward, notes = evidence.causes, evidence.backward, []
    if backward > _SUSPECT_RATIO * forward + 4 * np.sqrt(forward + backward):
        notes.append(
            f"Users act before someone they follow {backward:,} times, and after only "
            f"{forward:,} times. The graph may run the wrong way: check --reverse."
        )
    if evidence.ties > (0 if classic else _FEW_TIES * forward):
        notes.append(
            f"Linked users acted at the same time in {evidence.ties:,} cases, against {forward:,} "
            "in which one followed the other. "
            + (
                "Tied times count neither for an edge nor against it."
                if classic
                else "Either may have led, and the credit is shared out. Finer times would tell."
            )
        )
    return notes
