"""An account's open orders as a person places them: in lots, with the last close."""

from collections.abc import Sequence
from typing import Any

from bt_robust.allocation import lot_of
from bt_robust.ledger.state import OpenOrder
from bt_robust.paper.storage.store import Store


def order_list(store: Store, orders: Sequence[OpenOrder]) -> list[dict[str, Any]]:
    """A row for each order, with its signed ``shares``, ``lots`` and ``amount``, and the ``price``.

    The price is the last close. ``kind`` and ``level`` are the terms of a limit or a stop.
    """
    if not (orders := [order for order in orders if order.shares]):  # a reverse split leaves none
        return []
    close, lot = store.prices.market(2).close.ffill().iloc[-1], store.setup.settings.lot_size
    return [
        {
            "ticker": order.ticker,
            "shares": order.shares,
            "lots": round(order.shares / lot_of(lot, order.ticker), 9),
            "price": float(close[order.ticker]),
            "amount": float(order.shares * close[order.ticker]),
            "kind": order.kind,
            "level": order.price,
        }
        for order in orders
    ]
