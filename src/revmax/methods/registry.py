"""The methods by name, and the controls that each can keep."""

from dataclasses import replace
from importlib import import_module

from revmax.core.choice import DEFAULT_DELTA, Choice, Settings
from revmax.core.errors import InputError
from revmax.core.results import Score
from revmax.estimation.scoring import score
from revmax.problem.instance import Instance
from revmax.sampling.engine import Engine

_RMA = ("rma", "rma-one-batch")
_CALIBRATING = ("cs-greedy", "ca-greedy", "degree", "pagerank", "random")
METHODS = ("calibrated", *_RMA, "ti-csrm", "ti-carm", *_CALIBRATING)


def check(method: str, instance: Instance, settings: Settings) -> None:
    """Refuse, before any long work, what this method can't do."""
    asked = instance.controls()
    if asked and method != "calibrated":
        raise InputError(
            f"The method {method} can't keep {' or '.join(asked)}. "
            "Use the default method, calibrated, or leave that out."
        )
    if settings.epsilon is not None and method in ("calibrated", *_RMA):
        import_module("revmax.methods.rma.terms").resolve(instance, settings)


def choose(method: str, instance: Instance, engine: Engine, settings: Settings) -> Choice:
    """The method's seeds, not yet scored."""
    check(method, instance, settings)
    package = "calibrated" if method == "calibrated" else "rma" if method in _RMA else "baselines"
    function = getattr(import_module(f"revmax.methods.{package}"), method.replace("-", "_"))
    return function(instance, engine, settings)


def solve(
    method: str, instance: Instance, engine: Engine, settings: Settings
) -> tuple[Choice, Score]:
    """The method's seeds, and their score on independent samples."""
    delta = settings.delta or DEFAULT_DELTA
    if method == "calibrated":
        check(method, instance, settings)
        return import_module("revmax.methods.calibrated").solve(instance, engine, settings)
    # A method that proves its budgets shares δ with the score, which then relies on that proof.
    proves = method in _CALIBRATING
    part = delta / 2 if proves else delta
    choice = choose(method, instance, engine, replace(settings, delta=part) if proves else settings)
    scored = score(
        instance, choice.seeds, engine, part, effort=settings.effort, within_budget=proves
    )
    return choice, replace(scored, confidence=1 - delta).with_limits(choice.limits)
