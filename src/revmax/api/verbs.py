"""The verbs. Each command of the same name calls one of them.

Those that sample take five more keywords. `seed` decides the result. `threads`, `scheduler` (a Dask
address or client) and `quiet` never change it. `memory` is a limit in bytes, or such as `"4GB"`.
"""

import os
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import polars as pl

from revmax.api.plans import Plan, Record
from revmax.api.problem import MOST_DRAWS, Problem, Table, check_problem, network_of
from revmax.api.records import allocation_of, record_of
from revmax.api.running import engine_for, tell_readings, whole_number
from revmax.core.choice import DEFAULT_DELTA, Settings
from revmax.core.errors import InputError
from revmax.core.graph import Network
from revmax.core.reading import Reading
from revmax.diffusion.instance import Users
from revmax.io.campaign import read as campaign
from revmax.methods.options import DEFAULT_METHOD, OPTIONS, checked_settings, settings_for

if TYPE_CHECKING:
    from revmax.sampling.engine import Engine

_WAYS = ("auto", "reverse", "forward")


def inspect(network: Network | str | os.PathLike[str]) -> dict[str, Any]:
    """The network's counts, and how it was read."""
    network = network_of(network)
    given, reading = network._probabilities, network._reading
    in_degrees, out_degrees = np.diff(network._starts), network._out_degrees()
    total = np.count_nonzero(in_degrees) if given is None else given.sum() / len(given)
    counts = {
        "users": network.n_users,
        "edges": network.n_edges,
        "topics": max(1, len(network.topics)),
        "mean_probability": float(total / max(1, network.n_edges)),
        "topic_names": list(network.topics),
        "isolated_users": int(np.count_nonzero(in_degrees + out_degrees == 0)),
        "most_followers": int(out_degrees.max(initial=0)),
    }
    left_out = {*counts, "topics_set_aside"}
    facts = {key: value for key, value in reading.facts.items() if key not in left_out}
    return counts | facts | {"sha256": reading.sha256, "notes": list(reading.notes)}


def convert(network: Network | str | os.PathLike[str], path: str | os.PathLike[str]) -> None:
    """Write the network as a binary file, which `read_network` opens memory-mapped."""
    from revmax.io.graphs.binary import write_binary

    write_binary(network_of(network), path)


def price(
    problem: Problem,
    *,
    seed: int = 0,
    threads: int | None = None,
    memory: int | str | None = None,
    scheduler: Any = None,
    quiet: bool = False,
) -> pl.DataFrame:
    """The prices that `plan` uses with this seed: `user, cost`, or a column an advertiser."""
    check_problem(problem, "price")
    problem._need_costs()
    with engine_for(seed, threads, memory, scheduler, quiet) as engine:
        tell_readings(engine, *problem._readings.values())
        prices = problem._prices(engine)
    users = problem.network.users.alias("user")
    names = [ad.name for ad in problem.advertisers]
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


def plan(
    problem: Problem,
    method: str | None = None,
    *,
    against: Table = None,
    effort: float | None = None,
    delta: float | None = None,
    epsilon: float | None = None,
    tau: float | None = None,
    rho: float | None = None,
    overshoot: bool = False,
    enlarge: bool = True,
    window: int | None = None,
    seed: int = 0,
    threads: int | None = None,
    memory: int | str | None = None,
    scheduler: Any = None,
    quiet: bool = False,
) -> Plan:
    """Choose each advertiser's seeds, and score them on an independent sample.

    Args:
        method: `calibrated` (the default), `rma`, `rma-one-batch`, `ti-csrm`, `ti-carm`,
            `cs-greedy`, `ca-greedy`, `degree`, `pagerank` or `random`.
        against: The allocation in use, to score beside the plan.
        effort: Sample this many times as much, for a tighter margin and bound.
        delta: The chance that a stated bound is wrong (δ).
        epsilon, tau, rho: The paper's ε, τ and ϱ.
        overshoot: Let `rma` spend up to 1 + ϱ times each budget.
        enlarge: Let `rma` enlarge a sample that misled it.
        window: How many users of largest gain `ti-csrm` picks among.

    An option that the method doesn't use is refused.
    """
    from revmax.methods import registry

    check_problem(problem, "plan")
    options: dict[str, Any] = {
        "effort": effort,
        "delta": delta,
        "epsilon": epsilon,
        "tau": tau,
        "rho": rho,
        "overshoot": overshoot,
        "enlarge": enlarge,
        "window": window,
    }
    if method is None:
        method = problem._defaults.get("method", DEFAULT_METHOD)
    if method == problem._defaults.get("method"):
        options |= {k: problem._defaults[k] for k in ("epsilon", "window") if options[k] is None}
    settings = settings_for(method, **options)
    problem._need_costs()
    registry.check(method, problem._outline(), settings)
    current = None if against is None else _read_allocation(problem, against)
    readings = problem._readings | ({"against": current[1]} if current else {})

    with engine_for(seed, threads, memory, scheduler, quiet) as engine:
        tell_readings(engine, *readings.values())
        instance = problem._instance(engine)
        choice, score = registry.solve(method, instance, engine, settings)
        used = {name: getattr(settings, name) for name in OPTIONS[method]}
        changed = {k: v for k, v in used.items() if v != getattr(Settings, k)}
        record = record_of(
            score,
            method=method,
            seed=engine.seed,
            parameters=problem._terms() | used | {"memory": memory},
            readings=readings,
            command=_call("plan(problem", method=method, **changed, seed=seed, memory=memory),
            details=choice.details,
            notes=choice.notes + problem._not_for_hire(),
        )
        if current:
            record["against"] = _in_use(problem, *current, engine, settings)
    return Plan(record, allocation_of(instance, score))


def evaluate(
    problem: Problem,
    allocation: Plan | Table,
    *,
    against: Plan | Table = None,
    by: Literal["auto", "reverse", "forward"] = "auto",
    draws: int | None = None,
    effort: float | None = None,
    delta: float | None = None,
    seed: int = 0,
    threads: int | None = None,
    memory: int | str | None = None,
    scheduler: Any = None,
    quiet: bool = False,
) -> Plan:
    """Score anyone's allocation. One that breaks a budget or a rule is scored, with a note.

    Args:
        allocation: A table `advertiser, user`, `{advertiser: users}` or a `Plan`.
        against: The allocation in use, to score beside it.
        by: Reverse-reachable sets, forward cascades, or whichever is quicker.
        draws: How many sets or cascades to draw; by default, as many as `effort` asks for.
        effort: Sample this many times as much, for narrower intervals.
        delta: The chance that a stated bound is wrong (δ).
    """
    check_problem(problem, "evaluate")
    settings = checked_scoring(by, draws, effort, delta)
    seeds, reading = _read_allocation(problem, allocation)
    current = None if against is None else _read_allocation(problem, against)
    readings = problem._readings | {"allocation": reading}
    readings |= {"against": current[1]} if current else {}
    with engine_for(seed, threads, memory, scheduler, quiet) as engine:
        tell_readings(engine, *readings.values())
        result = _evaluated(problem, seeds, readings, engine, settings, by, draws)
        if current:
            result._record["against"] = _in_use(problem, *current, engine, settings, by, draws)
    return result


def checked_scoring(by: str, draws: int | None, effort: Any, delta: Any) -> Settings:
    if by not in _WAYS:
        raise InputError(f"--by is {by!r}. Give one of {', '.join(_WAYS)}.")
    if draws is not None:
        whole_number(draws, "--draws", 2, MOST_DRAWS)
        if effort is not None:
            raise InputError("--draws and --effort both set the sample's size. Give one of them.")
    return checked_settings(effort=effort, delta=delta)


def _read_allocation(problem: Problem, source: Plan | Table) -> tuple[list[Users], Reading]:
    seeds, reading = campaign.read_allocation(
        source.allocation if isinstance(source, Plan) else source,
        problem.network,
        problem.advertisers,
        problem._spelling,
    )
    for ad, users, prices in zip(problem.advertisers, seeds, problem._table or (), strict=False):
        problem._check_priced(ad, users, prices, f"{reading.name} lists")
    return seeds, reading


def _in_use(problem: Problem, seeds: list[Users], reading: Reading, *scoring: Any) -> Record:
    return _evaluated(problem, seeds, problem._readings | {"allocation": reading}, *scoring)._record


def _evaluated(
    problem: Problem,
    seeds: list[Users],
    readings: dict[str, Reading],
    engine: "Engine",
    settings: Settings,
    by: Any = "auto",
    draws: int | None = None,
) -> Plan:
    from revmax.estimation.scoring import score

    instance = problem._free_instance(engine)
    delta = settings.delta or DEFAULT_DELTA
    scored = score(instance, seeds, engine, delta, by=by, samples=draws, effort=settings.effort)
    options = {
        "by": by,
        "draws": draws,
        "delta": delta,
        "effort": None if draws else settings.effort,
    }
    notes = problem._breaches(seeds)
    if not problem._has_costs:
        notes.append("No --costs were given, so the seeds count as free.")
    record = record_of(
        scored,
        method=None,
        seed=engine.seed,
        parameters=problem._terms() | options,
        readings=readings,
        command=_call("evaluate(problem, allocation", **options, seed=engine.seed),
        notes=notes,
    )
    return Plan(record, allocation_of(instance, scored))


def _call(opening: str, **keywords: object) -> str:
    """The Python call that repeats a run."""
    spelled = "".join(f", {key}={value!r}" for key, value in keywords.items() if value is not None)
    return f"revmax.{opening}{spelled})"
