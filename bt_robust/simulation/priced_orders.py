"""Orders as a person places them: in lots, with the last close."""

from collections.abc import Iterable, Mapping
from typing import Any

from bt_robust.allocation import LotSize, lot_of
from bt_robust.market import Market
from bt_robust.tickers import matched_keys


def priced_orders(
    orders: Iterable[tuple[str, float]], market: Market, lot_size: LotSize
) -> list[dict[str, Any]]:
    """A row for each pair of ticker and signed shares, at the market's last close.

    ``price`` and the signed ``amount`` are in the account's currency. ``listed_price`` is in the
    listing's own ``currency``, which is None if the account has no stated currency.
    """
    close, listed = market.last_close.iloc[-1], market.listed.last_close.iloc[-1]
    lots = matched_keys(lot_size, market.tickers) if isinstance(lot_size, Mapping) else lot_size
    return [
        {
            "ticker": ticker,
            "shares": shares,
            "lots": round(shares / lot_of(lots, ticker), 9),
            "price": float(close[ticker]),
            "amount": float(shares * close[ticker]),
            "listed_price": float(listed[ticker]),
            "currency": market.currency and market.currencies.get(ticker, market.currency),
        }
        for ticker, shares in orders
    ]
