"""Numbers as spreadsheets and people write them: "$1,200.50", "1.200,5 €", "3%"."""

import re

import polars as pl

from revmax.io.tables.units import CURRENCY, SCALES, SHARES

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
    """The currency of each number that has one."""
    return pl.select(
        pl.when(cells.str.contains(r"\d")).then(cells.str.extract(CURRENCY, 0))
    ).to_series()


def bare(cells: pl.Series, money: bool = False) -> pl.Series:
    """Cells with only sign, digits, points, commas and exponent left, where they are numbers."""
    cell, powers = pl.col("cell"), SCALES if money else SHARES
    scale = rf"(?i)(\d)\s*({'|'.join(powers)})\.?$"
    # An exponent in place of a product, so that 1.1% is exactly the number 0.011.
    exponents = {name: f"e{power}" for name, power in powers.items()}
    exponent = cell.str.extract(scale, 2).str.to_lowercase().replace(exponents).fill_null("")
    plain = cell.str.replace_many(list(_FULL_WIDTH), list("0123456789.,%"))
    plain = plain.str.replace(rf"(?:{CURRENCY})(?:\.\s|\.$)?", "")
    plain = plain.str.replace("−", "-", literal=True).str.strip_chars()
    plain = plain.str.replace(r"^\(\s*(.*?)\s*\)$", "-$1").str.replace(r"^([+-])\s+", "$1")
    ungrouped = cell.str.replace_all(r"[\s'’]", "")
    return (
        cells.to_frame("cell")
        .lazy()
        .select(plain)
        .select(cell.str.replace(scale, "$1"), exponent=exponent)
        .select(pl.when(cell.str.contains(_GROUPED)).then(ungrouped).otherwise(cell) + pl.nth(1))
        .collect()
        .to_series()
    )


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
