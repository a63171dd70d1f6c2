"""Plans for related ads and their three promises, against brute force on tiny graphs."""

from dataclasses import replace

import numpy as np
import pytest
from exact import in_model, random_instance
from exact_markets import ExactMarket, keeps_rules, related

from revmax.core.settings import Settings
from revmax.estimation.ledger import Ledger
from revmax.methods import solving
from revmax.sampling.engine import Engine

RIVALS, PARTNERS = [[1, 0], [0, 1]], [[1, 3], [2, 1]]


def planned(instance, seed=0, delta=0.001, **options):
    with Engine(seed, threads=1) as engine:
        settings = Settings(**{"effort": 0.02} | options)
        return solving.solve("calibrated", instance, engine, settings, Ledger("test", delta))


def tiny(seed, h=2, **controls):
    instance = random_instance(seed, n=5, m=8, h=h, **controls)
    ads = tuple(replace(ad, budget=0.8 * ad.budget) for ad in instance.advertisers)
    return replace(instance, advertisers=ads)


CASES = {
    "exclusive": related(tiny(1), RIVALS),
    "exclusive, alike": related(tiny(2, topics=1), RIVALS),
    "weaker, one way": related(tiny(3), [[1, 0.4], [1, 1]]),
    "complements": related(tiny(4), PARTNERS),
    "a rival and a complement": related(tiny(5), [[1, 0], [4, 1]]),
    "beside an unrelated ad": related(tiny(6, h=3, topics=1), RIVALS),
    "steps": related(in_model(tiny(7), steps=1), PARTNERS),
    "acceptance": related(
        in_model(tiny(8, topics=1), acceptance=np.array([1, 0.5, 1, 0.7, 1])), RIVALS
    ),
    "rules and caps": related(tiny(9, topics=1, required=[[2], []], max_seeds=[2, 1]), RIVALS),
    "audience": related(tiny(10, audiences=[np.linspace(0, 1, 5), None]), [[1, 2], [0.5, 1]]),
    "overrun risk": related(tiny(11, overrun_risk=0.3), [[1, 2], [0.5, 1]]),
}


@pytest.mark.parametrize("name", CASES)
def test_a_plan_keeps_its_promises_and_comes_near_the_optimum(name):
    instance = CASES[name]
    exact, (choice, score) = ExactMarket(instance), planned(instance)
    (revenues, kept), best = exact.terms(choice.seeds), exact.optimum()
    assert keeps_rules(instance, choice.seeds)
    assert kept.all()
    assert (
        score.revenue_at_least - 1e-9
        <= revenues.sum()
        <= best + 1e-9
        <= score.optimum_at_most + 2e-9
    )
    assert score.revenue == pytest.approx(revenues.sum(), rel=0.02)
    assert revenues.sum() >= 0.9 * best
