"""A broker that applies corporate actions and the rules of the ledger to every order."""

from typing import Any

import backtrader as bt

from bt_robust.allocation import Costs, LotSize
from bt_robust.ledger.corporate_actions import Delisting
from bt_robust.trading.clearing import Clearing
from bt_robust.trading.commission import Commission


class MarketBroker(bt.brokers.BackBroker):
    """Backtrader's broker, long only, with splits, dividends, rights issues and delistings.

    It takes the stock broker's parameters, such as ``cash``, and these: ``costs``, ``lot_size``
    (the default for strategies without a :class:`LotSizer`), and the ``delisting`` rule.
    """

    # Class defaults, because Market.add_to turns a stock broker into this one in place.
    lot_size: LotSize = 1
    volume_cap: float | None = None
    delisting = Delisting()
    clearing: Clearing | None = None

    def __init__(
        self, costs: Costs | None = None, lot_size: LotSize = 1, delisting: Delisting | None = None
    ) -> None:
        super().__init__()
        self.lot_size, self.delisting = lot_size, delisting or self.delisting
        if costs is not None:
            self.set_costs(costs)

    def set_costs(self, costs: Costs) -> None:
        """Charge these fees and this slippage, and keep to their volume cap."""
        self.addcommissioninfo(Commission(costs=costs))
        self.set_slippage_perc(costs.slippage, slip_out=True)
        self.volume_cap = costs.volume_cap

    def make_clearing(self) -> Clearing:
        return Clearing(self, self.delisting, self.lot_size, self.volume_cap)

    def start(self) -> None:
        super().start()
        self.stop()  # a run that raised has left its clearing behind
        self.make_clearing()

    def stop(self) -> None:
        if self.clearing is not None:
            self.clearing.release()

    def transmit(self, order: Any, check: bool = True) -> Any:
        """Accept every order: cash is checked at the fill, where the price is known."""
        self.orders.append(order)
        return super().transmit(order, check=False)
