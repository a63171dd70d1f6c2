"""Users' text in messages: quoted, cut short, and without control characters."""

import difflib
from collections.abc import Iterable, Sequence


def shown(value: object) -> str:
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(values: Iterable[object], total: int | None = None, most: int = 8) -> str:
    """The first few of `values`, which may themselves be the first of `total`."""
    values = list(values)
    rest = (len(values) if total is None else total) - len(values[:most])
    return ", ".join(map(shown, values[:most])) + (f" and {rest:,} more" if rest > 0 else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def hint(word: str, choices: Sequence[str]) -> str:
    """A question that offers the nearest choice, or nothing if none is near."""
    near = difflib.get_close_matches(word[:100], choices, n=1, cutoff=0.7)
    return f" Did you mean {shown(near[0])}?" if near else ""
