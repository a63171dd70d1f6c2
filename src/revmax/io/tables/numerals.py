"""Numbers as spreadsheets and people write them: "$1,200.50", "1.200,5 €", "3%"."""

import re

import polars as pl

_CODES = "USD|EUR|GBP|JPY|CNY|RMB|CHF|CAD|AUD|NZD|INR|BRL|MXN|SEK|NOK|DKK|PLN|CZK|RUB|KRW|SGD|HKD"
_CURRENCY = rf"(?i)[A-Z]{{0,2}}\$|\p{{Sc}}|{_CODES}|kr\.?|zł|Kč|元|円"
_FULL_WIDTH = "０１２３４５６７８９．，％"
_GROUPED = r"^[+-]?\d{1,3}([\s'’]\d{3})+([.,]\d*)?$"
_FORMS = {
    mark: rf"^[+-]?([0-9]*|[1-9][0-9]{{0,2}}([{group}][0-9]{{2,3}})*[{group}][0-9]{{3}})"
    rf"([{mark}][0-9]*)?([eE][+-]?[0-9]+)?$"
    for mark, group in (".,", ",.")
}
_NUMERAL = re.compile(r"[$€£¥]?\s?[+\-−]?[.,]?\d[\d.,]*([eE][+-]?\d+)?\s?[%$€£¥]?")


def is_numeral(cell: str) -> bool:
    return _NUMERAL.fullmatch(cell) is not None


def currencies(cells: pl.Series) -> pl.Series:
    """The currency sign of each cell that has one."""
    return cells.str.extract(r"(\p{Sc})", 1)


def bare(cells: pl.Series) -> pl.Series:
    """Cells with only sign, digits, points, commas and exponent left, where they are numbers."""
    cell = pl.first()
    steps = [
        cell.str.replace_many(list(_FULL_WIDTH), list("0123456789.,%")),
        cell.str.replace(_CURRENCY, "").str.replace("−", "-", literal=True).str.strip_chars(),
        cell.str.replace(r"^\(\s*(.*?)\s*\)$", "-$1").str.replace(r"^([+-])\s+", "$1"),
        pl.when(cell.str.contains(_GROUPED))
        .then(cell.str.replace_all(r"[\s'’]", ""))
        .otherwise(cell),
        # An exponent in place of a division, so that 1.1% is exactly the number 0.011.
        cell.str.replace(r"\s*%$", "e-2"),
    ]
    frame = cells.to_frame().lazy()
    for step in steps:
        frame = frame.select(step)
    return frame.collect().to_series()


def fits(cells: pl.Series, mark: str) -> pl.Series:
    """Which bare cells are numbers if `mark` is the decimal mark."""
    return cells.str.contains(_FORMS[mark])


def marks_shown(cells: pl.Series) -> list[str]:
    """The decimal marks that some bare cell proves, the more frequent first."""
    point, comma = fits(cells, "."), fits(cells, ",")
    counts = {".": int((point & ~comma).sum()), ",": int((comma & ~point).sum())}
    return sorted((mark for mark in counts if counts[mark]), key=lambda mark: -counts[mark])


def values(cells: pl.Series, mark: str) -> pl.Series:
    """Bare cells as floats, and null where they are no numbers."""
    plain = cells.str.replace_all("," if mark == "." else ".", "", literal=True)
    floats = plain.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    return pl.select(pl.when(fits(cells, mark)).then(floats)).to_series()
