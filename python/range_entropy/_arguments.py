"""Checks plain arguments, so that a mistake gets an error that names the argument."""

from __future__ import annotations

import numbers
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias, TypeVar

T = TypeVar("T")
Path: TypeAlias = "str | os.PathLike[str]"

# The engine counts in 64 bits.
MAX_COUNT = 2**63 - 1


def wrong_type(argument: str, wanted: str, given: object) -> TypeError:
    return TypeError(f"{argument} must be {wanted}, not {type(given).__name__}")


def text(argument: str, given: object) -> str:
    if not isinstance(given, str):
        raise wrong_type(argument, "a string", given)
    return given


def column(argument: str, given: object) -> str:
    """Read the name of a column, which in pandas may be a number."""
    return str(given) if isinstance(given, numbers.Integral) else text(argument, given)


def number(argument: str, given: object) -> float:
    if not isinstance(given, numbers.Real):
        raise wrong_type(argument, "a number", given)
    return float(given)


def count(argument: str, given: object) -> int:
    if not isinstance(given, numbers.Integral) or isinstance(given, bool):
        raise wrong_type(argument, "a whole number", given)
    if not 1 <= int(given) <= MAX_COUNT:
        raise ValueError(f"{argument} is {given}: use a whole number from 1 to 2**63 - 1")
    return int(given)


def path(argument: str, given: object) -> str:
    if not isinstance(given, str | os.PathLike):
        raise wrong_type(argument, "a path", given)
    return os.path.expanduser(os.fsdecode(given))


def optional(check: Callable[[str, object], T], argument: str, given: object) -> T | None:
    return None if given is None else check(argument, given)


def one_or_more(check: Callable[[str, object], T], argument: str, given: object) -> list[T]:
    """Read an argument that may be one value, or a list of them."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [check(argument, given)]
    return [check(f"each of {argument}", each) for each in given]


def file_options(given: Mapping[str, Any] | None) -> list[tuple[str, str]]:
    """Read the options of a file's format, as `OPTIONS (...)` has them in SQL."""
    if given is None:
        return []
    if not isinstance(given, Mapping):
        raise wrong_type("options", "a dict", given)
    return [
        (
            text("each key of options", key),
            str(value).lower() if isinstance(value, bool) else str(value),
        )
        for key, value in given.items()
    ]
