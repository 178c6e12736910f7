"""``load_market``: the one way in for prices."""

import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from bt_robust.errors import DataError, SettingError
from bt_robust.market.assembly import assemble
from bt_robust.market.model import Market
from bt_robust.market.options import ReadOptions
from bt_robust.market.yahoo.download import fetch, first_day
from bt_robust.sources import YAHOO, is_demo

Source: TypeAlias = Market | str | os.PathLike[str] | pd.DataFrame | Mapping[str, pd.DataFrame]

DEMO_PRICES = Path(__file__).parent / "data" / "stocks.csv.gz"


def load_market(
    source: Source, options: ReadOptions | None = None, *, run_from: Any = None, **settings: Any
) -> Market:
    """Read prices from a file, a folder, Yahoo or pandas.

    Ordinary files need no options. Where one is ambiguous, the error names the option that
    settles it.

    Args:
        source: The path of a file or a folder, "demo", Yahoo symbols such as "yahoo:AAPL,MSFT", a
            DataFrame, or a mapping of DataFrames by ticker. A :class:`Market` is returned as it is.
        options: The :class:`ReadOptions`. By default, all are worked out from the prices. For
            Yahoo, only ``actions`` applies.
        run_from: The first day of a run on these prices. Yahoo's prices begin in 2000, or five
            years before this day if that is earlier.
        **settings: Fields of :class:`ReadOptions`, such as ``date_order="dmy"``. They override
            those in ``options``.

    Returns:
        A :class:`Market`: tables of dates by tickers, as traded, with their corporate actions.

    Example:
        >>> import pandas as pd
        >>> from bt_robust import load_market
        >>> dates = pd.bdate_range("2024-01-08", periods=3)
        >>> market = load_market(pd.DataFrame({"A": [100, 110, 99], "B": [50, 51, 52]}, dates))
        >>> market.tickers
        ['A', 'B']
        >>> market.returns["A"].dropna().round(4).tolist()
        [0.1, -0.1]
    """
    if unknown := set(settings) - {field.name for field in fields(ReadOptions)}:
        raise SettingError(f"load_market has no option {', '.join(sorted(unknown))}")
    if isinstance(source, Market):
        return source
    options = replace(options or ReadOptions(), **settings)
    if isinstance(source, str):
        return open_prices(source, options, run_from=run_from)
    if isinstance(source, os.PathLike):
        return assemble(Path(source).expanduser(), options)
    if isinstance(source, pd.DataFrame) or (isinstance(source, Mapping) and source):
        return assemble(source, options)
    raise DataError(f"prices must be a path or a DataFrame, not {type(source).__name__}")


def demo_market() -> Market:
    """Five US stocks from 2000 to 2013, as traded (Quandl WIKI Prices, public domain).

    The bars are daily, and the prices are in US dollars. GOOG lists in 2004 and FB in 2012, so
    they have no prices before then.

    Example:
        >>> from bt_robust import demo_market
        >>> market = demo_market()
        >>> market.tickers
        ['AAPL', 'FB', 'GOOG', 'IBM', 'MSFT']
        >>> float(market.close.loc["2013-03-01", "IBM"])
        202.91
    """
    return load_market(DEMO_PRICES)


def open_prices(
    prices: str,
    options: ReadOptions,
    tickers: Collection[str] | None = None,
    progress: Callable[[str], None] | None = None,
    run_from: Any = None,
) -> Market:
    """Load a path or "demo", or fetch such as "yahoo:AAPL,MSFT", and keep only ``tickers``."""
    if prices.startswith(YAHOO):
        symbols = prices.removeprefix(YAHOO)
        market = fetch(symbols, start=first_day(run_from), actions=options, progress=progress)
    else:
        market = assemble(DEMO_PRICES if is_demo(prices) else Path(prices).expanduser(), options)
    return market.select(tickers) if tickers else market
