"""Checking a trade against its own amount, which settles its side, fees, unit and currency.

If a row states no fee, the fee is what the amount leaves. That may be at most 1.5% of the trade's
value, plus the lesser of 15 and 10% of that value. Without a net amount, a blank fee gets the
account's rates.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import combinations, product

from bt_robust.inputs.statements.sheet import RowError
from bt_robust.inputs.statements.words import CELLS

NO_RATE = "its fee is in a currency for which the row gives no rate"
CENT = 0.0101
"""The most by which a broker's rounding of an amount and of its fees moves a sum."""


@dataclass(frozen=True)
class Money:
    """A value with its currency, or "" where the file states none."""

    value: float
    currency: str = ""


@dataclass(frozen=True)
class Settled:
    """How a trade adds up. The ``side`` is 1 or −1, or 0 if the amount does not show it.

    One unit of the price is worth ``scale`` units of the amount. The ``fee`` is in units of the
    amount, and is ``implied`` if only the amount shows it. A ``net`` amount includes it.
    """

    side: int
    scale: float
    fee: float
    net: bool = True
    implied: bool = False


def same_currency(one: str, other: str) -> bool:
    """Whether two currencies could be one. "" is any, and "$" is any dollar or peso."""
    if "$" in (one, other):
        return all(code in ("", "$", "MXN", "BRL") or code.endswith("D") for code in (one, other))
    return one == other or not (one and other)


def settle(
    shares: float,
    price: Money,
    amount: Money,
    fees: Sequence[Money] | None,
    rates: Sequence[float],
    side: int,
) -> Settled:
    """Find the reading under which shares × price ± fees is the amount, or refuse the trade.

    ``fees`` is None if the table has no column for them, and only a rebate among them is negative.
    A ``side`` of 0 is unknown.
    """
    scales, sides = _scales(price, amount, rates), [side] if side else [1, -1]
    slack = 0.5 if CELLS["rounded"].match(amount.currency) and not amount.value % 1 else CENT
    charged = [fee for fee in fees or () if fee.value]

    def gap(scale: float, way: int) -> float:
        """What the amount leaves for fees."""
        return way * (amount.value - shares * price.value * scale)

    def fits(parts: Sequence[Sequence[Money]]) -> list[tuple[float, int, float, float]]:
        return sorted(
            (round(abs(gap(scale, way) - fee), 6), way, scale, fee)
            for (scale, doubt), way, part in product(scales, sides, parts)
            for fee in _sums(part, price, amount, scale)
            if abs(gap(scale, way) - fee) <= slack + _rounding(shares, price.value, doubt) * scale
        )

    # Some fee columns may be parts of others, and the amount may be the one before fees.
    some = [part for n in range(1, min(len(charged), 8)) for part in combinations(charged[:8], n)]
    whole, partly, gross = fits([charged]), fits(some), fits([()]) if charged else []
    exact = [found for found in (whole, partly, gross) if found and found[0][0] <= CENT]
    if found := next(iter(exact), whole or partly or gross):
        miss, way, scale, fee = found[0]
        if found is gross:
            fee = next(_sums(charged, price, amount, scale), math.nan)
            if fee != fee:
                raise RowError(NO_RATE)
        shown = found is not gross and abs(fee) > CENT + 2 * miss
        if fees is None and side and scale == 1 and not shares % 1 and gap(scale, way) > CENT:
            return Settled(side, scale, gap(scale, way), implied=True)
        return Settled(side or way * shown, scale, fee, net=found is not gross)
    for (scale, _), way in product(scales, sides if side and not fees else ()):
        worth = shares * price.value * scale
        if 0 < gap(scale, way) <= 0.015 * worth + min(15, 0.1 * worth):
            return Settled(way, scale, gap(scale, way), implied=True)
    listed = sum(fee.value for fee in charged)
    raise RowError(
        f"it does not add up: {shares:.10g} shares at {_words(price)} with fees of {listed:.10g} "
        f"do not give the amount of {_words(amount)}"
    )


def _scales(price: Money, amount: Money, rates: Sequence[float]) -> list[tuple[float, float]]:
    """What a unit of the price may be in units of the amount, each with its relative rounding."""
    pence = price.currency in ("GBX", "ZAC", "ILA")
    units = [0.01, 1] if pence else [1, 0.01] if price.currency in ("", "GBP") else [1]
    scales = []
    if same_currency(price.currency, amount.currency) or pence:
        scales = [(unit, 0.0) for unit in units]
    if not (price.currency and price.currency == amount.currency):
        for rate, unit in product(rates, units if pence else [1]):
            doubt = _half_step(rate, 4) / rate
            scales += [(unit / rate, doubt), (unit * rate, doubt)]
    return scales


def _sums(fees: Sequence[Money], price: Money, amount: Money, scale: float) -> Iterator[float]:
    """What the fees may come to in the amount's currency. Each may be in the price's."""
    options = []
    for fee in fees:
        if fee.currency and fee.currency == price.currency != amount.currency:
            options.append([fee.value * scale])
        elif same_currency(fee.currency, amount.currency):
            unsure = not fee.currency and scale not in (1, 0.01)
            options.append([fee.value, fee.value * scale] if unsure else [fee.value])
        else:
            return iter(())
    return map(math.fsum, product(*options))


def _rounding(shares: float, price: float, doubt: float) -> float:
    """How far shares × price may be off, because the file has rounded them and the rate."""
    fraction = _half_step(shares, 3) if shares % 1 else 0
    return shares * _half_step(price, 2) + price * fraction + shares * price * doubt


def _half_step(value: float, places: int) -> float:
    """Half a unit of a number's last digit, given that it has at least so many ``places``."""
    return 0.5 * 10.0 ** min(int(Decimal(f"{value:.12g}").as_tuple().exponent), -places)


def _words(money: Money) -> str:
    return f"{money.value:.10g} {money.currency}".strip()
