"""An account at one close, in the form that is stored and that a later run carries on from."""

import datetime as dt
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class OpenOrder:
    """What is left of an order: ``shares`` is negative for a sale.

    It may fill on the next ``bars_left`` bars, or at any time if that is None. ``kind`` is
    Backtrader's name for its type, and ``price`` and ``limit`` are its levels, if it has any.
    """

    ticker: str
    shares: float
    bars_left: int | None = None
    delayed: bool = False
    kind: str = "Market"
    price: float | None = None
    limit: float | None = None


@dataclass(frozen=True)
class Calibration:
    """What the loss bound remembers: the ``multiple`` of the volatility, and the open period.

    That began at ``value``, after net deposits of ``deposited``, and is held to ``bound``. The
    share ``reserve`` was kept in cash for the limit. ``bars`` is a period's recent length,
    for a strategy that does not keep to its schedule. ``drawdown`` has the past year's peaks, for a
    limit on drawdown.
    """

    multiple: float
    bound: float = 0.0
    value: float = 0.0
    deposited: float = 0.0
    reserve: float = 0.0
    bars: float = 0.0
    drawdown: dict[str, Any] | None = None


@dataclass(frozen=True)
class State:
    """Cash, ``shares`` and their ``average_price`` by ticker, and the open ``orders``.

    ``last_rebalance`` and ``waited``, the bars since then, are the place in the schedule. ``owed``
    are the withdrawals that wait for cash.
    """

    date: dt.date
    cash: float
    shares: dict[str, float] = field(default_factory=dict)
    average_price: dict[str, float] = field(default_factory=dict)
    orders: list[OpenOrder] = field(default_factory=list)
    last_rebalance: dt.date | None = None
    waited: int = 0
    owed: list[float] = field(default_factory=list)
    calibration: Calibration | None = None
