"""A campaign as its owner states it, checked at once and resolved to arrays when it is planned."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from revmax.api.running import whole_number
from revmax.core.advertiser import Advertiser, check_advertisers
from revmax.core.cost_rule import RULES, cost_rule
from revmax.core.errors import InputError
from revmax.core.graph import Network
from revmax.core.reading import Reading
from revmax.core.wording import listed, shown
from revmax.diffusion.instance import Instance, Users
from revmax.io.campaign import read as campaign
from revmax.io.campaign.joining import Sharing
from revmax.io.graphs.read import read_network
from revmax.io.options import Spelling

if TYPE_CHECKING:
    from revmax.sampling.engine import Engine

Prices = tuple[NDArray[np.float64], ...]
Table = Any
"""A path, a Polars or pandas frame, or a dict of columns."""

MOST_DRAWS = 10**11


class Problem:
    """A network, its advertisers, what users cost, and the controls that a plan must keep.

    Args:
        network: A `Network`, the path of a graph file that needs no options, or a function that
            gives a `Network`, which is called once the advertisers have passed their checks.
        advertisers: `Advertiser`s, or a table of them.
        costs: A rule such as `"linear:0.2"`, a table of prices, `{user: cost}`, or such a dict
            for each advertiser.
        samples: The reverse-reachable sets that a rule draws for each topic mix.
        items: The table of past items' topics that the advertisers' column `like` refers to.
        rules: A table `user, advertiser, rule` of users to `require` or `forbid`.
        audience: A table or dict of each user's billed weight in [0, 1], or a list of users.
        overrun_risk: The most that the chance may be of a real bill above its budget.
        encoding: That of tables that are neither UTF-8 nor UTF-16.
        decimal: The decimal mark, `.` or `,`, of tables that leave it open.

    A table is a path, a Polars or pandas frame, or a dict of columns.
    """

    def __init__(
        self,
        network: Network | str | os.PathLike[str] | Callable[[], Network],
        advertisers: Iterable[Advertiser] | Table,
        costs: str | Table = None,
        *,
        samples: int | None = None,
        items: Table = None,
        rules: Table = None,
        audience: Table = None,
        overrun_risk: float | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
    ) -> None:
        check_terms(costs, samples, overrun_risk)
        self._rule = cost_rule(costs)
        self._samples = None if samples is None else int(samples)
        self._overrun_risk = None if overrun_risk is None else float(overrun_risk)
        self._spelling = Spelling(encoding, decimal)
        self._readings: dict[str, Reading] = {}
        self._defaults: dict[str, Any] = {}
        self._ads = self._read_advertisers(advertisers, items)
        self._network = network_of(network, encoding, decimal)
        self._readings = {"graph": self._network._reading} | self._readings
        self._mixes = tuple(self._network._mix(ad) for ad in self._ads)

        nobody = (np.zeros(0, np.int64),) * len(self._ads)
        self._required: tuple[Users, ...] = nobody
        self._forbidden: tuple[Users, ...] = nobody
        self._audiences: tuple[NDArray[np.float64] | None, ...] = (None,) * len(self._ads)
        self._table: Prices | None = None
        self._priced: tuple[int, Prices] | None = None
        if costs is not None and self._rule is None:
            self._table = self._read("costs", campaign.read_costs, costs)
        if audience is not None:
            self._audiences = self._read("audience", campaign.read_audience, audience)
        if rules is not None:
            kept = self._read("rules", campaign.read_rules, rules)
            self._required, self._forbidden = kept.required, kept.forbidden
            self._check_required(self._table)

    @classmethod
    def from_config(cls, path: str | os.PathLike[str]) -> Self:
        """The problem in a config file of the TI-CSRM program, and in the files that it names.

        `plan` then uses the file's method, ε and window unless it is given others.
        """
        from revmax.io.campaign.ticsrm import read_config

        config = read_config(path)
        problem = cls(config.network, config.advertisers)
        problem._table = tuple(config.costs)
        problem._readings = dict(config.readings)
        problem._defaults = {
            "method": config.method,
            "epsilon": config.epsilon,
            "window": config.window if config.method == "ti-csrm" else None,
        }
        return problem

    @property
    def network(self) -> Network:
        return self._network

    @property
    def advertisers(self) -> tuple[Advertiser, ...]:
        return self._ads

    def __repr__(self) -> str:
        costs = self._rule or ("none" if self._table is None else "a table")
        return (
            f"<Problem: {self._network.n_users:,} users, {self._network.n_edges:,} edges, "
            f"{len(self._ads):,} advertisers, costs {costs}>"
        )

    def _read_advertisers(self, source: Any, items: Table) -> tuple[Advertiser, ...]:
        is_table = isinstance(source, str | os.PathLike | Mapping) or hasattr(source, "columns")
        if isinstance(source, list) and source and isinstance(source[0], Mapping):
            is_table = True
        if not is_table:
            if items is not None:
                raise InputError(
                    "items serves a table's column like. Give an Advertiser its topics instead."
                )
            return check_advertisers(list(source) if isinstance(source, Iterable) else [source])
        if items is not None:
            from revmax.io.campaign.items import read_items

            items, self._readings["items"] = read_items(items, self._spelling)
        ads, self._readings["advertisers"] = campaign.read_advertisers(
            source, self._spelling, items
        )
        return ads

    def _read(self, role: str, reader: Any, source: Table) -> Any:
        data, self._readings[role] = reader(source, self._network, self._ads, self._spelling)
        return data

    @property
    def _has_costs(self) -> bool:
        return self._rule is not None or self._table is not None

    def _need_costs(self) -> None:
        if not self._has_costs:
            raise InputError(
                f"Users have no prices. Give --costs a price table, or one of {RULES}."
            )

    def _terms(self) -> dict[str, Any]:
        """The parameters that a result records."""
        return {
            "probabilities": self._network._reading.facts.get("probabilities"),
            "costs": str(self._rule) if self._rule else "table" if self._has_costs else None,
            "samples": self._samples,
            "overrun_risk": self._overrun_risk,
        }

    def _prices(self, engine: "Engine") -> Prices:
        """Each advertiser's price list, whatever the rules forbid; 0 where no costs were given."""
        if self._samples and not (self._rule and self._rule.needs_spreads):
            engine.progress.note("--samples has no effect: these costs need no sample.")
        if self._rule is None:
            return self._table or (np.zeros(self._network.n_users),) * len(self._ads)
        if self._priced is None or self._priced[0] != engine.seed:
            from revmax.estimation.pricing import prices

            table = prices(self._rule, self._network, self._mixes, engine, self._samples)
            self._priced = engine.seed, tuple(map(Sharing(), table))
        return self._priced[1]

    def _outline(self) -> Instance:
        """The instance before pricing: enough to refuse what a method can't do."""
        return self._with_prices(self._table or (np.zeros(self._network.n_users),) * len(self._ads))

    def _instance(self, engine: "Engine") -> Instance:
        """What the methods take."""
        prices = self._prices(engine)
        self._check_required(prices)
        return self._with_prices(prices)

    def _free_instance(self, engine: "Engine") -> Instance:
        """The instance without its rules, for scoring an allocation that may break them."""
        nobody = (np.zeros(0, np.int64),) * len(self._ads)
        return replace(self._outline(), costs=self._prices(engine), required=nobody)

    def _with_prices(self, prices: Prices) -> Instance:
        barred: dict[tuple[int, bytes], NDArray[np.float64]] = {}
        costs = []
        for own, forbidden in zip(prices, self._forbidden, strict=True):
            key = id(own), np.sort(forbidden).tobytes()
            if len(forbidden) and key not in barred:
                barred[key] = own.copy()
                barred[key][forbidden] = np.inf
            costs.append(barred.get(key, own))
        return Instance(
            self._network,
            self._ads,
            self._mixes,
            tuple(costs),
            self._required,
            self._audiences,
            self._overrun_risk,
        )

    def _check_required(self, prices: Prices | None) -> None:
        """Refuse required users that break a cap, or that the prices alone rule out."""
        for number, (ad, users) in enumerate(zip(self._ads, self._required, strict=True)):
            if ad.max_seeds is not None and len(users) > ad.max_seeds:
                raise InputError(
                    f"The rules require {self._named(users)} for {shown(ad.name)}, whose "
                    f"max_seeds is {ad.max_seeds:,}. Raise max_seeds, or require fewer."
                )
            if prices is None:
                continue
            self._check_priced(ad, users, prices[number], "The rules require")
            cost = prices[number][users]
            if cost.sum() > ad.budget:
                dearest = users[np.argsort(-cost, kind="stable")]
                raise InputError(
                    f"The rules require {self._named(dearest)} for {shown(ad.name)}, at a cost of "
                    f"{cost.sum():,.10g}, above its budget of {ad.budget:,.10g}. "
                    "Raise the budget, or require fewer."
                )

    def _check_priced(
        self, ad: Advertiser, users: Users, prices: NDArray[np.float64], source: str
    ) -> None:
        if len(unpriced := users[np.isinf(prices[users])]):
            raise InputError(
                f"{source} {self._named(unpriced)} for {shown(ad.name)}, with no price. Only users "
                "with a price are for hire: give them one in the cost table, or take them out."
            )

    def _not_for_hire(self) -> list[str]:
        """A sentence that counts the users without a price, if there are any."""
        lists = {id(prices): prices for prices in self._table or ()}.values()
        counts = {int(np.isinf(prices).sum()) for prices in lists} or {0}
        if not max(counts):
            return []
        return [
            f"{'Up to ' * (len(counts) > 1)}{max(counts):,} of {self._network.n_users:,} users "
            "have no price, and so are not for hire."
        ]

    def _breaches(self, seeds: list[Users]) -> list[str]:
        """A sentence for each way in which an allocation breaks the rules or a cap."""
        found = []
        if len(twice := np.flatnonzero(np.bincount(np.concatenate(seeds)) > 1)):
            found.append(f"More than one ad has {self._named(twice)}, which no plan allows.")
        for ad, users, required, forbidden in zip(
            self._ads, seeds, self._required, self._forbidden, strict=True
        ):
            if len(missing := np.setdiff1d(required, users)):
                found.append(f"{ad.name} lacks {self._named(missing)}, whom the rules require.")
            if len(barred := np.intersect1d(forbidden, users)):
                found.append(f"{ad.name} has {self._named(barred)}, whom the rules forbid.")
            if ad.max_seeds is not None and len(users) > ad.max_seeds:
                found.append(
                    f"{ad.name} has {len(users):,} seeds; its max_seeds is {ad.max_seeds:,}."
                )
        return found

    def _named(self, users: Users) -> str:
        names = listed(self._network.users.gather(users[:5]), len(users))
        return f"user{'s' * (len(users) > 1)} {names}"


def check_terms(costs: object, samples: object, overrun_risk: object) -> None:
    """Refuse what is wrong whatever the network, so that nobody waits for a large one to load."""
    cost_rule(costs)
    if samples is not None:
        whole_number(samples, "--samples", 1, MOST_DRAWS)
    if overrun_risk is not None and not (
        isinstance(overrun_risk, Real) and 0 < float(overrun_risk) < 1
    ):
        raise InputError(
            f"--overrun-risk is {overrun_risk!r}. Give a chance above 0 and below 1, such as 0.05."
        )


def check_problem(problem: object, verb: str) -> None:
    if not isinstance(problem, Problem):
        raise InputError(
            f"{verb} takes a Problem first, and got a {type(problem).__name__}. "
            "Make one with revmax.Problem(network, advertisers, costs)."
        )


def network_of(network: object, encoding: str | None = None, decimal: str | None = None) -> Network:
    if callable(network):
        network = network()
    if isinstance(network, Network):
        return network
    if isinstance(network, str | os.PathLike):
        return read_network(network, encoding=encoding, decimal=decimal)
    raise InputError(
        f"The network is a {type(network).__name__}. Make a Network of it first, with "
        "Network.from_edges, from_networkx, from_igraph or from_scipy."
    )
