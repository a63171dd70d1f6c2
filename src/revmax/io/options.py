"""The options that settle what an input leaves open."""

import codecs
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from revmax.core.errors import InputError
from revmax.core.wording import shown

MERGES = ("max", "min", "mean", "sum", "independent")
EDGE_ROLES = ("source", "target", "probability", "weight")

Columns = str | Mapping[str, str | int] | None


@dataclass(frozen=True)
class Spelling:
    """How text is spelled, for the files that don't show it themselves."""

    encoding: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal is {shown(self.decimal)}. Give a point or a comma.")
        try:
            if self.encoding is not None:
                codecs.lookup(self.encoding)
                "a".encode(self.encoding)  # refuses codecs that are not for text
        except (LookupError, ValueError):
            raise InputError(
                f"--encoding {shown(self.encoding)} is unknown. Give a name such as cp1252, "
                "cp1251, mac-roman, shift-jis or gbk."
            ) from None


AS_FOUND = Spelling()


@dataclass(frozen=True)
class GraphOptions:
    """How rows become edges; see `read_network`."""

    undirected: bool = False
    reverse: bool = False
    probabilities: str | float | None = None
    seed: int = 0
    columns: Columns = None
    merge: str | None = None
    header: bool | None = None
    format: str | None = None

    def __post_init__(self) -> None:
        if self.merge is not None and self.merge not in MERGES:
            raise InputError(f"--merge is {shown(self.merge)}. Give one of {', '.join(MERGES)}.")
        if not hasattr(self.seed, "__index__") or self.seed < 0:
            raise InputError(f"--seed is {shown(self.seed)}. Give a whole number from 0 up.")
        if self.constant is not None and not 0 <= self.constant <= 1:
            raise InputError(
                f"--probabilities is {shown(self.probabilities)}. Give a number from 0 to 1, "
                "weighted-cascade, trivalency or a column's name."
            )
        named = parse_columns(self.columns, EDGE_ROLES).keys() & {"probability", "weight"}
        if len(named) + (self.probabilities is not None) > 1:
            raise InputError(
                "--columns and --probabilities give more than one source of probabilities. "
                "Keep one."
            )

    @property
    def constant(self) -> float | None:
        """The one probability of all edges, if that is what was asked for."""
        text = str(self.probabilities).strip().replace(",", ".")
        try:
            return float(text[:-1] + "e-2" if text.endswith("%") else text)
        except ValueError:
            return None

    @property
    def scheme(self) -> str | None:
        """The scheme that was asked for, if it needs no column."""
        if self.constant is not None:
            return "constant"
        name = str(self.probabilities).strip().lower().replace("_", "-").replace(" ", "-")
        return name if name in ("weighted-cascade", "trivalency") else None


def parse_columns(columns: Columns, roles: Sequence[str]) -> dict[str, str]:
    """Each role's column, from a mapping or from text such as "source=A,target=2"."""
    if not columns:
        return {}
    if isinstance(columns, Mapping):
        pairs = [(str(role), str(column)) for role, column in columns.items()]
    else:
        pairs = [part.partition("=")[::2] for part in str(columns).split(",")]
    chosen: dict[str, str] = {}
    for role, column in pairs:
        role = role.strip().lower()
        if role not in roles or role in chosen or not column.strip():
            raise InputError(
                f"--columns can't use {shown(role)}. Write {roles[0]}=A,{roles[1]}=B with names "
                f"or positions from 1, and each of {', '.join(roles)} at most once."
            )
        chosen[role] = column.strip()
    return chosen
