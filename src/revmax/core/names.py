"""Names of columns, topics and advertisers, compared as people type them."""

import re
import unicodedata
from collections.abc import Sequence


def folded(name: str) -> str:
    """A name without letter case, spaces, hyphens and underscores."""
    return re.sub(r"[\s_\-]+", "", unicodedata.normalize("NFKC", name).casefold())


def header_key(name: str) -> str:
    """A header's letters and digits in lower case, without a unit as in "Budget (EUR)"."""
    return re.sub(r"\([^()]*\)|\[[^\[\]]*\]|\W", "", folded(name[:200]))


class NameIndex:
    """Finds a name as it is spelled, or else by the only name that folds like it."""

    def __init__(self, names: Sequence[str]) -> None:
        self._exact = {name: place for place, name in enumerate(names)}
        self._folded: dict[str, int | None] = {}
        for place, name in enumerate(map(folded, names)):
            self._folded[name] = None if name in self._folded else place

    def find(self, name: str) -> int | None:
        return self._exact[name] if name in self._exact else self._folded.get(folded(name))
