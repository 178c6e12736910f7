"""Turning shorthands, such as ``turnover=0.2`` or ``max_idle=3``, into the parameters they set."""

import difflib
from collections.abc import Collection, Mapping
from dataclasses import is_dataclass, replace
from typing import Any

from bt_robust.errors import SettingError
from bt_robust.inputs.table import read_tables
from bt_robust.optimize import Constraint
from bt_robust.options import PARAMETERS, Option
from bt_robust.serialization import STORED, fields_of

NOT_GIVEN = "not given"
"""The default of a shorthand in Backtrader's ``params``, where every other value must count."""


def is_settable(name: str, parameters: Collection[str]) -> bool:
    """Whether a name is one of these parameters, a shorthand for one, or a path into one."""
    return name in parameters or _path(name)[0] in parameters


def shorthands_for(parameters: Collection[str]) -> list[str]:
    """The shorthands that set any of these parameters."""
    return [name for name in PARAMETERS if name not in parameters and _path(name)[0] in parameters]


def expanded(given: Mapping[str, Any], defaults: Mapping[str, Any], who: str) -> dict[str, Any]:
    """The parameters that ``given`` sets, for a strategy named ``who`` with these ``defaults``."""
    found = {name: value for name, value in given.items() if name in defaults}
    for name, value in given.items():
        if name in defaults:
            continue
        head, *path = _path(name)
        if head not in defaults:
            known = [*defaults, *(each for each, option in PARAMETERS.items() if option.adds)]
            near = [each for each in difflib.get_close_matches(name, known, 1) if each != name]
            hint = f"did you mean {near[0]}?" if near else f"it has {', '.join(defaults) or 'none'}"
            raise SettingError(f"{who} has no parameter {name!r}; {hint}")
        whole = found.get(head, defaults[head])
        if path:
            if name in PARAMETERS and whole is None:
                raise SettingError(f"{name} needs {head}")
            if not is_dataclass(whole):
                whole = read_tables({head: whole})[head]
            found[head] = with_field(whole, path, value, name)
        elif head != "constraints":
            found[head] = read_tables({name: value})[name]
        elif value is not None and (added := _constraint(PARAMETERS[name], given)) is not None:
            found[head] = (*([whole] if isinstance(whole, Constraint) else whole), added)
    return found


def with_field(whole: Any, path: list[str], value: Any, name: str) -> Any:
    """A copy of nested frozen values, with ``value`` at the end of ``path``."""
    if not path:
        return value
    if not is_dataclass(whole) or path[0] not in fields_of(whole):
        raise SettingError(f"{name} cannot be set: {type(whole).__name__} has no {path[0]}")
    inner = with_field(getattr(whole, path[0]), path[1:], value, name)
    return replace(whole, **{path[0]: inner})  # type: ignore[type-var]


def differs(value: Any, default: Any) -> bool:
    """Whether a value is another than its default. It may be a table, which ``!=`` cannot test."""
    return value is not default and (type(value) is not type(default) or value != default)


def _path(name: str) -> list[str]:
    return PARAMETERS[name].targets[0] if name in PARAMETERS else name.split(".")


def _constraint(option: Option, given: Mapping[str, Any]) -> Constraint | None:
    """What a shorthand adds. A table adds nothing if a limit on it is given too."""
    limits = [each.name for each in PARAMETERS.values() if each.needs == option.name]
    if any(given.get(name) is not None for name in limits):
        return None
    if not option.adds:
        raise SettingError(f"{option.name} needs a limit: {' or '.join(limits)}")
    kind, _, method = option.adds.partition(".")
    make = getattr(STORED[kind], method) if method else STORED[kind]
    if not option.needs:
        return make(given[option.name])
    if given.get(table := option.needs) is None:
        raise SettingError(f"{option.name} needs {table}. {PARAMETERS[table].help}")
    return make(read_tables({table: given[table]})[table], given[option.name])
