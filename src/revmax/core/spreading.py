"""The options on how ads spread, checked. They need no graph."""

import math
from contextlib import suppress
from numbers import Real

from revmax.core.errors import InputError
from revmax.core.numbers import whole_number
from revmax.core.wording import hint

MODELS = ("cascade", "threshold")


def check_spreading(model: object, steps: object, acceptance: object, relations: object) -> None:
    if not isinstance(model, str) or model not in MODELS:
        raise InputError(
            f"--model is {model!r}.{hint(str(model), MODELS)} Give cascade for the independent "
            "cascade, or threshold for the linear threshold model."
        )
    if relations is not None and model != "cascade":
        raise InputError(
            f"--relations can't go with --model {model}, since an effect changes the chance of a "
            "single contact. Use the default model, cascade, or leave --relations out."
        )
    if steps is not None:
        whole_number(steps, "--steps", 0)
    one_chance(acceptance)


def one_chance(acceptance: object) -> float | None:
    """The chance of all users, if `acceptance` is a number such as 0.7 or "70%", and no table."""
    chance = None
    if isinstance(acceptance, Real):
        chance = math.nan if isinstance(acceptance, bool) else float(acceptance)
    elif isinstance(acceptance, str):
        with suppress(ValueError):
            text = acceptance.strip()
            chance = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    if chance is not None and not 0 <= chance <= 1:
        raise InputError(
            f"--acceptance is {acceptance!r}. Give a chance from 0 to 1, such as 0.7, or a table."
        )
    return chance
