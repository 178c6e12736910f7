"""Prices named by one piece of text: a path, the demo, or Yahoo symbols."""

import os
from collections.abc import Callable, Collection

from bt_robust.market.load import DEMO_PRICES, load_market
from bt_robust.market.model import Market
from bt_robust.market.options import ReadOptions
from bt_robust.market.yahoo import fetch

YAHOO = "yahoo:"


def open_prices(
    prices: str,
    options: ReadOptions,
    tickers: Collection[str] | None = None,
    progress: Callable[[str], None] | None = None,
) -> Market:
    """Load a path or "demo", or fetch such as "yahoo:AAPL,MSFT", and keep only ``tickers``."""
    if prices.startswith(YAHOO):
        market = fetch(prices.removeprefix(YAHOO), actions=options.actions, progress=progress)
    else:
        market = load_market(DEMO_PRICES if _is_demo(prices) else prices, options)
    return market.select(tickers) if tickers else market


def anchored(prices: str) -> str:
    """The same source, named so that it can be opened from any folder."""
    if prices.startswith(YAHOO) or _is_demo(prices):
        return prices
    return os.path.abspath(os.path.expanduser(prices))


def _is_demo(prices: str) -> bool:
    return prices == "demo" and not os.path.exists(prices)
