"""What a caller passes to the API: made plain, or refused with an `InputError`."""

import functools
import inspect
import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar, cast

from tac_agents.common.errors import InputError, suggest
from tac_agents.common.plugins import search_path_restored

F = TypeVar("F", bound=Callable[..., Any])


class CallError(InputError, TypeError):
    """Still a `TypeError`, as Python would have raised."""


def public(thing: F) -> F:
    """For a function or class of the API: explain a call that does not fit, and leave no trace."""
    if isinstance(thing, type):
        kind: Any = thing
        kind.__init__ = _explained(kind.__init__, kind.__name__)
        return cast(F, kind)
    explained = _explained(thing, thing.__name__)

    @functools.wraps(thing)
    def call(*arguments: Any, **keywords: Any) -> Any:
        with search_path_restored():
            return explained(*arguments, **keywords)

    return cast(F, call)


def _explained(function: Callable[..., Any], name: str) -> Callable[..., Any]:
    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        try:
            return function(*arguments, **keywords)
        except TypeError as error:
            if error.__traceback__ is None or error.__traceback__.tb_next is not None:
                raise  # From within the function.
            known = [each for each in inspect.signature(function).parameters if each != "self"]
            found = f"{name}() {str(error).partition('() ')[2]}."
            if "unexpected keyword" in found:
                unknown = next(each for each in keywords if each not in known)
                found = f"{name}() has no argument '{unknown}'. {suggest(unknown, known)}"
            elif "positional" in found:
                found += " Give the others by name."
            raise CallError(found) from None

    return call


def plain(value: Any) -> Any:
    """numpy's scalars and arrays as Python's own, within lists and mappings too."""
    if isinstance(value, type):
        return value
    if hasattr(value, "dtype") and hasattr(value, "tolist"):
        if getattr(value, "shape", None) == () and getattr(value.dtype, "kind", "") == "f":
            return float(str(value))  # So that float32(0.7) is 0.7.
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {plain(key): plain(each) for key, each in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(plain, value))
    return str.__str__(value) if isinstance(value, str) else value


def only_element(value: Any) -> Any:
    """The element of an array or tensor that has just one, from any library. Else the value."""
    if isinstance(value, int | float | type):
        return value
    if math.prod(getattr(value, "shape", None) or ()) != 1:
        return value
    for method in ("item", "tolist", "numpy", "__array__"):
        if callable(convert := getattr(value, method, None)):
            element = plain(convert())
            while type(element) is list and len(element) == 1:
                element = element[0]
            return element
    return value


def as_text(name: str, value: Any) -> str:
    if not isinstance(text := plain(value), str):
        raise InputError(f"{name}: give text, not {type(value).__name__}.")
    return text


def as_flag(name: str, value: Any) -> bool:
    flag = plain(value)
    if not isinstance(flag, int | None):
        raise InputError(f"{name}: give True or False, not {type(value).__name__}.")
    return bool(flag)


def as_path(name: str, value: Any) -> Path:
    if not isinstance(given := plain(value), str | bytes | os.PathLike):
        raise InputError(f"{name}: give a path, not {type(value).__name__}.")
    if "\0" in (text := os.fsdecode(given)):
        raise InputError(f"{name}: a path cannot hold a null character. Remove it.")
    return Path(text)
