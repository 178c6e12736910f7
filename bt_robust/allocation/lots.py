"""Turn weights into whole lots."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bt_robust import validate
from bt_robust.allocation.basket import Basket
from bt_robust.allocation.costs import Costs
from bt_robust.allocation.exact import exact_shares
from bt_robust.allocation.greedy import greedy_shares
from bt_robust.allocation.shares import FINEST_LOT, tidied, whole_if_so
from bt_robust.errors import DataError, SettingError
from bt_robust.options import choices
from bt_robust.reductions import any_of, lowest

METHODS = choices("allocation")

LotSize = float | Mapping[str, float]
"""Shares in a lot, such as 100 or 0.001, or a mapping by ticker with "*" for all others."""

ByTicker: TypeAlias = pd.Series | Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Allocation:
    """The shares to hold, the trades that lead there, and the cash left after ``fees``.

    ``fees`` includes slippage. ``cash`` is negative only if "nearest" overspent. ``proven`` says
    that "exact" finished its search.
    """

    shares: pd.Series
    cash: float
    trades: pd.Series
    fees: float
    proven: bool


def allocate(
    weights: ByTicker,
    prices: ByTicker,
    capital: float,
    lot_size: LotSize = 1,
    method: str = "greedy",
    *,
    holdings: ByTicker | None = None,
    costs: Costs | None = None,
    shorts: bool = False,
) -> Allocation:
    """Turn weights into the shares to hold, and the trades that lead there.

    Trades are whole lots, except that selling out takes any odd lot with it.

    Args:
        weights: Fractions of ``capital``, by ticker. What they leave of 1 stays in cash. With
            ``shorts``, they may be negative.
        prices: The price of one share, by ticker.
        capital: The money in the portfolio: the cash plus the value of any ``holdings``.
        lot_size: The shares in a lot, such as 100 or 0.001, or a mapping by ticker with "*" for
            all others. The default is 1.
        method: "greedy", the default, is fast and never overspends. "exact" is the closest
            affordable portfolio, and can take seconds. "nearest" is the study's rule, which rounds
            each stock alone and can overspend.
        holdings: The shares held now, by ticker. By default there are none.
        costs: The :class:`Costs`, whose fees and slippage come out of the cash. By default trading
            is free.
        shorts: Whether weights and holdings may be negative. The default is False.

    Returns:
        An :class:`Allocation`. Its ``shares`` and signed ``trades`` are in shares by ticker, and
        its ``fees`` and remaining ``cash`` are in money.

    Example:
        >>> from bt_robust import allocate
        >>> weights, prices = {"A": 0.6, "B": 0.4}, {"A": 20, "B": 50}
        >>> lots = allocate(weights, prices, capital=10_100, lot_size=10, holdings={"B": 100})
        >>> lots.shares.to_dict(), lots.trades.to_dict(), lots.cash
        ({'A': 300, 'B': 80}, {'A': 300, 'B': -20}, 100.0)
    """
    validate.number("capital", capital)
    validate.choice("method", method, METHODS)
    weight, price = _by_ticker("weights", weights), _by_ticker("prices", prices)
    held = {} if holdings is None else _by_ticker("holdings", holdings)
    tickers, lowest = list({**weight, **held}), -np.inf if shorts else -1.1e-8
    for name, values in (("weight", weight), ("holding", held)):
        if bad := [ticker for ticker, value in values.items() if not lowest < value < np.inf]:
            raise DataError(
                f"the {name} of {validate.listing(bad)} is negative or not a number; short "
                "positions need shorts=True"
            )
    if bad := [t for t, shares in held.items() if shares % 1 and lot_of(lot_size, t) >= 1]:
        raise DataError(
            f"the holding of {validate.listing(bad)} is not a whole number of shares; for "
            "fractions, give a lot_size such as 0.001"
        )
    # Weights printed to a few decimals rarely add up to exactly 1.
    if (total := sum(weight.values())) > 1.02:
        raise DataError(f"the weights add up to {total:g}; they must not exceed 1")
    if not shorts:
        weight, held = ({t: max(value, 0) for t, value in each.items()} for each in (weight, held))
    active = [ticker for ticker in tickers if weight.get(ticker) or held.get(ticker)]
    if bad := [ticker for ticker in active if not 0 < price.get(ticker, np.nan) < np.inf]:
        raise DataError(f"there is no positive price for {validate.listing(bad)}")

    def column(values: Mapping[str, float]) -> np.ndarray:
        return np.array([values.get(ticker, 0) for ticker in active], dtype=float)

    lots = np.array([lot_of(lot_size, ticker) for ticker in active], dtype=float)
    cash = capital - column(held) @ column(price)
    if cash < -1e-9 * capital:
        raise DataError(f"capital ({capital:g}) must include the value of the holdings")
    targets = column(weight) * capital
    basket = Basket(targets, column(price), lots, column(held), max(cash, 0), costs or Costs())
    basket = replace(basket, account=capital) if method == "greedy" else basket
    counts, proven = size_basket(basket, method)
    kind = "int64" if (lots >= 1).all() else float
    shares, trades = (
        pd.Series(values, active).reindex(tickers, fill_value=0).astype(kind).rename(name)
        for name, values in (("shares", counts), ("trades", tidied(counts - basket.held)))
    )
    fees = float(basket.costs.friction((counts - basket.held) * basket.prices).sum())
    return Allocation(shares, basket.cash_after(counts), trades, fees, proven)


def size_basket(basket: Basket, method: str) -> tuple[np.ndarray, bool]:
    """The shares to hold, and whether they are proven closest."""
    if lowest(basket.lots, 1) < 1:  # count in lots, so that the arithmetic is in whole numbers
        unit = np.minimum(basket.lots, 1)
        prices, held = basket.prices * unit, tidied(basket.held / unit)
        whole = replace(basket, prices=prices, lots=basket.lots / unit, held=held)
        counts, proven = size_basket(whole, method)
        return tidied(counts * unit), proven
    if basket.borrows or lowest(basket.targets) < 0 or lowest(basket.held) < 0:
        return _both_sides(basket, method)
    if method == "nearest":
        half_lot = np.where(basket.targets > 0, basket.lots * basket.prices / 2, 0)
        shares, proven = basket.rounded_down(basket.targets + half_lot), False
        return _large_enough(basket, np.minimum(shares, basket.most())), proven
    total = float(basket.targets.sum())
    reserve = basket.cash + float(basket.held.dot(basket.prices)) - total
    if reserve > 1e-4 * total:  # a cash share, not the rounding of weights
        basket = replace(basket, cash=basket.cash - reserve)
    shares, proven = exact_shares(basket) if method == "exact" else (greedy_shares(basket), False)
    return _large_enough(basket, shares), proven


def _both_sides(basket: Basket, method: str) -> tuple[np.ndarray, bool]:
    """Size the shorts as if they were long, and then the longs with the cash that results."""
    prices, shorts, proven = basket.prices, np.zeros(len(basket.held)), True

    def side(sign: int, among: np.ndarray, cash: float | None = None) -> Basket:
        targets, held = (
            np.maximum(sign * each[among], 0) for each in (basket.targets, basket.held)
        )
        cash = targets.sum() - held @ prices[among] if cash is None else cash
        ceilings = None if basket.ceilings is None else basket.ceilings[among]
        room = ceilings, basket.least, basket.account, basket.sells or sign < 0
        return Basket(targets, prices[among], basket.lots[among], held, cash, basket.costs, *room)

    if any_of(short := (basket.targets < 0) | (basket.held < 0)):
        shorts[short], proven = size_basket(side(-1, short), method)
    cash = basket.cash_after(np.maximum(basket.held, 0) - shorts)
    if basket.borrows:
        cash += max(basket.targets.sum() - basket.held @ prices - basket.cash, 0)
    shares = 0 - shorts
    if any_of(long := (basket.targets > 0) | (basket.held > 0)):
        longs, finished = size_basket(side(1, long, cash), method)
        shares[long] += longs
        proven = proven and finished
    return shares, proven


def _large_enough(basket: Basket, shares: np.ndarray) -> np.ndarray:
    """Drop the holdings that rounding left too small, and spend their cash on lifting others."""
    if not (basket.least and basket.sells):
        return shares
    above = basket.lot_above(shares)
    small = (shares > 0) & (shares * basket.prices < basket.least) & (basket.targets > basket.least)
    liftable = small & (above <= basket.most()) & (above * basket.prices >= basket.least)
    missing, shares = basket.shortfall(shares), np.where(small, 0.0, shares)
    for index in sorted(liftable.nonzero()[0], key=lambda index: -missing[index]):
        shares[index] = above[index]
        if basket.cash_after(shares) < 0:
            shares[index] = 0
    return shares


def lot_of(lot_size: LotSize, ticker: str) -> float:
    """The lot of one ticker."""
    lot: Any = lot_size
    if isinstance(lot_size, Mapping | pd.Series):
        if ticker not in lot_size and "*" not in lot_size:
            raise SettingError(f'lot_size has no entry for {ticker}; add one, or a default as "*"')
        lot = lot_size[ticker if ticker in lot_size else "*"]
    size = float(lot) if isinstance(lot, Real) and not isinstance(lot, bool) else 0.0
    if not (FINEST_LOT <= size < np.inf and size == round(size, 8 if size < 1 else 0)):
        name = f"the lot_size of {ticker}" if lot is not lot_size else "lot_size"
        raise SettingError(
            f"{name} must be a whole number of at least 1, or a fraction of up to eight decimals "
            f"such as 0.001, not {lot!r}"
        )
    return whole_if_so(size)


def _by_ticker(name: str, values: Any) -> dict[str, float]:
    try:
        found = {ticker: float(value) for ticker, value in values.items()}
    except (AttributeError, TypeError, ValueError):
        raise DataError(f"{name} must be a Series or a mapping of numbers by ticker") from None
    if len(found) < len(values):
        raise DataError(
            f"{name} repeats {validate.listing(values.index[values.index.duplicated()])}"
        )
    return found
