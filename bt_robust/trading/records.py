"""What a run writes down."""

import datetime as dt
from dataclasses import dataclass, field


def whole_if_so(shares: float) -> float:
    """A plain number: an int, unless it has a fraction."""
    return int(shares) if shares % 1 == 0 else float(shares)


@dataclass(frozen=True)
class Fill:
    """A trade: ``shares`` is negative for a sale, and ``price`` includes slippage."""

    date: dt.date
    ticker: str
    shares: float
    price: float
    fee: float


@dataclass(frozen=True)
class AppliedAction:
    """A corporate action on a holding.

    A "split" or "rights" issue multiplies the shares by ``ratio`` and pays ``cash`` for the
    fraction left over. A "delisting" pays ``cash`` for them all, and a "dividend" only pays.
    """

    date: dt.date
    ticker: str
    kind: str
    ratio: float
    shares_before: float
    shares_after: float
    cash: float


@dataclass(frozen=True)
class OrderEvent:
    """An order that was "trimmed", "delayed", "capped", "expired" or "cancelled", and why."""

    date: dt.date
    ticker: str
    kind: str
    detail: str


@dataclass(frozen=True)
class Rebalance:
    """One decision: target weights, the shares they became, and who was left out and why.

    ``status`` is the solution's "optimal" or "local", "set" for weights given without a solve,
    or "skipped" where the holdings were kept, with the cause in ``note``.
    """

    date: dt.date
    status: str
    value: float
    targets: dict[str, float] = field(default_factory=dict)
    shares: dict[str, float] = field(default_factory=dict)
    orders: dict[str, float] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    frozen: list[str] = field(default_factory=list)
    objective: float | None = None
    worst_mean: float | None = None
    worst_variance: float | None = None
    note: str = ""
