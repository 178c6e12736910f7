"""``--config``: a command's options in a TOML file."""

import difflib
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bt_robust import parsing
from bt_robust.errors import SettingError
from bt_robust.validate import listing


def defaults(path: Path, ctx: Any) -> tuple[dict[str, Any], list[str]]:
    """The running command's values by parameter, and the keys that only other commands have.

    Keys at the top go to any command that has them. Those in a table such as [compare] or
    [paper.init] are for that command alone, and come first.
    """
    command, table, found = ctx.find_root().command, _read(path), {}
    _check(path, command, table, "")
    own, unused = _keys(ctx.command), []
    for name in [*names_of(ctx), None]:
        for key, value in table.items():
            if _is_section(command, key, value):
                continue
            if (parameter := own.get(_plain(key))) is None:
                unused.append(key)
            else:
                found[parameter.name] = _as_typed(path, key, value, parameter)
        if name is not None:
            section = table.get(name)
            table, command = section if isinstance(section, dict) else {}, command.commands[name]
    return found, unused


def names_of(ctx: Any) -> list[str]:
    """Those of the running command, such as ["paper", "init"]."""
    return [] if ctx.parent is None else [*names_of(ctx.parent), ctx.info_name]


def command_line(ctx: Any) -> str:
    """The running command, with the options of any config file spelt out as flags."""
    words = ["bt-robust", *names_of(ctx)]
    for each in ctx.command.params:
        if each.name == "config_file" or not is_given(ctx, each.name):
            continue
        value = ctx.params[each.name]
        if isinstance(value, bool):
            words += (each.opts if value else each.secondary_opts)[:1]
            continue
        for item in value if isinstance(value, list | tuple) else [value]:
            text = str(item).removesuffix(".0") if isinstance(item, float) else str(item)
            words += [each.opts[0], text] if each.param_type_name == "option" else [text]
    return shlex.join(words)


def is_given(ctx: Any, name: str) -> bool:
    """Whether a flag or the file set this parameter."""
    return bool(ctx.get_parameter_source(name).name != "DEFAULT")


def _read(path: Path) -> dict[str, Any]:
    import tomllib

    try:
        return tomllib.loads(path.expanduser().read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise SettingError(f"the config file {path} cannot be read: {error.strerror}") from None
    except UnicodeDecodeError:
        raise SettingError(f"{path} is not in UTF-8, which TOML needs; save it as that") from None
    except tomllib.TOMLDecodeError as error:
        raise SettingError(
            f"{path} is no valid TOML: {error}. Text needs quotes, and a Windows path single ones"
        ) from None


def _plain(key: str) -> str:
    return key.lstrip("-").replace("-", "_").lower()


def _keys(command: Any) -> dict[str, Any]:
    """The parameters by each of their names: a flag, or an argument as the help shows it."""
    found: dict[str, Any] = {}
    for each in command.params:
        is_argument = each.param_type_name == "argument"
        names = [(each.metavar or each.name).strip("[].")] if is_argument else each.opts
        found |= {_plain(name): each for name in names}
    return {name: each for name, each in found.items() if name != "config"}


def _leaves(command: Any) -> Iterator[Any]:
    for each in getattr(command, "commands", {}).values():
        yield from _leaves(each)
    if not hasattr(command, "commands"):
        yield command


def _is_section(command: Any, key: str, value: Any) -> bool:
    return isinstance(value, dict) and key in getattr(command, "commands", ())


def _check(path: Path, command: Any, table: dict[str, Any], section: str) -> None:
    """Refuse a key that no command of its table has, and one that is there twice."""
    known = {key: each.name for leaf in _leaves(command) for key, each in _keys(leaf).items()}
    where = f"{path}, [{section}]" if section else str(path)
    seen: dict[str, str] = {}
    for key, value in table.items():
        if _is_section(command, key, value):
            _check(path, command.commands[key], value, f"{section}.{key}".lstrip("."))
        elif (name := known.get(_plain(key))) is None:
            near = difflib.get_close_matches(
                _plain(key), [*known, *getattr(command, "commands", ())], 1
            )
            hint = f"did you mean {near[0]}?" if near else "--help lists them"
            if _plain(key).removeprefix("no_") in known:
                hint = f"write {key[3:]} = false"
            raise SettingError(f"{where}: there is no option {key}; {hint}")
        elif seen.setdefault(name, key) != key:
            raise SettingError(f"{where}: {listing([seen[name], key])} are one option; keep one")


def _as_typed(path: Path, key: str, value: Any, parameter: Any) -> Any:
    """A value as it would be typed, so that it is checked as a flag's is."""
    if getattr(parameter, "is_flag", False):
        if not isinstance(value, bool):
            raise SettingError(f"{path}: {key} takes true or false, not {value!r}")
        return value
    if not (parameter.multiple or parameter.nargs == -1):
        text = _text(value)
        if (
            isinstance(value, list)
            and parameter.name in parsing.AMOUNTS
            and parsing.ungrouped(text) != text
        ):
            raise SettingError(f"{path}: {key} takes one number, not the list {value}")
        return text
    if isinstance(value, dict):
        return [_text({name: each}) for name, each in value.items()]
    return [_text(each) for each in (value if isinstance(value, list) else [value])]


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return ",".join(f"{name}={_text(each)}" for name, each in value.items())
    if isinstance(value, list):
        # An item's own thousands separators must not split it.
        return ",".join(parsing.ungrouped(_text(each)) for each in value)
    return str(value).lower() if isinstance(value, bool) else str(value)
