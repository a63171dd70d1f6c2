"""Required users must fit their advertiser's budget, or the rules can't be met."""

from revmax.core.errors import InputError
from revmax.core.wording import listed, shown
from revmax.estimation.cutting import Cut, cut_orders
from revmax.estimation.ledger import Ledger
from revmax.estimation.pilot import SeedPilot
from revmax.problem.instance import Instance
from revmax.sampling.engine import Engine

_CLOSER_LOOK = 8  # times the work: a refusal is worth the wait
_PLAINLY = 1e-9  # the chance of a wrong refusal, which is no promise of a plan


def refuse_plain_excess(instance: Instance, engine: Engine) -> None:
    """Before the long work, refuse what a few cascades show to be far over a budget."""
    for ad, users in enumerate(instance.required):
        if len(users):
            pilot = SeedPilot(instance, ad, users, engine)
            sample = pilot.sampler.run(4 * pilot.sampler.pilot.count, f"required {ad}")
            spreads = pilot.spreads(sample, _PLAINLY, None)
            if spreads.at_least[-1] > pilot.allowances[-1] + 1e-9:
                spend = pilot.advertiser.cpe * spreads.mean[-1] + pilot.costs[-1]
                raise refusal(instance, ad, f"would spend about {spend:,.6g}, which is above")


def keep_required(
    instance: Instance, cuts: list[Cut], engine: Engine, ledger: Ledger, work: float
) -> list[Cut]:
    """Where a cut fell among the required users, test those alone on a much larger sample."""
    short = [
        len(cut.users) < len(users) for cut, users in zip(cuts, instance.required, strict=True)
    ]
    if not any(short):
        return cuts
    lists = [
        users if own else users[:0] for users, own in zip(instance.required, short, strict=True)
    ]
    again = cut_orders(instance, lists, engine, ledger, _CLOSER_LOOK * work).cuts
    for ad, cut in enumerate(again):
        if not cut.whole:
            risk = f"can't be shown to keep the overrun risk of {instance.overrun_risk} on"
            raise refusal(instance, ad, risk if cut.by_risk else "can't be shown to stay within")
    return [new if own else old for old, new, own in zip(cuts, again, short, strict=True)]


def refusal(instance: Instance, ad: int, fault: str) -> InputError:
    terms = instance.advertisers[ad]
    names = listed(instance.graph.users.gather(instance.required[ad]).to_list())
    return InputError(
        f"The users required for {shown(terms.name)} ({names}), with their engagements, {fault} "
        f"its budget of {terms.budget:,.10g}. Raise the budget, or require fewer users."
    )
