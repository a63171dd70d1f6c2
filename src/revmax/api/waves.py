"""The keywords on waves: from a whole campaign to the wave in hand, and its part of a record."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from revmax.api.plans import Plan, Record
from revmax.core.digest import digest
from revmax.core.errors import InputError
from revmax.core.reading import Reading, TableLike
from revmax.core.results import Limit
from revmax.core.wording import counted, listed, shown
from revmax.estimation.ledger import Ledger
from revmax.io.campaign.waves import read_hired, read_observed
from revmax.problem.campaign import Campaign
from revmax.problem.past import Past

if TYPE_CHECKING:
    from revmax.sampling.engine import Engine

Tables = Plan | TableLike | list[Plan | TableLike]
"""One table, or a list of them with the oldest first."""

_FORECAST_EFFORT = 0.05  # gives it to about 1%
_NOT_EXACT = (
    "--hired and --observed can't go with --model threshold and --steps together, since they don't "
    "tell which weights a deadline has left untried."
)


def check_wave(hired: object, observed: object, share: object, rescale: object) -> None:
    if isinstance(share, bool) or not (isinstance(share, Real) and 0 < float(share) <= 1):
        raise InputError(f"--share is {share!r}. Give a number above 0 and up to 1, such as 0.5.")
    if rescale and not (_several(hired) and _several(observed)):
        raise InputError("--rescale fits to earlier waves. Give it --hired and --observed.")


def allows_waves(campaign: Campaign) -> bool:
    return campaign.models[0].independent_edges or campaign.models[0].steps is None


def read_past(
    campaign: Campaign, hired: Tables, observed: Tables
) -> tuple[Past, dict[str, Reading]]:
    if _several(hired) + _several(observed) and not allows_waves(campaign):
        raise InputError(f"{_NOT_EXACT} Leave one out.")
    frames, readings = [], {}
    for role, read, given in ("hired", read_hired, hired), ("observed", read_observed, observed):
        tables = [own.allocation if isinstance(own, Plan) else own for own in _several(given)]
        files = [
            read(own, campaign.graph, campaign.advertisers, campaign.spelling) for own in tables
        ]
        frames.append([rows.frame for rows in files])
        for number, rows in enumerate(files, 1):
            readings[f"{role} {number}" if len(files) > 1 else role] = rows.reading
    return Past(campaign, *frames), readings


def engine_after(past: Past, engine: "Engine") -> "Engine":
    """With streams that the earlier waves didn't use, since their samples chose their seeds."""
    if not past:
        return engine
    facts = [(own.hired, own.engaged) for own in past.accounts], len(past.hired), len(past.observed)
    return engine.salted(digest(facts))


class Wave:
    """The `campaign` to plan now, and its `engine`. Without a past or a share, the whole one."""

    def __init__(self, past: Past, share: float, rescale: bool, engine: "Engine") -> None:
        from revmax.estimation.pricing import campaign_prices

        self._past, self._share, self._is_whole = past, float(share), not past and share == 1
        self.campaign, self.engine = past.campaign, engine
        if self._is_whole:
            return
        self._prices, self.engine = (
            campaign_prices(past.campaign, engine),
            engine_after(past, engine),
        )
        self._facts: Record = {"share": self._share, "is_first": not past}
        self._figures: list[Record] = [
            {"whole_budget": ad.budget, "paid": paid, "billed": own.billed}
            for ad, paid, own in zip(
                past.campaign.advertisers, past.paid(self._prices), past.accounts, strict=True
            )
        ]
        if past.observed:
            with engine.progress.stage("Looking back on the earlier waves"):
                self._look_back(rescale)
        factor = self._facts.get("factor", {}).get("value", 1.0)
        self.campaign = past.next_wave(self._prices, self._share, factor)

    @contextmanager
    def explaining_limits(self) -> Iterator[None]:
        """A refusal of required users names a budget or cap that is not in the user's file."""
        try:
            yield
        except InputError as error:
            if self._is_whole or not any(map(len, self.campaign.required)):
                raise
            remark = "Budgets and caps are this wave's here: --share of what is left of each."
            raise InputError(f"{error} {remark}") from None

    def add_to(self, record: Record) -> None:
        if self._is_whole:
            return
        record["wave"], notes = self._facts, []
        lefts = self._past.left(self._prices)
        for number, (row, figures) in enumerate(
            zip(record["advertisers"], self._figures, strict=True)
        ):
            used = figures["paid"] + figures["billed"]
            row |= figures | {"left": figures["whole_budget"] - used - row["spend"]}
            if figures["whole_budget"] and not lefts[number]:
                row["limited_by"] = Limit.SPENT.value if record["method"] else None
                notes.append(self._spent(number, used))
        notes += self._gaps()
        if not allows_waves(self.campaign):
            notes.append(f"No next wave can be planned in this model. {_NOT_EXACT}")
        record["notes"] = notes + record["notes"]
        given = {
            "hired": self._past.hired and "hired",
            "observed": self._past.observed and "observed",
            "share": self._share < 1 and self._share,
            "rescale": "factor" in self._facts,
        }
        keywords = "".join(f", {name}={value}" for name, value in given.items() if value)
        record["command"] = f"{record['command'].removesuffix(')')}{keywords})"

    def _gaps(self) -> Iterator[str]:
        """What the files seem to lack, which would make the budgets look larger than they are."""
        past = self._past
        if past.observed and not past.hired:
            yield "No --hired was given, so no earlier seed counts as paid."
        elif past.hired and not past.observed:
            declined = any(len(own.seeds) < len(own.hired) for own in past.accounts)
            yield (
                "No --observed was given, so nobody counts as reached by earlier seeds."
                + " With --acceptance, they all count as having declined, and unpaid." * declined
            )
        elif past.campaign.models[0].steps != 0:
            ads = zip(past.campaign.advertisers, past.accounts, strict=True)
            if still := [
                ad.name for ad, own in ads if len(own.hired) and len(own.engaged) == len(own.seeds)
            ]:
                yield (
                    "The observations show no user of the graph but the seeds for "
                    f"{listed(still)}. If others engaged, check that --observed lists them, with "
                    "the names and ids of the other files."
                )

    def _spent(self, number: int, used: float) -> str:
        campaign, hired = self._past.campaign, self._past.accounts[number].hired
        ad, owed = campaign.advertisers[number], np.setdiff1d(campaign.required[number], hired)
        unmet = f" That leaves out {counted(len(owed), 'required user')}." if len(owed) else ""
        return (
            f"{shown(ad.name)} can have no more seeds: earlier waves have spent {used:,.6g} of its "
            f"budget of {ad.budget:,.10g}.{unmet}"
        )

    def _look_back(self, rescale: bool) -> None:
        from revmax.estimation.joint_scoring import score_together
        from revmax.estimation.rescaling import Evidence

        past, engine = self._past, self.engine.salted("looking back")
        free = replace(past.campaign.without_rules(), table=None)
        stated, accounts = free.instance(free.listed_prices()), past.accounts
        lists = [own.seeds for own in accounts], [own.engaged for own in accounts]
        evidence = Evidence(stated, *lists, engine)
        for figures, own, count in zip(self._figures, accounts, evidence.unexplained, strict=True):
            figures |= {"unexplained": count, "unknown": own.unknown, "repeats": own.repeats}
        if not past.hired:
            return
        before, seeds = past.last_wave()
        self._facts["forecast_of"] = "last wave" if before or len(past.hired) == 1 else "all waves"
        self._facts["spread"] = ("plausible", "too high", "too low")[evidence.surprise()]
        if rescale:
            self._facts["factor"] = evidence.factor()._asdict()
        then = replace(stated, models=before.models())
        scored = score_together(
            then, seeds, engine, Ledger("forecast"), "forward", effort=_FORECAST_EFFORT
        )
        for figures, ad, old in zip(
            self._figures, scored.advertisers, before.accounts, strict=True
        ):
            figures |= {"forecast": ad.revenue, "forecast_low": ad.bill_low}
            figures |= {"forecast_high": ad.bill_high, "outcome": figures["billed"] - old.billed}


def _several(tables: Tables) -> list[Plan | TableLike]:
    if isinstance(tables, list | tuple):
        return list(tables)
    return [] if tables is None else [tables]
