"""Checks of single fields, whose errors name the field and the fix."""

import math
import numbers
from collections.abc import Mapping, Sized
from itertools import islice
from typing import Any

from tac_agents.common.arguments import plain
from tac_agents.common.errors import InputError


def listed(field: str, given: Any, least: int, most: int) -> list[Any]:
    try:
        if isinstance(given, str | bytes | Mapping | set | frozenset):
            raise TypeError
        items = iter(given)
    except TypeError:
        raise InputError(f"{field}: {brief(given)} is not a list. Write one, in [ ].") from None
    taken = list(islice(items, most + 1))
    if not least <= len(taken) <= most:
        found = f"{len(given):,}" if isinstance(given, Sized) else "too many" if taken else "0"
        raise InputError(f"{field}: there are {found}. Give from {least} to {most:,}.")
    return taken


def real_number(field: str, value: Any, least: float, most: float) -> float:
    """The value as a float, or an error that names the field."""
    value = _number(field, value)
    if not least <= value <= most:
        raise InputError(f"{field}: {brief(value)} is out of range. Give {least:g} to {most:g}.")
    return float(value)


def whole_number(field: str, value: Any, least: int, most: int) -> int:
    """The value as an int (10000.0 will do), or an error that names the field."""
    value = _number(field, value)
    if not least <= value <= most:
        raise InputError(f"{field}: {brief(value)} is out of range. Give {least:,} to {most:,}.")
    if value != int(value):
        raise InputError(f"{field}: {value} is not a whole number.")
    return int(value)


def _number(field: str, value: Any) -> Any:
    if type(value) is not int and type(value) is not float:
        value = plain(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        fix = "Write one."
        if isinstance(value, str):
            fix = "Write one, without quotes."
        elif isinstance(value, list | tuple):
            fix = "Write a single one, without brackets."
            if field.endswith("probability"):
                fix += " For a chance at each team size, write chances = [...] instead."
        raise InputError(f"{field}: {brief(value)} is not a number. {fix}")
    if not isinstance(value, numbers.Integral) and math.isnan(value):
        raise InputError(f"{field}: NaN is not a number. Write one.")
    return value


def brief(value: object) -> str:
    try:
        text = repr(value) if isinstance(value, str) else str(value)
    except ValueError:  # Python refuses to print an integer of thousands of digits.
        return "a huge number"
    return text if len(text) <= 40 else text[:37] + "..."
