"""What dasksir raises and warns, and the helpers that word it."""

from collections.abc import Iterable
from importlib import import_module
from itertools import islice
from numbers import Integral
from types import ModuleType


class InputError(ValueError):
    """The data or the options cannot be used; the message says where and why."""


class UnavailableError(InputError, AttributeError):
    """The model lacks this attribute, so `hasattr` is false; the message says how to get it."""


class DasksirWarning(UserWarning):
    """The run went on, but the result needs a second look."""


class RunError(RuntimeError):
    """The machine or the cluster failed, in a way that the message explains."""


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs the package {module}, from dasksir's '{extra}' extra: "
            f'run pip install ".[{extra}]" in the dasksir checkout'
        ) from error


def examples(values: Iterable[object], limit: int = 4) -> str:
    """The first few values, quoted, for a message."""
    first = list(islice(values, limit + 1))
    return ", ".join(repr(str(v)) for v in first[:limit]) + (", ..." if len(first) > limit else "")


def choices(values: Iterable[object]) -> str:
    """Like `examples`, with enough of them to pick from."""
    return examples(values, limit=20)


def check_count(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
