"""The summary that `learn` prints, from the content of learning.json."""

import textwrap
from collections.abc import Iterator
from typing import Any

from revmax.core.wording import counted, visible
from revmax.report.text import percent

_WIDTH = 80
_ITEMS_SHOWN = 5
_SURE = 2
"""A difference counts once it is this many standard errors."""


def summary(record: dict[str, Any]) -> str:
    opening = (
        f"Learned {counted(len(record['topics']), 'topic')} for {counted(record['edges'], 'edge')} "
        f"from {counted(record['actions'], 'action')} on {counted(record['items'], 'item')}, "
        f"of which {record['actions_with_a_cause']:,} followed someone's lead."
    )
    parts = [_wrapped(opening), "\n".join(_topics(record["topics"])), *_trust(record["held_out"])]
    return "\n\n".join(parts)


def _topics(topics: list[dict[str, Any]]) -> Iterator[str]:
    yield f"{'topic':<9}{'actions':>7}{'mean p':>9}  leading items"
    for topic in topics:
        figures = (
            f"{topic['topic']:<9}{percent(topic['share']):>7}{topic['mean_probability']:>9.4f}  "
        )
        items = "; ".join(visible(str(item)) for item in topic["leading_items"][:_ITEMS_SHOWN])
        yield _wrapped(items or "(none)", figures)


def _trust(test: dict[str, Any] | None) -> Iterator[str]:
    if test is None:
        yield _wrapped("The log is too small to hold items out, so the model is untested.")
        return
    lines = [
        _wrapped(
            f"On {test['items']:,} held-out items, where {test['acted']:,} of "
            f"{counted(test['exposed'], 'exposed user')} acted next (higher is better):"
        ),
        f"{'model':<18}{'log-likelihood':>15}{'against one topic':>26}{'AUC':>8}",
    ]
    for row in test["figures"]:
        gain = f"{row['gain']:+,.1f} +/- {row['gain_error']:,.1f}"
        gain = "" if row["model"] == "one topic" else gain
        auc = "none" if row["auc"] is None else f"{row['auc']:.3f}"
        lines.append(f"{row['model']:<18}{row['log_likelihood']:>15,.1f}{gain:>26}{auc:>8}")
    yield "\n".join(lines)
    yield _wrapped(" ".join(_verdicts(test["figures"])))


def _verdicts(figures: list[dict[str, Any]]) -> Iterator[str]:
    learned, *_, cascade, constant = figures
    if learned["model"] != "one topic":
        if learned["gain"] > _SURE * learned["gain_error"]:
            yield "Topics help: they explain the held-out items better than one topic does."
        elif learned["gain"] < -_SURE * learned["gain_error"]:
            yield "Topics don't help: one topic explains held-out items better. Use --topics 1."
        else:
            yield "Topics don't help measurably: --topics 1 does as well, within the noise."
    for row, name in ((cascade, "the weighted cascade"), (constant, "one constant probability")):
        if row["gain"] > -_SURE * row["gain_error"] and (
            learned["gain"] - row["gain"] <= _SURE * (learned["gain_error"] + row["gain_error"])
        ):
            yield f"The model does not clearly beat {name}."
    yield "Friends' similar tastes look like influence in a log, so real spread may be lower."


def _wrapped(words: str, opening: str = "") -> str:
    lines = textwrap.wrap(
        words, _WIDTH - len(opening), break_long_words=False, break_on_hyphens=False
    )
    return opening + f"\n{' ' * len(opening)}".join(lines)
