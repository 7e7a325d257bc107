"""`--config`: a TOML file whose keys are the flags of `dasksir fit`."""

from __future__ import annotations

import argparse
import tomllib
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from dasksir.errors import InputError
from dasksir.io.text.lines import lines_of

LOCAL = ("workers", "threads", "memory_limit")
CLUSTER_KINDS = (LOCAL, ("scheduler",), ("jobqueue",))


def with_config(flags: dict[str, Any], parser: argparse.ArgumentParser) -> dict[str, Any]:
    """The file's settings, overridden by the flags. Its paths are relative to the file."""
    if (path := flags.pop("config", None)) is None:
        return flags
    try:
        content = tomllib.loads("".join(lines_of(path)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from error
    actions = {(a.option_strings or [a.dest])[-1].removeprefix("--"): a for a in parser._actions}
    del actions["help"], actions["config"]
    settings = {}
    for key, value in content.items():
        name = key.replace("_", "-")
        if f"no-{name}" in actions and isinstance(value, bool):
            name, value = f"no-{name}", not value
        if name == "jobqueue" and isinstance(value, dict):
            settings[name] = value
        elif name in actions:
            settings[actions[name].dest] = _value(actions[name], value, path, key)
        else:
            close = get_close_matches(name, actions, 1)
            hint = f"did you mean {close[0]!r}?" if close else "keys are the flags of dasksir fit"
            raise InputError(f"{path}: unknown key {key!r}; {hint}")
    return _overridden(settings, flags)


def _overridden(settings: dict[str, Any], flags: dict[str, Any]) -> dict[str, Any]:
    """A flag for one kind of cluster also drops the file's settings for the other kinds."""
    for kind in CLUSTER_KINDS:
        if flags.keys() & set(kind):
            others = {key for other in CLUSTER_KINDS if other is not kind for key in other}
            settings = {key: value for key, value in settings.items() if key not in others}
    return settings | flags


def _value(action: argparse.Action, value: Any, path: Path, key: str) -> Any:
    problem = InputError(f"{path}: {key} cannot be {value!r}; see dasksir fit --help")
    is_switch = action.nargs == 0
    if is_switch != isinstance(value, bool) or isinstance(value, dict):
        raise problem
    if is_switch:
        return action.const if value else not action.const
    texts = [str(item) for item in (value if isinstance(value, list) else [value])]
    if action.dest == "data":
        return [
            text if "://" in text else str(path.parent / Path(text).expanduser()) for text in texts
        ]
    if isinstance(action, argparse._AppendAction):
        return [path.parent / Path(text).expanduser() for text in texts]
    try:
        parsed = action.type(",".join(texts)) if callable(action.type) else ",".join(texts)
    except ValueError as error:
        raise problem from error
    if action.choices and parsed not in action.choices:
        raise problem
    return path.parent / parsed.expanduser() if isinstance(parsed, Path) else parsed
