"""An account's open orders as a person places them: in lots, with the last close."""

from collections.abc import Sequence
from typing import Any

from bt_robust.ledger.state import OpenOrder
from bt_robust.paper.storage.store import Store
from bt_robust.simulation.priced_orders import priced_orders


def order_list(store: Store, orders: Sequence[OpenOrder]) -> list[dict[str, Any]]:
    """The :func:`priced_orders`, each with its ``kind`` and the ``level`` of a limit or a stop."""
    if not (orders := [order for order in orders if order.shares]):  # a reverse split leaves none
        return []
    sizes = [(order.ticker, order.shares) for order in orders]
    rows = priced_orders(sizes, store.prices.market(2), store.setup.settings.lot_size)
    return [row | {"kind": o.kind, "level": o.price} for row, o in zip(rows, orders, strict=True)]
