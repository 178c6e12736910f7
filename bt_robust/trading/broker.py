"""A broker that applies corporate actions and the rules of the ledger to every order."""

from typing import Any

import backtrader as bt

from bt_robust.allocation import Costs, LotSize
from bt_robust.ledger.corporate_actions import Delisting
from bt_robust.trading.clearing import Clearing


class Commission(bt.CommInfoBase):
    """:class:`Costs` as a Backtrader commission scheme."""

    params = (("costs", Costs()),)

    def _getcommission(self, size: float, price: float, pseudoexec: bool) -> float:
        return float(self.p.costs.fee(size * price))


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


def costs_of(broker: Any, feed: Any, price: float) -> Costs:
    """What a broker charges on a feed. A scheme of another kind is measured on trial orders."""
    slips = getattr(broker.p, "slip_open", False)
    slippage = min(broker.p.slip_perc or broker.p.slip_fixed / price, 0.25) if slips else 0.0
    scheme = broker.getcommissioninfo(feed)
    if isinstance(scheme, Commission):
        given = scheme.p.costs
        return Costs(given.buy, given.sell, given.minimum, given.sales_tax, slippage)
    many = 2.0**20
    buy, sell = (min(scheme.getcommission(n, price) / (many * price), 0.25) for n in (many, -many))
    least = scheme.getcommission(1, price)
    return Costs(buy, sell, least if least > 2 * buy * price else 0.0, slippage=slippage)
