"""HTML built so that text is escaped unless it is known to be markup."""

import json
from collections.abc import Iterable
from html import escape

from revmax.core.wording import visible


class Html(str):
    """Markup that is safe as it stands."""

    __slots__ = ()


def joined(parts: Iterable[str]) -> Html:
    return Html("".join(part if isinstance(part, Html) else _escaped(part) for part in parts))


def tag(name: str, /, *children: str, **attributes: str | None) -> Html:
    """An element. `class_` and `data_x` name `class` and `data-x`; None leaves an attribute out."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_escaped(value)}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Html(f"<{name}{written}>{joined(children)}</{name}>")


def bullets(items: Iterable[str]) -> Html:
    return tag("ul", *(tag("li", item) for item in items))


def data(value: object) -> Html:
    """JSON for the page's scripts, which no text within it can break out of."""
    written = json.dumps(value, ensure_ascii=False, separators=(",", ":"), allow_nan=False)
    return tag("script", Html(written.replace("<", "\\u003c")), type="application/json")


def _escaped(text: str) -> str:
    return escape(visible(text))
