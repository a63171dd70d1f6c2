"""An advertiser's terms."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Advertiser:
    """One ad: its budget (B), price per engagement (cpe), topic mix (φ) and cap on seeds."""

    name: str
    budget: float
    cpe: float = 1.0
    topics: Mapping[str, float] | None = None
    max_seeds: int | None = None
