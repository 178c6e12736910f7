"""Running a rebalancing strategy's own code with no Cerebro, and noticing if it needs one."""

import inspect
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any, NoReturn

import backtrader as bt

from bt_robust.rebalancing.portfolio import Portfolio
from bt_robust.trading import internals
from bt_robust.trading.feeds.tape import FeedTape
from bt_robust.trading.rebalance import RebalanceStrategy


class NeedsCerebro(BaseException):
    """The strategy relies on Backtrader, in the way that the message says.

    It is no ``Exception``, so that no ``except`` in the strategy can hide it and trade on.
    """


@contextmanager
def running_alone(kind: Any, params: Mapping[str, Any], portfolio: Portfolio) -> Iterator[Any]:
    """A started strategy of class ``kind`` that trades ``portfolio``. It is stopped on leaving.

    Call its ``next`` on each bar. It has no feeds, broker, sizer or clock, and gets no
    notifications: if it asks for any of these, :class:`NeedsCerebro` is raised.
    """
    _check_hooks(kind)
    if kind.packages or kind.frompackages or type(kind) is not type(RebalanceStrategy):
        raise NeedsCerebro("it has packages or a metaclass, which Backtrader sets up")
    strategy = internals.bare_strategy(kind, params, _NoLines())
    strategy._manage(portfolio)
    try:
        strategy.__init__()
        strategy.start()
        _check_hooks(strategy)
        yield strategy
        _check_hooks(strategy)
        strategy.stop()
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
    owners = strategy.__mro__ if isinstance(strategy, type) else [strategy]
    ours = set(map(id, RebalanceStrategy.__mro__))  # == on a strategy compares its lines
    for owner in owners:
        if id(owner) not in ours and (own := _hooks() & vars(owner).keys()):
            raise NeedsCerebro(f"it defines {min(own)}")


@cache
def _hooks() -> set[str]:
    methods = {name for name, _ in inspect.getmembers(bt.Strategy, inspect.isfunction)}
    return (methods | {"place"}) - {"__init__", "__repr__", "__str__", "start", "stop"}
