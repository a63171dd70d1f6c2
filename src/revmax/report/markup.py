"""HTML built so that text is escaped unless it is known to be markup."""

import json
import re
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
    return tag("ul", *(tag("li", _with_whole_options(item)) for item in items))


def _with_whole_options(text: str) -> Html:
    """A browser would break a line between an option's dashes and its name."""
    if isinstance(text, Html):
        return text
    parts = re.split(r"(?<= )(--[a-z][a-z-]{1,18})\b", text)
    parts[1::2] = (tag("span", option, class_="option") for option in parts[1::2])
    return joined(parts)


def data(value: object) -> Html:
    """JSON for the page's scripts, which no text within it can break out of."""
    written = json.dumps(value, ensure_ascii=False, separators=(",", ":"), allow_nan=False)
    return tag("script", Html(written.replace("<", "\\u003c")), type="application/json")


def _escaped(text: str) -> str:
    return escape(visible(text))
