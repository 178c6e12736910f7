"""What a run leaves behind, apart from its prices."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from bt_robust.research.codec import plain, revive
from bt_robust.trading.records import AppliedAction, Fill, OrderEvent, Rebalance


@dataclass(frozen=True)
class Day:
    """The cash, and the value of cash and holdings together, at one close."""

    date: dt.date
    cash: float
    value: float


@dataclass(frozen=True)
class Flow:
    """A deposit, or a withdrawal if negative, made after the close of ``date``.

    Before an account's first run, that is ``date.min``.
    """

    date: dt.date
    amount: float


RECORDS: dict[str, type] = {
    "days": Day,
    "fills": Fill,
    "actions": AppliedAction,
    "rebalances": Rebalance,
    "events": OrderEvent,
    "flows": Flow,
}


@dataclass(frozen=True)
class Ledger:
    """Each list is in order of date."""

    days: list[Day] = field(default_factory=list)
    fills: list[Fill] = field(default_factory=list)
    actions: list[AppliedAction] = field(default_factory=list)
    rebalances: list[Rebalance] = field(default_factory=list)
    events: list[OrderEvent] = field(default_factory=list)
    flows: list[Flow] = field(default_factory=list)
    rejected_orders: int = 0

    def to_json(self) -> dict[str, Any]:
        return dict(plain(self))

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Ledger":
        lists = {name: [revive(kind, row) for row in data[name]] for name, kind in RECORDS.items()}
        return cls(**lists, rejected_orders=data["rejected_orders"])
