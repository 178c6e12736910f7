"""Everything that inspects a user's Backtrader class.

That is: which parameters are its own, whether it can run without Cerebro, running it so, and
rebuilding it in a worker.
"""

import difflib
import inspect
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from functools import cache
from itertools import takewhile
from types import CodeType
from typing import Any, NoReturn

import backtrader as bt
import cloudpickle

from bt_robust.errors import NeedsCerebro, SettingError
from bt_robust.options import OPTIONS, PARAMETERS, RESERVED
from bt_robust.rebalancing.portfolio import Portfolio
from bt_robust.rebalancing.shorthands import NOT_GIVEN, differs, expanded
from bt_robust.rebalancing.snapshot import Snapshot
from bt_robust.sources import MODULE_PREFIX
from bt_robust.trading.feeds.tape import FeedTape
from bt_robust.trading.internals import bt_classes


class Hooks:
    """A running strategy's ``target_weights``, as a :class:`Policy`."""

    def __init__(self, strategy: Any) -> None:
        self.strategy, policy = strategy, strategy._built_in_policy()
        overridden = any("is_due" in vars(kind) for kind in _users_classes(type(strategy)))
        self.is_due = strategy.is_due if overridden else getattr(policy, "is_due", None)
        if hasattr(policy, "followed_on"):
            self.followed_on = policy.followed_on

    @property
    def estimates_risk(self) -> bool:
        return bool(self.strategy.estimates_risk)

    def weights(self, snapshot: Snapshot) -> Any:
        self.strategy.snapshot = snapshot
        return self.strategy.target_weights(snapshot)

    def optimizer_for(self, snapshot: Snapshot) -> Any:
        if hasattr(type(self.strategy), "_optimizer_in_use"):
            return self.strategy._optimizer_in_use(snapshot)
        find = getattr(self.strategy._built_in_policy(), "optimizer_for", None)
        return find and find(snapshot)


@cache
def own_params(kind: Any) -> frozenset[str]:
    """The parameters of a class that do not have the built-in meaning of their names.

    The class may list them in ``own_params``. Otherwise a name that is not ``RESERVED`` is its own
    if it declares and reads it, or if it declares it and the name is a shorthand.
    """
    every, built_in = bt_classes.defaults_of(kind), _built_in_params(kind)
    listed = getattr(kind, "own_params", None) if built_in else None
    if isinstance(listed, str) or not {*(listed or ())} <= every.keys():
        raise SettingError(f"{kind.__name__}.own_params must list its parameters, not {listed!r}")
    # A list speaks for its class and that class's bases, and not for the classes derived from it.
    classes = _users_classes(kind)
    unlisted = list(takewhile(lambda base: vars(base).get("own_params") is None, classes))
    found = {*(listed or ()), *(every.keys() - built_in)}
    for name in every.keys() & built_in & PARAMETERS.keys() - RESERVED:
        if PARAMETERS[name].is_shorthand:
            is_own = _declares(unlisted, name)
        else:
            is_own = _declares(classes, name) and _reads(unlisted, name)
        if is_own:
            found.add(name)
    return frozenset(found)


def own_param_warnings(strategy: Any) -> Iterator[str]:
    """A warning for each built-in parameter that a class has switched off without saying so."""
    kind, classes = strategy.__class__, _users_classes(type(strategy))
    for name in sorted((own_params(kind) & _built_in_params(kind)) - set(kind.own_params or ())):
        reads = _reads(classes, name)
        if getattr(strategy.p, name) is not None and not (reads and PARAMETERS[name].is_shorthand):
            yield (
                f"{kind.__name__} declares {'and reads ' if reads else ''}its own {name}, so the "
                f"built-in one is off; in the class, set own_params = () to turn it on, or "
                f'own_params = ("{name}",) to keep it off'
            )


def unknown_param_warning(kind: Any, name: str) -> str:
    """The warning of a keyword of ``addstrategy`` that the class does not take."""
    text = f"{kind.__name__} has no parameter {name}, so it was ignored"
    if name in OPTIONS and name not in PARAMETERS:
        return f"{text}; it is a setting of the account, so give it to the broker or to backtest()"
    near = difflib.get_close_matches(name, bt_classes.defaults_of(kind), 1, 0.8)
    return f"{text}; did you mean {near[0]}?" if near else text


def parameters_of(kind: Any) -> dict[str, Any]:
    """A class's parameters with their defaults, without the built-in shorthands."""
    shorthands = {name for name, row in PARAMETERS.items() if row.is_shorthand} - own_params(kind)
    return {k: v for k, v in bt_classes.defaults_of(kind).items() if k not in shorthands}


def shorthand_defaults(kind: Any) -> dict[str, Any]:
    """The built-in shorthands to which a class gives defaults of its own."""
    own, every = parameters_of(kind), bt_classes.defaults_of(kind)
    return {k: v for k, v in every.items() if k not in own and differs(v, NOT_GIVEN)}


def expand_shorthands(strategy: Any) -> None:
    """Apply the shorthands among a strategy's parameters to the parameters that they set."""
    kind, p = type(strategy), strategy.p
    current = {name: getattr(p, name) for name in parameters_of(kind)}
    names = [name for name in bt_classes.defaults_of(kind) if name not in current]
    given = {name: getattr(p, name) for name in names if differs(getattr(p, name), NOT_GIVEN)}
    vars(p).update(expanded(given, current, kind.__name__))


def built_in_values(strategy: Any, holder: Any) -> dict[str, Any]:
    """A strategy's parameters for the fields of the dataclass ``holder``, but for its own."""
    names = [each.name for each in fields(holder) if each.name in OPTIONS] if holder else []
    own = own_params(strategy.__class__)
    return {name: getattr(strategy.p, name) for name in names if name not in own}


def is_stateless(kind: Any) -> bool:
    """Whether a class decides from its parameters and the snapshot alone.

    The built-in classes do, and so do those that say so. A subclass that adds methods must say so
    again, and one that only changes parameters need not.
    """
    for base in kind.__mro__ if hasattr(kind, "_built_in_policy") else ():
        if base.__module__.startswith("bt_robust.") or "stateless" in vars(base):
            return base.__module__.startswith("bt_robust.") or bool(vars(base)["stateless"])
        if any(inspect.isfunction(value) for value in vars(base).values()):
            break
    return False


def reads_observers(kind: Any) -> bool:
    """Whether a class's methods name Cerebro's standard observers."""
    return any(
        _reads(_users_classes(kind), name) for name in ("stats", "observers", "getobservers")
    )


@contextmanager
def running_alone(kind: Any, params: Mapping[str, Any], portfolio: Portfolio) -> Iterator[Any]:
    """A started strategy of class ``kind`` that trades ``portfolio``. It is stopped on leaving.

    Call its ``next`` on each bar. It has no feeds, broker, sizer or clock, and gets no
    notifications: if it asks for any of these, :class:`NeedsCerebro` is raised.
    """
    if not is_stateless(kind):
        raise NeedsCerebro("it is no RebalanceStrategy with stateless = True")
    _check_hooks(kind)
    if kind.packages or kind.frompackages or type(kind) is not type(bt.Strategy):
        raise NeedsCerebro("it has packages or a metaclass, which Backtrader sets up")
    strategy = bt_classes.bare_strategy(kind, params, _NoLines())
    strategy._managed_portfolio, strategy.tape = portfolio, portfolio.tape
    try:
        strategy.__init__()
        strategy.start()
        _check_hooks(strategy)
        yield strategy
        _check_hooks(strategy)
        strategy.stop()
        strategy._after_stop()
    except AttributeError as error:
        if error.obj is portfolio.tape and hasattr(FeedTape([]), str(error.name)):
            raise NeedsCerebro(f"it uses self.tape.{error.name}") from None
        raise


class _NoLines:
    """Stands for a strategy's ``lines``, where Backtrader looks for every missing attribute."""

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("__"):
            raise AttributeError(name)
        raise NeedsCerebro(f"it uses self.{name.lstrip('_')}")

    def _clock(self, *_: Any) -> NoReturn:
        raise NeedsCerebro("it uses Backtrader's clock, as in len(self)")

    __len__ = __getitem__ = __iter__ = _clock


def _check_hooks(strategy: Any) -> None:
    """Refuse a class or an instance that replaces a method which only Cerebro would call."""
    for owner in _users_classes(strategy) if isinstance(strategy, type) else [strategy]:
        if own := _hooks() & vars(owner).keys():
            raise NeedsCerebro(f"it defines {min(own)}")


@cache
def _hooks() -> set[str]:
    methods = {name for name, _ in inspect.getmembers(bt.Strategy, inspect.isfunction)}
    return (methods | {"place"}) - {"__init__", "__repr__", "__str__", "start", "stop"}


class ClassPickler(cloudpickle.Pickler):
    """Sends a notebook's Backtrader class as its declarations, for its metaclass to build again.

    cloudpickle alone would send ``params`` and ``lines`` by the names under which the metaclass
    filed them in Backtrader's modules, where a worker has none, or those of another class.
    """

    def reducer_override(self, value: Any) -> Any:
        if not isinstance(value, type) or _is_importable(value):
            return super().reducer_override(value)
        if (found := bt_classes.declarations_of(value)) is None:
            return super().reducer_override(value)
        declared, members = found
        # Methods follow the class, since they may refer to it.
        return type(value), (value.__name__, value.__bases__, declared), members, None, None, _fill


def _is_importable(kind: type) -> bool:
    name = kind.__module__
    if name == "__main__" or name.startswith(MODULE_PREFIX):
        return False
    return getattr(sys.modules.get(name), kind.__qualname__, None) is kind


def _fill(kind: type, members: dict[str, Any]) -> None:
    for name, member in members.items():
        setattr(kind, name, member)


def _built_in_params(kind: Any) -> set[str]:
    ours = next((base for base in kind.__mro__ if base.__module__.startswith("bt_robust.")), None)
    return set(bt_classes.defaults_of(ours)) if ours else set()


def _users_classes(kind: Any) -> list[type]:
    """A class that ``type(...)`` made names a Backtrader module that does not have it."""

    def is_library(base: type) -> bool:
        return base.__module__.startswith(("bt_robust.", "backtrader.")) and _is_importable(base)

    return [base for base in kind.__mro__[:-1] if not is_library(base)]


def _declares(classes: list[type], name: str) -> bool:
    return any(name in getattr(vars(base).get("params"), "__dict__", ()) for base in classes)


def _reads(classes: list[type], name: str) -> bool:
    members = (getattr(each, "fget", each) for base in classes for each in vars(base).values())
    return any(name in _names(each.__code__) for each in members if inspect.isfunction(each))


def _names(code: CodeType) -> Iterator[Any]:
    yield from code.co_names
    for constant in code.co_consts:
        yield from _names(constant) if isinstance(constant, CodeType) else [constant]
