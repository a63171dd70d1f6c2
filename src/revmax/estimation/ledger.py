"""The ledger of δ. Every bound that a result states is paid for here, on a stream from here."""

from revmax.core.settings import DEFAULT_DELTA

_ROUNDING = 1 + 1e-9


class Ledger:
    """A chance of error to spend, by the union bound. Overspending, or reusing a stream, is a bug.

    No sample that only steers has a stream from here, so none is the same as a bound's.
    """

    def __init__(self, name: str, delta: float = DEFAULT_DELTA, whole: "Ledger | None" = None):
        self.name, self.delta, self._whole = name, delta, whole
        self.spent = 0.0
        self.bounds: list[tuple[str, float]] = whole.bounds if whole else []
        self.streams: set[str] = whole.streams if whole else set()

    def part(self, name: str, share: float) -> "Ledger":
        """A share of this δ. What it spends is spent here too."""
        return Ledger(f"{self.name} / {name}", share * self.delta, self)

    def spend(self, bound: str, delta: float) -> float:
        """Pay for one bound that is wrong with a chance of at most `delta`, and return that."""
        self.bounds.append((f"{self.name} / {bound}", delta))
        ledger: Ledger | None = self
        while ledger:
            ledger.spent += delta
            if ledger.spent > _ROUNDING * ledger.delta:
                raise AssertionError(f"{bound} overspends the δ of {ledger.name}")
            ledger = ledger._whole
        return delta

    def stream(self, sample: str) -> str:
        """The purpose of a sample that no other has."""
        purpose = f"bound: {self.name} / {sample}"
        if purpose in self.streams:
            raise AssertionError(f"{purpose} is drawn twice")
        self.streams.add(purpose)
        return purpose
