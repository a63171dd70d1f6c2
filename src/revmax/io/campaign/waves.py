"""The tables of an earlier wave: who was hired, and who engaged."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from revmax.core.advertiser import Advertiser
from revmax.core.graph import Graph
from revmax.core.reading import Reading, TableLike
from revmax.core.wording import listed, shown
from revmax.io.campaign.joining import advertiser_numbers, known_users, matched_users
from revmax.io.campaign.read import HIGHEST_PRICE, read_pairs
from revmax.io.options import Spelling, parse_columns
from revmax.io.tables import quantities
from revmax.io.tables.table import Table, first

_SIMULATED = ["run", "advertiser", "user", "step", "source"]


class Rows(NamedTuple):
    """A file's rows, with `ad` and `user` by number, and how it was read."""

    frame: pl.DataFrame
    reading: Reading


def read_hired(
    src: TableLike, graph: Graph, advertisers: Sequence[Advertiser], spelling: Spelling
) -> Rows:
    """`cost` is what the file says that a seed was paid, or NaN."""
    table, found = read_pairs(src, "hired", graph, advertisers, spelling)
    if table.frame.columns == _SIMULATED and (reached := table.frame["source"].is_not_null()).any():
        raise table.error(
            first(reached),
            "this user was reached in a run of simulate, and not hired. Give this file as "
            "--observed, and the wave's allocation.csv as --hired.",
        )
    users, costs = known_users(table, found["user"], graph), np.full(table.height, math.nan)
    ads = _ads(table, found, advertisers, skip_unknown=False)
    named = parse_columns(spelling.columns).get("hired.cost")  # a bare cost=A is the cost table's
    column = table.column(named) if named else table.find("paid", "cost")
    if column and column not in found.values() and table.height:
        quantities.blank_out(table, column)
        costs = quantities.numbers(table, column, 0, HIGHEST_PRICE, empty=math.nan, money=True)
        table.notes.append(f"The column {shown(column)} is taken as what each seed was paid.")
    frame = pl.DataFrame({"ad": ads, "user": users, "cost": costs})
    return Rows(frame, table.reading(rows=table.height))


def read_observed(
    src: TableLike, graph: Graph, advertisers: Sequence[Advertiser], spelling: Spelling
) -> Rows:
    """A user whom the graph lacks is -1, and `stranger` has its id, or its place if it has none."""
    table, found = read_pairs(src, "observed", graph, advertisers, spelling)
    runs = table.frame.to_series().forward_fill()
    if table.frame.columns == _SIMULATED and (changes := runs != runs.shift()).any():
        raise table.error(
            first(changes),
            "a second run of simulate starts here, and a campaign happens once. Keep the rows of "
            "one run.",
        )
    ads, column, height = _ads(table, found, advertisers, True), found["user"], table.height
    blank = table.frame[column].is_null()
    origin = table.sha256 or id(src)  # a table in memory has no hash
    nameless = [f"\n{origin} {table.place(row)}" for row in blank.arg_true()]
    table.keep(~blank)
    ids = table.ids(column) if table.height else pl.Series([], dtype=pl.Int64)
    users = matched_users(table, column, ids, graph, share=True)
    frame = pl.DataFrame(
        {
            "ad": np.r_[ads[~blank.to_numpy()], ads[blank.to_numpy()]],
            "user": np.r_[users, np.full(len(nameless), -1)],
            "id": pl.concat([ids.cast(pl.String), pl.Series(nameless, dtype=pl.String)]),
        }
    ).filter(pl.col("ad") >= 0)
    frame = frame.select("ad", "user", stranger=pl.when(pl.col("user") < 0).then("id"))
    if len(absent := ids.filter(users < 0).unique(maintain_order=True)):
        table.notes.append(f"The graph lacks the ids {listed(absent[:5], len(absent))}.")
    return Rows(frame, table.reading(rows=height))


def _ads(
    table: Table, found: dict[str, str], advertisers: Sequence[Advertiser], skip_unknown: bool
) -> np.ndarray:
    if "advertiser" not in found or not table.height:
        return np.zeros(table.height, np.int64)
    return advertiser_numbers(table, found["advertiser"], advertisers, False, skip_unknown)
