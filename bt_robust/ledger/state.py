"""An account at one close, in the form that is stored and that a later run carries on from."""

import datetime as dt
from dataclasses import dataclass, field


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
class State:
    """Cash, ``shares`` and their ``average_price`` by ticker, and the open ``orders``.

    ``last_rebalance`` and ``waited``, the bars since then, are the place in the schedule.
    """

    date: dt.date
    cash: float
    shares: dict[str, float] = field(default_factory=dict)
    average_price: dict[str, float] = field(default_factory=dict)
    orders: list[OpenOrder] = field(default_factory=list)
    last_rebalance: dt.date | None = None
    waited: int = 0
