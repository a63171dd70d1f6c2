"""Which options each method uses. One that it doesn't use is refused, never ignored."""

from numbers import Real
from typing import Any

from revmax.core.choice import Settings
from revmax.core.errors import InputError
from revmax.core.numbers import whole_number
from revmax.core.wording import hint

DEFAULT_METHOD = "calibrated"

_SCORING = ("effort", "delta")
_PAPER = (*_SCORING, "epsilon", "tau", "rho")
OPTIONS: dict[str, tuple[str, ...]] = {
    "calibrated": _PAPER,  # it falls back on rma
    "rma": (*_PAPER, "overshoot", "enlarge"),
    "rma-one-batch": (*_PAPER, "overshoot"),
    "ti-csrm": (*_SCORING, "epsilon", "window"),
    "ti-carm": (*_SCORING, "epsilon"),
    "cs-greedy": _SCORING,
    "ca-greedy": _SCORING,
    "degree": _SCORING,
    "pagerank": _SCORING,
    "random": _SCORING,
}
_RANGES = {"epsilon": (0, 1), "delta": (1e-15, 1), "tau": (0, 1), "rho": (0, 1), "effort": (0, 1e4)}
_SWITCHES = {"overshoot": False, "enlarge": True}


def settings_for(method: str, **options: Any) -> Settings:
    """The settings from the options that were given; None stands for one that wasn't."""
    if method not in OPTIONS:
        guess = hint(str(method), list(OPTIONS))
        raise InputError(f"There is no method {method!r}.{guess} Give one of {', '.join(OPTIONS)}.")
    given = {
        name: value
        for name, value in options.items()
        if value is not None and value != _SWITCHES.get(name)
    }
    for name in given:
        if name not in OPTIONS[method]:
            users = ", ".join(other for other, names in OPTIONS.items() if name in names)
            flag = "no-enlarge" if name == "enlarge" else name
            raise InputError(
                f"The method {method} has no use for --{flag}. "
                f"Leave it out, or give a --method that has: {users}."
            )
    return checked_settings(**given)


def checked_settings(**options: Any) -> Settings:
    return Settings(**{k: _checked(k, value) for k, value in options.items() if value is not None})


def _checked(name: str, value: Any) -> Any:
    if name in _SWITCHES:
        return bool(value)
    if name == "window":
        return whole_number(value, "--window", 1)
    low, high = _RANGES[name]
    if not (isinstance(value, Real) and low < float(value) < high):
        raise InputError(f"--{name} is {value!r}. Give a number above {low:g} and below {high:g}.")
    return float(value)
