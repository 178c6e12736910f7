"""The records of a run, and the :class:`Ledger` that lists them."""

import datetime as dt
from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import Any

import numpy as np

from bt_robust.display import Brief
from bt_robust.frozen import Deferring
from bt_robust.ledger.columns import Columns, Packed, column_of

BORROWED = "bought with borrowed cash"
"""How the note begins by which a run owns to negative cash."""
PLANNED = "plan"
"""The kind of a :class:`Flow` that the monthly plan made."""
OPENING, CORRECTION = "opening", "correction"
"""The kinds of :class:`AppliedAction` that are a trade outside the market."""
PAYMENT = "payment"
"""The kind of an :class:`AppliedAction` that a broker's statement lists."""
MARGIN_CALL = "margin call"
"""The kind of an :class:`OrderEvent` by which a position is cut for lack of margin."""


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
    ``tax`` is what was withheld of that cash, with any fee for converting a dividend.

    "opening" brings a holding in at its cost. A paper account has three more kinds. "reinvested" is
    a dividend as an adjusted close shows it, in shares. "correction" takes back, at its own price,
    the part of that day's fill for which there were no shares. A "payment" is a dividend, a tax or
    a fee from a broker's statement, and may come after the stock was sold.
    """

    date: dt.date
    ticker: str
    kind: str
    ratio: float
    shares_before: float
    shares_after: float
    cash: float
    tax: float = 0.0


@dataclass(frozen=True)
class OrderEvent:
    """An order that was "trimmed", "delayed", "locked", "capped", "expired" or "cancelled".

    A sale that is placed between rebalances, to raise cash, is a "withdrawal". Shares that came or
    went at a broker are "adopted". A "margin call" is the order that cuts a position.
    """

    date: dt.date
    ticker: str
    kind: str
    detail: str


@dataclass(frozen=True, repr=False)
class Rebalance(Brief):
    """One decision: target weights, the shares they became, and who was left out and why.

    ``status`` is the solution's "optimal" or "local", "set" for weights given without a solve,
    or "skipped" where the holdings were kept, with the cause in ``note``. ``limits`` has what the
    optimiser's constraints and band allowed, under the names of the fields of :class:`Limits`.

    At ``loss_confidence``, no more than the share ``loss_bound`` of ``value`` is lost by the next
    rebalance. ``last_loss`` is the share that was lost since the previous one: below 0 for a gain.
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
    limits: dict[str, Any] = field(default_factory=dict)
    loss_bound: float | None = None
    loss_confidence: float | None = None
    last_loss: float | None = None

    def barred(self, ticker: str) -> bool:
        """Whether a stock was left out because the user asked for that."""
        return self.left_out.get(ticker) in ("not for trading", "not in the universe", "excluded")


@dataclass(frozen=True)
class Day:
    """The cash, and the value of cash and holdings together, at one close.

    ``interest`` is what the cash has earned since the close before, and is negative on a loan.
    ``fees`` are those for borrowing shares, and a broker's charges that belong to no stock.
    """

    date: dt.date
    cash: float
    value: float
    interest: float = 0.0
    fees: float = 0.0


@dataclass(frozen=True)
class Flow:
    """A deposit, or a withdrawal if negative, made after the close of ``date``.

    Before an account's first run, that is ``date.min``. ``kind`` is "plan" for a monthly one, and
    "opening" for the cost of the holdings that an account began with.
    """

    date: dt.date
    amount: float
    kind: str = "transfer"


RECORDS: dict[str, type] = {
    "days": Day,
    "fills": Fill,
    "actions": AppliedAction,
    "rebalances": Rebalance,
    "events": OrderEvent,
    "flows": Flow,
}
"""Each list of a :class:`Ledger`, with the class of its records."""


@dataclass(frozen=True, repr=False)
class Ledger(Deferring, Brief):
    """Everything that happened to an account. Each list of records is in order of date.

    ``notes`` are the warnings that arose during the run, and that no record shows.
    ``may_short`` and ``may_borrow`` say whether the account was allowed short sales and loans.
    """

    days: list[Day] = field(default_factory=list)
    fills: list[Fill] = field(default_factory=list)
    actions: list[AppliedAction] = field(default_factory=list)
    rebalances: list[Rebalance] = field(default_factory=list)
    events: list[OrderEvent] = field(default_factory=list)
    flows: list[Flow] = field(default_factory=list)
    rejected_orders: int = 0
    notes: list[str] = field(default_factory=list)
    may_short: bool = False
    may_borrow: bool = False

    _packing = Packed

    def _unpacked(self, name: str, packed: Packed) -> list[Any]:
        return packed.records(RECORDS[name])

    def count(self, kind: str) -> int:
        """The number of "days", "fills" or other records."""
        stored = self._stored(kind)
        return len(stored["date"] if isinstance(stored, Columns) else getattr(self, kind))

    def column(self, kind: str, name: str) -> np.ndarray:
        """One field of the "days", "fills" or other records, with dates as day numbers."""
        if isinstance(stored := self._stored(kind), Columns):
            return stored[name].copy()
        return column_of(getattr(self, kind), name)

    @property
    def on_margin(self) -> bool:
        """Whether the account was allowed to owe shares or cash."""
        return self.may_short or self.may_borrow

    def since(self, date: dt.date) -> "Ledger":
        """A copy without the records before ``date``, but for flows: that cash is still there."""
        lists = {name: _since(self._stored(name), date) for name in RECORDS}
        return replace(self, **lists | {"flows": list(self.flows)})  # type: ignore[arg-type]

    def to_json(self) -> dict[str, Any]:
        """The records as JSON data, with ISO dates."""
        lists = {name: [_as_json(record) for record in getattr(self, name)] for name in RECORDS}
        return {**vars(self), **lists, "notes": list(self.notes)}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Ledger":
        """The reverse of :meth:`to_json`."""
        lists = {name: [revive(kind, row) for row in data[name]] for name, kind in RECORDS.items()}
        return cls(**{**data, **lists})


def _since(records: Packed | list[Any], date: dt.date) -> Any:
    if isinstance(records, Packed):
        return records.since(date)
    return records[bisect_left(records, date, key=attrgetter("date")) :]


def _as_json(record: Any) -> dict[str, Any]:
    copies = {k: v.copy() if isinstance(v, dict | list) else v for k, v in vars(record).items()}
    return copies | {"date": record.date.isoformat()}


def revive(kind: Any, data: Mapping[str, Any]) -> Any:
    """A record of class ``kind`` from its JSON data, in which the date is ISO text."""
    return kind(**{**data, "date": dt.date.fromisoformat(data["date"])})
