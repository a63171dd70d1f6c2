"""The verb `plan`."""

from revmax.api.evaluate import in_use, read_allocation
from revmax.api.plans import Plan
from revmax.api.problem import Problem, campaign_of, config_of
from revmax.api.records import (
    add_ranges,
    add_relations,
    allocation_of,
    call_of,
    record_of,
    second_wave_of,
    sensitivity_of,
)
from revmax.api.running import engine_for, tell_readings
from revmax.api.waves import Tables, Wave, allows_waves, check_wave, read_past
from revmax.core.reading import TableLike
from revmax.core.settings import DEFAULT_DELTA, Settings
from revmax.estimation.ledger import Ledger
from revmax.methods.options import settings_for
from revmax.methods.registry import DEFAULT_METHOD, METHODS


def plan(
    problem: Problem,
    method: str | None = None,
    *,
    against: TableLike = None,
    hired: Tables = None,
    observed: Tables = None,
    share: float = 1.0,
    rescale: bool = False,
    effort: float | None = None,
    gap: float | None = None,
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
    scheduler: object = None,
    quiet: bool = False,
) -> Plan:
    """Choose each advertiser's seeds, and score them on an independent sample.

    Args:
        method: `calibrated` (the default), `rma`, `rma-one-batch`, `ti-csrm`, `ti-carm`,
            `cs-greedy`, `ca-greedy`, `degree`, `pagerank` or `random`.
        against: The allocation in use, to score beside the plan.
        hired: The seeds of earlier waves: a table `advertiser, user` or `Plan`, or a list of such.
        observed: The engagements so far, likewise. `simulate` gives such a table.
        share: Plan this share of what is left of each budget.
        rescale: First fit one factor on all probabilities to what was observed.
        effort: Sample this many times as much, for a tighter margin and bound.
        gap: In place of `effort`, work until the certified share is at least 1 − gap.
        delta: The chance that a stated bound is wrong (δ).
        epsilon, tau, rho: The paper's ε, τ and ϱ.
        overshoot: Let `rma` spend up to 1 + ϱ times each budget.
        enlarge: Let `rma` enlarge a sample that misled it.
        window: How many users of largest gain `ti-csrm` picks among.

    An option that the method doesn't use is refused.
    """
    from revmax.estimation.pricing import campaign_prices
    from revmax.methods import solving

    campaign = campaign_of(problem, "plan")
    options: dict[str, object] = {
        "effort": effort,
        "gap": gap,
        "delta": delta,
        "epsilon": epsilon,
        "tau": tau,
        "rho": rho,
        "overshoot": overshoot,
        "enlarge": enlarge,
        "window": window,
    }
    config = config_of(problem)
    if method is None:
        method = config.method if config else DEFAULT_METHOD
    if config and method == config.method:
        options |= {k: getattr(config, k) for k in ("epsilon", "window") if options[k] is None}
    settings = settings_for(method, **options)
    check_wave(hired, observed, share, rescale)
    campaign.need_costs()
    solving.check(method, campaign.instance(campaign.listed_prices()), settings)
    current = None if against is None else read_allocation(campaign, against)
    past, readings = read_past(campaign, hired, observed)
    readings = campaign.readings | readings | ({"against": current[1]} if current else {})

    with engine_for(seed, threads, memory, scheduler, quiet) as engine:
        tell_readings(engine, *readings.values())
        wave = Wave(past, share, rescale, engine)
        campaign, engine = wave.campaign, wave.engine
        ledger = Ledger("plan", settings.delta or DEFAULT_DELTA)
        with wave.explaining_limits():
            instance = campaign.instance(campaign_prices(campaign, engine))
            choice, score = solving.solve(method, instance, engine, settings, ledger)
        used = {name: getattr(settings, name) for name in METHODS[method].options}
        changed = {k: v for k, v in used.items() if v != getattr(Settings, k)}
        if settings.gap is not None:
            used["effort"] = None
        record = record_of(
            score,
            method=method,
            seed=engine.seed,
            delta=ledger.delta,
            parameters=campaign.terms() | used | {"memory": memory},
            readings=readings,
            command=call_of("plan(problem", method=method, **changed, seed=seed, memory=memory),
            details=choice.details,
            notes=campaign.skipped_bans() + choice.notes + campaign.not_for_hire(),
        )
        if current:
            record["against"] = in_use(campaign, *current, engine, settings)
        add_relations(record, instance, score, engine, settings.effort)
        record["sensitivity"] = sensitivity_of(instance, score, engine, settings.effort)
        add_ranges(record, instance, score, engine)
        wave.add_to(record)
        if share == 1 and allows_waves(campaign):
            record["second_wave"] = second_wave_of(score, engine)
    return Plan(record, allocation_of(instance, score))
