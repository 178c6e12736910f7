"""The files and tables that parameters name, as the plain values that a run works with."""

import inspect
from collections.abc import Iterator, Mapping
from dataclasses import replace
from numbers import Real
from types import CodeType
from typing import Any

import pandas as pd

from bt_robust.errors import DataError
from bt_robust.inputs.forecasts import read_forecast_table, read_weights
from bt_robust.inputs.members import read_grouping, read_members
from bt_robust.inputs.rates import read_rates
from bt_robust.ledger.cash import CashRate
from bt_robust.market.load import file_of
from bt_robust.market.options import ReadOptions
from bt_robust.optimize import Groups
from bt_robust.rebalancing.universe import Universe
from bt_robust.uncertainty import Forecasts

NEWER = ("max_loss", "loss_confidence", "universe")
"""Parameters of every rebalancing strategy, whose names older classes may use for their own."""


def cash_rate_of(given: Any, reading: ReadOptions | None = None) -> float | CashRate:
    """A checked number, or the rates in a Series, a DataFrame or a file."""
    if isinstance(given, Real | CashRate | None):
        rate: Any = 0.0 if given is None else given
        CashRate.of(rate)
        return rate if isinstance(rate, CashRate) else float(rate)
    rates = read_rates(given, reading)
    return CashRate([day.toordinal() for day in rates.index], rates.tolist(), file_of(given))


def universe_of(given: Any, reading: ReadOptions | None = None) -> Universe | None:
    """The universe in a DataFrame, a mapping of dates to members, or a file."""
    if isinstance(given, Universe | None):
        return given
    return Universe(read_members(given, reading), file_of(given))


def read_groups(
    source: Any,
    limit: float | Mapping[str, float] | None = None,
    reading: ReadOptions | None = None,
) -> Groups:
    """The constraint on the groups in a file or DataFrame of ticker and group, or in a mapping.

    ``limit`` is the most weight of every group, or a mapping by group. A column named "limit" gives
    that of the groups which ``limit`` does not name, and one named "min" their least weight.
    """
    if isinstance(source, Groups):
        groups = source
    else:
        members, limits = read_grouping(source, reading)
        groups = Groups(members, **limits)
    if limit is None:
        return groups
    own = groups.upper if isinstance(groups.upper, Mapping) else {"*": groups.upper}
    return replace(groups, upper={**own, **(limit if isinstance(limit, Mapping) else {"*": limit})})


def read_forecasts(source: Any, reading: ReadOptions | None = None, **more: Any) -> Forecasts:
    """The :class:`Forecasts` in a file or a table, with any ``more`` of that class's arguments."""
    if isinstance(source, Forecasts):
        return replace(source, **more) if more else source
    if not (file := file_of(source)):
        return Forecasts(source, **more)
    table = read_forecast_table(source, reading)
    try:
        return Forecasts(table, source=file, **more)
    except DataError as error:
        raise DataError(f"{source}: {error}") from None


def weights_of(given: Any, reading: ReadOptions | None = None) -> Any:
    """A benchmark's weights by ticker, from a file or a table if need be, or "equal"."""
    if isinstance(given, Mapping | pd.Series):
        return dict(given)
    return given if isinstance(given, str) and given == "equal" else read_weights(given, reading)


def is_own(kind: type, name: str) -> bool:
    """Whether a user's class declares a parameter of this name, and reads it itself."""
    theirs = [k for k in kind.__mro__ if not k.__module__.startswith(("bt_robust.", "backtrader."))]
    if not any(name in getattr(vars(k).get("params"), "__dict__", ()) for k in theirs):
        return False
    members = (getattr(each, "fget", each) for k in theirs for each in vars(k).values())
    return any(name in _names(each.__code__) for each in members if inspect.isfunction(each))


def _names(code: CodeType) -> Iterator[Any]:
    yield from code.co_names
    for constant in code.co_consts:
        yield from _names(constant) if isinstance(constant, CodeType) else [constant]
