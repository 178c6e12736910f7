"""Our costs as a Backtrader commission scheme, and any broker's scheme as our costs."""

from collections.abc import Sequence
from typing import Any

import backtrader as bt

from bt_robust.allocation import Costs


class Commission(bt.CommInfoBase):
    """:class:`Costs` as a Backtrader commission scheme. ``foreign`` adds the conversion fee."""

    params = (("costs", Costs()), ("foreign", False))
    _parts: Sequence[float] = ()

    def share_fee(self, size: float, closed: float, price: float) -> None:
        """Have the next fill, which crosses zero, pay one minimum fee.

        Backtrader asks for the fee of the ``closed`` part, and then for that of the rest.
        """
        fee = self.getcommission(size, price)
        first = fee * (closed / size)
        self._parts = first, fee - first

    def _getcommission(self, size: float, price: float, pseudoexec: bool) -> float:
        if self._parts:
            fee, *self._parts = self._parts
            return fee
        return float(self.p.costs.fee(size * price, self.p.foreign))


PLAIN_SCHEMES = (Commission, bt.CommInfoBase, bt.CommissionInfo)
"""The schemes whose treatment of a holding is known from their parameters."""


def futures_fault(scheme: Any) -> str | None:
    """What makes a scheme unlike that of shares which are paid for in full, if anything."""
    if not scheme.stocklike:
        return "a futures-like commission scheme (it has a margin, or lacks stocklike=True)"
    return None if scheme.p.mult == 1 else f"a futures multiplier (mult={scheme.p.mult})"


def costs_of(broker: Any, feed: Any, price: float) -> Costs:
    """What a broker charges on a feed. A scheme of another kind is measured on trial orders."""
    slips = getattr(broker.p, "slip_open", False)
    slippage = min(broker.p.slip_perc or broker.p.slip_fixed / price, 0.25) if slips else 0.0
    scheme = broker.getcommissioninfo(feed)
    if isinstance(scheme, Commission):
        given = scheme.p.costs
        rates = given.buy, given.sell, given.minimum, given.sales_tax
        return Costs(*rates, slippage, conversion=given.conversion).dearest()
    many = 2.0**20
    buy, sell = (min(scheme.getcommission(n, price) / (many * price), 0.25) for n in (many, -many))
    least = scheme.getcommission(1, price)
    return Costs(buy, sell, least if least > 2 * buy * price else 0.0, slippage=slippage)
