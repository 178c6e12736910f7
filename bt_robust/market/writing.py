"""A Market as a file that ``load_market`` reads back."""

from pathlib import Path

import pandas as pd

from bt_robust.market.model import PRICES, Market
from bt_robust.storage import write_whole


def write_prices(market: Market, path: Path) -> None:
    """Write a long table of prices as traded, with their splits, dividends and currency."""
    names = (*PRICES, "volume", "dividends", "splits")
    rows = pd.MultiIndex.from_product([market.dates, market.close.columns])
    table = pd.DataFrame({name: getattr(market, name).to_numpy().ravel() for name in names}, rows)
    if market.currencies:
        units = [market.currency or market.currencies.get(ticker) for ticker in market.tickers]
        table["currency"] = units * len(market.dates)
    table = table.dropna(subset="close")
    write_whole(path, table.to_csv(lineterminator="\n"))
