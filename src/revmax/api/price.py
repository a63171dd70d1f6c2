"""The verb `price`."""

import numpy as np
import polars as pl

from revmax.api.problem import Problem, campaign_of
from revmax.api.running import engine_for, tell_readings


def price(
    problem: Problem,
    *,
    seed: int = 0,
    threads: int | None = None,
    memory: int | str | None = None,
    scheduler: object = None,
    quiet: bool = False,
) -> pl.DataFrame:
    """The prices that `plan` uses with this seed: `user, cost`, or a column an advertiser."""
    from revmax.estimation.pricing import campaign_prices

    campaign = campaign_of(problem, "price")
    campaign.need_costs()
    with engine_for(seed, threads, memory, scheduler, quiet) as engine:
        tell_readings(engine, *campaign.readings.values())
        prices = campaign_prices(campaign, engine)
    users = campaign.graph.users.alias("user")
    names = [ad.name for ad in campaign.advertisers]
    columns = [pl.Series("cost", own).replace(np.inf, None) for own in prices]
    if all(own is prices[0] for own in prices):
        return pl.DataFrame([users, columns[0]])
    if {"user", "advertiser", "cost"} & {name.lower() for name in names}:
        # As headers, these names would mean something else.
        return pl.concat(
            pl.select(users, pl.lit(name).alias("advertiser"), column)
            for name, column in zip(names, columns, strict=True)
        )
    return pl.DataFrame([users, *map(pl.Series.alias, columns, names)])
