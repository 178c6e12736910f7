"""Strategies from users' own files."""

import hashlib
import inspect
import sys
import traceback
import types
from functools import cache
from pathlib import Path
from typing import Any

from bt_robust.errors import SettingError
from bt_robust.rebalancing.plan import Plan
from bt_robust.rebalancing.policies.outside import as_policy
from bt_robust.rebalancing.policy import is_policy
from bt_robust.sources import MODULE_PREFIX
from bt_robust.validate import listing


def read_source(path: Path) -> bytes:
    """A strategy file's content."""
    try:
        return path.read_bytes()
    except OSError as error:
        raise SettingError(f"the strategy file {path} cannot be read: {error.strerror}") from None


@cache
def strategy_in(path: str, source: bytes, name: str) -> Any:
    """The Backtrader class, plan, policy or model of this name. A worker may lack the file."""
    module = _module(path, source)
    found = vars(module).get(name)
    if is_class(found) or isinstance(found, Plan) or is_policy(found):
        return found
    if isinstance(found, type) and callable(getattr(found, "weights", None)):
        return found()
    if is_policy(policy := as_policy(found)):
        return policy
    classes = {key: value for key, value in vars(module).items() if is_class(value)}
    own = [key for key, value in classes.items() if value.__module__ == module.__name__]
    raise SettingError(
        f"{path} has no Backtrader strategy named {name!r}; it has {listing(own) or 'none'}"
    )


def digest_of(source: bytes) -> str:
    return hashlib.sha256(source).hexdigest()


def is_class(value: object) -> bool:
    """Whether this is a Backtrader strategy class. None can exist before Backtrader is imported."""
    backtrader = sys.modules.get("backtrader")
    return (
        backtrader is not None
        and isinstance(value, type)
        and issubclass(value, backtrader.Strategy)
    )


@cache
def _module(path: str, source: bytes) -> types.ModuleType:
    module = types.ModuleType(MODULE_PREFIX + digest_of(path.encode() + source))
    module.__file__ = path
    sys.modules[module.__name__] = module  # Backtrader's metaclass looks a class's module up
    if (folder := str(Path(path).parent)) not in sys.path:
        sys.path.append(folder)  # so that it can import the files beside it, as a script can
    try:
        exec(compile(source, path, "exec"), vars(module))
    except Exception as error:
        raise SettingError(f"{path} cannot be loaded: {describe(error)}") from error
    return module


def blame(error: BaseException) -> str | None:
    """The file and line of a user's strategy that an error passed through last, if any."""
    places = [
        f"{frame.f_code.co_filename}, line {line}"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "").startswith(MODULE_PREFIX)
    ]
    return places[-1] if places else None


def describe(error: BaseException) -> str:
    """An error in one line, with its place in a user's strategy where it has one."""
    place = blame(error)
    return f"{type(error).__name__}: {error}" + (f" ({place})" if place else "")


def code_digest(strategy: type) -> str | None:
    """A digest of a user's class: its file, and the loaded modules from that file's folder.

    None if it has no file of its own, so that a change to it could not be noticed.
    """
    if "<locals>" in strategy.__qualname__:
        return None
    files: set[Path] = set()
    for base in strategy.__mro__[:-1]:
        if base.__module__.partition(".")[0] not in ("backtrader", "bt_robust"):
            try:
                files.add(Path(inspect.getfile(base)).resolve())
            except (TypeError, OSError):
                return None
    folders = {file.parent for file in files}
    for module in list(sys.modules.values()):
        name = getattr(module, "__dict__", {}).get("__file__")
        if isinstance(name, str) and "-packages" not in name and folders & {*Path(name).parents}:
            files.add(Path(name))
    try:
        return digest_of(b"".join(file.read_bytes() for file in sorted(files)))
    except OSError:
        return None
