"""A Market as a file that ``load_market`` reads back."""

from pathlib import Path

import pandas as pd

from bt_robust.market.model import PRICES, Market
from bt_robust.storage import write_whole


def write_prices(market: Market, path: Path) -> None:
    """Write a long table of prices as traded, with their splits and dividends."""
    names = (*PRICES, "volume", "dividends", "splits")
    table = pd.DataFrame({name: getattr(market, name).unstack() for name in names})
    table = table.dropna(subset="close").swaplevel()
    write_whole(path, table.to_csv(lineterminator="\n"))
