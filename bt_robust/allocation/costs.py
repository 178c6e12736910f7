"""What trading costs."""

from dataclasses import dataclass, replace

import numpy as np

from bt_robust import validate
from bt_robust.serialization import Stored

SURELY_PERCENT = 0.025


def dust(price: float) -> float:
    """Cash too small to be anything but binary rounding: 100 shares at 1.10 cost just over 110."""
    return 1e-6 * min(price, 1.0)


def percent_warnings(**rates: float) -> list[str]:
    """A line for each rate so high that it was surely meant as a percentage."""
    return [
        f"{name}={rate:g} means {100 * rate:g}% of each trade; for {rate:g}%, write {rate / 100:g}"
        for name, rate in rates.items()
        if rate > SURELY_PERCENT
    ]


@dataclass(frozen=True)
class Costs(Stored):
    """What trading costs, and the limits on a fill.

    Rates are fractions, so 0.0015 is 0.15%. Every cost is 0 by default.

    Args:
        buy, sell: The commission on a purchase and on a sale, as a fraction of its value.
        minimum: The least commission on a fill, in money.
        sales_tax: A fraction of a sale's value, paid on top of the commission.
        slippage: The fraction by which the price moves against the trade.
        volume_cap: The largest fraction of a day's volume that may be taken. The rest of the order
            waits. The default, None, sets no cap beyond ``volume_limit``.
        impact: Moves the price further, by this multiple of the stock's volatility per bar, times
            the square root of the fill's share of the volume. The move is at most 25%.
        volume_limit: Whether fills are held to their bar's volume. The default is True.
        price_limits: Whether nothing is bought on a bar locked at limit-up, or sold on one locked
            at limit-down. The default is True.
        dividend_tax: The fraction that is withheld from each dividend.
        conversion: The fraction that is paid on each trade and dividend of a stock that is listed
            in another currency than the account's.

    Example:
        >>> from bt_robust import Costs
        >>> costs = Costs(buy=0.001, sell=0.001, minimum=5, sales_tax=0.002)
        >>> round(costs.fee(1_000), 2)  # a small purchase pays the minimum
        5.0
        >>> round(costs.fee(-10_000), 2)  # a sale pays 10 in commission and 20 in tax
        30.0
    """

    buy: float = 0.0
    sell: float = 0.0
    minimum: float = 0.0
    sales_tax: float = 0.0
    slippage: float = 0.0
    volume_cap: float | None = None
    impact: float = 0.0
    volume_limit: bool = True
    price_limits: bool = True
    dividend_tax: float = 0.0
    conversion: float = 0.0

    def __post_init__(self) -> None:
        validate.number("the buy commission", self.buy, 0, 0.25)
        validate.number("the sell commission", self.sell, 0, 0.25)
        validate.number("the minimum fee", self.minimum)
        validate.number("sales_tax", self.sales_tax, 0, 0.25)
        validate.number("slippage", self.slippage, 0, 0.25)
        if self.volume_cap is not None:
            validate.number("volume_cap", self.volume_cap, 1e-9, 1)
        validate.number("impact", self.impact)
        validate.number("dividend_tax", self.dividend_tax, 0, 1)
        validate.number("conversion_fee", self.conversion, 0, 0.25)
        validate.choice("volume_limit", self.volume_limit, (True, False))
        validate.choice("price_limits", self.price_limits, (True, False))

    def doubts(self) -> list[str]:
        """A warning for each rate that was surely meant as a percentage."""
        commission = max(self.buy, self.sell)
        return percent_warnings(
            commission=commission,
            sales_tax=self.sales_tax,
            slippage=self.slippage,
            conversion_fee=self.conversion,
        )

    def dearest(self) -> "Costs":
        """The costs to plan with. The conversion fee counts as slippage, and on every stock."""
        if not self.conversion:
            return self
        return replace(self, slippage=min(self.slippage + self.conversion, 0.25), conversion=0.0)

    def fee(self, value: float, foreign: bool = False) -> float:
        """Commission and tax on one fill: a purchase if ``value`` is positive, else a sale.

        A ``foreign`` stock pays for the conversion too.
        """
        commission = self.buy * value if value >= 0 else -self.sell * value
        if value and commission < self.minimum:
            commission = float(self.minimum)
        if foreign:
            commission += self.conversion * abs(value)
        return commission if value >= 0 else commission - self.sales_tax * value

    def friction(self, values: np.ndarray, foreign: np.ndarray | bool = False) -> np.ndarray:
        """Fees and slippage on trades of these signed values, taken at the quoted prices.

        Those that are ``foreign`` pay for the conversion too.
        """
        if not (self.slippage or self.minimum or self.sales_tax or self.conversion):
            return np.maximum(self.buy * values, -self.sell * values)
        slipped = self.slippage * np.abs(values)
        paid = np.abs(values + slipped)
        commission = np.maximum(np.where(values > 0, self.buy, self.sell) * paid, self.minimum)
        commission = commission + foreign * self.conversion * paid
        return (commission + (values < 0) * self.sales_tax * paid + slipped) * (values != 0)
